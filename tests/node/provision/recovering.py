"""Damaging a network on this machine, and checking that it still has one history."""

import os
import shutil
import sys
from contextlib import closing
from dataclasses import replace

from deltagrid.provision.home import make_home, read_card
from deltagrid.provision.local_fabric import LocalFabric
from deltagrid_network.addresses import Address, free_port
from deltagrid_network.fabric.admin import patiently
from deltagrid_network.fabric.orderer_data import OrdererData
from deltagrid_network.fabric.processes import Process, stop_all
from deltagrid_network.ledger import UnavailableError
from tests.node.provision.commands import ledger_of, network, trade


def until(condition):
    def check():
        if not (found := condition()):
            raise UnavailableError("the condition does not hold")
        return found

    return patiently(check, 180)


class Street:
    """The folder that `network init` wrote. Each letter of `names` is a home."""

    def __init__(self, root):
        self.root, self.homes = root, root / "homes"

    def home(self, name):
        return next(home for home in LocalFabric(self.root).homes if home.msp_id == name)

    def process(self, name, role="orderer"):
        return LocalFabric(self.root).network.processes(self.home(name))[role]

    def data(self, name):
        return OrdererData(self.home(name))

    def stop(self, names, *roles):
        stop_all([self.process(name, role) for name in names for role in roles or ["orderer"]])

    def start(self, names, *roles):
        for name in names:
            for role in roles:
                self.process(name, role).start()

    def run_orderer(self, name):
        """Start an orderer as a service manager does, where `network down` will find it."""
        command = sys.executable, "-m", "deltagrid", "network", "run", self.homes / name, "orderer"
        process = Process(self.home(name).data / "run/orderer", command, dict(os.environ))
        process.log_path.unlink(missing_ok=True)
        process.start()
        return process

    def wipe(self, names, *roles):
        self.stop(names, *roles)
        for name in names:
            for role in roles or ["orderer"]:
                shutil.rmtree(self.home(name).data / role)

    def copy(self, names, label="old"):
        self.stop(names)
        for name in names:
            shutil.copytree(self.data(name).folder, self.root / f"{name}.{label}")

    def restore(self, names, label="old"):
        self.wipe(names)
        for name in names:
            shutil.copytree(self.root / f"{name}.{label}", self.data(name).folder)

    def move_orderer(self, name):
        """Start an orderer again on another port, of which the channel does not know yet."""
        self.stop(name)
        placement = replace(self.home(name).placement, orderer_port=free_port())
        aggregator = Address.parse(read_card(self.homes / name / "card.json").aggregator)
        make_home(self.homes / name, name, placement, aggregator.port, move=True)
        self.run_orderer(name)

    def up(self):
        return network("up", self.root)["changed"]

    def join(self, name, wait_s=180, code=0):
        return network("join", self.homes / name, "--wait", wait_s, code=code)

    def headers(self, name, height):
        with ledger_of(self.homes / name) as ledger:
            return [block.header for block in ledger.peers.gateway(name).blocks(0, height - 1)]

    def trade(self, orderers):
        """Trade, and check that every peer and these orderers then hold the same blocks."""
        until(lambda: trade(self.homes, "b"))
        fabric = LocalFabric(self.root)
        with closing(fabric.ledger(fabric.homes[0])) as ledger:
            height = ledger.height()
        first, *others = (self.headers(home.msp_id, height) for home in fabric.homes)
        assert all(each == first for each in others)
        for data in map(self.data, orderers):
            until(lambda data=data: data.height >= height)
            assert [data.blocks.block(number).header for number in range(height)] == first
