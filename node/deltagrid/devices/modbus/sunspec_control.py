"""Commanding a SunSpec device. The revert timer is written first, and every order is read back."""

import math
from collections.abc import Mapping

from ..driver import DeviceError
from .link import Link
from .sunspec_chain import Block, Chain
from .sunspec_models import DER_LIMITS, DER_RATINGS, LIMITS, RATINGS, STORAGE_CONTROLS

__all__ = ["PowerLimit", "StorageControl"]

_LONGEST_S = 0xFFFE  # 0xFFFF is "not implemented"
_LONGEST_STORAGE_S = 28_800  # Fronius refuses more
_ROUNDING_PERCENT = 1  # some devices keep only whole percents
_BOTH_RATES = 0b11
_MODE, _IN, _OUT = "StorCtl_Mod", "InWRte", "OutWRte"
_STORAGE_TIMER, _FROM_GRID = "InOutWRte_RvrtTms", "ChaGriSet"
_ENABLED, _PERCENT, _LIMIT_TIMER = "WMaxLim_Ena", "WMaxLimPct", "WMaxLimPct_RvrtTms"


class _Control:
    title: str

    def __init__(self, chain: Chain, link: Link) -> None:
        self._chain, self._link = chain, link
        self._has_timer = True

    @property
    def commands_by(self) -> str:
        return f"SunSpec {self.title}" + ("" if self._has_timer else " (no revert timer)")

    def _factor(self, block: Block, name: str) -> float:
        if (factor := block.factor(name)) is None:
            raise DeviceError(f"{self._link.name} has no scale factor for its {self.title}")
        return factor

    def _write(self, block: Block, values: Mapping[str, float]) -> None:
        """Write values before their scale factors, in this order, unless one does not fit."""
        try:
            writes = [(block.points[n].offset, block.points[n].words(v)) for n, v in values.items()]
        except ValueError as error:
            raise DeviceError(f"{self._link.name}: in its {self.title}, {error}") from None
        for offset, words in writes:
            self._link.write(block.address + offset, words)

    def _confirm(self, block: Block, values: Mapping[str, float], verb: str) -> None:
        for name, value in values.items():
            is_percent = block.points[name].factor_offset is not None
            slack = _ROUNDING_PERCENT / self._factor(block, name) if is_percent else 0
            if (shown := block.raw(name)) is None or abs(shown - value) > slack:
                raise DeviceError(
                    f"{self._link.name} did not {verb} its {self.title} ({name}); "
                    "is control over Modbus allowed in its settings?"
                )


class PowerLimit(_Control):
    """A limit on an inverter's AC power, by model 123 or else 704."""

    title = "power limit"

    def __init__(self, chain: Chain, link: Link) -> None:
        super().__init__(chain, link)
        self._has_commanded = False

    def command(self, power_w: float, duration_s: float) -> None:
        percent = min(max(100 * power_w / self._most_w(), 0), 100)
        limits = self._read()
        if self._is_anothers(limits):  # our revert timer would lift it for good
            raise DeviceError(
                f"{self._link.name} has a lasting power limit that the node did not set; "
                "lift it, or make it the inverter's own maximum"
            )
        order = {_PERCENT: round(percent / self._factor(limits, _PERCENT)), _ENABLED: 1}
        lapse: dict[str, float] = {}
        if limits.raw(_LIMIT_TIMER) is not None:  # 0 would mean never
            lapse[_LIMIT_TIMER] = min(math.ceil(duration_s), _LONGEST_S)
        if limits.raw("WMaxLimPctEnaRvrt"):  # or the timer would bring another limit
            lapse["WMaxLimPctEnaRvrt"] = 0
        self._has_commanded = True
        self._write(limits, lapse | order)
        self._confirm(limits := self._read(), order, "apply")
        self._has_timer = bool(limits.raw(_LIMIT_TIMER))

    def release(self) -> None:
        if not self._is_anothers(limits := self._read()):
            self._write(limits, {_ENABLED: 0})
            self._confirm(self._read(), {_ENABLED: 0}, "lift")
            self._has_commanded = False

    def _is_anothers(self, limits: Block) -> bool:
        is_lasting = limits.raw(_ENABLED) == 1 and limits.raw(_LIMIT_TIMER) == 0
        return is_lasting and (limits.value(_PERCENT) or 0) < 100 and not self._has_commanded

    def _most_w(self) -> float:
        if (ratings := self._chain.read(RATINGS)) and (most_w := ratings.value("WMax")):
            return most_w
        ratings = self._chain.read(DER_RATINGS)
        if ratings and (most_w := ratings.value("WMax") or ratings.value("WMaxRtg")):
            return most_w
        raise self._chain.lacks("maximum power (WMax in model 121 or 702)")

    def _read(self) -> Block:
        for layouts in (LIMITS, DER_LIMITS):
            if (limits := self._chain.read(layouts)) and limits.raw(_ENABLED) is not None:
                return limits
        raise self._chain.lacks("power limit (model 123 or 704)")


