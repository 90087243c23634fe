"""Voting on a change to the contract's community, from what one home's own peer holds."""

import json
import math
import time
from collections.abc import Sequence

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.limits import FORMAT_VERSION
from deltagrid_chaincode.roster import Roster
from deltagrid_chaincode.rules import majority
from deltagrid_chaincode.signing import Kind, community_tag, is_signed_by, sign
from deltagrid_chaincode.state import BOOKS_KEY, COMMUNITY_KEY
from deltagrid_network.fabric import CHAINCODE
from deltagrid_network.fabric.ledger import FabricLedger
from deltagrid_network.ledger import Ledger

from ..model.errors import InputError
from .embedded_home import AnyHome
from .home import Home
from .proposal import Signature
from .wording import slot_text

__all__ = ["AGAIN", "ASK_S", "COMMIT_S", "Ballot"]

ASK_S = 15
COMMIT_S = 60
AGAIN = "make a new proposal"


class Ballot:
    """The steps of a vote that amendments and changes of members have in common."""

    def __init__(self, home: AnyHome, ledger: Ledger) -> None:
        self._home, self._ledger = home, ledger
        self._read_contract()

    def _read_contract(self) -> None:
        def record(key: str) -> bytes:
            if isinstance(self._home, Home) and isinstance(self._ledger, FabricLedger):
                own = self._ledger.peers.gateway(self._home.fabric.msp_id)
                answer = own.evaluate(CHAINCODE, [b"record", key.encode()], ASK_S)
            else:
                answer = self._ledger.evaluate("record", key)
            return bytes.fromhex(json.loads(answer))

        self._roster = Roster(record(COMMUNITY_KEY))
        self._last_round = pb.Books.FromString(record(BOOKS_KEY)).last_round

    def _slot_after(self, minutes: float) -> int:
        seconds = self._roster.slot_seconds
        present = max(int(time.time() // seconds), self._last_round.slot)
        return present + 1 + math.ceil(minutes * 60 / seconds)

    def _next_change(self, from_slot: int) -> pb.Change:
        return pb.Change(
            format_version=FORMAT_VERSION,
            community_tag=community_tag(self._roster.id),
            sequence=self._roster.changes + 1,
            from_slot=from_slot,
        )

    def _start_text(self, change: pb.Change) -> str:
        """When the change starts, as text. Raises InputError if that time has passed."""
        start = slot_text(change.from_slot, self._roster.slot_seconds)
        if change.from_slot <= self._last_round.slot:
            raise InputError(f"the change was to start at {start}, which has passed; {AGAIN}")
        return start

    def _vote(self, change: bytes) -> bytes:
        return sign(self._home.credentials.signing_key, Kind.CHANGE, self._roster.id, change)

    def _votes(self, change: bytes, signatures: Sequence[Signature]) -> list[pb.Signature]:
        """The voters' valid signatures. The contract refuses a change that has any other."""
        roster, slot = self._roster, self._last_round.slot
        sound = {
            voter: each.contract
            for voter in roster.voters(slot)
            for each in signatures
            if each.member == roster.member_ids[voter]
            and is_signed_by(roster.key(voter, slot), each.contract, Kind.CHANGE, roster.id, change)
        }
        return [pb.Signature(member=voter, ed25519=vote) for voter, vote in sound.items()]

    def _missing_votes(self, change: bytes, signatures: Sequence[Signature]) -> int:
        voters = self._roster.voters(self._last_round.slot)
        return max(majority(len(voters)) - len(self._votes(change, signatures)), 0)

    def _submit_change(self, change: bytes, signatures: Sequence[Signature]) -> None:
        signed = pb.Signed(body=change, signatures=self._votes(change, signatures))
        self._ledger.submit(Kind.CHANGE, signed.SerializeToString())
