"""Changing a network on this machine in one go, by the steps that separate homes would take."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from deltagrid_chaincode.rules import majority
from deltagrid_network.addresses import Address, free_port
from deltagrid_network.cards import Card, file_name
from deltagrid_network.fabric.processes import stop_all

from ..files.terms import equipment_of
from ..model.errors import InputError
from ..service.layout import HomeFolder
from .amendments import Amendments
from .channel_changes import ChannelChanges
from .decisions import community_with, review, sign, submit
from .embedded_home import AnyHome, EmbeddedHome
from .home import Home, make_home
from .local_fabric import LEDGER_TABLE, OUTSIDE, LocalFabric, place_home
from .members import Members
from .proposal import Amendment, Change, ChannelChange, Outcome
from .upgrades import Upgrades

__all__ = ["EmbeddedChanges", "LocalChanges", "Propose"]

Propose = Callable[[Amendments, AnyHome], Amendment | None]
_Home = TypeVar("_Home", Home, EmbeddedHome)


class LocalChanges:
    """Proposes, signs and submits a change for the homes that share this machine."""

    def __init__(self, root: Path, signer_ids: Sequence[str]) -> None:
        self._fabric = LocalFabric(root)
        self._root = self._fabric.root
        self._homes = {h.id: h for h in (Home(f.folder.parent) for f in self._fabric.homes)}
        self._signers = _signers(root, self._homes, signer_ids)

    def add(
        self, member_id: str, community_path: Path | None, after_minutes: float, *, orderer: bool
    ) -> Outcome:
        first = self._signers[0]
        community, community_path = community_with(member_id, first, community_path)
        if member_id not in self._homes and (short := self._too_few()):
            return short
        path = self._root / "homes" / file_name(member_id)
        if not (path / "node.toml").exists():
            folder = HomeFolder(self._root, member_id)
            (path / "fabric").mkdir(exist_ok=True)
            (path / "fabric" / OUTSIDE).touch()
            place_home(self._root, folder, community.network.certificate_days, orderer=orderer)
            (self._root / "cards" / f"{path.name}.json").unlink()  # until it is admitted
            folder.write_settings(community_path, ledger=LEDGER_TABLE)
        newcomer = Home(path)
        if member_id not in self._homes and orderer != ("orderer" in newcomer.fabric.roles):
            raise InputError(f"{path}: was made with{'out' * orderer} --orderer; delete it first")
        with first.ledger() as ledger:
            equipment = equipment_of(community, member_id)
            members = Members(first, ledger)
            proposal = members.propose_joining(newcomer.card, equipment, after_minutes)
        outcome = self._carry_with_orderer(proposal, newcomer)
        if not outcome.waiting_for:
            (newcomer.fabric.folder / OUTSIDE).unlink(missing_ok=True)
            outcome.changed |= first.keep_card(newcomer.card)
            outcome.changed |= self._settle()
        return outcome

    def remove(self, member_id: str, after_minutes: float, *, cut_off: bool) -> Outcome:
        homes = (*self._signers, *self._homes.values())
        staying = next((home for home in homes if home.id != member_id), None)
        if not staying:
            raise InputError("the community would be left with no member")
        with staying.ledger() as ledger:
            proposal = Members(staying, ledger).propose_leaving(member_id, after_minutes)
        outcome = self._carry(proposal, staying, cut_off=cut_off)
        if not outcome.waiting_for and (leaver := self._homes.get(member_id)):
            self._fabric.network.down([leaver.fabric])
            (self._root / "cards" / f"{file_name(member_id)}.json").unlink(missing_ok=True)
            (leaver.fabric.folder / OUTSIDE).touch()
            self._settle()
            outcome.changed = True
        return outcome

    def change_member(
        self, member_id: str, card: Card | None, *, orderer: bool | None = None
    ) -> Outcome:
        """Agree a member's card, which is by default its own. `orderer` gives or takes one."""
        if not (home := self._homes.get(member_id)):
            raise InputError(f"no member is called {member_id}")
        if short := self._too_few():
            return short
        if orderer:
            home = self._with_orderer(home, runs=True)
        with (first := self._signers[0]).ledger() as ledger:
            proposal = ChannelChanges(first, ledger).propose_card(
                member_id, card or home.card, without_orderer=orderer is False
            )
        outcome = self._carry_with_orderer(proposal, home)
        if not outcome.waiting_for:
            if orderer is False:
                self._with_orderer(home, runs=False)
            if outcome.restart_orderer:  # settling starts them again
                running = (self._fabric.network.processes(each) for each in self._fabric.homes)
                stop_all(each["orderer"] for each in running if "orderer" in each)
                outcome.restart_orderer = False
            outcome.changed |= self._settle()
        return outcome

    def change_channel(self, propose: Callable[[ChannelChanges], ChannelChange | None]) -> Outcome:
        with (first := self._signers[0]).ledger() as ledger:
            proposal = propose(ChannelChanges(first, ledger))
        outcome = self._carry(proposal, first)
        if not outcome.waiting_for:
            outcome.changed |= self._settle()
        return outcome

    def upgrade(self, version: str | None) -> Outcome:
        first = self._signers[0]
        with first.ledger() as ledger:
            proposal = Upgrades(first, ledger).propose(version)
        outcome = self._carry(proposal, first)
        if not outcome.waiting_for:
            if outcome.changed:  # so that each service loads the rules that are now installed
                self._fabric.network.restart_contracts()
            outcome.changed |= self._settle()
        return outcome

    def amend(
        self,
        propose: Callable[[Amendments, Home], Amendment | None],
        show: Callable[[list[str]], None] | None = None,
    ) -> Outcome:
        """Carry an amendment. `show` is told what it does, before anyone signs."""
        first = self._signers[0]
        return self._carry(_draft(propose, first, show), first)

    def _too_few(self) -> Outcome | None:
        missing = majority(len(self._homes)) - len(self._signers)
        return Outcome.lacking(missing) if missing > 0 else None

    def _with_orderer(self, home: Home, *, runs: bool) -> Home:
        """Make or end the orderer in a home's own folder."""
        if runs == ("orderer" in home.fabric.roles):
            return home
        if not runs:
            stop_all([self._fabric.network.processes(home.fabric)["orderer"]])
        port, admin_port = (free_port(), free_port()) if runs else (None, None)
        placement = replace(home.fabric.placement, orderer_port=port, orderer_admin_port=admin_port)
        aggregator_port = Address.parse(home.card.aggregator).port
        make_home(home.folder, home.id, placement, aggregator_port, move=True)
        return Home(home.folder)

    def _carry_with_orderer(self, proposal: Change | None, home: Home) -> Outcome:
        """Carry a change with this home's orderer started, since the new quorum may need it."""
        orderer = self._fabric.network.processes(home.fabric).get("orderer")
        if not (proposal and orderer) or orderer.pid or self._too_few():
            return self._carry(proposal, self._signers[0])
        self._fabric.network.start_orderer(home.fabric)
        try:
            return self._carry(proposal, self._signers[0])
        except BaseException:
            stop_all([orderer])
            raise

    def _carry(
        self,
        proposal: Change | None,
        submitter: Home,
        *,
        cut_off: bool = False,
    ) -> Outcome:
        if not proposal:
            return Outcome()
        if short := self._too_few():
            return short
        voters = [home.fabric for home in (submitter, *self._signers)]  # the others may be down
        with submitter.ledger() as ledger:
            self._fabric.await_height(ledger.height(), voters)
        for signer in self._signers:
            sign(proposal, signer)
        with self._signers[-1].ledger() as ledger:
            self._fabric.await_height(ledger.height(), voters)
        return submit(proposal, submitter, cut_off=cut_off)

    def _settle(self) -> bool:
        """Start a newcomer, and bring every profile and approval into line."""
        fabric = LocalFabric(self._root)
        organisations = [h.organisation for h in (*fabric.homes, fabric.auditor)]
        changed = fabric.auditor.write_profile(organisations)
        for home in fabric.homes:
            if not home.profile_path.exists():
                home.write_profile(organisations)
        return fabric.up() or changed


