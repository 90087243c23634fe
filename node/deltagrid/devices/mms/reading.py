"""A Measurement from the data objects that the settings map."""

import math
from collections.abc import Mapping
from typing import TypeAlias

from ...iec61850.binding import Client, Value
from ...model.measurement import Measurement
from .points import POSITION_FIELDS, Point, Quantity, find_point
from .settings import MmsSettings
from .sources import Sources

__all__ = ["Reader", "Terms", "measurement_from"]

Terms: TypeAlias = dict[str, list[float | None]]
"""For each mapped field of Measurement, the values that add up to it. None is not usable."""


class Reader:
    """Reads a device's measurements through one client.

    It learns types, units and data sets once, so a new client needs a new reader. Give each the
    same `readable_sets`, in which `Sources` remembers what it has learnt the hard way.
    """

    def __init__(
        self,
        client: Client,
        settings: MmsSettings,
        poll_s: float,
        readable_sets: dict[str, bool] | None = None,
    ) -> None:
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
        self._kept_up: set[str] = set()  # instantaneous values that have been other than zero
        every = [point for points in self._points.values() for point in points]
        self.sources = Sources(client, every, poll_s, readable_sets)

    def read(self, *, fresh: bool) -> Measurement:
        return measurement_from(self.terms(fresh=fresh), invert=self._settings.invert)

    def terms(self, *, fresh: bool) -> Terms:
        # A caller that always asks afresh has no use for reports.
        if self._settings.reports and not fresh:
            self.sources.subscribe(buffered_too=self._settings.buffered_reports)
        leaves = self.sources.read(fresh=fresh)
        return {
            field: [
                point.closed(leaves) if field in POSITION_FIELDS else self._number(point, leaves)
                for point in points
            ]
            for field, points in self._points.items()
        }

    def _number(self, point: Point, leaves: Mapping[str, Value]) -> float | None:
        # Some devices have an instMag in their model, and leave it at zero for ever.
        if leaves.get(point.value):
            self._kept_up.add(point.value)
        elif point.deadbanded and point.value not in self._kept_up:
            return point.deadbanded.number(leaves)
        return point.number(leaves)


def measurement_from(terms: Terms, *, invert: bool) -> Measurement:
    """Add up each field's terms. One term that is not usable spoils its sum."""

    def total(field: str, sign: int = 1) -> float | None:
        given = terms.get(field, [None])
        known = [sign * term for term in given if term is not None]
        amount = sum(known, 0.0)
        return amount if len(known) == len(given) and math.isfinite(amount) else None

    def is_on(field: str) -> bool | None:
        return None if (amount := total(field)) is None else bool(amount)

    sign, percent = -1 if invert else 1, total("state_of_charge")
    return Measurement(
        total("power_w", sign),
        total("forward_wh"),
        total("reverse_wh"),
        total("net_wh", sign),
        percent / 100 if percent is not None and 0 <= percent <= 100 else None,
        is_on("closed"),
        total("voltage_v"),
        total("current_a", sign),
        total("temperature_c"),
        is_on("ready"),
    )
