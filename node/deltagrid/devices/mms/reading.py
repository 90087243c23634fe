"""A Measurement from the data objects that the settings map."""

from collections.abc import Mapping

from ...iec61850.binding import Client, Value
from ...model.measurement import Measurement
from .points import Quantity, find_point
from .settings import MmsSettings
from .sources import Sources

__all__ = ["Reader"]


class Reader:
    """Reads a device's measurements through one client.

    It learns types, units and data sets once, so a new client needs a new reader.
    """

    def __init__(self, client: Client, settings: MmsSettings, poll_s: float) -> None:
        scale = settings.scale
        meanings: dict[str, tuple[Quantity, float | None]] = {
            "power_w": ("power", scale.power),
            "forward_wh": ("energy", scale.energy),
            "reverse_wh": ("energy", scale.energy),
            "net_wh": ("energy", scale.energy),
            "state_of_charge": ("percent", scale.state_of_charge),
            "closed": ("position", None),
            "voltage_v": ("voltage", scale.voltage),
            "current_a": ("current", scale.current),
            "temperature_c": ("temperature", scale.temperature),
            "ready": ("position", None),
        }
        self.client = client
        self._settings = settings
        self._points = {
            field: [find_point(client, reference, *meanings[field]) for reference in references]
            for field, references in settings.readings.items()
        }
        every = [point for points in self._points.values() for point in points]
        self.sources = Sources(client, every, poll_s)

    def read(self, *, fresh: bool) -> Measurement:
        # A caller that always asks afresh has no use for reports.
        if self._settings.reports and not fresh:
            self.sources.subscribe()
        leaves = self.sources.read(fresh=fresh)
        sign = -1 if self._settings.invert else 1
        percent, position = self._sum("state_of_charge", leaves), self._points.get("closed")
        return Measurement(
            self._sum("power_w", leaves, sign),
            self._sum("forward_wh", leaves),
            self._sum("reverse_wh", leaves),
            self._sum("net_wh", leaves, sign),
            percent / 100 if percent is not None and 0 <= percent <= 100 else None,
            position[0].closed(leaves) if position else None,
            self._sum("voltage_v", leaves),
            self._sum("current_a", leaves, sign),
            self._sum("temperature_c", leaves),
            ready[0].closed(leaves) if (ready := self._points.get("ready")) else None,
        )

    def _sum(self, field: str, leaves: Mapping[str, Value], sign: int = 1) -> float | None:
        if field not in self._points:
            return None
        total = 0.0
        for point in self._points[field]:
            if (number := point.number(leaves)) is None:
                return None
            total += sign * number
        return total
