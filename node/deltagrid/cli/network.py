"""Commands that create and run a community's ledger."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from .console import new_app, on_stop_request

__all__ = ["LedgerKind", "app"]

app = new_app("Create a community's ledger and its homes' folders.")


class LedgerKind(StrEnum):
    EMBEDDED = "embedded"
    FABRIC = "fabric"


_Root = Annotated[Path, typer.Argument(metavar="DIR", help="The folder that `init` wrote.")]


@app.command()
def init(
    community: Annotated[Path, typer.Argument(metavar="COMMUNITY.toml")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    ledger: Annotated[LedgerKind, typer.Option(help="The kind of ledger.")] = LedgerKind.FABRIC,
) -> None:
    """Found a community on this machine, with keys and a node.toml for each home."""
    from ..provision.founding import found_locally

    paths = found_locally(community, out, fabric=ledger is LedgerKind.FABRIC)
    print(f"Made {len(paths)} homes. Add each one's devices to its node.toml, then run:")
    if ledger is LedgerKind.FABRIC:
        print(f"  deltagrid network up {out}")
    print(f"  deltagrid node check {paths[0]}\n  deltagrid node run {paths[0]}")


@app.command()
def up(root: _Root) -> None:
    """Start every home's peer, orderer and contract in the background."""
    from ..provision.local_fabric import LocalFabric

    fabric = LocalFabric(root)
    fabric.up()
    print(f"{len(fabric.homes)} homes are up. The auditor's profile: {fabric.auditor.profile_path}")


@app.command()
def down(root: _Root) -> None:
    """Stop what `up` started. The ledger is kept."""
    from ..provision.local_fabric import LocalFabric

    LocalFabric(root).network.down()


@app.command()
def chaincode(
    folder: Annotated[Path, typer.Argument(metavar="HOME/fabric")],
    witness: Annotated[
        tuple[Path, Path] | None,
        typer.Option(metavar="KEYS CARDS", help="Ask members that a round calls absent."),
    ] = None,
) -> None:
    """Serve the contract to one home's peer until stopped."""
    import threading

    from ..provision.chaincode import serve_contract

    stopping = threading.Event()
    with serve_contract(folder, witness), on_stop_request(stopping.set):
        stopping.wait()
