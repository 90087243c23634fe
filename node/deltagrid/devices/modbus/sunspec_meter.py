"""A SunSpec meter, with the signs that some makers give it."""

from ...model.measurement import Measurement, Role
from .settings import ModbusSettings
from .sunspec_chain import Block, Chain
from .sunspec_models import METERS, PHASES

__all__ = ["Meter"]

_WRAP, _HALF = 2**32, 2**31
_LIKELY_NEGATIVE = 2**28  # in Wh, more than a home's roof exports in its life
_LARGEST_STEP = 2**24  # a longer one is a glitch, and shows no direction
_CERTAIN = 3  # steps in one direction


class _Counter:
    """An energy counter. Kostal sends export as a negative int32, which looks like a huge acc32.

    An honest acc32 can be as large, so the direction in which it moves decides. Until it has
    moved, the maker's name and its size do.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._last: float | None = None
        self._rises: int | None = None  # less its falls, within ±_CERTAIN

    def energy_wh(self, meter: Block, makers: list[str]) -> float | None:
        raw, factor = meter.raw(self._name), meter.factor(self._name)
        if raw is None or factor is None:
            return None
        if meter.points[self._name].kind != "acc32":
            return abs(raw)
        if self._rises is None and raw >= _HALF:
            looks_negative = factor >= 1 and _WRAP - raw < _LIKELY_NEGATIVE
            is_kostal = any("kostal" in maker for maker in makers)
            self._rises = -_CERTAIN if is_kostal else -1 if looks_negative else 1
        step = 0 if self._last is None else (raw - self._last + _HALF) % _WRAP - _HALF
        self._last = raw
        if 0 < abs(step) < _LARGEST_STEP:
            rises = (self._rises or 0) + (1 if step > 0 else -1)
            self._rises = max(-_CERTAIN, min(rises, _CERTAIN))
        is_negative = raw >= _HALF and (self._rises or 0) < 0
        return (_WRAP - raw if is_negative else raw) * factor


class Meter:
    """Reads one of a device's meters, in the directions of a role."""

    def __init__(self, settings: ModbusSettings, chain: Chain, role: Role) -> None:
        self.has_makers_sign = False
        self._settings, self._chain, self._role = settings, chain, role
        self._imported, self._exported = _Counter("TotWhImp"), _Counter("TotWhExp")
        self._fields = {"power_w", "forward_wh"}
        if role in ("grid", "battery"):
            self._fields.add("reverse_wh")
        self._counting: set[str] = set()

    @property
    def mapped(self) -> frozenset[str]:
        """Its fields, less a counter that has never counted while the other has.

        A home that never exports keeps that counter at 0, and metering must not wait for it. Both
        at 0 is more likely a meter that is starting.
        """
        idle = {"forward_wh", "reverse_wh"} - self._counting if self._counting else set()
        return frozenset(self._fields - idle)

    def read(self) -> Measurement:
        settings, number = self._settings, self._settings.meter or 1
        if (meter := self._chain.read(METERS, number)) is None:
            raise self._chain.lacks(f"meter {number} (models 201-204, 211-214)")
        makers = self._chain.makers()
        # The meter behind a SolarEdge inverter may name another maker. A user's own sign stands.
        self.has_makers_sign = (
            self._role == "grid"
            and "solaredge" in makers[0]
            and not (settings.invert or "invert_power" in settings.model_fields_set)
        )
        is_swapped = (self._role == "pv") != settings.invert  # production is an export
        sign = -1 if is_swapped != (settings.invert_power or self.has_makers_sign) else 1
        counts_wh = [each.energy_wh(meter, makers) for each in (self._imported, self._exported)]
        forward_wh, reverse_wh = counts_wh[::-1] if is_swapped else counts_wh
        power_w = meter.value("W")
        found = Measurement(
            None if power_w is None else sign * power_w + 0.0,
            forward_wh,
            reverse_wh if "reverse_wh" in self._fields else None,
            current_a=self._import_a(meter, sign) if self._role == "grid" else None,
        )
        self._counting |= {name for name in ("forward_wh", "reverse_wh") if getattr(found, name)}
        return found

    def _import_a(self, meter: Block, sign: int) -> float | None:
        """The highest import among the phases. Many meters give a current without its sign."""
        phases = [(meter.value(f"Aph{p}"), sign * (meter.value(f"Wph{p}") or 0)) for p in PHASES]
        if any(current_a for current_a, _ in phases):
            self._fields.add("current_a")
        imports_a = [abs(a) * (power_w >= 0) for a, power_w in phases if a is not None]
        return max(imports_a, default=None) if "current_a" in self._fields else None
