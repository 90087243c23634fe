"""What a running node has seen of one device's habits."""

from collections import deque

from ..agent.metering import Watched
from ..model.measurement import Measurement
from .clock import GuardedClock
from .counters import Bounds
from .device import Device
from .pace import Pace, Totals

__all__ = ["Watch"]

_STALL_S, _SLOWEST_READ_S, _REMEMBERED_READS = 1, 10, 5
_LONGEST_POLL_S = 300
_SLOW_REPORT_S, _SLOWEST_REPORT_S = 15, 960


class Watch:
    """Reads one device, and says when its totals are fit for the slots."""

    def __init__(self, device: Device, clock: GuardedClock, slot_seconds: int) -> None:
        self.has_new_power = True
        self.is_regular = False  # its last reading was believed
        self.waited_s = 0.0  # for its counter's next step
        self._device, self._clock = device, clock
        self._longest_poll_s = min(1.5 * slot_seconds, _LONGEST_POLL_S)
        self._pace = Pace(device.settings.role, slot_seconds)
        self._reads_s: deque[float] = deque(maxlen=_REMEMBERED_READS)
        self._read_at_s = 0.0
        self._power_at_s: float | None = None
        self._changed_at_s: float | None = None
        self._blind_s = self._blind_until_s = 0.0  # between a slow device's last two reports

    @property
    def bounds(self) -> Bounds:
        """The device's limits. Between two slow reports, any power may have flowed unseen."""
        bounds = self._device.bounds
        if self._read_at_s - self._blind_until_s > _SLOW_REPORT_S:  # its values may come apart
            return bounds
        return bounds._replace(resolution_wh=bounds.resolution_wh + bounds.most_wh(self._blind_s))

    @property
    def is_lump(self) -> bool:
        """Whether the last step holds energy of slots that could not wait for it."""
        return self._pace.is_lump

    def read(self, *, fresh: bool) -> tuple[Measurement | None, float]:
        """A measurement, and its steady time."""
        device, steady_s = self._device, self._clock.steady_s
        before, asked_s = device.measurement, steady_s()
        measurement, read_s = device.read(fresh=fresh), steady_s()
        took_s = read_s - asked_s
        # After a stall the values may be old, and the next ones would then look like a jump.
        if measurement is not None and took_s >= _STALL_S + 2 * max(self._reads_s, default=0):
            asked_s, measurement, read_s = read_s, device.read(fresh=fresh), steady_s()
            took_s = min(took_s, read_s - asked_s + _SLOWEST_READ_S)
        if measurement is not None:
            self._reads_s.append(took_s)
        if measurement != before:
            self._note_change(before, read_s, is_report=not fresh)
        at_s = getattr(device.driver, "power_at_s", None)
        is_new = measurement != before if at_s is None else at_s != self._power_at_s
        self.has_new_power, self._power_at_s, self._read_at_s = fresh or is_new, at_s, read_s
        return measurement, read_s

    def totals(
        self, measurement: Measurement, counted: Totals, elapsed_s: float | None, *, ends_slot: bool
    ) -> tuple[Totals | None, Watched]:
        """The totals for the slots, or None if they do better to wait for the counter.

        `elapsed_s` is None if this reading does not simply follow the last one.
        """
        device, pace, now_s = self._device, self._pace, self._read_at_s
        if "power_w" not in device.driver.mapped:  # a switch's position says too little
            measurement = measurement._replace(power_w=None)
        if not self.is_regular or elapsed_s is None or elapsed_s > self._longest_poll_s:
            pace.start_over(now_s, measurement, counted)
            self.waited_s = 0
            return counted, ""
        totals = pace.take(now_s, elapsed_s, measurement, counted, device.bounds.resolution_wh)
        if device.has_doubtful_energy:
            totals = counted
        elif totals != counted and not (ends_slot or pace.is_lump):
            totals = None  # only a slot's end is worth going ahead of the counter
        self.waited_s = 0 if totals else self.waited_s + elapsed_s
        return totals, "turning" if pace.has_turned else "steady"

    def _note_change(self, before: Measurement | None, now_s: float, *, is_report: bool) -> None:
        gap_s = 0 if self._changed_at_s is None else now_s - self._changed_at_s
        self._changed_at_s = now_s
        if not (is_report and before and gap_s > _SLOW_REPORT_S):
            return
        if not before.power_w:  # an idle device repeats itself, however often it reports
            gap_s = min(gap_s, max(self._blind_s, getattr(self._device.driver, "patience_s", 0)))
        self._blind_s, self._blind_until_s = min(gap_s, _SLOWEST_REPORT_S), now_s
