"""Changes that concern the contract alone: format, steward, batteries, prices and bills."""

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.corrections import change_digest
from deltagrid_chaincode.limits import LEDGER_FORMAT, MAX_TRANSACTION_BYTES
from deltagrid_chaincode.roster import NEVER
from deltagrid_chaincode.signing import SIGNATURE_BYTES, decode

from ..books.auditing import verified_index
from ..files.community import usual_price_limit_per_kwh
from ..files.terms import ledger_price_limit
from ..model.errors import InputError
from .ballot import AGAIN, Ballot
from .correcting import Draft, correction_lines
from .proposal import Amendment, Outcome, Signature
from .wording import battery_text, price_limit_text

__all__ = ["Amendments"]

_ALTERED = f"the change was altered, or the community has changed since; {AGAIN}"
_FORMATS = {
    2: "orders for batteries, and the plant",
    3: "orders for batteries, the plant, corrections, and a bound on prices",
}


class Amendments(Ballot):
    """Proposes, reviews, signs and submits an amendment from one home."""

    def propose_format(
        self, after_minutes: float, max_price_micro_per_kwh: int | None = None
    ) -> Amendment | None:
        """Propose the newest ledger format. None if the community already has it.

        The bound on prices is by default the usual one for the community's currency.
        """
        if (limit := max_price_micro_per_kwh) is None:
            limit = ledger_price_limit(usual_price_limit_per_kwh(self._roster.charter.currency))
        adoption = pb.Change(adopt_format=LEDGER_FORMAT, max_price_micro_per_kwh=limit)
        return self._propose(adoption, after_minutes)

    def propose_battery(
        self, member_id: str, battery: pb.Battery, after_minutes: float
    ) -> Amendment | None:
        """Propose a member's battery. None if the member has already declared this one."""
        if member_id not in self._roster.member_ids:
            raise InputError(f"no member is called {member_id}")
        self._need_format(2)
        declared = pb.NewBattery(member=self._roster.number(member_id), battery=battery)
        return self._propose(pb.Change(declare_battery=declared), after_minutes)

    def propose_steward(self, member_id: str, after_minutes: float) -> Amendment | None:
        """Propose the member that posts prices. None if it is already appointed."""
        roster = self._roster
        if (
            member_id not in roster.member_ids
            or roster.leave_slots[roster.number(member_id)] != NEVER
        ):
            raise InputError(f"no member is called {member_id}, or it is leaving")
        return self._propose(pb.Change(steward=roster.number(member_id)), after_minutes)

    def propose_price_limit(self, micro_per_kwh: int, after_minutes: float) -> Amendment | None:
        """Propose a bound on prices, or none with 0. None if the community already has this one."""
        self._need_format(3)
        return self._propose(pb.Change(parameters=self._limited(micro_per_kwh)), after_minutes)

    def propose_correction(self, draft: Draft) -> Amendment | None:
        """Propose the correction that `draft` makes from this home's verified ledger, if any."""
        self._need_format(3)
        with verified_index(self._home.ledger_path) as index:
            if (correction := draft(index)) is None:
                return None
        change = self._next_change(0)
        change.correction.CopyFrom(correction)
        if change.ByteSize() + len(self._roster) * 2 * SIGNATURE_BYTES > MAX_TRANSACTION_BYTES:
            raise InputError("the period has too many different prices; correct it in parts")
        return Amendment(change=change.SerializeToString())

    def review(self, proposal: Amendment) -> list[str]:
        """Say what the amendment does. Raises InputError for any other kind of change."""
        change = decode(pb.Change, proposal.change)
        if not self._is_open(proposal):
            return ["The community already has this change."]
        if change.HasField("correction"):
            with verified_index(self._home.ledger_path) as index:
                return correction_lines(index, change.correction)
        limit = price_limit_text(
            change.max_price_micro_per_kwh or change.parameters.max_price_micro_per_kwh
        )
        if change.HasField("declare_battery"):
            name = self._roster.member_ids[change.declare_battery.member]
            effect = f"count {name} as having {battery_text(change.declare_battery.battery)}"
            advice = ["Its power bounds that home's share of the plant's revenue."]
        elif change.HasField("steward"):
            effect = f"make {self._roster.member_ids[change.steward]} the steward"
            advice = [
                "Its node posts the grid's prices from its own tariff, and speaks for the plant."
            ]
        elif change.HasField("parameters"):
            effect, advice = "change the bound on prices", [limit]
        else:
            effect = f"adopt ledger format {change.adopt_format}: {_FORMATS[change.adopt_format]}"
            advice = ["Every home and auditor must first have installed a release that reads it."]
            advice += [limit] * (change.adopt_format >= 3)
        return [
            f"In {self._roster.charter.name}, from {self._start_text(change)}, {effect}.",
            *advice,
        ]

    def sign(self, proposal: Amendment) -> bool:
        if not self._is_open(proposal):
            return False
        self.review(proposal)  # which compares a correction with this home's own ledger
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

    def _need_format(self, needed: int) -> None:
        if (agreed := self._roster.ledger_format()) < needed:
            raise InputError(
                f"the community has ledger format {agreed}; first run `network adopt-format`"
            )

    def _limited(self, micro_per_kwh: int) -> pb.Parameters:
        parameters = pb.Parameters.FromString(self._roster.parameters(NEVER).SerializeToString())
        parameters.max_price_micro_per_kwh = micro_per_kwh
        return parameters

    def _propose(self, action: pb.Change, after_minutes: float) -> Amendment | None:
        action.MergeFrom(self._next_change(self._slot_after(after_minutes)))
        body = action.SerializeToString()
        return None if self._is_applied(body) else Amendment(change=body)

    def _is_open(self, proposal: Amendment) -> bool:
        """Whether it has yet to be applied. Raises InputError if it cannot be, or does more."""
        change = decode(pb.Change, proposal.change)
        expected = self._expected(change)
        if self._is_applied(proposal.change):
            return False
        if change != expected:
            raise InputError(_ALTERED)
        if not change.HasField("correction"):
            self._start_text(change)
        return True

    def _expected(self, change: pb.Change) -> pb.Change:
        """The change that this home would write for the same purpose."""
        expected = self._next_change(change.from_slot)
        match change.WhichOneof("action"):
            case "declare_battery" if change.declare_battery.member < len(self._roster):
                expected.declare_battery.CopyFrom(change.declare_battery)
            case "steward" if change.steward < len(self._roster):
                expected.steward = change.steward
            case "adopt_format" if change.adopt_format in _FORMATS:
                expected.adopt_format = change.adopt_format
                if change.adopt_format >= 3:
                    expected.max_price_micro_per_kwh = change.max_price_micro_per_kwh
            case "parameters" if self._roster.ledger_format() >= 3:
                limit = change.parameters.max_price_micro_per_kwh
                expected.parameters.CopyFrom(self._limited(limit))
            case "correction" if self._roster.ledger_format() >= 3:
                expected.correction.CopyFrom(change.correction)
            case _:
                raise InputError(_ALTERED)
        expected.DiscardUnknownFields()
        return expected

    def _is_applied(self, body: bytes) -> bool:
        change, roster = decode(pb.Change, body), self._roster
        match change.WhichOneof("action"):
            case "declare_battery":
                declared = change.declare_battery
                return roster.battery(declared.member, NEVER) == declared.battery
            case "steward":
                return roster.steward(NEVER) == change.steward
            case "parameters":
                return roster.parameters(NEVER) == change.parameters
            case "correction":
                return any(term.digest == change_digest(body) for term in roster.corrections)
        return roster.ledger_format() >= change.adopt_format
