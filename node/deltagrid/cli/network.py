"""Commands that create and run a community's ledger."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from . import (
    network_changes,
    network_channel,
    network_corrections,
    network_homes,
    network_renewal,
    network_status,
)
from .console import CommunityArgument, JsonFlag, argument, new_app, on_stop_request, option, warn
from .install import install
from .network_steps import report

__all__ = ["LedgerKind", "app"]

app = new_app("Found, run and change a community's ledger.")


class LedgerKind(StrEnum):
    EMBEDDED = "embedded"
    FABRIC = "fabric"


_Root = Annotated[Path, argument("DIR", "This is the folder that `network init` wrote.")]


@app.command()
def init(
    community: CommunityArgument,
    out: Annotated[Path, option("DIR", "Make the homes in this new or empty folder.")],
    ledger: Annotated[LedgerKind, typer.Option(help="Use this ledger.")] = LedgerKind.FABRIC,
) -> None:
    """Found a community on this machine, with keys and a node.toml for each home."""
    from ..provision.founding import found_locally

    paths = found_locally(community, out, fabric=ledger is LedgerKind.FABRIC)
    print(f"Made {len(paths)} homes. Add each one's devices to its node.toml, then run:")
    if ledger is LedgerKind.FABRIC:
        print(f"  deltagrid network up {out}")
    print(f"  deltagrid node check {paths[0]}\n  deltagrid node run {paths[0]}")


@app.command()
def up(root: _Root, as_json: JsonFlag = False) -> None:
    """Start every home's peer, orderer and contract in the background."""
    from deltagrid_network.fabric.local import version_warning

    from ..provision.local_fabric import LocalFabric

    fabric = LocalFabric(root)
    for warning in filter(None, map(version_warning, ("peer", "orderer"))):
        warn(warning)
    text = f"{len(fabric.homes)} homes are up. The auditor's profile: {fabric.auditor.profile_path}"
    report(as_json, fabric.up(), text)


@app.command()
def down(root: _Root, as_json: JsonFlag = False) -> None:
    """Stop what `up` started. The ledger is kept."""
    from ..provision.local_fabric import LocalFabric

    report(as_json, LocalFabric(root).network.down(), "Stopped.")


@app.command()
def chaincode(
    folder: Annotated[Path, argument("HOME/fabric", "This is the home's Fabric folder.")],
    witness: Annotated[
        tuple[Path, Path] | None,
        option("KEYS CARDS", "Use these folders to ask members that a round calls absent."),
    ] = None,
) -> None:
    """Serve the contract to one home's peer until stopped."""
    import threading

    from ..provision.chaincode import serve_contract

    stopping = threading.Event()
    with serve_contract(folder, witness), on_stop_request(stopping.set):
        stopping.wait()


app.command()(install)
app.command()(network_status.status)
app.command()(network_homes.home)
app.command()(network_homes.found)
app.command()(network_homes.join)
app.command()(network_homes.rebuild_orderer)
app.command()(network_homes.run)
app.command()(network_renewal.renew)
app.command()(network_changes.add_member)
app.command()(network_changes.remove_member)
app.command()(network_channel.change_member)
app.command()(network_changes.appoint_steward)
app.command()(network_channel.admit_auditor)
app.command()(network_channel.revoke_auditor)
app.command()(network_channel.secure_channel)
app.command()(network_changes.upgrade)
app.command()(network_changes.adopt_format)
app.command()(network_changes.declare_battery)
app.command()(network_corrections.limit_prices)
app.command()(network_corrections.correct_prices)
app.command()(network_corrections.correct_energy)
app.command()(network_changes.sign)
app.command()(network_changes.merge)
app.command()(network_changes.submit)
