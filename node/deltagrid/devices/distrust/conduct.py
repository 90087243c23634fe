"""What one device's readings show by themselves, and beside its own orders."""

from ...model.measurement import Measurement
from ..device import Device
from . import advice
from .spell import Evidence, Spell

__all__ = ["Conduct"]

_LEAST_FALLS = 3  # one is a reset or a glitch
_EXCESS_S = 30
_POSITION_S = 30
_RETRY_S, _TRY_S = 900, 120
_SWITCHED_ROLES = ("heater", "tie", "shed", "switch", "load")  # `closed` is the ordered switch
_DRAWING_SHARE = 0.25  # of the rating


class _Direction:
    """Whether a counter of one direction only rises, as it must."""

    def __init__(self, name: str) -> None:
        self.spell = Spell()
        self.is_falling = False
        self._name = name
        self._last_wh: float | None = None
        self._falls = 0

    def take(self, now_s: float, value_wh: float | None) -> None:
        last_wh, evidence = self._last_wh, None
        if value_wh is not None:
            self._last_wh = value_wh
            if last_wh is not None and value_wh != last_wh:
                self._falls = self._falls + 1 if value_wh < last_wh else 0
            if value_wh < 0 or (self._falls >= _LEAST_FALLS and value_wh != last_wh):
                evidence = advice.for_counter(self._name, is_negative=value_wh < 0)
        is_well = value_wh is not None and not self._falls
        self.spell.note(now_s, evidence or (False if is_well else None))
        self.is_falling = self._falls >= _LEAST_FALLS


class Conduct:
    """The checks of one device that need no other device and no comparison of energies."""

    def __init__(self, device: Device, *, hasty: bool) -> None:
        self._device = device
        self._directions = {name: _Direction(name) for name in ("forward_wh", "reverse_wh")}
        self._excess = Spell(0 if hasty else _EXCESS_S, _EXCESS_S)
        self._position = Spell()
        self._ordered_closed: bool | None = None
        self._has_closed = self._is_stuck_closed = False

    @property
    def verdict(self) -> str | None:
        """What is wrong with its values."""
        spells = (*(each.spell for each in self._directions.values()), self._excess)
        return next((spell.verdict for spell in spells if spell.verdict), None)

    @property
    def position_verdict(self) -> str | None:
        return self._position.verdict

    @property
    def falling_counters(self) -> set[str]:
        return {name for name, direction in self._directions.items() if direction.is_falling}

    def is_on_trial(self, now_s: float) -> bool:
        """Whether a heater that would not close is ordered again, or it could never show a cure."""
        is_resting = (now_s - self._position.raised_at_s) % _RETRY_S < _RETRY_S - _TRY_S
        return self._device.settings.role == "heater" and not (self._is_stuck_closed or is_resting)

    def take(self, now_s: float, measurement: Measurement) -> None:
        device = self._device
        for name, direction in self._directions.items():
            direction.take(now_s, getattr(measurement, name))
        evidence: Evidence = None if measurement.power_w is None else False
        if device.excess_w is not None:
            evidence = (
                f"its power showed {device.excess_w:,.0f} W, which is far more than its rating. "
                "Check the power's scale and type, and rated_kw"
            )
        self._excess.note(now_s, evidence)
        if device.settings.role in _SWITCHED_ROLES and not _takes_set_points(device):
            self._take_position(now_s, measurement)

    def _take_position(self, now_s: float, measurement: Measurement) -> None:
        device, closed, spell = self._device, measurement.closed, self._position
        ordered_w = device.order_in_force_w
        ordered = None if ordered_w is None else ordered_w != 0
        if closed is None or ordered != self._ordered_closed:  # each order gets its own time
            self._ordered_closed = ordered
            spell.note(now_s, None)
        if closed is None:
            return
        self._has_closed |= closed
        is_heater, seen = device.settings.role == "heater", None
        if closed and ordered is False:
            seen = "stayed closed against its order"
        elif not closed and is_heater:
            if (measurement.power_w or 0) > _DRAWING_SHARE * device.rated_w:
                seen = "was open by its position, while power flowed"
            elif ordered and not self._has_closed:  # once it has closed, a thermostat may open it
                seen = "stayed open against its order"
        elif not closed and ordered:
            seen = "stayed open against its order"
        spell.raise_s = max(_POSITION_S, getattr(device.driver, "patience_s", 0))
        if not spell.verdict:
            self._is_stuck_closed = closed
        if closed != self._is_stuck_closed:
            spell.note(now_s, False)
        else:
            mend = "Check its contacts, any switch for manual use, and how its position is mapped"
            spell.note(now_s, f"its switch {seen}. {mend}" if seen else None)


def _takes_set_points(device: Device) -> bool:
    """Whether it is ordered a power. Any switch that it has is then its own affair."""
    mms, modbus, mqtt = device.settings.mms, device.settings.modbus, device.settings.mqtt
    command = mqtt.command if mqtt else None
    return bool(
        (mms and mms.setpoint) or (modbus and modbus.set_point) or (command and command.payload)
    )
