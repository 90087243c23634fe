"""Checking a channel's blocks one at a time, from the genesis block."""

from collections.abc import Sequence

from fabric_protos.common import common_pb2 as common
from fabric_protos.common.configtx_pb2 import Config, ConfigEnvelope
from fabric_protos.peer import transaction_pb2 as codes

from ...audit.chain import AuditError, Block, Bookmark, Transaction, UsedIds
from .. import CHAINCODE
from .blocks import check_link, header_bytes
from .calls import Call, MalformedError, channel_header, open_call
from .endorsement import Definitions
from .members import UNREADABLE, Signed
from .policies import Rules
from .updates import UpdateError, check_update
from .versions import Versions

__all__ = ["Checker"]

_REASONS = {
    codes.VALID: "it is valid",
    codes.DUPLICATE_TXID: "its id has been used before",
    codes.ENDORSEMENT_POLICY_FAILURE: "its endorsements do not meet the policy",
    codes.MVCC_READ_CONFLICT: "a record that it read had changed",
    codes.PHANTOM_READ_CONFLICT: "a range that it read had changed",
}
_NEVER_FOR_MALFORMED = (
    codes.VALID,
    codes.MVCC_READ_CONFLICT,
    codes.PHANTOM_READ_CONFLICT,
    codes.NOT_VALIDATED,
)