class EmbeddedChanges:
    """Proposes, signs and submits an amendment for the homes that share an embedded ledger."""

    def __init__(self, root: Path, signer_ids: Sequence[str]) -> None:
        homes = (EmbeddedHome(path.parent) for path in sorted(root.glob("homes/*/node.toml")))
        self._signers = _signers(root, {home.id: home for home in homes}, signer_ids)

    def amend(self, propose: Propose, show: Callable[[list[str]], None] | None = None) -> Outcome:
        if not (proposal := _draft(propose, self._signers[0], show)):
            return Outcome()
        for signer in self._signers:
            sign(proposal, signer)
        return submit(proposal, self._signers[0])


def _signers(root: Path, homes: Mapping[str, _Home], signer_ids: Sequence[str]) -> list[_Home]:
    if unknown := [name for name in signer_ids if name not in homes]:
        raise InputError(f"--signed-by: {root} has no member called {unknown[0]!r}")
    return [homes[name] for name in dict.fromkeys(signer_ids)]


def _draft(
    propose: Callable[[Amendments, _Home], Amendment | None],
    home: _Home,
    show: Callable[[list[str]], None] | None,
) -> Amendment | None:
    with home.ledger() as ledger:
        proposal = propose(Amendments(home, ledger), home)
    if proposal and show:
        show(review(proposal, home))
    return proposal
