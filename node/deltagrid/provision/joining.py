"""`network join`: taking one home as far into its network as the others allow."""

import time
from collections.abc import Callable, Collection, Sequence
from contextlib import closing, suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path

from cryptography import x509

from deltagrid_chaincode.refusal import Reason, RefusalError
from deltagrid_chaincode.signing import Kind
from deltagrid_network.cards import Card, file_name
from deltagrid_network.fabric import CHAINCODE
from deltagrid_network.fabric.admin import patiently
from deltagrid_network.fabric.history import History
from deltagrid_network.fabric.home import FabricHome, write_public
from deltagrid_network.fabric.joining import Joining, RestartPeerError
from deltagrid_network.fabric.ledger import FabricLedger
from deltagrid_network.fabric.membership import Membership
from deltagrid_network.fabric.orderer_guard import OrdererGuard
from deltagrid_network.fabric.organisations import Organisation
from deltagrid_network.fabric.profile import Profile
from deltagrid_network.fabric.programs import find_program
from deltagrid_network.fabric.survey import Surveyor, not_admitted
from deltagrid_network.ledger import LedgerError, NotALedgerError, UnavailableError

from ..model.errors import InputError
from .charter import signed_charter
from .home import GENESIS, Home, fabric_in, path_setting, read_cards
from .local_fabric import LocalFabric, is_local_network
from .proposal import Founding, Outcome, read_proposal

__all__ = ["await_orderer", "join", "rebuild_orderer"]

_CHARTER = "charter.signed"
_ASK_S = 10
_ADMISSION_S = 5  # for the peers to commit an admission that was only just submitted


def join(folder: Path, founding: Path | None, cards: Path | None, wait_s: float) -> Outcome:
    fabric, outcome = fabric_in(folder), Outcome()
    fabric.check_unexpired()
    if founding:
        outcome.changed = _keep_founding(fabric, founding)
    genesis = _genesis_of(folder, fabric)
    offered = list(read_cards(cards).values()) if cards else []
    deadline_s = time.monotonic() + wait_s
    if not fabric.placement.peer_port:
        auditor = _AuditorJoining(fabric, genesis, _organisations(offered))
        return _take([auditor.join], deadline_s, outcome)
    home = Home(folder)
    kept = _kept_cards(home.folder)
    for card in offered:
        if card.id not in kept:
            outcome.changed |= home.keep_card(card)
    for program in ("peer", "osnadmin"):
        find_program(program)
    outcome.changed |= not fabric.profile_path.exists()
    neighbours = _organisations([*offered, *kept.values()])
    with closing(Joining(fabric, genesis, version("deltagrid"), neighbours)) as joining:
        rivals = [card for card in offered if card != kept.get(card.id, card)]
        steps = [
            *joining.steps(),
            lambda: _found(fabric),
            lambda: _replace_cards(home, rivals, joining.membership),
        ]
        return _take(steps, deadline_s, outcome)


def rebuild_orderer(place: Path, without: Collection[str], wait_s: float) -> Outcome:
    """Make an orderer anew from the peers' blocks, in one home or in a network on this machine."""
    if is_local_network(place):
        if without:
            raise InputError("--without is for one home's folder")
        local = LocalFabric(place)
        changed = local.network.up(version("deltagrid"), rebuild=True)
        return Outcome(changed=local.up() or changed)
    home = Home(place)
    home.fabric.check_unexpired()
    if "orderer" not in home.fabric.roles:
        raise InputError(f"{place}: runs no orderer")
    genesis, gone = _genesis_of(place, home.fabric), [file_name(each) for each in without]
    neighbours = _organisations(list(_kept_cards(home.folder).values()))
    with closing(Joining(home.fabric, genesis, version("deltagrid"), neighbours)) as joining:
        steps = [joining.join_peer, lambda: joining.rebuild_orderer(gone)]
        return _take(steps, time.monotonic() + wait_s, Outcome())


def await_orderer(folder: Path, tell: Callable[[str], object]) -> None:
    """Return when a home's orderer may start. Raises SecondHistoryError if it must not."""
    neighbours = _organisations(list(_kept_cards(folder).values()))
    OrdererGuard(fabric_in(folder), neighbours).wait(tell)


def _take(steps: Sequence[Callable[[], bool]], deadline_s: float, outcome: Outcome) -> Outcome:
    """Take the steps in turn, as far as the other homes allow before the deadline."""

    def unless_futile(step: Callable[[], bool]) -> bool | RestartPeerError:
        try:
            return step()
        except RestartPeerError as error:
            if error.is_new:
                return error
            raise

    try:
        for step in steps:
            done = patiently(partial(unless_futile, step), deadline_s - time.monotonic())
            outcome.changed |= bool(done)
            if isinstance(done, RestartPeerError):
                raise done
    except NotALedgerError:
        raise
    except LedgerError as error:
        outcome.waiting_for, outcome.restart_peer = str(error), isinstance(error, RestartPeerError)
    return outcome