class Checker:
    """Validates a channel's blocks in order, as a peer does.

    After an AuditError it is of no further use, and raises that error again.
    """

    def __init__(self) -> None:
        self.height = 0
        self.head = b""
        self._channel = ""
        self._rules: Rules
        self._definitions = Definitions()
        self._versions = Versions()
        self._used_ids: UsedIds = set()
        self._failure: AuditError | None = None

    def bookmark(self) -> Bookmark:
        """All that it knows after its last block, but for the used ids."""
        return {
            "height": self.height,
            "head": self.head.hex(),
            "channel": self._channel,
            "config": self._rules.config.SerializeToString().hex(),
            "definitions": self._definitions.saved(),
            "versions": self._versions.saved(),
        }

    def resume(self, bookmark: Bookmark | None, used_ids: UsedIds) -> None:
        """Go on from a bookmark, if there is one, and keep the ids in `used_ids`."""
        self._used_ids = used_ids
        if bookmark:
            self.height, self.head = bookmark["height"], bytes.fromhex(bookmark["head"])
            self._channel = bookmark["channel"]
            self._rules = Rules(Config.FromString(bytes.fromhex(bookmark["config"])))
            self._definitions.restore(bookmark["definitions"])
            self._versions.restore(bookmark["versions"])

    def feed(self, block: common.Block) -> Block:
        """Check the next block. What it returns holds the market's valid transactions."""
        if self._failure:
            raise self._failure
        try:
            try:
                checked = self._check(block)
            except (*UNREADABLE, LookupError, RecursionError) as error:
                raise self._error(f"it cannot be read: {str(error)[:200]!a}") from None
        except AuditError as error:
            self._failure = error
            raise
        self.height, self.head = self.height + 1, checked.hash
        return checked

    def _check(self, block: common.Block) -> Block:
        digest = check_link(block, self.height, self.head)
        envelopes = self._envelopes(block)
        if len(block.metadata.metadata) <= common.TRANSACTIONS_FILTER:
            raise self._error("its signatures or validity flags are missing")
        if self.height:
            self._check_orderers(block)
        flags = block.metadata.metadata[common.TRANSACTIONS_FILTER]
        if len(flags) != len(envelopes):
            raise self._error("it does not have one validity flag for each transaction")
        headers = [channel_header(envelope) for envelope in envelopes]
        calls: list[Call] = []
        if not self.height or any(header.type == common.CONFIG for header in headers):
            self._configure(envelopes[0], headers[0], flags)
            invalid = 0
        else:
            calls = self._valid_calls(envelopes, flags)
            invalid = len(envelopes) - len(calls)
        self._used_ids.update(header.tx_id for header in headers)
        market = [found for call in calls if (found := self._market_transaction(call))]
        others = len(envelopes) - invalid - len(market)
        return Block(self.height, digest, block.ByteSize(), market, others, invalid)

    def _envelopes(self, block: common.Block) -> list[common.Envelope]:
        envelopes = [common.Envelope.FromString(encoded) for encoded in block.data.data]
        if not envelopes:
            raise self._error("it is empty")
        # The data hash does not cover where one transaction ends and the next begins.
        for envelope, encoded in zip(envelopes, block.data.data, strict=True):
            whole = envelope.payload and (envelope.signature or not self.height)
            if not whole or envelope.SerializeToString() != encoded:
                raise self._error("it is not divided into whole transactions")
        return envelopes

    def _check_orderers(self, block: common.Block) -> None:
        metadata = common.Metadata.FromString(block.metadata.metadata[common.SIGNATURES])
        header, signatures = header_bytes(block), []
        for entry in metadata.signatures:
            if naming := entry.signature_header:
                creator = common.SignatureHeader.FromString(naming).creator
            else:
                naming = entry.identifier_header
                number = common.IdentifierHeader.FromString(naming).identifier
                creator = self._rules.consenters.get(number, b"")
            signatures.append(Signed(creator, metadata.value + naming + header, entry.signature))
        signers = self._rules.members.signers(signatures)
        if len(signers) < len(signatures):
            raise self._error("an orderer's signature on it is false or repeated")
        if not self._rules.allows("/Channel/Orderer/BlockValidation", signers):
            raise self._error("it lacks the orderers' signatures that the channel asks for")

    def _configure(
        self, envelope: common.Envelope, header: common.ChannelHeader, flags: bytes
    ) -> None:
        if len(flags) != 1 or header.type != common.CONFIG:
            raise self._error("it does not hold a configuration and nothing else")
        if flags[0] != codes.VALID:
            raise self._error(f"its configuration is marked {_code_name(flags[0])}")
        payload = common.Payload.FromString(envelope.payload)
        proposed = ConfigEnvelope.FromString(payload.data)
        if self.height:
            creator = common.SignatureHeader.FromString(payload.header.signature_header).creator
            signed = Signed(creator, envelope.payload, envelope.signature)
            if header.channel_id != self._channel or not self._rules.members.signer(signed):
                raise self._error("its configuration is not signed by a member for this channel")
            try:
                check_update(self._rules, self._channel, proposed)
            except UpdateError as error:
                raise self._error(f"its change of configuration {error}") from None
        self._channel, self._rules = header.channel_id, Rules(proposed.config)

    def _valid_calls(self, envelopes: Sequence[common.Envelope], flags: bytes) -> list[Call]:
        valid: list[Call] = []
        endorsed_ids: set[str] = set()
        for place, (envelope, flag) in enumerate(zip(envelopes, flags, strict=True)):
            marked = f"its transaction {place} is marked {_code_name(flag)}"
            try:
                call = open_call(envelope, self._channel, self._rules.members)
                verdict = self._verdict(call, flag, endorsed_ids)
            except MalformedError as error:
                if flag in _NEVER_FOR_MALFORMED:
                    raise self._error(f"{marked}, but {error}") from None
                continue
            if flag != verdict:
                raise self._error(f"{marked}, but {_REASONS[verdict]}")
            if verdict == codes.VALID:
                # Only orderers check this, so a dishonest one could get it past the peers.
                if not self._rules.allows("/Channel/Writers", (call.creator,)):
                    raise self._error(f"{marked}, but its creator may not write")
                self._versions.apply(call.accesses, (self.height, place))
                valid.append(call)
        for call in valid:
            self._definitions.apply(call)
        return valid

    def _verdict(self, call: Call, flag: int, endorsed_ids: set[str]) -> int:
        """The validation code that a peer must give this transaction.

        The checks are in a peer's order, so that a transaction with two faults gets the same code.
        """
        if call.id in self._used_ids:
            return int(codes.DUPLICATE_TXID)
        endorsed = self._definitions.is_endorsed(call, self._rules)
        if endorsed is None:
            endorsed = flag != codes.ENDORSEMENT_POLICY_FAILURE
        if not endorsed:
            return int(codes.ENDORSEMENT_POLICY_FAILURE)
        if call.id in endorsed_ids:
            return int(codes.DUPLICATE_TXID)
        endorsed_ids.add(call.id)
        return self._versions.verdict(call.accesses)

    def _market_transaction(self, call: Call) -> Transaction | None:
        access = call.accesses.get(CHAINCODE)
        writes = access is not None and access.writes
        if call.chaincode != CHAINCODE:
            if writes:
                raise self._error(f"the chaincode {call.chaincode!a} writes the market's records")
            return None
        if not writes and call.event is None:
            return None  # a query
        arguments = call.arguments
        if len(arguments) != 2 or (
            access and (access.written_collections or access.writes_metadata)
        ):
            raise self._error("its transaction is not of a kind that the contract makes")
        written = {
            write.key: None if write.is_delete else write.value or None
            for write in (access.public.writes if access else ())
        }
        function = arguments[0].decode(errors="replace")
        return Transaction(call.id, function, arguments[1], written, call.event or b"")

    def _error(self, problem: str) -> AuditError:
        return AuditError(self.height, problem)


def _code_name(code: int) -> str:
    known = code in codes.TxValidationCode.values()
    return str(codes.TxValidationCode.Name(code) if known else code)
