"""Commands that create and run a community's ledger."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from .console import new_app

__all__ = ["LedgerKind", "app"]

app = new_app("Create a community's ledger and its homes' folders.")


class LedgerKind(StrEnum):
    EMBEDDED = "embedded"


@app.command()
def init(
    community: Annotated[Path, typer.Argument(metavar="COMMUNITY.toml")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    ledger: Annotated[LedgerKind, typer.Option(help="The kind of ledger.")] = LedgerKind.EMBEDDED,
) -> None:
    """Found a community on this machine, with keys and a node.toml for each home."""
    from ..service.founding import found_embedded

    paths = found_embedded(community, out)
    print(f"Founded with {len(paths)} homes. Add each one's devices to its node.toml, then run:")
    print(f"  deltagrid node check {paths[0]}\n  deltagrid node run {paths[0]}")
