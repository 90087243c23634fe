"""`ied run`: simulated equipment behind one MMS server, in real time."""

import datetime as dt
import signal
import socket
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from deltagrid_network.addresses import Address

from ..devices.clock import SystemClock
from ..iec61850.binding import can_use_goose
from ..iec61850.discovery import as_toml, discover
from ..iec61850.discovery.rendering import toml_value
from ..iec61850.discovery.stand_in import StandIn
from ..iec61850.model import Ied
from ..iec61850.scl import as_served, read_ied, write_scl
from ..iec61850.security import LoginFiles
from ..model.errors import InputError
from ..model.heater import Heater
from ..model.measurement import Measurement, Role
from ..model.wording import quoted
from .ied_feeds import ORDERED, Feed, ProfileFeed
from .ieds import SimulatedIed, build_model
from .tank import Tank

__all__ = [
    "Appliance",
    "BuiltInDevice",
    "Device",
    "Feed",
    "ProfileFeed",
    "SclDevice",
    "export_icd",
    "serve",
]

_TICK_S = 0.2
_NAME = "Sim"
_OPEN_TO_ALL = LoginFiles()
_ROLES: dict[str, Role] = {"meter": "grid", "pv": "pv", **{role: role for role in ORDERED}}


class Appliance:
    """One piece of simulated equipment, whose counters add up its power.

    A battery starts half full, and has no losses.
    """

    def __init__(self, role: Role, rated_kw: float, feed: Feed) -> None:
        self._role = role
        self._feed = feed
        self._rated_w = rated_kw * 1000
        self._capacity_wh = feed.capacity_kwh(role) * 1000
        self._stored_wh = self._capacity_wh / 2
        self._forward_wh = self._reverse_wh = 0.0
        heater = Heater(
            round(self._rated_w), round(self._capacity_wh * 1000), feed.modulates(), dt.time()
        )
        self._tank = Tank(heater, feed.zone)

    def run(self, from_s: float, until_s: float, order_w: float | None) -> Measurement:
        """Let this time pass, and return its state. With no order, its own control decides."""
        step_s, role = self._feed.step_s, self._role
        while from_s < until_s:
            end_s = min((from_s // step_s + 1) * step_s, until_s)
            energy_wh = self._flow_wh(from_s, end_s - from_s, self._power_w(from_s, order_w))
            self._forward_wh += max(energy_wh, 0)
            self._reverse_wh += max(-energy_wh, 0)
            from_s = end_s
        power_w = self._power_w(until_s, order_w)
        return Measurement(
            power_w,
            self._forward_wh,
            self._reverse_wh,
            state_of_charge=self._stored_wh / self._capacity_wh if role == "battery" else None,
            closed=power_w != 0 if role in ("switch", "heater") else None,
        )

    def _power_w(self, time_s: float, order_w: float | None) -> float:
        own_w, rated_w = self._feed.power_w(self._role, time_s), self._rated_w
        wanted_w = own_w if order_w is None else order_w
        match self._role:
            case "switch":
                return min(own_w or rated_w, rated_w) if wanted_w else 0
            case "heater":
                self._tank.heat(time_s, 0, 0)  # lets midnight empty it
                if wanted_w <= 0 or self._tank.stored_milliwh >= round(self._capacity_wh * 1000):
                    return 0
                return min(wanted_w, rated_w) if self._feed.modulates() else rated_w
            case "battery":
                most_w = rated_w if self._stored_wh < self._capacity_wh else 0
                return max(min(wanted_w, most_w), -rated_w if self._stored_wh > 0 else 0)
            case _:
                return own_w

    def _flow_wh(self, time_s: float, duration_s: float, power_w: float) -> float:
        if self._role == "heater":
            return self._tank.heat(time_s, duration_s, power_w) / 1000
        energy_wh = power_w * duration_s / 3600
        if self._role == "battery":
            before_wh = self._stored_wh
            self._stored_wh = min(max(before_wh + energy_wh, 0), self._capacity_wh)
            return self._stored_wh - before_wh
        return energy_wh


class Device(Protocol):
    """A simulated device that `ied run` can serve. Building one opens no socket."""

    model: Ied
    listen: Address

    def start(self, cleanup: ExitStack) -> str:
        """Listens, and returns the tables for node.toml."""

    def run(self, from_s: float, until_s: float) -> None:
        """Lets this simulated time pass, and shows the result."""


class SclDevice:
    """A simulated device whose data model comes from an SCL file."""

    def __init__(
        self,
        path: Path,
        name: str | None,
        listen: Address,
        feed: Feed,
        files: LoginFiles = _OPEN_TO_ALL,
    ) -> None:
        self.model = as_served(read_ied(path, name))
        self.listen = listen
        self._path = path
        self._files = files
        self._found = discover(self.model)
        self._feed = feed
        self._appliances = {
            p.id: Appliance(p.role, p.rated_kw, feed) for p in self._found.proposals
        }

    def start(self, cleanup: ExitStack) -> str:
        try:
            self._stand_in = StandIn(self.model, self._found, self.listen, self._files.read())
        except ValueError as error:
            raise InputError(f"{self._path}: cannot be served: {error}") from None
        cleanup.enter_context(self._stand_in.server)
        self.run(self._feed.start_s, self._feed.start_s)
        self._stand_in.server.start()
        title, keys = f"Simulated from {self._path}", _client_keys(self._files)
        return as_toml(self._found, title, _reachable(self.listen), connection=keys)

    def run(self, from_s: float, until_s: float) -> None:
        measurements = {
            p.id: self._appliances[p.id].run(from_s, until_s, self._stand_in.order_w(p))
            for p in self._found.proposals
        }
        self._stand_in.publish(measurements, time.time())


class BuiltInDevice:
    """A simulated device of one of the built-in kinds, such as a meter or a heater."""

    def __init__(
        self,
        kind: str,
        listen: Address,
        feed: Feed,
        goose_interface: str | None,
        files: LoginFiles = _OPEN_TO_ALL,
    ) -> None:
        role = _ROLES[kind]
        self._kind, self._role, self._rated_kw = kind, role, feed.rated_kw(role)
        self.model = build_model(kind, _NAME, self._rated_kw * 1000)
        self.listen = listen
        self._feed = feed
        self._goose_interface = goose_interface
        self._files = files
        self._appliance = Appliance(role, self._rated_kw, feed)

    def start(self, cleanup: ExitStack) -> str:
        if interface := self._goose_interface:
            if interface not in (name for _, name in socket.if_nameindex()):
                raise InputError(f"--goose-interface: there is no interface {quoted(interface)}")
            if not can_use_goose():
                raise InputError("--goose-interface needs CAP_NET_RAW; without it, orders use MMS")
        login = self._files.read()
        simulated = SimulatedIed(
            self._kind,
            _NAME,
            self.listen,
            clock=SystemClock(),
            rated_w=self._rated_kw * 1000,
            goose_interface=interface,
            tls=login.tls,
            password=login.password,
        )
        self._simulated = cleanup.enter_context(simulated)
        self.run(self._feed.start_s, self._feed.start_s)
        mms = simulated.settings() | _client_keys(self._files)
        goose = mms.pop("goose", None)
        device = {"id": f"{self._role}1", "role": self._role, "rated_kw": self._rated_kw}
        tables = {"[[device]]": device, "[device.mms]": mms, "[device.mms.goose]": goose}
        return "".join(_toml_table(header, table) for header, table in tables.items() if table)

    def run(self, from_s: float, until_s: float) -> None:
        measurement = self._appliance.run(from_s, until_s, self._simulated.setpoint_w)
        self._simulated.publish(measurement, time.time())


def export_icd(device: Device, path: Path) -> None:
    host, port = device.listen
    # SCL takes only a numeric address.
    known = host != "0.0.0.0" and host.replace(".", "").isdigit()
    text = write_scl(replace(device.model, host=f"{host}:{port}" if known else ""))
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path}: exists already; remove it or choose another name") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    print(f"Wrote {path}")


def serve(device: Device, feed: Feed, speed: float) -> None:
    """Run the device at `speed` times real time, until SIGINT or SIGTERM arrives."""
    stops: list[int] = []  # a handler must take no lock, as an Event would
    with ExitStack() as cleanup:
        for number in (signal.SIGINT, signal.SIGTERM):
            previous = signal.signal(number, lambda received, _: stops.append(received))
            cleanup.callback(signal.signal, number, previous)
        print(device.start(cleanup), end="", flush=True)
        print(f"Serving on {device.listen}. Ctrl-C stops it.", file=sys.stderr, flush=True)
        origin_s, now_s = time.monotonic(), feed.start_s
        while not stops:
            time.sleep(_TICK_S)
            before_s, now_s = now_s, feed.start_s + (time.monotonic() - origin_s) * speed
            device.run(before_s, now_s)


def _client_keys(served: LoginFiles) -> dict[str, object]:
    """The keys with which a node logs in. Its own certificate and key are not known here."""
    keys = LoginFiles(served.password_file, served.certificate_file).as_keys()
    if isinstance(tls := keys.get("tls"), dict):
        tls |= {"certificate_file": "node.pem", "key_file": "node.key"}
    return keys


def _reachable(listen: Address) -> str:
    return str(listen._replace(host="127.0.0.1") if listen.host == "0.0.0.0" else listen)


def _toml_table(header: str, table: Mapping[str, object]) -> str:
    return "\n".join([header, *(f"{key} = {toml_value(v)}" for key, v in table.items()), ""])
