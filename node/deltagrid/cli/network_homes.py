"""Commands that set up and keep one home, on its own machine."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ..model.errors import InputError
from .console import CommunityArgument, JsonFlag, option, warn
from .network_renewal import lifetime_option, renew
from .network_status import status
from .network_steps import HomeArgument, PlaceArgument, refusals_as_failures, report, report_outcome

__all__ = ["found", "home", "join", "rebuild_orderer", "renew", "run", "status"]

_LOOPBACK = "127.0.0.1"
_port = partial(option, "PORT", min=1, max=65_535)


class _Daemon(StrEnum):
    PEER = "peer"
    ORDERER = "orderer"


def home(
    folder: HomeArgument,
    member_id: Annotated[str | None, option("ID", "Make the home of this member.", "--id")] = None,
    auditor: Annotated[bool, typer.Option("--auditor", help="Make an auditor instead.")] = False,
    host: Annotated[str, option("HOST", "The neighbours reach the home at this host.")] = _LOOPBACK,
    listen: Annotated[str, option("HOST", "The peer and the orderer listen here.")] = _LOOPBACK,
    peer_port: Annotated[int, _port("The neighbours reach the peer here.")] = 7051,
    chaincode_port: Annotated[int, _port("The contract listens here, on loopback only.")] = 7052,
    aggregator_port: Annotated[int, _port("The neighbours read the node here.")] = 3782,
    orderer_port: Annotated[int | None, _port("Run an orderer too, on this port.")] = None,
    orderer_admin_port: Annotated[int, _port("The orderer is managed here, on loopback.")] = 7053,
    data: Annotated[Path | None, option("DIR", "Keep the blocks in this folder.")] = None,
    certificate_days: Annotated[float, lifetime_option("Certificates last this long.")] = 1825,
    as_json: JsonFlag = False,
    move: Annotated[
        bool,
        typer.Option(
            "--move",
            help="Let a home that has joined take another host or ports, or gain or give up its "
            "orderer.",
        ),
    ] = False,
) -> None:
    """Make one home's keys, Fabric folder and public card.

    Give either --id or --auditor. An auditor can only read the ledger. The aggregator's port goes
    on the card, and `aggregator.listen` in node.toml must match it.
    """
    from deltagrid_network.cards import file_name
    from deltagrid_network.fabric.home import Placement
    from deltagrid_network.fabric.organisations import AUDITOR

    from ..provision.home import AUDITOR_CARD, CARD, check_names, make_auditor, make_home

    if auditor == (member_id is not None):
        raise InputError("give either --id or --auditor")
    if member_id is None:
        changed = make_auditor(folder, Placement(AUDITOR, certificate_days=certificate_days))
    else:
        check_names(member_id, host, listen)
        placement = Placement(
            file_name(member_id),
            host,
            listen,
            peer_port,
            chaincode_port,
            orderer_port,
            orderer_admin_port if orderer_port else None,
            str(data.resolve()) if data else "data",
            certificate_days,
        )
        changed = make_home(folder, member_id, placement, aggregator_port, move=move)
    card = folder / (AUDITOR_CARD if auditor else CARD)
    text = f"Give {card} to the other members."
    if move:
        text = (
            "Restart the home's programs. Then a majority agrees `deltagrid network change-member` "
            f"with the new {card}."
        )
    report(as_json, changed, text, card=str(card))


def found(
    community: CommunityArgument,
    cards: Annotated[Path, option("DIR", "This folder holds every founder's card.")],
    out: Annotated[Path, option("PROPOSAL", "Write the proposal to this file.")],
    as_json: JsonFlag = False,
) -> None:
    """Propose a community from its members' cards. Every founder then signs."""
    from ..provision.charter import propose_founding

    with refusals_as_failures():
        changed = propose_founding(community, cards, out)
    report(as_json, changed, f"Every founder now runs: deltagrid network sign {out} HOME")


def join(
    folder: HomeArgument,
    founding: Annotated[
        Path | None, option("PROPOSAL", "The first time, give the fully signed founding proposal.")
    ] = None,
    cards: Annotated[
        Path | None,
        option("DIR", "Keep the members' cards from here.", exists=True, file_okay=False),
    ] = None,
    wait_s: Annotated[
        float, option("SECONDS", "Wait this long for the other homes.", "--wait", min=0)
    ] = 60,
    as_json: JsonFlag = False,
) -> None:
    """Bring a home's running programs into the network, or back after losing their data."""
    from ..provision import joining

    with refusals_as_failures():
        report_outcome(as_json, joining.join(folder, founding, cards, wait_s), "Joined.")


def rebuild_orderer(
    place: PlaceArgument,
    without: Annotated[
        str, option("ID,ID", "These homes are gone for good, and their data with them.")
    ] = "",
    wait_s: Annotated[
        float, option("SECONDS", "Wait this long for the other homes.", "--wait", min=0)
    ] = 60,
    as_json: JsonFlag = False,
) -> None:
    """Rebuild an orderer from the peers' blocks, when no orderer has them all.

    Every peer must run, and every orderer must run on an empty data folder. On one computer, the
    command sees to that itself.
    """
    from ..provision import joining

    gone = [name.strip() for name in without.split(",") if name.strip()]
    text = "Rebuilt. On separate computers, each home with an orderer now runs `network join`."
    with refusals_as_failures():
        report_outcome(as_json, joining.rebuild_orderer(place, gone, wait_s), text)


def run(
    folder: HomeArgument, program: Annotated[_Daemon, typer.Argument(help="Run this program.")]
) -> None:
    """Run the home's peer or orderer in the foreground, for a service manager.

    An orderer that has blocks first asks the neighbours how far the ledger has come. It waits for
    their answers, and is refused if it could start a second history.
    """
    import os

    from deltagrid_network.fabric.local import daemon, version_warning

    from ..provision.home import fabric_in

    fabric = fabric_in(folder)
    if program not in fabric.roles:
        raise InputError(f"{folder}: runs no {program}")
    if warning := version_warning(program):
        warn(warning)
    if program is _Daemon.ORDERER:
        from ..provision.joining import await_orderer

        await_orderer(folder, lambda reason: warn(f"the orderer waits: {reason}"))
    command, environment = daemon(fabric, program)
    os.execve(str(command[0]), [str(part) for part in command], environment)
