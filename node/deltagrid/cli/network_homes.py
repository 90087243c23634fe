"""Commands that set up and keep one home, on its own machine."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ..model.errors import InputError
from .console import FAILED, JsonFlag, print_json, print_table, warn
from .network_steps import HomeArgument, PlaceArgument, refusals_as_failures, report, report_outcome

__all__ = ["found", "home", "join", "renew", "run", "status"]

_LOOPBACK = "127.0.0.1"
_Port = Annotated[int, typer.Option(min=1, max=65_535, metavar="PORT")]


class _Daemon(StrEnum):
    PEER = "peer"
    ORDERER = "orderer"


def home(
    folder: HomeArgument,
    member_id: Annotated[str | None, typer.Option("--id", help="The member's id.")] = None,
    auditor: Annotated[bool, typer.Option("--auditor", help="Make a reader instead.")] = False,
    host: Annotated[str, typer.Option(help="As the neighbours reach it.")] = _LOOPBACK,
    listen: Annotated[str, typer.Option(help="For the peer and the orderer.")] = _LOOPBACK,
    peer_port: _Port = 7051,
    chaincode_port: _Port = 7052,
    aggregator_port: _Port = 3782,
    orderer_port: Annotated[
        int | None, typer.Option(min=1, max=65_535, metavar="PORT", help="Run an orderer too.")
    ] = None,
    orderer_admin_port: _Port = 7053,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="For the blocks.")] = None,
    certificate_days: Annotated[float, typer.Option(min=1e-5, max=3650, metavar="DAYS")] = 1825,
    as_json: JsonFlag = False,
) -> None:
    """Make one home's keys, Fabric folder and public card."""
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
    community: Annotated[Path, typer.Argument(metavar="COMMUNITY.toml")],
    cards: Annotated[Path, typer.Option(metavar="DIR", help="Every founder's card.")],
    out: Annotated[Path, typer.Option(metavar="PROPOSAL")],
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
        Path | None, typer.Option(metavar="PROPOSAL", help="Signed by all; needed the first time.")
    ] = None,
    cards: Annotated[
        Path | None,
        typer.Option(metavar="DIR", exists=True, file_okay=False, help="Members' cards, to keep."),
    ] = None,
    wait_s: Annotated[
        float, typer.Option("--wait", min=0, metavar="SECONDS", help="For the other homes.")
    ] = 60,
    as_json: JsonFlag = False,
) -> None:
    """Bring a home's running programs into the network, or back after losing their data."""
    from ..provision import joining

    with refusals_as_failures():
        report_outcome(as_json, joining.join(folder, founding, cards, wait_s), "Joined.")


def run(folder: HomeArgument, program: _Daemon) -> None:
    """Become the home's peer or orderer, as a service manager needs."""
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
    within_days: Annotated[
        float, typer.Option(min=0, metavar="DAYS", help="Only what expires this soon.")
    ] = 90,
    days: Annotated[
        float | None,
        typer.Option("--days", min=1e-5, max=3650, metavar="DAYS", help="[default: as at first]"),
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
    """Show heights, quorum, certificates and disk. Exits with 1 on a problem."""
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
