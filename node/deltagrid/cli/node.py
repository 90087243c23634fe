"""Commands for one home's service."""

from pathlib import Path
from typing import Annotated

import typer

from .console import (
    FAILED,
    JsonFlag,
    argument,
    new_app,
    on_stop_request,
    option,
    print_json,
    print_table,
)

__all__ = ["app"]

app = new_app("Run and test one home's service.")

_NodeFile = Annotated[Path, argument("NODE.toml", "This file holds the home's settings.")]


@app.command()
def run(node_file: _NodeFile) -> None:
    """Meter, trade and run the home's loads until stopped by SIGTERM or Ctrl-C."""
    import logging
    import sys

    from ..devices.clock import SystemClock
    from ..service.node import Node
    from ..service.runner import Service
    from ..service.settings import load_node

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    sys.setswitchinterval(0.0005)  # a busy thread must not hold up an order for the default 5 ms
    service = Service(Node(load_node(node_file), SystemClock()))
    with on_stop_request(service.stopping.set):
        service.run()
    raise typer.Exit(FAILED if service.failed else 0)


@app.command()
def check(node_file: _NodeFile, json: JsonFlag = False) -> None:
    """Try the keys, devices, ledger, neighbours and clock, and list the node's problems.

    Nothing is switched or changed.
    """
    import logging

    from ..service.check import check_node
    from ..service.settings import load_node

    logging.getLogger("deltagrid.devices").setLevel(logging.ERROR)  # the findings say it all
    findings = list(check_node(load_node(node_file)))
    if json:
        print_json([finding._asdict() for finding in findings])
    else:
        rows = [(f.subject, "ok" if f.passed else "FAILED", f.detail) for f in findings]
        print_table(("Check", "Result", "Detail"), rows, text_columns=3)
    raise typer.Exit(0 if all(finding.passed for finding in findings) else FAILED)


@app.command()
def setup(
    node_file: _NodeFile,
    role: Annotated[str | None, option("ROLE", "The device has this role, such as grid.")] = None,
    template: Annotated[
        str | None, option("NAME", "Use this template. `node templates` lists them.")
    ] = None,
    address: Annotated[
        str | None, option("TEXT", "The device has this host, serial port or MQTT topic.")
    ] = None,
    rated_kw: Annotated[str | None, option("KW", "The device can pass at most this power.")] = None,
    device_id: Annotated[
        str | None, option("NAME", "Give the device this id. The default is its role.", "--id")
    ] = None,
    more: Annotated[
        list[str] | None,
        option("KEY=VALUE", "Also set this key, such as modbus.unit=2. May be repeated.", "--set"),
    ] = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="Take the default answers, and accept plausible values.")
    ] = False,
) -> None:
    """Add a device from a template: ask for it, show its live values, and write its table.

    It contacts only the address that you give, or the home's MQTT broker. Nothing is switched.
    """
    import logging

    from .node_setup import Flags, set_up

    logging.getLogger("deltagrid").setLevel(logging.ERROR)  # the dialogue says it all
    set_up(node_file, Flags(role, template, address, rated_kw, device_id, more or (), yes))


@app.command()
def templates(
    name: Annotated[str | None, argument("[NAME]", "Show only this template, in full.")] = None,
    json: JsonFlag = False,
) -> None:
    """List the templates of devices, with their roles and their sources."""
    from .node_templates import show_templates

    show_templates(name, as_json=json)


@app.command()
def icd(node_file: _NodeFile) -> None:
    """Print the model of the home's aggregator as an ICD file."""
    from ..iec61850.scl import write_scl
    from ..iec61850.site_model import site_model
    from ..service.logical_nodes import extra_nodes
    from ..service.settings import load_node

    config = load_node(node_file)
    print(write_scl(site_model(config.settings.member, extra_nodes(config))))


@app.command()
def backup(
    node_file: _NodeFile,
    out: Annotated[Path, option("FILE", "Write this file. Keep it on another disk.")],
) -> None:
    """Save the home's folder and its store. The node may be running.

    The backup holds the home's private keys, so keep it safe.
    """
    from ..service.backup import back_up

    back_up(node_file, out)


@app.command()
def restore(
    backup_file: Annotated[Path, argument("FILE", "Read this file, which `node backup` wrote.")],
    home: Annotated[Path, argument("HOME", "Restore the home into this new or empty folder.")],
) -> None:
    """Put back a home's folder and store. The node then makes up the gap from its meters."""
    from ..service import backup

    backup.restore(backup_file, home)
