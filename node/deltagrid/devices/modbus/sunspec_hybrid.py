"""Telling a hybrid inverter's panels from its battery. Its AC power is that of both together."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from ...model.measurement import Measurement
from ..driver import DeviceError
from .sunspec_chain import Block, Chain, MisfitError, Module
from .sunspec_models import BATTERIES, DER_STORAGE, STORAGE

__all__ = ["Panels", "Storage"]

# Fronius names its modules "MPPT 1", "MPPT 2", "StCha 3" and "StDisCha 4".
_DISCHARGE = re.compile(r"discha")
_CHARGE = re.compile(r"stcha|\bcharg(e|ing)\b")
_BATTERY = re.compile(rf"{_DISCHARGE.pattern}|{_CHARGE.pattern}|bat|stor|\bess")
_PANELS = re.compile(r"pv|mppt|solar|panel")
_SIGNS = {3: -1, 4: 1}  # of the states "discharging" and "charging"
_LOSS_SHARE, _OWN_USE_W = 0.08, 100  # the most that an inverter loses


class _Sum:
    """A sum over the modules that have ever given a value. An unused input never gives one."""

    def __init__(self) -> None:
        self.terms: set[int] = set()

    def of(self, values: Mapping[int, float | None]) -> float | None:
        known = {number: value for number, value in values.items() if value is not None}
        self.terms = (self.terms & values.keys()) | known.keys()
        return sum(known.values()) if known and known.keys() == self.terms else None


class Panels:
    """The power and energy of the panels alone."""

    def __init__(self, chain: Chain, numbers: Sequence[int] | None) -> None:
        self.by_balance = False  # the power is the inverter's less the battery's
        self._chain, self._numbers = chain, numbers
        self._is_hybrid = bool(numbers)
        self._has_read_names = self._doubts_modules = False
        self._power, self._energy = _Sum(), _Sum()

    @property
    def is_counted(self) -> bool:
        return bool(self._energy.terms) and not self.by_balance

    def is_hybrid(self) -> bool:
        """Whether the device has shown a battery. Many have a storage model and no battery."""
        if not (self._is_hybrid or self._has_read_names):
            with suppress(MisfitError):  # a plain inverter does not need its modules
                self._is_hybrid = any(_BATTERY.search(m.name) for m in self._chain.modules())
            self._has_read_names = True
        self._is_hybrid = self._is_hybrid or self._shows_battery()
        return self._is_hybrid

    def read(self, inverter_w: float | None) -> Measurement:
        modules = self._chain.modules()
        if chosen := self._choose(modules):
            self.by_balance = False
            return self._add_up(chosen)
        if (battery := self._chain.read(BATTERIES)) is None:
            advice = "list the panels' modules in pv_modules" if modules else "map its registers"
            raise DeviceError(
                f"{self._chain.name} is a hybrid inverter, and its SunSpec models do not tell "
                f"the panels' power from the battery's; {advice}"
            )
        if inverter_w is None or (charge_w := _charge_w(battery)) is None:
            return Measurement()
        balance_w, found = max(inverter_w + charge_w, 0.0), self._add_up(modules)
        # Modules with no telling names are the panels' for as long as the balance bears that out.
        losses_w = _LOSS_SHARE * (balance_w + abs(charge_w)) + _OWN_USE_W
        if found.power_w is not None and abs(found.power_w - balance_w) > losses_w:
            self._doubts_modules = True
        self.by_balance = found.power_w is None or self._doubts_modules
        return Measurement(balance_w) if self.by_balance else found

    def _shows_battery(self) -> bool:
        if (battery := self._chain.read(BATTERIES)) and (battery.raw("SoC") or battery.raw("W")):
            return True
        if (storage := self._chain.read(STORAGE)) and storage.raw("ChaState") is not None:
            return bool(storage.raw("ChaState") or storage.raw("WChaMax"))
        return bool((capacity := self._chain.read(DER_STORAGE)) and capacity.raw("SoC"))

    def _choose(self, modules: list[Module]) -> list[Module]:
        """The modules that are known to be the panels'."""
        if numbers := self._numbers:
            if max(numbers) > len(modules):
                raise self._chain.lacks(f"module {max(numbers)} (model 160 has {len(modules)})")
            return [each for each in modules if each.number in numbers]
        others = [each for each in modules if not _BATTERY.search(each.name)]
        if len(others) < len(modules) or not self.is_hybrid():
            return others
        is_named = all(_PANELS.search(each.name) for each in modules)
        # Fronius always has the battery among the modules, whatever it calls them.
        return modules if is_named and "fronius" not in self._chain.makers()[0] else []

    def _add_up(self, modules: list[Module]) -> Measurement:
        return Measurement(
            self._power.of({each.number: each.power_w for each in modules}),
            self._energy.of({each.number: each.energy_wh for each in modules}),
        )


class Storage:
    """A battery's charge, and its power and energy on the DC side."""

    def __init__(self, chain: Chain) -> None:
        self.is_counted = False
        self._chain = chain
        self._charge, self._discharge = (_Sum(), _Sum()), (_Sum(), _Sum())

    def read(self, *, is_metered: bool) -> Measurement:
        """Its measurement. If a meter gives the rest, only the state of charge."""
        battery = self._chain.read(BATTERIES)
        percent, has_model = battery.value("SoC") if battery else None, battery is not None
        for layouts, name in ((STORAGE, "ChaState"), (DER_STORAGE, "SoC")):
            if percent is None and (block := self._chain.read(layouts)):
                percent, has_model = block.value(name), True
        charge = None if percent is None else percent / 100
        if is_metered:
            return Measurement(state_of_charge=charge)
        if not has_model:
            raise self._chain.lacks("storage (models 124, 713, 802)")
        if battery and (power_w := battery.value("W")) is not None:
            return Measurement(0.0 - power_w, state_of_charge=charge)
        return self._read_modules()._replace(state_of_charge=charge)

    def _read_modules(self) -> Measurement:
        modules = self._chain.modules()
        giving = [each for each in modules if _DISCHARGE.search(each.name)]
        taking = [each for each in modules if _CHARGE.search(each.name) and each not in giving]
        (in_w, in_wh), (out_w, out_wh) = (
            (
                power.of({each.number: each.power_w for each in group}),
                energy.of({each.number: each.energy_wh for each in group}),
            )
            for group, (power, energy) in ((taking, self._charge), (giving, self._discharge))
        )
        # Older firmware shows 0 for the counter of the direction that is not in use.
        self.is_counted |= in_wh is not None and out_wh is not None
        power_w = None if in_w is None or out_w is None else in_w - out_w
        return Measurement(power_w, in_wh, out_wh) if self.is_counted else Measurement(power_w)


def _charge_w(battery: Block) -> float | None:
    """Model 802's power, positive while charging. Its state settles the sign, if it gives one."""
    if (power_w := battery.value("W")) is None:
        return None
    sign = _SIGNS.get(int(battery.raw("ChaSt") or 0))
    return sign * abs(power_w) if sign else 0.0 - power_w
