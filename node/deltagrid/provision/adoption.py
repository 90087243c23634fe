"""Taking a community that was founded in an older ledger format to the present one."""

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.limits import LEDGER_FORMAT
from deltagrid_chaincode.roster import NEVER
from deltagrid_chaincode.signing import decode

from ..errors import InputError
from .ballot import AGAIN, Ballot
from .proposal import Adoption, Outcome, Signature

__all__ = ["Adoptions"]


class Adoptions(Ballot):
    def propose(self, after_minutes: float) -> Adoption | None:
        """None if the community has the format already."""
        change = self._change(self._slot_after(after_minutes))
        return None if self._is_applied else Adoption(change=change.SerializeToString())

    def review(self, proposal: Adoption) -> list[str]:
        if self._is_applied:
            return [f"The community already has format {LEDGER_FORMAT}."]
        change = decode(pb.Change, proposal.change)
        if change != self._change(change.from_slot):
            raise InputError(
                f"the change does not just adopt format {LEDGER_FORMAT}: it was altered, or the "
                f"community has changed since; {AGAIN}"
            )
        return [
            f"In {self._roster.charter.name}, from {self._start_text(change)}, adopt ledger format "
            f"{LEDGER_FORMAT}: orders for batteries, and the plant. Bills stay.",
            "Every home and auditor must first have installed a release that reads it.",
        ]

    def sign(self, proposal: Adoption) -> bool:
        self.review(proposal)
        own = Signature(member=self._home.id, contract=self._vote(proposal.change))
        if self._is_applied or own in proposal.signatures:
            return False
        proposal.signatures.append(own)
        return True

    def submit(self, proposal: Adoption) -> Outcome:
        self.review(proposal)
        if self._is_applied:
            return Outcome()
        if missing := self._missing_votes(proposal.change, proposal.signatures):
            return Outcome.lacking(missing)
        self._submit_change(proposal.change, proposal.signatures)
        return Outcome(changed=True)

    @property
    def _is_applied(self) -> bool:
        return self._roster.format_2_from_slot != NEVER

    def _change(self, from_slot: int) -> pb.Change:
        change = self._next_change(from_slot)
        change.adopt_format = LEDGER_FORMAT
        return change
