"""The Ledger interface on a Fabric network."""

import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from fabric_protos.common import common_pb2 as common
from fabric_protos.common.configtx_pb2 import Config
from fabric_protos.common.ledger_pb2 import BlockchainInfo
from fabric_protos.peer import transaction_pb2 as verdicts
from fabric_protos.peer.chaincode_event_pb2 import ChaincodeEvent

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.refusal import Reason

from ..ledger import Committed, ConflictError, OutcomeUnknownError, UnavailableError
from . import CHAINCODE, CHANNEL
from .channel import endorsement_rule
from .errors import CommitError, EndorseError, PeerUnreachableError, SubmitError
from .feed import Feed
from .gateway import Gateway, refusal_in
from .messages import endorsed_action
from .peers import Peers, Reputation
from .profile import Profile

__all__ = ["FabricLedger", "height_of"]

_CONFLICTS = (verdicts.MVCC_READ_CONFLICT, verdicts.PHANTOM_READ_CONFLICT)
_RULE_KEPT_S = 60


class FabricLedger:
    """A Ledger on a Fabric network.

    `timeout_s` bounds each stage: evaluating, endorsing, submitting and awaiting the commit.
    """

    def __init__(
        self, profile: Profile, *, timeout_s: float = 15, chaincode: str = CHAINCODE
    ) -> None:
        self.peers = Peers(profile)
        self._chaincode = chaincode
        self._timeout_s = timeout_s
        self._endorsers = Reputation()
        self._rule: tuple[int, list[str]] = 0, []
        self._rule_read_at_s = -float("inf")
        self._feed: Feed | None = None
        self._feed_lock = threading.Lock()

    def submit(self, function: str, payload: bytes) -> Committed:
        return self.commit(*self.endorse(function, payload))

    def endorse(self, function: str, payload: bytes) -> tuple[common.Envelope, str]:
        """Have a transaction endorsed. Returns it, signed, and its id.

        This changes nothing, so it is tried with other peers until enough agree or the time is up.
        """
        deadline_s, pause_s = time.monotonic() + self._timeout_s, 0.02
        while True:
            gateway = self.peers.best()
            try:
                chosen = self._choose_endorsers(gateway.endpoint.msp_id)
                timeout_s = min(deadline_s - time.monotonic(), self._timeout_s / 2)
                arguments = [function.encode(), payload]
                return gateway.endorse(self._chaincode, arguments, chosen, timeout_s)
            except (PeerUnreachableError, EndorseError) as error:
                self._learn_from(error, gateway.endpoint.msp_id)
                if time.monotonic() + pause_s >= deadline_s:
                    raise
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, 1)

    def commit(self, envelope: common.Envelope, transaction_id: str) -> Committed:
        gateway = self.peers.best()
        try:
            gateway.submit(envelope, transaction_id, self._timeout_s)
        except SubmitError:
            # Submitting again could put it in a block twice, so only look whether it got through.
            with suppress(OutcomeUnknownError):
                return self._await(envelope, transaction_id, self._timeout_s / 5)
            raise
        return self._await(envelope, transaction_id, self._timeout_s)

    def evaluate(self, name: str, *arguments: str) -> bytes:
        return self.call(self._chaincode, [part.encode() for part in (name, *arguments)])

    def call(self, chaincode: str, arguments: Sequence[bytes]) -> bytes:
        """Evaluate any chaincode, Fabric's own included."""
        return self.peers.first_answer(
            lambda gateway, timeout_s: gateway.evaluate(chaincode, arguments, timeout_s),
            self._timeout_s,
        )

    def config(self) -> Config:
        return Config.FromString(self.call("cscc", [b"GetChannelConfig", CHANNEL.encode()]))

    def height(self) -> int:
        return self.peers.first_answer(height_of, self._timeout_s)

    def events(self, after_block: int, wait_s: float = 0) -> list[Committed]:
        with self._feed_lock:
            feed = self._feed
            if feed and feed.taken_block == after_block and feed.gateway is self.peers.best():
                with suppress(UnavailableError):
                    return feed.take(wait_s, self._timeout_s)

            def resume(gateway: Gateway, timeout_s: float) -> list[Committed]:
                self._close_feed()
                height = height_of(gateway, timeout_s)
                self._feed = Feed(gateway, self._chaincode, after_block, height)
                return self._feed.take(wait_s, timeout_s)

            return self.peers.first_answer(resume, self._timeout_s)

    def close(self) -> None:
        self._close_feed()
        self.peers.close()

    def _close_feed(self) -> None:
        feed, self._feed = self._feed, None
        if feed:
            feed.close()

    def _choose_endorsers(self, gateway_msp_id: str) -> list[str]:
        """The organisations to ask for endorsements.

        Naming them spares the gateway a search through every set that would satisfy the rule.
        """
        if time.monotonic() - self._rule_read_at_s > _RULE_KEPT_S:
            self._rule = endorsement_rule(self.config().channel_group)
            self._rule_read_at_s = time.monotonic()
        count, homes = self._rule
        start = homes.index(gateway_msp_id) if gateway_msp_id in homes else 0
        return self._endorsers.ranked(homes[start:] + homes[:start])[:count]

    def _learn_from(self, error: UnavailableError, gateway_msp_id: str) -> None:
        """Note which peers failed. If the cause is the contract's refusal, raise that."""
        complaints = error.complaints if isinstance(error, EndorseError) else {}
        if not complaints:
            self.peers.reputation.blame(gateway_msp_id)
        refusals = {m: refusal for m, text in complaints.items() if (refusal := refusal_in(text))}
        # Another peer's refusal may only mean that it is a block behind.
        if refusal := refusals.get(gateway_msp_id):
            raise refusal from None
        for msp_id in complaints:
            self._endorsers.blame(msp_id)
        for refusal in refusals.values():
            if refusal.reason is Reason.WITNESSED or len(refusals) >= self._rule[0]:
                raise refusal from None
        self._rule_read_at_s = -float("inf")

    def _await(self, envelope: common.Envelope, transaction_id: str, timeout_s: float) -> Committed:
        gateway = self.peers.best()
        try:
            block, verdict = gateway.commit_status(transaction_id, timeout_s * 2 / 3)
        except OutcomeUnknownError:
            self.peers.reputation.blame(gateway.endpoint.msp_id)
            block, verdict = self.peers.best().commit_status(transaction_id, timeout_s / 3)
        if verdict != verdicts.VALID:
            self._rule_read_at_s = -float("inf")
            kind = ConflictError if verdict in _CONFLICTS else CommitError
            name = verdicts.TxValidationCode.Name(verdict)
            raise kind(f"transaction {transaction_id} is invalid in block {block}: {name}")
        if feed := self._feed:
            feed.expect(block)
        events = endorsed_action(common.Payload.FromString(envelope.payload)).events
        return Committed(block, pb.Event.FromString(ChaincodeEvent.FromString(events).payload))


def height_of(gateway: Gateway, timeout_s: float) -> int:
    info = gateway.evaluate("qscc", [b"GetChainInfo", CHANNEL.encode()], timeout_s)
    return int(BlockchainInfo.FromString(info).height)
