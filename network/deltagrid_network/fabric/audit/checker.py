"""Checking a channel's blocks one at a time, from the genesis block."""

from fabric_protos.common import common_pb2 as common
from fabric_protos.common.configtx_pb2 import Config, ConfigEnvelope
from fabric_protos.peer import transaction_pb2 as codes

from ...audit.chain import AuditError, Block, Bookmark, PassedOver, Transaction, UsedIds
from .. import CHAINCODE
from ..wire import decode
from .blocks import check_link, check_orderers, envelopes_in
from .calls import Call, Sending, sending_of
from .members import UNREADABLE
from .policies import Rules
from .reasons import why_idle
from .updates import UpdateError, check_update
from .verdicts import FlagError, Verdicts, code_name

__all__ = ["Checker"]


class Checker:
    """Validates a channel's blocks in order, as a peer does.

    It is strict about whatever writes the market's records or its rules, and passes over the rest.
    After an AuditError it is of no further use, and raises that error again.
    """

    def __init__(self) -> None:
        self.height = 0
        self.head = b""
        self._channel = ""
        self._rules: Rules
        self._verdicts = Verdicts()
        self._failure: AuditError | None = None

    def bookmark(self) -> Bookmark:
        """All that it knows after its last block, but for the used ids."""
        return {
            "height": self.height,
            "head": self.head.hex(),
            "channel": self._channel,
            "config": self._rules.config.SerializeToString().hex(),
        } | self._verdicts.saved()

    def resume(self, bookmark: Bookmark | None, used_ids: UsedIds) -> None:
        """Go on from a bookmark, if there is one, and keep the ids in `used_ids`."""
        self._verdicts.used_ids = used_ids
        if bookmark:
            self.height, self.head = bookmark["height"], bytes.fromhex(bookmark["head"])
            self._channel = bookmark["channel"]
            self._rules = Rules(decode(Config, bytes.fromhex(bookmark["config"])))
            self._verdicts.restore(bookmark)

    def feed(self, block: common.Block) -> Block:
        """Check the next block. What it returns holds the market's valid transactions."""
        if self._failure:
            raise self._failure
        try:
            try:
                checked = self._check(block)
            except (*UNREADABLE, RecursionError) as error:
                raise self._error(f"it cannot be read: {str(error)[:200]!a}") from None
        except AuditError as error:
            self._failure = error
            raise
        self.height, self.head = self.height + 1, checked.hash
        return checked

    def _check(self, block: common.Block) -> Block:
        digest = check_link(block, self.height, self.head)
        envelopes = envelopes_in(block)
        if len(block.metadata.metadata) <= common.TRANSACTIONS_FILTER:
            raise self._error("its signatures or validity flags are missing")
        if self.height:
            self._check_orderers(block)
        flags = block.metadata.metadata[common.TRANSACTIONS_FILTER]
        if len(flags) != len(envelopes):
            raise self._error("it does not have one validity flag for each transaction")
        sendings = list(map(sending_of, envelopes))
        if not self.height and [each.header.type for each in sendings] != [common.CONFIG]:
            raise self._error("it does not hold a configuration and nothing else")
        market, passed_over, rules = [], [], None
        for place, (envelope, sending, flag) in enumerate(
            zip(envelopes, sendings, flags, strict=True)
        ):
            if sending.header.type == common.CONFIG and (new := self._configuration(sending, flag)):
                rules = new
                continue
            try:
                call, why = self._verdicts.judge(
                    envelope, flag, (self.height, place), self._channel, self._rules
                )
            except FlagError as error:
                marked = f"its transaction {place} is marked {code_name(flag)}"
                raise self._error(f"{marked}, but {error}") from None
            if call and (transaction := self._market_transaction(call)):
                market.append(transaction)
            elif why := why_idle(call) if call else why:
                author = call.creator if call else self._rules.members.signer(sending.signed)
                passed_over.append(
                    PassedOver(self.height, sending.id, author.msp_id if author else "", why)
                )
        self._verdicts.end_block(sending.id for sending in sendings if sending.id)
        if rules:
            self._channel, self._rules = self._channel or sendings[0].header.channel_id, rules
        valid = flags.count(codes.VALID)
        counts = valid - len(market), len(flags) - valid
        return Block(self.height, digest, block.ByteSize(), market, *counts, tuple(passed_over))

    def _check_orderers(self, block: common.Block) -> None:
        check_orderers(block, self._rules)

    def _configuration(self, sending: Sending, flag: int) -> Rules | None:
        """The rules that a configuration brings. None if it is junk, which the peers refused."""
        is_valid, is_sound = flag == codes.VALID, True
        try:
            payload = decode(common.Payload, sending.signed.message)
            proposed = decode(ConfigEnvelope, payload.data)
            if self.height:
                is_sound = self._check_change(sending, payload, proposed)
        except (AuditError, *UNREADABLE):
            if is_valid or not self.height:
                raise
            return None
        if is_sound and not is_valid:
            raise self._error(f"its configuration is marked {code_name(flag)}")
        return Rules(proposed.config) if is_valid else None

    def _check_change(
        self, sending: Sending, payload: common.Payload, proposed: ConfigEnvelope
    ) -> bool:
        """Raise AuditError if peers must refuse it. Returns whether they must accept it."""
        creator = self._rules.members.signer(sending.signed)
        if sending.header.channel_id != self._channel or not creator:
            raise self._error("its configuration is not signed by a member for this channel")
        try:
            check_update(self._rules, self._channel, proposed)
        except UpdateError as error:
            raise self._error(f"its change of configuration {error}") from None
        nonce = decode(common.SignatureHeader, payload.header.signature_header).nonce
        return creator.is_certain and bool(nonce) and not sending.header.epoch

    def _market_transaction(self, call: Call) -> Transaction | None:
        """The contract's transaction, if a valid call wrote the market's public records."""
        access = call.accesses.get(CHAINCODE)
        if not access or not access.writes_public:
            return None
        if call.chaincode != CHAINCODE:
            raise self._error(f"the chaincode {call.chaincode!a} writes the market's records")
        arguments = call.arguments
        if len(arguments) != 2 or access.written_collections or access.writes_metadata:
            raise self._error("its transaction is not of a kind that the contract makes")
        written = {
            write.key: None if write.is_delete else write.value or None
            for write in access.public.writes
        }
        function = arguments[0].decode(errors="replace")
        return Transaction(call.id, function, arguments[1], written, call.event or b"")

    def _error(self, problem: str) -> AuditError:
        return AuditError(self.height, problem)
