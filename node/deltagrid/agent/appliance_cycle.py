"""Following an appliance through its loadings and cycles, from what its device shows."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo

from ..model.appliance import Appliance, Job
from ..model.measurement import Measurement

__all__ = ["SIGNALS", "STARTING_S", "Cycle", "Record"]

SIGNALS = "power_w", "closed", "ready"
STARTING_S = 900  # the longest that a machine may take to obey

_WORKING_W = 20  # above a display and a radio, and below a pump
_LONGEST_PAUSE_S = 1800
_CYCLE_PROOF_S = 600  # of work; less may be a drain pump, or someone who chooses a programme
_UNCONFIRMED_START_S = 60


@dataclass
class Record:
    """What must survive a restart. It changes only a few times in a cycle."""

    phase: Literal["idle", "waiting", "starting", "running", "stopped"] = "idle"
    job: Job | None = None  # the latest
    started_s: float = 0
    has_worked: bool = False  # since it started
    is_stirring: bool = False  # it may be in a cycle, whoever started it
    is_spent: bool = False  # `ready` has been on ever since it last worked


class Cycle:
    """Knows whether an appliance is loaded or running. In doubt, it counts as running.

    A device with `ready` says that it is loaded. A plain plug is loaded while someone has switched
    it off. A device that shows neither counts as loaded once for each deadline.
    """

    def __init__(self, appliance: Appliance, zone: ZoneInfo, slot_seconds: int) -> None:
        self.record = Record()
        self.may_hold = False  # whether an order of zero is wanted, and can interrupt nothing
        self._appliance, self._zone, self._slot_seconds = appliance, zone, slot_seconds
        self._working_w = min(_WORKING_W, appliance.power_kw * 1000 / 4)
        self._time_s: float | None = None
        self._was_closed: bool | None = None
        self._quiet_s = self._worked_s = 0.0
        self._ready_lasted = False  # through most of this cycle, so that its fall marks the end

    def is_busy(self, time_s: float) -> bool:
        """Whether it may take its full power at any moment."""
        record = self.record
        is_recent = time_s < record.started_s + 2 * self._appliance.duration_s
        is_running = record.phase == "running" and is_recent
        return record.is_stirring or record.phase == "starting" or is_running

    def start(self, time_s: float) -> None:
        record = self.record
        record.phase, record.started_s = "starting", time_s
        record.has_worked, record.is_spent, self._ready_lasted = False, True, False

    def follow(self, time_s: float, measured: Measurement | None, mapped: Collection[str]) -> None:
        """Take in what the device shows now. `mapped` are the fields that it should show."""
        record, shown = self.record, measured or Measurement()
        # Only time that was watched counts, so that a leap of the clock ends no cycle.
        since_s = time_s - (time_s if self._time_s is None else self._time_s)
        elapsed_s, self._time_s = min(max(since_s, 0), max(self._slot_seconds, 60)), time_s
        record.started_s = min(record.started_s, time_s)
        is_clear = measured is not None and all(
            getattr(shown, name) is not None for name in SIGNALS if name in mapped
        )
        works = abs(shown.power_w or 0) > self._working_w
        self._note_activity(shown, works, elapsed_s if is_clear or works else 0)
        if record.phase == "starting":
            self._follow_start(time_s, shown, works, mapped)
        elif record.phase == "running":
            self._follow_run(time_s, shown, works, mapped)
        elif record.phase == "stopped" and shown.ready is False:
            record.phase = "idle"
        elif self._worked_s >= _CYCLE_PROOF_S or (record.phase == "stopped" and shown.closed):
            self.start(time_s - self._worked_s)  # by hand
            record.phase, record.has_worked = "running", works
        if measured is not None and record.phase in ("idle", "waiting"):
            self._follow_loading(time_s, shown, mapped)
        is_at_rest = record.phase in ("idle", "waiting") and not (works or record.is_stirring)
        self.may_hold = "ready" in mapped and is_clear and is_at_rest

    def _note_activity(self, shown: Measurement, works: bool, elapsed_s: float) -> None:
        record = self.record
        is_in_cycle = record.phase in ("starting", "running")
        has_supply = shown.closed and (self._was_closed is False or shown.ready)
        if shown.closed is not None:
            self._was_closed = shown.closed
        if shown.ready is False:
            record.is_spent = False
        elif works and is_in_cycle:
            record.is_spent = True
        if works and shown.closed is not False:  # a power may be older than the position
            record.is_stirring, self._quiet_s = True, 0
            record.has_worked |= is_in_cycle
            self._worked_s += elapsed_s
        elif has_supply and not is_in_cycle:
            record.is_stirring, self._quiet_s = True, 0
        else:
            self._quiet_s += elapsed_s
            if self._quiet_s >= _LONGEST_PAUSE_S or (shown.closed is False and not is_in_cycle):
                self._come_to_rest()

    def _follow_start(
        self, time_s: float, shown: Measurement, works: bool, mapped: Collection[str]
    ) -> None:
        record = self.record
        if "closed" in mapped:
            has_begun = bool(shown.closed)
        else:
            # A repeated order could start a second cycle, so an unanswered one is not kept up.
            patience_s = STARTING_S if "power_w" in mapped else _UNCONFIRMED_START_S
            has_begun = time_s - record.started_s >= min(patience_s, self._appliance.duration_s)
        if shown.closed:
            record.started_s = time_s
        if has_begun or shown.ready is False or (works and shown.closed is not False):
            record.phase = "running"

    def _follow_run(
        self, time_s: float, shown: Measurement, works: bool, mapped: Collection[str]
    ) -> None:
        record, duration_s = self.record, self._appliance.duration_s
        ran_s = time_s - record.started_s
        self._ready_lasted |= bool(shown.ready) and ran_s >= duration_s / 2
        if works or (shown.power_w is None and "power_w" in mapped and shown.closed is not False):
            return
        if shown.closed is False:
            # Whoever cuts a cycle short has a reason, such as a leak. That is no new loading.
            was_at_work = self._worked_s >= _CYCLE_PROOF_S or ran_s < _LONGEST_PAUSE_S
            record.phase = "stopped" if ran_s < duration_s and was_at_work else "idle"
            self._come_to_rest()
            return
        says_so = self._ready_lasted and shown.ready is False and ran_s >= duration_s
        is_quiet = ran_s >= duration_s + _LONGEST_PAUSE_S and not record.is_stirring
        if says_so or (is_quiet and not (record.is_spent and "ready" in mapped)):
            record.phase = "idle"
            self._come_to_rest()

    def _follow_loading(self, time_s: float, shown: Measurement, mapped: Collection[str]) -> None:
        record, job = self.record, self.record.job
        if job and job.loaded_s > time_s + self._slot_seconds:  # the clock has gone back
            record.phase, job = "idle", None
        if "ready" in mapped:
            is_loaded = shown.ready and not record.is_spent
        elif "closed" in mapped:
            is_loaded = None if shown.closed is None else not shown.closed
        else:
            is_loaded = record.phase == "waiting" or job is None or time_s >= job.finish_by_s
        if is_loaded and record.phase == "idle":
            record.job = self._appliance.job(time_s, self._zone, self._slot_seconds)
        if is_loaded is not None:
            record.phase = "waiting" if is_loaded else "idle"

    def _come_to_rest(self) -> None:
        self.record.is_stirring, self._worked_s = False, 0
