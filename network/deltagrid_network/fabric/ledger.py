"""The Ledger interface on a Fabric network."""

import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import cycle

from fabric_protos.common import common_pb2 as common
from fabric_protos.common.configtx_pb2 import Config
from fabric_protos.common.ledger_pb2 import BlockchainInfo
from fabric_protos.peer import transaction_pb2 as verdicts
from google.protobuf.message import DecodeError

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.refusal import Reason, RefusalError

from ..ledger import Committed, ConflictError, LedgerError, OutcomeUnknownError, UnavailableError
from . import CHAINCODE, CHANNEL
from .channel import endorsement_rule
from .errors import AccessDeniedError, CommitError, EndorseError, PeerUnreachableError, SubmitError
from .feed import Feed
from .gateway import Gateway, refusal_in
from .membership import Membership
from .messages import binding_event, endorsed_action
from .orderers import broadcast
from .peers import Peers, Reputation
from .profile import Profile
from .wire import decode

__all__ = ["FabricLedger", "height_of"]

_CONFLICTS = (verdicts.MVCC_READ_CONFLICT, verdicts.PHANTOM_READ_CONFLICT)
_FALSE_EVENT = "prepared an event without a change to the books"
_CONFIG = b"GetChannelConfig", CHANNEL.encode()
_RULE_KEPT_S = 60
_LOOK_S = 1  # for a peer to tell what it knows already
_RESEND_PAUSE_S = 0.2


class FabricLedger:
    """A Ledger on a Fabric network.

    `timeout_s` is how long each stage is tried: evaluating, endorsing and committing.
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
        passed_over = Reputation()  # the peers may be sound, and the endorsers at fault
        missed: dict[str, set[str]] = {}  # by gateway, the endorsers that it did not get
        denied: set[str] = set()
        while True:
            msp_id = self.peers.ranked()[0]
            try:
                self._read_rule()  # first, since it may find out that a peer is silent
                gateway = self.peers.gateway(msp_id := passed_over.ranked(self.peers.ranked())[0])
                chosen = self._choose_endorsers(msp_id)
                timeout_s = min(deadline_s - time.monotonic(), self._timeout_s / 2)
                arguments = [function.encode(), payload]
                endorsed = gateway.endorse(self._chaincode, arguments, chosen, timeout_s)
                if self._event_in(endorsed[0]) is None:
                    raise PeerUnreachableError(f"{gateway.endpoint.address}: {_FALSE_EVENT}")
                return endorsed
            except (PeerUnreachableError, AccessDeniedError, EndorseError) as error:
                self._learn_from(error, msp_id)
                if isinstance(error, AccessDeniedError):
                    denied.add(msp_id)
                if isinstance(error, EndorseError):
                    missed.setdefault(msp_id, set()).update(error.complaints)
                count, homes = self._rule
                if len(homes) - len(missed.get(msp_id, ())) < count:
                    passed_over.blame(msp_id)
                    missed.pop(msp_id, None)
                is_late = time.monotonic() + pause_s >= deadline_s
                if is_late or denied.issuperset(self.peers.ranked()):
                    raise
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, 1)

    def commit(self, envelope: common.Envelope, transaction_id: str) -> Committed:
        """Have an endorsed transaction ordered, and wait for the verdict on it."""
        if (event := self._event_in(envelope)) is None:
            raise CommitError(f"transaction {transaction_id}: its gateway {_FALSE_EVENT}")
        block, verdict = self._order(envelope, transaction_id)
        if verdict != verdicts.VALID:
            self._rule_read_at_s = -float("inf")
            kind = ConflictError if verdict in _CONFLICTS else CommitError
            name = verdicts.TxValidationCode.Name(verdict)
            raise kind(f"transaction {transaction_id} is invalid in block {block}: {name}")
        if feed := self._feed:
            feed.expect(block)
        return Committed(block, event)

    def evaluate(self, name: str, *arguments: str) -> bytes:
        return self.call(self._chaincode, [part.encode() for part in (name, *arguments)])

    def call(self, chaincode: str, arguments: Sequence[bytes]) -> bytes:
        """Evaluate any chaincode, Fabric's own included."""
        return self.peers.first_answer(
            lambda gateway, timeout_s: gateway.evaluate(chaincode, arguments, timeout_s),
            self._timeout_s,
        )

    def config(self) -> Config:
        return decode(Config, self.call("cscc", _CONFIG))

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

    def _event_in(self, envelope: common.Envelope) -> pb.Event | None:
        """A prepared transaction's event; None if it has one that the books would not bear out."""
        try:
            payload = decode(common.Payload, envelope.payload)
            if not endorsed_action(payload).events:
                return pb.Event()
            event = binding_event(payload, self._chaincode)
            return None if event is None else pb.Event.FromString(event)
        except (DecodeError, IndexError):
            return None

    def _read_rule(self) -> None:
        if time.monotonic() - self._rule_read_at_s > _RULE_KEPT_S:
            self._rule = endorsement_rule(self.config().channel_group)
            self._rule_read_at_s = time.monotonic()

    def _choose_endorsers(self, gateway_msp_id: str) -> list[str]:
        """The organisations to ask for endorsements.

        Naming them spares the gateway a search through every set that would satisfy the rule.
        """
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

    def _order(self, envelope: common.Envelope, transaction_id: str) -> tuple[int, int]:
        """Send a transaction through one peer after another. Returns its block and its verdict.

        It keeps its id, so Fabric marks any second copy invalid and tells of the first.
        """
        deadline_s, stage_s = time.monotonic() + self._timeout_s, self._timeout_s / 2
        ranked, failure = self.peers.ranked(), None
        for msp_id in cycle(ranked):
            try:
                gateway = self.peers.gateway(msp_id)
                if failure:
                    # A second copy would take up room, so look for the first.
                    with suppress(OutcomeUnknownError):
                        outcome = gateway.commit_status(transaction_id, _LOOK_S)
                        break
                    if time.monotonic() >= deadline_s:
                        raise failure
                try:
                    _send(gateway, envelope, transaction_id, stage_s)
                    outcome = gateway.commit_status(transaction_id, stage_s)
                    break
                except OutcomeUnknownError as error:
                    failure = error
            except UnavailableError as error:
                raise failure or error from None  # an earlier copy may yet commit
            time.sleep(_RESEND_PAUSE_S)
        if msp_id != ranked[0]:
            try:
                self.peers.gateway(ranked[0]).commit_status(transaction_id, _LOOK_S)
            except LedgerError:
                self.peers.reputation.blame(ranked[0])  # it is down, or gets no blocks
        return outcome


def _send(
    gateway: Gateway, envelope: common.Envelope, transaction_id: str, timeout_s: float
) -> None:
    """Submit through a gateway, or else straight to the orderers that its peer knows of.

    A gateway may wait minutes before it dials an orderer again. And one whose peer was restarted
    never learns that the orderers have changed.
    """
    try:
        gateway.submit(envelope, transaction_id, timeout_s)
    except SubmitError:
        with suppress(LedgerError, RefusalError, DecodeError, LookupError, ValueError):
            config = decode(Config, gateway.evaluate("cscc", _CONFIG, _LOOK_S))
            if broadcast(Membership.of(config), envelope, timeout_s):
                return
        raise


def height_of(gateway: Gateway, timeout_s: float) -> int:
    info = gateway.evaluate("qscc", [b"GetChainInfo", CHANNEL.encode()], timeout_s)
    try:
        return int(BlockchainInfo.FromString(info).height)
    except DecodeError:
        raise PeerUnreachableError(f"{gateway.endpoint.address}: tells no height") from None
