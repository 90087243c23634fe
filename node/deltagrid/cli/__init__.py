"""The `deltagrid` command. Each subcommand imports what it needs when it runs, so help is quick."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..model.errors import InputError
from . import (
    audit,
    forecast,
    ied,
    init,
    lab,
    meter,
    network,
    node,
    plan,
    plant,
    plugins,
    prices,
    serve,
    study,
)
from .console import BAD_INPUT, FAILED, INTERRUPTED, fail, harden_output, new_app

__all__ = ["app", "main"]

app = new_app("A neighbourhood electricity market with no central operator.")
app.command()(lab.demo)
app.command()(init.init)
app.command()(lab.simulate)
app.command()(lab.testbed)
app.command()(plugins.plugins)
app.command()(plan.plan)
app.command()(serve.serve)
app.add_typer(node.app, name="node")
app.add_typer(network.app, name="network")
app.add_typer(audit.app, name="audit")
app.add_typer(forecast.app, name="forecast")
app.add_typer(ied.app, name="ied")
app.add_typer(meter.app, name="meter")
app.add_typer(plant.app, name="plant")
app.add_typer(prices.app, name="prices")
app.add_typer(study.app, name="study")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"deltagrid {version('deltagrid')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def _run(arguments: list[str]) -> None:
    """Run a command. The contract's service goes round the parser, which would stay in memory."""
    match arguments:
        case ["network", "chaincode", folder] if folder[:1] != "-":
            network.chaincode(Path(folder))
        case ["network", "chaincode", folder, "--witness", keys, cards] if folder[:1] != "-":
            network.chaincode(Path(folder), (Path(keys), Path(cards)))
        case _:
            app(prog_name="deltagrid")


def main() -> None:
    harden_output()
    try:
        _run(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except InputError as error:
        fail(error, BAD_INPUT)
    except OSError as error:
        fail(error, FAILED)
    except Exception as error:
        from deltagrid_network.audit.chain import AuditError
        from deltagrid_network.ledger import LedgerError, NotALedgerError

        if not isinstance(error, AuditError | LedgerError):
            raise
        fail(error, BAD_INPUT if isinstance(error, NotALedgerError) else FAILED)
