"""Commands by which a majority changes its community."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..model.errors import InputError
from .console import JsonFlag, argument, option
from .network_steps import HomeArgument, PlaceArgument, refusals_as_failures, report, report_outcome

if TYPE_CHECKING:
    from ..provision.amendments import Amendments
    from ..provision.embedded_home import AnyHome
    from ..provision.local_changes import LocalChanges, Propose
    from ..provision.proposal import Amendment, Change

__all__ = [
    "AfterOption",
    "MemberArgument",
    "OutOption",
    "SignedByOption",
    "TermsOption",
    "add_member",
    "adopt_format",
    "amend",
    "appoint_steward",
    "declare_battery",
    "local_changes",
    "merge",
    "minutes_until",
    "remove_member",
    "save_proposal",
    "sign",
    "submit",
    "upgrade",
]

_Proposal = Annotated[Path, argument("PROPOSAL", "This file holds the proposal.")]
MemberArgument = Annotated[str, argument("ID", "This is the member's id in community.toml.")]
_Community = Annotated[
    Path | None, option("FILE", "Find the member in this community.toml. [default: node.toml's]")
]
TermsOption = Annotated[
    Path | None, option("FILE", "Take the terms from this community.toml. [default: node.toml's]")
]
OutOption = Annotated[
    Path | None, option("PROPOSAL", "With HOME, write the proposal to this file.")
]
SignedByOption = Annotated[
    str | None, option("A,B,C", "With DIR, sign as these members and apply it.")
]
AfterOption = Annotated[
    float | None,
    option("N", "Start the change in N minutes. [default: 60, or with DIR 1]", min=0, max=527_040),
]
_CutOff = Annotated[bool, typer.Option("--cut-off", help="Do not wait for a leaver's last slots.")]


def add_member(
    place: PlaceArgument,
    member_id: MemberArgument,
    card: Annotated[Path | None, option("FILE", "With HOME, this is the newcomer's card.")] = None,
    community: _Community = None,
    orderer: Annotated[
        bool, typer.Option("--orderer", help="With DIR, the newcomer runs an orderer too.")
    ] = False,
    after_minutes: AfterOption = None,
    out: OutOption = None,
    signed_by: SignedByOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose a new member; on a local network, also make and start it."""
    from ..files.terms import equipment_of
    from ..provision.decisions import community_with
    from ..provision.home import Home, read_card
    from ..provision.members import Members

    with refusals_as_failures():
        minutes = minutes_until(after_minutes, signed_by)
        if local := local_changes(place, signed_by, out):
            if card:
                raise InputError("--card is for HOME; a local network makes its newcomer itself")
            outcome = local.add(member_id, community, minutes, orderer=orderer)
            report_outcome(as_json, outcome, f"{member_id} has joined, and is up.")
            return
        if not card or orderer:
            raise InputError("give --card; it also says whether the newcomer runs an orderer")
        home, newcomer = Home(place), read_card(card)
        if newcomer.id != member_id:
            raise InputError(f"{card}: is the card of {newcomer.id}")
        equipment = equipment_of(community_with(member_id, home, community)[0], member_id)
        with home.ledger() as ledger:
            proposal = Members(home, ledger).propose_joining(newcomer, equipment, minutes)
        save_proposal(proposal, home, out, as_json)


