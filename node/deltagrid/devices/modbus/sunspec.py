"""A SunSpec device in one of the home's roles."""

from ...model.measurement import Measurement, Role
from ..driver import DeviceError
from .link import Link
from .settings import ModbusSettings
from .sunspec_chain import Chain
from .sunspec_control import PowerLimit, StorageControl
from .sunspec_hybrid import Panels, Storage
from .sunspec_meter import Meter
from .sunspec_models import DER_INVERTERS, INVERTERS

__all__ = ["SunSpec"]

_POLLING = "SunSpec polling"


class SunSpec:
    """Reads a SunSpec inverter, meter or battery. It can limit PV, and set a battery's power."""

    reads_by = _POLLING

    def __init__(self, settings: ModbusSettings, link: Link, role: Role) -> None:
        self._role = role
        self._chain = chain = Chain(link, settings.base_address)
        is_metered = settings.meter or role not in ("pv", "battery")
        self._meter = Meter(settings, chain, role) if is_metered else None
        self._panels, self._storage = Panels(chain, settings.pv_modules), Storage(chain)
        self._sign = -1 if settings.invert != settings.invert_power else 1
        self._swaps_counters, self._uses_panels = settings.invert, False
        self._control: PowerLimit | StorageControl | None = None
        if settings.control and role in ("pv", "battery"):
            self._control = (PowerLimit if role == "pv" else StorageControl)(chain, link)
        self._can_command: bool | None = None  # known only for a battery that has been read

    @property
    def mapped(self) -> frozenset[str]:
        charge = {"state_of_charge"} if self._role == "battery" else set()
        if self._meter:
            return self._meter.mapped | charge
        if self._role == "battery":
            counters = {"forward_wh", "reverse_wh"} if self._storage.is_counted else set()
        else:
            counters = {"forward_wh"} if self._panels.is_counted or not self._uses_panels else set()
        return frozenset({"power_w", *counters, *charge})

    @property
    def commands_by(self) -> str | None:
        is_able = self._can_command is not False
        return self._control.commands_by if self._control and is_able else None

    def read(self) -> Measurement:
        if self._role == "battery":
            return self._read_battery()
        if self._meter is None:
            return self._read_pv()[0]
        found = self._meter.read()
        if self._meter.has_makers_sign:
            self.reads_by = f"{_POLLING}, with SolarEdge's sign"
        return found

    def command(self, power_w: float, duration_s: float) -> None:
        """Limit production, or set a battery's power."""
        if self._role == "pv" and self._meter is None and self._panels.is_hybrid():
            # The limit is on the AC side, which the battery's share of the sun does not pass.
            panels, inverter_w = self._read_pv()
            if panels.power_w is not None and inverter_w is not None:
                power_w -= panels.power_w - inverter_w
        self._commanded().command(power_w, duration_s)

    def release(self) -> None:
        self._commanded().release()

    def _commanded(self) -> PowerLimit | StorageControl:
        if self._control is None:
            raise DeviceError(f"{self._chain.name} is not set up to take commands")
        return self._control

    def _read_pv(self) -> tuple[Measurement, float | None]:
        """What the panels give, and the inverter's AC power."""
        inverter = self._chain.read(INVERTERS) or self._chain.read(DER_INVERTERS)
        inverter_w = self._signed(inverter.value("W")) if inverter else None
        if inverter and not self._panels.is_hybrid():
            self.reads_by, self._uses_panels = _POLLING, False
            return Measurement(inverter_w, inverter.value("WH") or None), inverter_w
        if not (inverter or self._chain.modules()):
            raise self._chain.lacks("inverter (models 101-103, 111-113, 160, 701)")
        found, self._uses_panels = self._panels.read(inverter_w), True
        how = "the inverter's power less the battery's" if self._panels.by_balance else "model 160"
        self.reads_by = f"{_POLLING}, from {how}"
        return found, inverter_w

    def _read_battery(self) -> Measurement:
        found = self._storage.read(is_metered=self._meter is not None)
        if isinstance(self._control, StorageControl) and not self._can_command:
            self._can_command = self._control.is_possible()
        if self._meter:
            return self._meter.read()._replace(state_of_charge=found.state_of_charge)
        if self._swaps_counters:
            found = found._replace(forward_wh=found.reverse_wh, reverse_wh=found.forward_wh)
        return found._replace(power_w=self._signed(found.power_w))

    def _signed(self, power_w: float | None) -> float | None:
        return None if power_w is None else self._sign * power_w + 0.0
