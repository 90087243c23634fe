"""One home's computer: a whole node with its real store, on a clock and wires that can fail."""

import shutil
from contextlib import suppress

from deltagrid.devices.driver import DeviceError
from deltagrid.model.measurement import Measurement
from deltagrid.service.backup import back_up, restore
from deltagrid.service.node import Node
from deltagrid.service.settings import load_node
from deltagrid_network.ledger import UnavailableError


class Machine:
    """Also the node's clock, its link to the ledger, its aggregator and its way to the others."""

    def __init__(self, world, name, house, node_file):
        self.world, self.name, self.house, self.node_file = world, name, house, node_file
        self.node = self.published = None
        self.clock_error_s = 0
        self.is_cut_off = self.is_disk_full = False
        self.saved_s = None  # the true time of what the store holds
        self.skewed_slots = set()  # in which its clock put the slots' edges at other times
        self.problems = set()  # all that it has ever shown
        self.last_problem_kinds = set()
        self._backups = {}

    def time_s(self):
        return self.world.time_s + self.clock_error_s

    def steady_s(self):
        return self.world.time_s

    def start(self):
        self.node = Node(load_node(self.node_file), self, plugins={})
        self.fill_disk(self.is_disk_full)

    def stop(self, *, killed):
        if node := self.node:
            if killed:  # nothing more reaches the store or the devices
                node.local.store.close()
                self.node = None
            elif not self.is_disk_full:
                self.saved_s = self.world.time_s
            node.close()
        self.node = self.published = None

    def fill_disk(self, is_full):
        self.is_disk_full = is_full
        if self.node:
            self.node.local.store._connection.execute(f"PRAGMA query_only = {is_full}")

    def back_up(self, label):
        back_up(self.node_file, path := self.world.folder / f"{label}.backup")
        self._backups[label] = path, self.saved_s

    def restore(self, label):
        self.stop(killed=True)
        shutil.rmtree(self.node_file.parent)
        path, self.saved_s = self._backups[label]
        restore(path, self.node_file.parent)

    def lose_store(self):
        self.stop(killed=True)
        self.saved_s = None
        with suppress(FileNotFoundError):
            shutil.rmtree(self.node_file.parent / "data")


class Driver:
    reads_by = "wire"

    def __init__(self, machine, role):
        self._machine, self._role = machine, role
        self.commands_by = "wire" if role in ("heater", "battery") else None
        fields = {"grid": ["reverse_wh"], "battery": ["reverse_wh", "state_of_charge"]}
        self.mapped = frozenset(["power_w", "forward_wh", *fields.get(role, ())])

    def read(self, *, fresh=False):
        house = self._machine.house
        if (values := house.read(self._role)) is None:
            raise DeviceError("it does not answer")
        return Measurement(*values, state_of_charge=house.soc if self._role == "battery" else None)

    def command(self, power_w, until_s):
        self._house().order(self._role, power_w, until_s - self._machine.clock_error_s)

    def release(self):
        self._house().orders.pop(self._role, None)

    def close(self):
        pass

    def _house(self):
        if self._machine.node is None or self._role in self._machine.house.silent:
            raise DeviceError("it does not answer")
        return self._machine.house


class Network:
    """Stands in for a machine's connections: to the ledger, and MMS to and from its neighbours."""

    def __init__(self, machine):
        self._machine = machine

    def __getattr__(self, name):
        """The ledger's methods, while it can be reached."""

        def call(*arguments):
            if self._machine.is_cut_off:
                raise UnavailableError("the ledger cannot be reached")
            return getattr(self._machine.world.ledger, name)(*arguments)

        return call

    def collect(self, slot, members):
        asked = [self._machine.world.machines[name] for name in members]
        answering = [
            m for m in asked if m.published and not (m.is_cut_off or self._machine.is_cut_off)
        ]
        for machine in answering:
            machine.node.agent.note_collection(self._machine.name)
        return [machine.published for machine in answering]

    def publish_reading(self, reading):
        self._machine.published = reading

    def trust(self, *certificates):
        pass

    def close(self):
        """The world owns the ledger."""