def _genesis_of(folder: Path, fabric: FabricHome) -> Path:
    for place in (fabric.folder, *filter(is_local_network, fabric.folder.parents[:3])):
        if (place / GENESIS).exists():
            return place / GENESIS
    raise InputError(f"{folder}: the first `join` needs --founding, the signed proposal")


def _kept_cards(folder: Path) -> dict[str, Card]:
    """The neighbours' cards in a home's folder, as far as this user can read them."""
    cards, place = {}, folder / "cards"
    with suppress(OSError, InputError):
        place = path_setting(folder, "cards") or place
    for path in sorted(place.glob("*.json")):
        with suppress(OSError, ValueError):
            card = Card.read(path)
            cards[card.id] = card
    return cards


def _organisations(cards: Sequence[Card]) -> list[Organisation]:
    return [card.organisation for card in cards if card.organisation]


class _AuditorJoining:
    """Writes an auditor's profile from the channel's present configuration."""

    def __init__(self, fabric: FabricHome, genesis: Path, homes: Sequence[Organisation]) -> None:
        self._fabric = fabric
        self._homes = homes
        self._surveyor = Surveyor(fabric, "client", History.beginning(genesis.read_bytes()), homes)
        self._patient_until_s = time.monotonic() + _ADMISSION_S

    def join(self) -> bool:
        fabric, survey = self._fabric, self._surveyor.survey()
        if survey.is_denied:
            problem = (
                f"{fabric.folder}: the community does not let this auditor read: it was never "
                "admitted, or has been revoked. A majority can run `network admit-auditor`"
            )
            is_early = time.monotonic() < self._patient_until_s
            raise UnavailableError(problem) if is_early else InputError(problem)
        if fabric.organisation not in survey.membership.organisations:
            raise UnavailableError(not_admitted(fabric.msp_id, survey))
        if survey.peers:
            return fabric.write_profile(survey.membership.organisations)
        # A founding auditor need not wait for the homes, and learns nothing new while they are off.
        if self._homes:
            return fabric.write_profile([*self._homes, fabric.organisation])
        founders = survey.membership.organisations
        return not fabric.profile_path.exists() and fabric.write_profile(founders)


def _replace_cards(home: Home, offered: Sequence[Card], channel: Membership) -> bool:
    """Replace kept cards by those offered, unless the offered one is the staler of the two."""

    def freshness(card: Card) -> tuple[bool, float]:
        own = card.organisation
        listed = channel.find(own.msp_id) if own else None
        agrees = bool(
            own
            and listed
            and (own.authority, own.addresses) == (listed.authority, listed.addresses)
        )
        with suppress(ValueError):
            certificate = x509.load_pem_x509_certificate(card.certificate.encode())
            return agrees, certificate.not_valid_before_utc.timestamp()
        return agrees, 0

    kept, changed = _kept_cards(home.folder), False
    for card in offered:
        if (fresh := freshness(card))[0] and fresh >= freshness(kept.get(card.id, card)):
            changed |= home.keep_card(card)
    return changed


def _keep_founding(fabric: FabricHome, path: Path) -> bool:
    proposal, genesis = read_proposal([path]), fabric.folder / GENESIS
    if not isinstance(proposal, Founding):
        raise InputError(f"{path}: is not the proposal that `network found` wrote")
    charter, missing = signed_charter(proposal)
    if missing:
        raise InputError(f"{path}: every founder must sign first; missing: {', '.join(missing)}")
    if genesis.exists() and genesis.read_bytes() != proposal.genesis_block:
        raise InputError(f"{path}: founds another community than the one this home has joined")
    changed = write_public(fabric.folder / _CHARTER, charter)
    return write_public(genesis, proposal.genesis_block) or changed


def _found(fabric: FabricHome) -> bool:
    with closing(FabricLedger(Profile.read(fabric.profile_path))) as ledger:
        try:
            ledger.peers.gateway(fabric.msp_id).evaluate(CHAINCODE, [b"status"], _ASK_S)
        except RefusalError as refusal:
            if refusal.reason is not Reason.NOT_FOUND:
                raise
        else:
            return False
        try:
            ledger.submit(Kind.CHARTER, (fabric.folder / _CHARTER).read_bytes())
        except RefusalError as refusal:  # a neighbour may have been quicker
            raise UnavailableError(f"the charter was refused: {refusal}") from None
        return True