class StorageControl(_Control):
    """A battery's power, by model 124.

    The model has a highest rate of charge and a highest rate of discharge. As Fronius documents
    them, a negative one is a least rate in the other direction, so both together fix the power.
    """

    title = "storage control"

    def __init__(self, chain: Chain, link: Link) -> None:
        super().__init__(chain, link)
        self._before: dict[str, float] | None = None  # the settings to restore

    def is_possible(self) -> bool:
        return _is_usable(self._chain.read(STORAGE_CONTROLS))

    def command(self, power_w: float, duration_s: float) -> None:
        controls = self._read()
        most_w, factor = controls.value("WChaMax") or 0, self._factor(controls, _IN)
        rate = round(max(-100, min(100 * power_w / most_w, 100)) / factor)
        if self._before is None:
            self._before = self._own_settings(controls)
        first: dict[str, float] = {}
        if controls.raw(_STORAGE_TIMER) is not None:  # 0 would mean never
            first[_STORAGE_TIMER] = min(math.ceil(duration_s), _LONGEST_STORAGE_S)
        if rate > 0 and controls.raw(_FROM_GRID) == 0:  # the neighbours' surplus comes by the grid
            first[_FROM_GRID] = 1
        order = _rates(controls, rate, -rate) | {_MODE: _BOTH_RATES}
        self._write(controls, first | order)
        self._confirm(controls := self._read(), order, "apply")
        self._has_timer = bool(controls.raw(_STORAGE_TIMER))

    def release(self) -> None:
        controls = self._read()
        before = self._own_settings(controls) if self._before is None else self._before
        # The mode comes first, and the timer last, so that no order is ever left without it.
        wanted = {_MODE: before[_MODE]} | _rates(controls, before[_IN], before[_OUT]) | before
        changes = {name: value for name, value in wanted.items() if controls.raw(name) != value}
        if changes:
            self._write(controls, changes)
            self._confirm(self._read(), changes, "end")
        self._before = None

    def _own_settings(self, controls: Block) -> dict[str, float]:
        """Its settings with no order. One fixed power is an order from before the node stopped."""
        names = _MODE, _IN, _OUT, _FROM_GRID, _STORAGE_TIMER
        found = {name: value for name in names if (value := controls.raw(name)) is not None}
        if found[_MODE] == _BOTH_RATES and found[_IN] == -found[_OUT]:
            full = round(100 / self._factor(controls, _IN))
            return found | {_MODE: 0, _IN: full, _OUT: full}
        return found

    def _read(self) -> Block:
        controls = self._chain.read(STORAGE_CONTROLS)
        if controls is None or not _is_usable(controls):
            raise self._chain.lacks("storage control (model 124 with WChaMax and both rates)")
        return controls


def _is_usable(controls: Block | None) -> bool:
    if controls is None or not controls.value("WChaMax"):
        return False
    return all(controls.value(name) is not None for name in (_MODE, _IN, _OUT))


def _rates(controls: Block, in_rate: float, out_rate: float) -> dict[str, float]:
    """The two rates, the one that rises first. A device refuses two that exclude each other."""
    rates = {_IN: in_rate, _OUT: out_rate}
    return rates if in_rate >= (controls.raw(_IN) or 0) else dict(reversed(rates.items()))
