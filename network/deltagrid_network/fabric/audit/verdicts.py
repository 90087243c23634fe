"""Whether a peer can have given a transaction its validity flag, which no signature covers.

The audit does not copy every quirk of Fabric. It works out the flags that a peer may have given:
one for an ordinary transaction, and several where one member has made it odd. The stored flag
must be among them.
"""

from collections.abc import Iterable
from contextlib import suppress

from fabric_protos.common import common_pb2 as common
from fabric_protos.peer import transaction_pb2 as codes

from ...audit.chain import Bookmark, UsedIds
from .. import CHAINCODE
from .calls import Call, MalformedError, open_call
from .endorsement import LIFECYCLE, Definitions
from .policies import Rules
from .reasons import ON_TRUST, why_flagged
from .versions import Versions

__all__ = ["FlagError", "Verdicts", "code_name"]

# A peer gives these only to a transaction that is well formed, new and endorsed.
_AFTER_READING = frozenset({codes.VALID, codes.MVCC_READ_CONFLICT, codes.PHANTOM_READ_CONFLICT})


class FlagError(Exception):
    """No peer can have given this flag. The message says why."""


class Verdicts:
    """Judges a channel's transactions in order, and keeps what later ones depend on."""

    def __init__(self) -> None:
        self.used_ids: UsedIds = set()
        self._definitions = Definitions()
        self._versions = Versions()
        self._valid: list[Call] = []  # in this block
        self._endorsed_ids: set[str] = set()  # likewise

    def saved(self) -> Bookmark:
        return {
            "definitions": self._definitions.saved(),
            "versions": self._versions.saved(),
            "unfollowed": sorted(self._versions.unfollowed),
        }

    def restore(self, saved: Bookmark) -> None:
        self._definitions.restore(saved["definitions"])
        self._versions.restore(saved["versions"])
        self._versions.unfollowed = set(map(tuple, saved.get("unfollowed", ())))

    def judge(
        self,
        envelope: common.Envelope,
        flag: int,
        version: tuple[int, int],
        channel: str,
        rules: Rules,
    ) -> tuple[Call | None, str]:
        """A valid transaction's call, or else why it is invalid. Raises FlagError."""
        try:
            call = open_call(envelope, channel, rules.members)
            is_on_trust = self._check_flag(call, flag, rules)
        except MalformedError as error:
            if flag in _AFTER_READING or flag == codes.NOT_VALIDATED:
                raise FlagError(error) from None
            return None, str(error)
        if flag in _AFTER_READING:
            self._endorsed_ids.add(call.id)
        if flag != codes.VALID:
            if is_on_trust or flag == codes.MVCC_READ_CONFLICT:
                self._check_nothing_is_hidden(call, rules)
            return None, ON_TRUST if is_on_trust else why_flagged(flag)
        # Only orderers check this, so a dishonest one could get it past the peers.
        if not rules.may_write(call.creator.msp_id):
            raise FlagError("its creator may not write")
        self._versions.apply(call.accesses, version)
        self._valid.append(call)
        return call, ""

    def end_block(self, transaction_ids: Iterable[str]) -> None:
        """Note the ids of all the block's transactions, for even junk uses up its id."""
        self.used_ids.update(transaction_ids)
        for call in self._valid:
            self._definitions.apply(call)
        self._valid, self._endorsed_ids = [], set()

    def _check_flag(self, call: Call, flag: int, rules: Rules) -> bool:
        """Returns whether the flag is taken on trust.

        The checks are in a peer's order, so that two faults lead to the same flag.
        """
        if flag == codes.BAD_CREATOR_SIGNATURE and not call.creator.is_certain:
            return True
        if call.id in self.used_ids:
            verdict = codes.DUPLICATE_TXID
        elif (endorsed := self._definitions.is_endorsed(call, rules)) is False:
            verdict = codes.ENDORSEMENT_POLICY_FAILURE
        elif endorsed is None and flag == codes.ENDORSEMENT_POLICY_FAILURE:
            return True
        elif call.id in self._endorsed_ids:
            verdict = codes.DUPLICATE_TXID
        elif flag in _AFTER_READING and not self._versions.can_judge(call.accesses):
            return True
        else:
            verdict = self._versions.verdict(call.accesses)
        if flag != verdict:
            raise FlagError(why_flagged(verdict))
        return False

    def _check_nothing_is_hidden(self, call: Call, rules: Rules) -> None:
        """Endorsers read only valid writes, so what they read tests the flags taken on trust."""
        access = call.accesses.get(CHAINCODE)
        if not access or not access.writes_public:
            return
        version = self._versions.unknown_write(CHAINCODE, access)
        # A hidden upgrade of the contract would make the next round look like a conflict.
        if definition := call.accesses.get(LIFECYCLE):
            version = version or self._versions.unknown_write(LIFECYCLE, definition)
        if not version:
            return
        with suppress(MalformedError):
            is_endorsed = self._definitions.is_endorsed(call, rules) is not False
            witnesses = {s.msp_id for s in rules.members.signers(call.endorsements) if s.key}
            if is_endorsed and len(witnesses) > 1:
                raise FlagError(
                    f"its endorsers read what transaction {version[1]} of block {version[0]} "
                    "wrote, so that one was valid"
                )


def code_name(code: int) -> str:
    known = code in codes.TxValidationCode.values()
    return str(codes.TxValidationCode.Name(code) if known else code)
