"""Commands that set up and keep one home, on its own machine."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ..model.errors import InputError
from .console import FAILED, CommunityArgument, JsonFlag, option, print_json, print_table, warn
from .network_steps import HomeArgument, PlaceArgument, refusals_as_failures, report, report_outcome

__all__ = ["found", "home", "join", "renew", "run", "status"]

_LOOPBACK = "127.0.0.1"
_port = partial(option, "PORT", min=1, max=65_535)
_lifetime = partial(option, "DAYS", min=1e-5, max=3650)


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
    certificate_days: Annotated[float, _lifetime("Certificates last this long.")] = 1825,
    as_json: JsonFlag = False,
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
        changed = make_home(folder, member_id, placement, aggregator_port)
    card = folder / (AUDITOR_CARD if auditor else CARD)
    report(as_json, changed, f"Give {card} to the other members.", card=str(card))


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


def run(
    folder: HomeArgument, program: Annotated[_Daemon, typer.Argument(help="Run this program.")]
) -> None:
    """Run the home's peer or orderer in the foreground, for a service manager."""
    import os

    from deltagrid_network.fabric.local import daemon, version_warning

    from ..provision.home import fabric_in

    fabric = fabric_in(folder)
    if program not in fabric.roles:
        raise InputError(f"{folder}: runs no {program}")
    if warning := version_warning(program):
        warn(warning)
    command, environment = daemon(fabric, program)
    os.execve(str(command[0]), [str(part) for part in command], environment)


def renew(
    place: PlaceArgument,
    within_days: Annotated[float, option("DAYS", "Renew only what expires this soon.", min=0)] = 90,
    days: Annotated[
        float | None, _lifetime("Renew for this long. [default: as at first]", "--days")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Issue new certificates for the same keys, also after the old ones have expired."""
    from ..provision import renewal
    from ..provision.local_fabric import LocalFabric, is_local_network

    folders = [place]
    if is_local_network(place):
        fabric = LocalFabric(place)
        folders = [*(each.folder.parent for each in fabric.homes), fabric.auditor.folder]
    renewed = sorted({k for folder in folders for k in renewal.renew(folder, within_days, days)})
    text = "Renewed. Restart the peer, the orderer and the node to use the new certificates."
    if "aggregator" in renewed:
        text += " Give the new card.json to the other members."
    report(as_json, bool(renewed), text, renewed=renewed)


def status(place: PlaceArgument, as_json: JsonFlag = False) -> None:
    """Show each peer's height, the quorum, certificates and disk. Exit with 1 on a problem."""
    from dataclasses import asdict

    from ..provision.health import check_health

    health = check_health(place)
    if as_json:
        print_json({"ok": not health.problems} | asdict(health))
    else:
        rows = [
            [
                row.name,
                " ".join(role for role, runs in (row.processes or {}).items() if runs) or "-",
                *(
                    "-" if number is None else f"{number:.0f}"
                    for number in (row.height, row.certificate_days, row.disk_years)
                ),
            ]
            for row in health.homes
        ]
        print_table(["Home", "Running", "Height", "Certificate days", "Disk years"], rows, 2)
        for kind, count in health.quorum.items():
            print(f"{kind.title()}: {count['up']} of {count['of']} up, {count['needed']} needed")
        if health.contract_version:
            print(f"Contract {health.contract_version}, ordered by {health.consensus}")
        for problem in health.problems:
            warn(problem)
    if health.problems:
        raise typer.Exit(FAILED)
