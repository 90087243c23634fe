"""Real Fabric networks for tests. Nothing here stands in for Fabric."""

import os
from contextlib import closing, contextmanager

import pytest

from deltagrid.files.community import load_community
from deltagrid.provision.founding import found_locally
from deltagrid.provision.local_fabric import LocalFabric
from deltagrid.service.layout import make_homes
from deltagrid_network.fabric.errors import FabricError
from deltagrid_network.fabric.programs import PROGRAMS, find_program
from tests.market import Market


def need_fabric():
    try:
        for program in PROGRAMS:
            find_program(program)
    except FabricError as error:
        (pytest.fail if os.environ.get("DELTAGRID_REQUIRE_FABRIC") else pytest.skip)(str(error))


def write_members(folder, names, network=""):
    """A community.toml with these members and this `[network]` table."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "community.toml"
    path.write_text(
        f'name = "test"\ntimezone = "Europe/Madrid"\n[network]\n{network}\n'
        "[tariff]\nbuy_per_kwh = 0.2\nsell_per_kwh = 0.05\n[simulation]\nsynthetic = true\n"
        + "".join(f'[[member]]\nid = "{name}"\n' for name in names)
    )
    return path


@contextmanager
def local_network(folder, names, table):
    """The folder that `network init` writes. Whatever is started there is stopped at the end."""
    need_fabric()
    found_locally(write_members(folder, names, table), root := folder / "net", fabric=True)
    try:
        yield root
    finally:
        LocalFabric(root).network.down()


@contextmanager
def running_market(folder, names="abcd", network="", terms=None):
    """A founded Market on a network of its own, as (market, fabric, the first home's ledger)."""
    need_fabric()
    community, market = load_community(write_members(folder, names, network)), Market(names)
    homes = make_homes(folder, names)
    fabric = LocalFabric.create(folder, community, homes, market.signed_charter, terms)
    try:
        fabric.up()
        with closing(fabric.ledger(fabric.homes[0])) as ledger:
            market.submit = lambda *call: ledger.submit(*call).event
            market.evaluate = ledger.evaluate
            yield market, fabric, ledger
    finally:
        fabric.network.down()