def remove_member(
    place: PlaceArgument,
    member_id: MemberArgument,
    after_minutes: AfterOption = None,
    cut_off: _CutOff = False,
    out: OutOption = None,
    signed_by: SignedByOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose that a member leaves. It keeps its access until its last slots are recorded."""
    from ..provision.home import Home
    from ..provision.members import Members

    with refusals_as_failures():
        minutes = minutes_until(after_minutes, signed_by)
        if local := local_changes(place, signed_by, out):
            outcome = local.remove(member_id, minutes, cut_off=cut_off)
            report_outcome(as_json, outcome, f"{member_id} has left.")
            return
        if cut_off:
            raise InputError("with HOME, give --cut-off to `network submit`")
        home = Home(place)
        with home.ledger() as ledger:
            proposal = Members(home, ledger).propose_leaving(member_id, minutes)
        save_proposal(proposal, home, out, as_json)


def upgrade(
    place: PlaceArgument,
    version: Annotated[
        str | None, option("LABEL", "Propose this version. [default: the one installed]")
    ] = None,
    out: OutOption = None,
    signed_by: SignedByOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose the contract's next version. The bills so far are kept."""
    from ..provision.home import Home
    from ..provision.upgrades import Upgrades

    if local := local_changes(place, signed_by, out):
        report_outcome(as_json, local.upgrade(version), "Upgraded.")
        return
    home = Home(place)
    with home.ledger() as ledger:
        proposal = Upgrades(home, ledger).propose(version)
    save_proposal(proposal, home, out, as_json)


def adopt_format(
    place: PlaceArgument,
    after_minutes: AfterOption = None,
    out: OutOption = None,
    signed_by: SignedByOption = None,
    as_json: JsonFlag = False,
    community: TermsOption = None,
) -> None:
    """Propose the newest ledger format, with the bound on prices that community.toml gives."""
    from ..files.terms import price_limit_of
    from ..provision.decisions import community_of

    def propose(amendments: "Amendments", home: "AnyHome") -> "Amendment | None":
        has_terms = community or home.setting("community")
        limit = price_limit_of(community_of(home, community)) if has_terms else None
        return amendments.propose_format(minutes_until(after_minutes, signed_by), limit)

    amend(propose, place, out, signed_by, as_json)


def declare_battery(
    place: PlaceArgument,
    member_id: MemberArgument,
    community: _Community = None,
    after_minutes: AfterOption = None,
    out: OutOption = None,
    signed_by: SignedByOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose that a member has the battery that community.toml now lists, or none."""
    from ..files.terms import equipment_of
    from ..provision.decisions import community_with

    def propose(amendments: "Amendments", home: "AnyHome") -> "Amendment | None":
        battery = equipment_of(community_with(member_id, home, community)[0], member_id).battery
        return amendments.propose_battery(
            member_id, battery, minutes_until(after_minutes, signed_by)
        )

    amend(propose, place, out, signed_by, as_json)


def appoint_steward(
    place: PlaceArgument,
    member_id: MemberArgument,
    after_minutes: AfterOption = None,
    out: OutOption = None,
    signed_by: SignedByOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose that another member posts the grid's prices."""
    minutes = minutes_until(after_minutes, signed_by)
    amend(lambda each, _: each.propose_steward(member_id, minutes), place, out, signed_by, as_json)


def sign(
    path: _Proposal,
    folder: HomeArgument,
    yes: Annotated[bool, typer.Option("--yes", help="Sign without asking.")] = False,
    show: Annotated[bool, typer.Option("--show", help="Only show what it does.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Check what a proposal does, and add this home's signature to the file."""
    from ..provision import decisions
    from ..provision.embedded_home import open_home
    from ..provision.proposal import read_proposal, write_proposal

    proposal, home = read_proposal([path]), open_home(folder)
    with refusals_as_failures():
        effects = decisions.review(proposal, home)
        if not as_json:
            print("\n".join(effects))
        if not (yes or show):
            if as_json or not sys.stdin.isatty():
                raise InputError("not signed; give --yes to sign without being asked")
            typer.confirm(f"Sign as {home.id}?", abort=True)
        if changed := not show and decisions.sign(proposal, home):
            write_proposal(path, proposal)
    if as_json or not show:
        report(as_json, changed, f"Signed as {home.id}.", effects=effects)


def merge(
    path: _Proposal,
    copies: Annotated[list[Path], argument("COPY...", "Take the signatures from these copies.")],
    as_json: JsonFlag = False,
) -> None:
    """Gather into a proposal the signatures that were made on copies of it."""
    from ..provision.proposal import read_proposal, write_proposal

    proposal = read_proposal([path, *copies])
    changed = write_proposal(path, proposal)
    signers = sorted({signature.member for signature in proposal.signatures})
    report(as_json, changed, f"It has signatures for {len(signers)} members.", signers=signers)


def submit(
    path: _Proposal, folder: HomeArgument, cut_off: _CutOff = False, as_json: JsonFlag = False
) -> None:
    """Apply a proposal that a majority has signed. Then run this in every other home too."""
    from ..provision import decisions
    from ..provision.embedded_home import open_home
    from ..provision.proposal import read_proposal

    with refusals_as_failures():
        outcome = decisions.submit(read_proposal([path]), open_home(folder), cut_off=cut_off)
    advice = " If this home runs an orderer, restart it now." * outcome.restart_orderer
    report_outcome(as_json, outcome, f"Applied.{advice}")


def amend(
    propose: "Propose", place: Path, out: Path | None, signed_by: str | None, as_json: bool
) -> None:
    """Write an amendment's proposal from one home, or carry it on a local network."""
    from ..provision.amendments import Amendments
    from ..provision.embedded_home import is_embedded_network, open_home
    from ..provision.local_changes import EmbeddedChanges

    local: EmbeddedChanges | LocalChanges | None
    effects: list[str] = []
    with refusals_as_failures():
        if signed_by and not out and is_embedded_network(place):
            local = EmbeddedChanges(place, signed_by.split(","))
        else:
            local = local_changes(place, signed_by, out)
        if local:
            show = effects.extend if as_json else lambda lines: print("\n".join(lines))
            report_outcome(as_json, local.amend(propose, show), "Agreed.", effects=effects)
            return
        home = open_home(place)
        with home.ledger() as ledger:
            proposal = propose(Amendments(home, ledger), home)
        save_proposal(proposal, home, out, as_json)


def minutes_until(given: float | None, signed_by: str | None) -> float:
    """The minutes until a change starts. The default leaves time to gather signatures."""
    return given if given is not None else 1 if signed_by else 60


def local_changes(place: Path, signed_by: str | None, out: Path | None) -> "LocalChanges | None":
    from ..provision.local_changes import LocalChanges
    from ..provision.local_fabric import is_local_network

    local = is_local_network(place)
    if bool(signed_by) != local or bool(out) == local:
        raise InputError("give a local network's DIR with --signed-by, or one HOME with --out")
    return LocalChanges(place, signed_by.split(",")) if signed_by else None


def save_proposal(
    proposal: "Change | None",
    home: "AnyHome",
    out: Path | None,
    as_json: bool,
) -> None:
    from ..provision.decisions import save_new

    assert out
    changed = proposal is not None and save_new(out, proposal, home)
    text = f"A majority now runs: deltagrid network sign {out} HOME"
    report(as_json, changed, text, done=proposal is None)
