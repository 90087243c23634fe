"""Founding a scenario's community, in a lab that holds every member's key."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.drafts import sign_change, sign_charter, sign_prices, split_prices
from deltagrid_chaincode.signing import Kind, public_bytes
from deltagrid_network.ledger import Ledger

from ..agent.market_view import read_roster
from ..files.scenario import Scenario
from ..files.terms import applicant_for, charter_for

__all__ = ["Founding"]


@dataclass(frozen=True)
class Founding:
    """A scenario and its members' keys, which sign the charter and the later changes."""

    scenario: Scenario
    keys: Mapping[str, Ed25519PrivateKey]

    @classmethod
    def with_new_keys(cls, scenario: Scenario) -> Self:
        return cls(scenario, {name: Ed25519PrivateKey.generate() for name in scenario.membership})

    def signed_charter(self, ledger_key: bytes = b"") -> bytes:
        founders = {name: public_bytes(self.keys[name]) for name in self._founders}
        charter = charter_for(self.scenario.community, self.scenario.first_slot, founders)
        charter.ledger_key = ledger_key
        return sign_charter(charter, self._founders_keys)

    def agree_changes_and_prices(self, ledger: Ledger) -> None:
        """Put the scenario's arrivals, departures and prices on a ledger that holds its charter."""
        roster = read_roster(ledger)
        for sequence, change in enumerate(self._changes(), 1):
            change.sequence = sequence
            ledger.submit(Kind.CHANGE, sign_change(roster.id, change, self._founders_keys))
        steward = roster.charter.steward
        stewards_key = {steward: self._founders_keys[steward]}
        for sequence, prices in enumerate(split_prices(self.scenario.prices), 1):
            ledger.submit(Kind.PRICES, sign_prices(roster.id, sequence, prices, stewards_key))

    @property
    def _founders(self) -> list[str]:
        terms = self.scenario.membership.items()
        return [name for name, (joins, _) in terms if joins == self.scenario.first_slot]

    @property
    def _founders_keys(self) -> dict[int, Ed25519PrivateKey]:
        return {number: self.keys[name] for number, name in enumerate(self._founders)}

    def _changes(self) -> list[pb.Change]:
        names, changes = self._founders, []
        for name, (joins, _) in self.scenario.membership.items():
            if name not in names:
                names.append(name)
                key = public_bytes(self.keys[name])
                applicant = applicant_for(self.scenario.community, name, key)
                changes.append(pb.Change(from_slot=joins, join=applicant))
        for name, (_, leaves) in self.scenario.membership.items():
            if leaves is not None and leaves < self.scenario.end_slot:
                changes.append(pb.Change(from_slot=leaves, leave=names.index(name)))
        return changes
