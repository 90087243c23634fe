"""A server that imitates the device of a model. It writes the values that the mapping reads."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from deltagrid_network.addresses import Address

from ...model.measurement import Measurement
from ..binding import Caller, Dbpos, Quality, Server, Value
from ..model import Ied
from ..orders import CONTROL_LIFE_S
from ..security import Login
from .points import Point, points_of
from .proposal import Discovery, Proposal

__all__ = ["StandIn"]

_WH_PER_JOULE = 1 / 3600
_JOULE = 31


class StandIn:
    """Serves a model, and shows given measurements in its mapped data objects.

    Every control is accepted and shown in its status. What is not mapped keeps its value.
    """

    def __init__(
        self, ied: Ied, discovery: Discovery, listen: Address, login: Login | None = None
    ) -> None:
        password, tls, _ = login or Login()
        self._points = points_of(ied)
        self._commands: dict[str, tuple[float, float]] = {}  # each control's value and expiry
        self._time_s = 0.0
        self.server = Server(ied, listen, tls=tls, password=password)
        for point in self._points.values():
            if point.attribute("Oper.ctlVal"):
                with suppress(KeyError):  # a name too long for MMS, which the server has left out
                    self.server.on_control(point.reference, partial(self._operate, point))
        self._mappings = {proposal.id: _keys(proposal) for proposal in discovery.proposals}
        self._signs = {p.id: -1 if p.mapping.get("invert") else 1 for p in discovery.proposals}

    def order_w(self, proposal: Proposal) -> float | None:
        """The forward power of the order in force, if one is."""
        keys = self._mappings[proposal.id]
        for reference in keys.get("setpoint", ()):
            if (value := self._command(reference)) is not None:
                return value * _unit(self._points[reference]) * self._signs[proposal.id]
        for reference in keys.get("switch", ()):
            if (value := self._command(reference)) is not None:
                return proposal.rated_kw * 1000 * value
        return None

    def publish(self, measurements: Mapping[str, Measurement], time_s: float) -> None:
        """Show the measurement of each proposal, given by the proposal's id."""
        self._time_s = time_s
        values: dict[str, Value] = {}
        for name, measured in measurements.items():
            sign, keys = self._signs[name], self._mappings[name]
            forward_wh, reverse_wh = measured.forward_wh or 0, measured.reverse_wh or 0
            amounts = {
                "power": (measured.power_w or 0) * sign,
                "forward_energy": forward_wh,
                "reverse_energy": reverse_wh,
                "net_energy": (forward_wh - reverse_wh) * sign,
                "state_of_charge": (measured.state_of_charge or 0) * 100,
            }
            for key, amount in amounts.items():
                for reference in keys.get(key, ()):
                    values |= self._shown(self._points[reference], amount / len(keys[key]))
            for reference in keys.get("position", ()):
                values |= self._position(self._points[reference], bool(measured.closed))
        self._update(values)

    def _command(self, reference: str) -> float | None:
        value, until_s = self._commands.get(reference, (0, 0))
        return value if self._time_s < until_s else None

    def _update(self, values: dict[str, Value]) -> None:
        try:
            self.server.update(values)
        except (KeyError, ValueError):
            # One value that its attribute cannot hold must not stop the others.
            for reference, value in values.items():
                with suppress(KeyError, ValueError):
                    self.server.update({reference: value})

    def _stamped(self, point: Point, path: str, value: Value) -> dict[str, Value]:
        parts = {path: value, "q": Quality.GOOD, "t": self._time_s}
        return {f"{point.reference}.{k}": v for k, v in parts.items() if point.attribute(k)}

    def _shown(self, point: Point, amount: float) -> dict[str, Value]:
        value = amount / _unit(point)
        shown: dict[str, Value] = {}
        for path in point.readings:
            if path == "actVal":
                shown |= self._stamped(point, path, int(value / (point.number("pulsQty") or 1)))
            else:
                is_integer = path.endswith(".i")
                shown |= self._stamped(point, path, _raw(point, value) if is_integer else value)
        return shown

    def _position(self, point: Point, closed: bool) -> dict[str, Value]:
        status = point.attribute("stVal")
        if status and status.type == "Dbpos":
            return self._stamped(point, "stVal", Dbpos.ON if closed else Dbpos.OFF)
        return self._stamped(point, "stVal", closed)

    def _operate(self, point: Point, value: Value, _: Caller) -> None:
        if isinstance(value, tuple) and value:
            value = value[-1]  # of an AnalogueValue's i and f
        if not isinstance(value, int | float):
            return
        self._commands[point.reference] = value, self._time_s + CONTROL_LIFE_S
        if isinstance(value, bool):
            self._update(self._position(point, value))
        else:
            shown = point.first("mxVal.f", "mxVal.i", "stVal") or ""
            self._update(self._stamped(point, shown, value))


def _keys(proposal: Proposal) -> dict[str, tuple[str, ...]]:
    """The references under each key of a proposal.

    Entries that are only offered as comments are included, since a user may enable them.
    """
    return {
        key: (value,) if isinstance(value, str) else value
        for key, value, *_ in proposal.entries
        if not isinstance(value, bool)
    }


def _unit(point: Point) -> float:
    return point.multiplier * (_WH_PER_JOULE if point.number("units.SIUnit") == _JOULE else 1)


def _raw(point: Point, value: float) -> int:
    offset, factor = point.number("sVC.offset") or 0, point.number("sVC.scaleFactor") or 1
    return round((value - offset) / factor)
