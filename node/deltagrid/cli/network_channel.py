"""Commands by which a majority changes its Fabric channel alone."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..model.errors import InputError
from .console import JsonFlag, option
from .network_changes import MemberArgument, OutOption, SignedByOption, local_changes, save_proposal
from .network_steps import PlaceArgument, refusals_as_failures, report_outcome

if TYPE_CHECKING:
    from ..provision.channel_changes import ChannelChanges
    from ..provision.proposal import ChannelChange

__all__ = ["admit_auditor", "change_member", "revoke_auditor", "secure_channel"]


def change_member(
    place: PlaceArgument,
    member_id: MemberArgument,
    card: Annotated[
        Path | None, option("FILE", "This is the member's new card. [default: its present one]")
    ] = None,
    orderer: Annotated[
        bool | None,
        typer.Option(
            "--orderer/--no-orderer",
            help="Give the member an orderer (only with DIR), or take its orderer away.",
            show_default=False,
        ),
    ] = None,
    out: OutOption = None,
    signed_by: SignedByOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose a member's new addresses, or that it gains or gives up an orderer."""
    from ..provision.home import read_card

    if orderer and (card or out):
        raise InputError("--orderer is for DIR alone; a card says whether its home runs an orderer")
    new = read_card(card) if card else None
    if local := local_changes(place, signed_by, out):
        with refusals_as_failures():
            report_outcome(as_json, local.change_member(member_id, new, orderer=orderer), "Agreed.")
        return
    _change(
        lambda changes: changes.propose_card(member_id, new, without_orderer=orderer is False),
        *(place, out, signed_by, as_json),
    )


def admit_auditor(
    place: PlaceArgument,
    card: Annotated[
        Path | None, option("FILE", "This is the auditor.pem. [default with DIR: its own auditor]")
    ] = None,
    out: OutOption = None,
    signed_by: SignedByOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose an auditor, who may read the whole ledger and change nothing."""
    from ..service.credentials import unreadable_as_bad_input

    if not (card or signed_by):
        raise InputError("give --card, the auditor.pem that `network home --auditor` wrote")
    path = card or place / "auditor" / "ca.pem"
    with unreadable_as_bad_input():
        authority = path.read_text("ascii", errors="replace")
    if not authority:
        raise InputError(f"{path}: is empty")
    _change(lambda changes: changes.propose_auditor(authority), place, out, signed_by, as_json)


def revoke_auditor(
    place: PlaceArgument,
    out: OutOption = None,
    signed_by: SignedByOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose that the auditor can no longer read the ledger."""
    _change(lambda changes: changes.propose_auditor(""), place, out, signed_by, as_json)


def secure_channel(
    place: PlaceArgument,
    out: OutOption = None,
    signed_by: SignedByOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose that no home of an older community can change its own entry in the channel alone."""
    _change(lambda changes: changes.propose_securing(), place, out, signed_by, as_json)


def _change(
    propose: "Callable[[ChannelChanges], ChannelChange | None]",
    place: Path,
    out: Path | None,
    signed_by: str | None,
    as_json: bool,
) -> None:
    from ..provision.channel_changes import ChannelChanges
    from ..provision.home import Home

    with refusals_as_failures():
        if local := local_changes(place, signed_by, out):
            report_outcome(as_json, local.change_channel(propose), "Agreed.")
            return
        home = Home(place)
        with home.ledger() as ledger:
            proposal = propose(ChannelChanges(home, ledger))
        save_proposal(proposal, home, out, as_json)
