"""Changes that concern the contract alone: a newer ledger format, and a member's battery."""

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.limits import LEDGER_FORMAT
from deltagrid_chaincode.roster import NEVER
from deltagrid_chaincode.signing import decode

from ..model.errors import InputError
from .ballot import AGAIN, Ballot
from .proposal import Amendment, Outcome, Signature
from .wording import battery_text

__all__ = ["Amendments"]


class Amendments(Ballot):
    """Proposes, reviews, signs and submits an amendment from one home."""

    def propose_format(self, after_minutes: float) -> Amendment | None:
        """Propose the newest ledger format. None if the community already has it."""
        return self._propose(pb.Change(adopt_format=LEDGER_FORMAT), after_minutes)

    def propose_battery(
        self, member_id: str, battery: pb.Battery, after_minutes: float
    ) -> Amendment | None:
        """Propose a member's battery. None if the member has already declared this one."""
        if member_id not in self._roster.member_ids:
            raise InputError(f"no member is called {member_id}")
        if self._roster.format_2_from_slot == NEVER:
            raise InputError("the community has ledger format 1; first run `network adopt-format`")
        declared = pb.NewBattery(member=self._roster.number(member_id), battery=battery)
        return self._propose(pb.Change(declare_battery=declared), after_minutes)

    def review(self, proposal: Amendment) -> list[str]:
        """Say what the amendment does. Raises InputError for any other kind of change."""
        change, roster = decode(pb.Change, proposal.change), self._roster
        expected, declared = self._next_change(change.from_slot), change.declare_battery
        if change.HasField("declare_battery") and declared.member < len(roster):
            expected.declare_battery.CopyFrom(declared)
            expected.DiscardUnknownFields()
            name = roster.member_ids[declared.member]
            effect = f"count {name} as having {battery_text(declared.battery)}"
            advice = "Its power bounds that home's share of the plant's revenue."
        else:
            expected.adopt_format = LEDGER_FORMAT
            effect = f"adopt ledger format {LEDGER_FORMAT}: orders for batteries, and the plant"
            advice = "Every home and auditor must first have installed a release that reads it."
        is_expected_kind = change.WhichOneof("action") == expected.WhichOneof("action")
        if is_expected_kind and self._is_applied(change):
            return ["The community already has this change."]
        if change != expected:
            raise InputError(f"the change was altered, or the community has changed since; {AGAIN}")
        return [f"In {roster.charter.name}, from {self._start_text(change)}, {effect}.", advice]

    def sign(self, proposal: Amendment) -> bool:
        if not self._is_open(proposal):
            return False
        own = Signature(member=self._home.id, contract=self._vote(proposal.change))
        if is_new := own not in proposal.signatures:
            proposal.signatures.append(own)
        return is_new

    def submit(self, proposal: Amendment) -> Outcome:
        if not self._is_open(proposal):
            return Outcome()
        if missing := self._missing_votes(proposal.change, proposal.signatures):
            return Outcome.lacking(missing)
        self._submit_change(proposal.change, proposal.signatures)
        return Outcome(changed=True)

    def _propose(self, action: pb.Change, after_minutes: float) -> Amendment | None:
        action.MergeFrom(self._next_change(self._slot_after(after_minutes)))
        return None if self._is_applied(action) else Amendment(change=action.SerializeToString())

    def _is_open(self, proposal: Amendment) -> bool:
        self.review(proposal)
        return not self._is_applied(decode(pb.Change, proposal.change))

    def _is_applied(self, change: pb.Change) -> bool:
        if change.HasField("declare_battery"):
            declared = change.declare_battery
            return self._roster.battery(declared.member, NEVER) == declared.battery
        return self._roster.format_2_from_slot != NEVER
