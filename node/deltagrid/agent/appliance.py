"""An appliance's local rule: start once for each loading, in time, and never interrupt."""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime
from typing import Any, Self
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter, ValidationError

from ..model.appliance import Appliance, Job
from ..model.car import MAINS_V
from ..model.kinds import Place
from ..model.measurement import Measurement
from ..model.proposals import ApplianceStart, Proposed, in_force
from .appliance_cycle import SIGNALS, STARTING_S, Cycle, Record
from .asset import Asset, Step
from .ports import Devices

__all__ = ["ApplianceControl"]

_PLUGINS_START_S = 120  # after a restart, they get this long to speak
_STUCK_S = 86_400


class ApplianceControl(Asset):
    """Starts a loaded appliance when a plugin says, or else as soon as its window opens.

    A running appliance is never ordered off, and its device passes on no release.
    `fuse_w` is what each of the home's phases can carry.
    """

    role = "appliance"

    def __init__(
        self,
        appliance: Appliance,
        zone: ZoneInfo,
        slot_seconds: int,
        fuse_w: float = math.inf,
        phases: int = 1,
    ) -> None:
        self._cycle = Cycle(appliance, zone, slot_seconds)
        self._rated_w, self._zone = appliance.power_kw * 1000, zone
        self._fuse_w, self._phases = fuse_w, phases
        self._proposals: Sequence[ApplianceStart] = ()
        self._mapped: Collection[str] = ()
        self._is_starting = self._is_closed = self._is_restarted = False
        self._patient_until_s = -math.inf

    @classmethod
    def build(cls, key: str, place: Place, slot_seconds: int) -> Self:
        car = place.assets.get("car")  # only its table tells of the home's fuse
        fuse = (car.fuse_a * MAINS_V, car.phases) if car else ()
        control = cls(place.assets[key], place.zone, slot_seconds, *fuse)
        control.role = key
        return control

    @property
    def job(self) -> Job | None:
        """The loading that waits for its start."""
        record = self._cycle.record
        return record.job if record.phase == "waiting" else None

    def memory(self) -> dict[str, Any]:
        return asdict(self._cycle.record)

    def remember(self, memory: dict[str, Any]) -> None:
        self._is_restarted = True
        with suppress(ValidationError):  # it then learns what it can from the device
            self._cycle.record = TypeAdapter(Record).validate_python(memory)

    def take_proposals(self, proposed: Proposed) -> None:
        self._proposals = [each for each in proposed.of(ApplianceStart) if each.device == self.role]

    def describe(self, time_s: float) -> str:
        """What it is doing, for its owner."""
        record, job = self._cycle.record, self.job
        if job:
            deadline = f"to finish by {self._clock(job.finish_by_s)}"
            if job.start_s is not None:
                return f"Starts at {self._clock(job.start_s)}, {deadline}"
            span = f"{self._clock(job.earliest_s)} and {self._clock(job.latest_s)}"
            return f"Starts between {span}, {deadline}"
        if record.phase in ("starting", "running"):
            return f"Started at {self._clock(record.started_s)}"
        return "Switched off in its cycle" if record.phase == "stopped" else "Not loaded"

    def problem(self, time_s: float) -> str | None:
        record, job, name = self._cycle.record, self.job, self.role.replace("_", " ")
        if record.phase == "stopped":
            return f"the {name} was switched off in its cycle; switch it on by hand to go on"
        if job and time_s > job.latest_s + STARTING_S:
            return (
                f"the {name} should have started by {self._clock(job.latest_s)}; check that its "
                "device answers, that the grid is on, and that the home's fuse has room for it"
            )
        is_still = record.phase == "running" and "power_w" in self._mapped and not record.has_worked
        if (is_still or record.phase == "starting") and time_s >= record.started_s + STARTING_S:
            return (
                f"the {name} was told to start at {self._clock(record.started_s)} and has not; "
                "check its door, its programme and its plug, and start it by hand"
            )
        is_stuck = record.phase == "running" and record.is_spent and "ready" in self._mapped
        if is_stuck and time_s > record.started_s + _STUCK_S:
            return (
                f"the {name} has shown ready ever since its last cycle, so no new load is seen; "
                "switch ready off, and on again when it is loaded"
            )
        return None

    def claim(self, step: Step, order_w: int) -> None:
        time_s, measured = step.time_s, step.devices.measurement(self.role)
        self._mapped = _mapped(step.devices, self.role, measured)
        self._cycle.follow(time_s, measured, self._mapped)
        self._is_closed = bool(measured and measured.closed)
        if self._is_restarted:
            self._is_restarted, self._patient_until_s = False, time_s + _PLUGINS_START_S
        job = self._planned(time_s)
        self._is_starting = bool(
            job and measured and self._is_due(job, time_s) and self._has_room(job, step)
        )
        if self._is_starting or self._cycle.is_busy(time_s):
            # What it takes now is in the home's demand. Its heater may want the rest at any moment.
            taken_w = (measured and measured.power_w) or 0
            step.claimed_w += max(self._rated_w - max(taken_w, 0), 0)
            step.needs_supply = True

    def command(self, step: Step) -> None:
        if self._is_starting and step.on_grid and step.loads_on:
            self._cycle.start(step.time_s)
        phase = self._cycle.record.phase
        # Telling a closed switch to close starts nothing, and keeps back any timer that it has.
        is_kept_on = phase == "running" and self._is_closed and self._cycle.is_busy(step.time_s)
        if phase == "starting" or is_kept_on:
            step.devices.command(self.role, self._rated_w)
        else:
            step.devices.command(self.role, 0 if self._cycle.may_hold else None)

    def _planned(self, time_s: float) -> Job | None:
        """The waiting job, which keeps the last start that a plugin chose for it."""
        job, wanted = self.job, in_force(self._proposals, time_s)
        if job and wanted and wanted.start_s is not None and wanted.start_s >= job.loaded_s:
            start_s = min(max(wanted.start_s, job.earliest_s), job.latest_s)
            self._cycle.record.job = job._replace(start_s=start_s)
        return self.job

    def _is_due(self, job: Job, time_s: float) -> bool:
        if job.start_s is not None:
            return time_s >= job.start_s
        is_patient = 0 < self._patient_until_s - time_s <= _PLUGINS_START_S
        awaits_plugin = is_patient or in_force(self._proposals, time_s)
        return time_s >= (job.latest_s if awaits_plugin else job.earliest_s)

    def _has_room(self, job: Job, step: Step) -> bool:
        """Whether the fuse can carry it. While there is time, all loads count as on one phase."""
        phases = self._phases if step.time_s >= job.latest_s else 1
        demand_w = step.power.demand_w if step.power else 0  # the sun may not last the cycle
        return demand_w + step.claimed_w + self._rated_w <= self._fuse_w * phases

    def _clock(self, time_s: float) -> str:
        return f"{datetime.fromtimestamp(time_s, self._zone):%H:%M}"


def _mapped(devices: Devices, role: str, measured: Measurement | None) -> Collection[str]:
    """The fields that a device should show. Simulated devices always show all of theirs."""
    if ask := getattr(devices, "mapped", None):
        return frozenset(ask(role))
    return [name for name in SIGNALS if getattr(measured, name, None) is not None]
