"""A libiec61850 server on loopback, with drivers for it and a relay that can spoil its bytes."""

import socket
import threading
from contextlib import ExitStack, closing, suppress
from types import SimpleNamespace

from deltagrid.devices.driver import DeviceError
from deltagrid.devices.mms.driver import MmsDriver
from deltagrid.devices.mms.settings import MmsSettings
from deltagrid.iec61850 import cdc
from deltagrid.iec61850.binding import Client, Server
from deltagrid.iec61850.model import DataSet, Ied, LogicalDevice, ReportControl
from deltagrid_network.addresses import LOOPBACK, Address, free_port

CLOCK = SimpleNamespace(time_s=lambda: 1_800_000_000.0)
UNTIL_S = CLOCK.time_s() + 60
NODE = "DevLD/GGIO1"
POWER = cdc.mv("W", cdc.WATT)


def data_set(name, *reported):
    return DataSet(name, tuple((f"LD/GGIO1.{path}", fc) for path, fc in reported))


def attempt(driver):
    try:
        return driver.read()
    except DeviceError as error:
        return str(error)


class Bench(ExitStack):
    def __init__(self):
        super().__init__()
        self.address = Address(LOOPBACK, free_port())

    def serve(self, *objects, reported=(), buffered=False, blocks=None, **login):
        if reported:
            blocks = {
                "data_sets": (data_set("Set", *reported),),
                "reports": (ReportControl("Block", "Set", buffered),),
            }
        nodes = cdc.lln0(**blocks or {}), cdc.logical_node("GGIO", *objects)
        self.model = Ied("Dev", (LogicalDevice("LD", nodes),))
        self.server = self.enter_context(Server(self.model, self.address, **login)).start()

    def set(self, **values):
        self.server.update({f"{NODE}.{key.replace('_', '.')}": v for key, v in values.items()})

    def commands(self, name):
        received = []
        self.server.on_control(f"{NODE}.{name}", lambda value, _: received.append(value))
        return received

    def client(self):
        return self.enter_context(Client(self.address, request_timeout_s=20))

    def driver(self, poll_s=60, clock=CLOCK, **table):
        table = {k: f"{NODE}{v}" if str(v)[:1] == "." else v for k, v in table.items()}
        table = {"address": str(self.address), "timeout_s": 20} | table
        driver = MmsDriver(MmsSettings.model_validate(table), clock=clock, poll_s=poll_s)
        return self.enter_context(closing(driver))

    def relay(self, edit):
        """An address that leads to the server. `edit` gives the bytes to pass on, or hangs up."""
        listener = socket.create_server((LOOPBACK, 0))

        def carry(source, sink):
            with suppress(OSError):
                while data := source.recv(65536):
                    sink.sendall(edit(data))
            with suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)
            source.close()

        def accept():
            with suppress(OSError), listener:
                while True:
                    ends = listener.accept()[0], socket.create_connection(self.address)
                    for pair in (ends, ends[::-1]):
                        threading.Thread(target=carry, args=pair, daemon=True).start()

        threading.Thread(target=accept, daemon=True).start()
        self.callback(listener.shutdown, socket.SHUT_RDWR)
        return str(Address(*listener.getsockname()))

    def freezable_relay(self):
        """An address that leads to the server while the event is set."""
        flowing = threading.Event()
        flowing.set()
        return self.relay(lambda data: data if flowing.is_set() else b""), flowing
