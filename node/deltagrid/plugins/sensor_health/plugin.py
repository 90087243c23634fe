"""The plugin: it turns votes and yields into alerts and labelled substitutes."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Literal

from pydantic import BaseModel, ValidationError

from ...files.payloads import ABSENT, as_number, extract
from ...model.daylight import Daylight
from .. import Context, Outputs, Series, View
from . import roofs
from .settings import Group, Sensor, SensorHealthSettings
from .voting import Ballot, Fault
from .wear import failure_chance

__all__ = ["SensorHealthPlugin"]

_ANY_DAY = 1_600_000_000  # every home takes the zone's offset of this day, so that days match
_LONGEST_SLEEP_S = 86_400  # of a battery sensor, whose messages are seldom retained
_CAUSES: dict[Fault, str] = {
    "off": "is further from the others than its tolerance",
    "stuck": "has kept one value while the others changed",
    "silent": "gives no readable value",
}


class _Memory(BaseModel):
    version: Literal[1] = 1
    ballots: dict[str, Ballot] = {}  # by the names of a group's sensors


class SensorHealthPlugin:
    """Finds failing sensors by a vote among like ones, and roofs that yield too little."""

    Settings = SensorHealthSettings
    version = "1"
    period_s = 300
    neighbours_s = 6 * 3600

    def __init__(self, settings: SensorHealthSettings, context: Context) -> None:
        community, self._groups = context.community, settings.group
        self._pv_kw = context.member.pv_kw
        self._zone = community.zone
        self._daylight = Daylight(community.zone, community.latitude, community.longitude)
        offset = datetime.fromtimestamp(_ANY_DAY, self._zone).utcoffset() or timedelta()
        self._offset_s = int(offset.total_seconds())
        self._longest_step_s = max(self.period_s, community.market.slot_seconds)
        self._stepped_s: float | None = None
        self._running_s = 0.0
        self._heard: dict[str, float | None] = {}  # by sensor; None is not readable
        self._yields: roofs.Yields = {}
        self._yields_hour = -1
        self._path, self._memory = context.folder / "ballots.json", _Memory()
        with suppress(OSError, ValidationError):  # the sensors are then judged afresh
            self._memory = _Memory.model_validate_json(self._path.read_bytes())
        self._saved: object = None
        is_curtailed = any(kind.key == "curtailment" for kind in context.member.assets)
        self.reads_neighbours = settings.roof and self._pv_kw > 0 and not is_curtailed
        self.topics = tuple({s.topic: 0 for g in self._groups for s in g.sensors if s.topic})

    def step(self, view: View) -> Outputs:
        since_s = 0 if self._stepped_s is None else view.time_s - self._stepped_s
        elapsed_s, self._stepped_s = min(max(since_s, 0), self._longest_step_s), view.time_s
        self._running_s += elapsed_s
        found = [each for group in self._groups for each in self._vote(group, view, elapsed_s)]
        if self.reads_neighbours:
            found += self._compare_roofs(view)
        self._save()
        return Outputs(
            series=tuple(each for each in found if isinstance(each, Series)),
            alerts=tuple(each for each in found if isinstance(each, str)),
        )

    def _vote(self, group: Group, view: View, elapsed_s: float) -> Iterator[Series | str]:
        names = ", ".join(sensor.name for sensor in group.sensors)
        ballot = self._memory.ballots.setdefault(names, Ballot())
        for sensor in group.sensors:
            self._listen(sensor, view)
        values = {s.name: self._heard.get(s.name) for s in group.sensors}
        awaited = values.keys() - self._heard.keys() if self._running_s < _LONGEST_SLEEP_S else ()
        ballot.count(group, values, elapsed_s, awaited)
        if ballot.split_s >= group.patience_minutes * 60:
            yield f"No majority of the sensors {names} has fresh values that agree. Check them all."
        start_s = int(view.time_s // self.period_s * self.period_s)
        for name, record in ballot.records.items():
            if record.fault:
                yield f"The sensor {name} {_CAUSES[record.fault]}. Check it, or replace it."
                value, label = ballot.voted, "substitute"
                note = "Substitute: the median of the sound sensors. It is not a measurement."
            else:
                value, label, note = values[name], "measured", f"Grade {ballot.grade(group, name)}"
            if value is not None:
                yield Series(
                    f"{name}_{label}", group.unit, start_s, self.period_s, (value,), note=note
                )
            if group.wear and not record.fault and value is not None:
                percent = 100 * failure_chance(group.wear, ballot.grade(group, name), years=1)
                note = "The chance that it fails within a year, at the rates in the settings"
                yield Series(f"{name}_risk", "%", start_s, self.period_s, (percent,), note=note)

    def _listen(self, sensor: Sensor, view: View) -> None:
        if sensor.device:
            measured = view.devices.get(sensor.device)
            self._heard[sensor.name] = measured.temperature_c if measured else None
        elif (payload := view.messages.get(sensor.topic or "")) is None:
            self._heard.pop(sensor.name, None)
        elif (found := extract(payload, sensor.path)) is not ABSENT:  # or about something else
            self._heard[sensor.name] = as_number(found)

    def _compare_roofs(self, view: View) -> Iterator[Series | str]:
        if self._yields_hour != (hour := int(view.time_s // 3600)):
            today_s = int(view.time_s) - (int(view.time_s) + self._offset_s) % roofs.DAY_S
            self._yields = roofs.daily_yields(view.history, self._pv_kw, self._daylight, today_s)
            self._yields_hour = hour
        if not self._yields:
            return
        yield roofs.shared(self._yields)
        found = roofs.find_shortfall(self._yields, map(roofs.unshared, view.neighbours.values()))
        if not found:
            return
        since = datetime.fromtimestamp(found.since_s + roofs.DAY_S / 2, self._zone).date()
        if found.has_fallen:
            yield (
                f"Since {since}, the roof has yielded far less than usual beside the neighbours'. "
                "Look for a dead string, a fault of the inverter or its meter, new shade or snow."
            )
        else:
            yield (
                "The roof yields far less per kW than the neighbours'. Check pv_kw, the inverter "
                "and its meter. Shade, or panels that face north, can also explain it."
            )
        note = (
            f"Substitute: what the roof should have given on its last bright day, judged by the "
            f"neighbours'. It gives about {found.share:.0%} of that. It is not a measurement."
        )
        expected_kwh = (found.expected_yield * self._pv_kw,)
        yield Series(
            "roof_day_substitute", "kWh", found.latest_s, roofs.DAY_S, expected_kwh, note=note
        )

    def _save(self) -> None:
        """Keep the verdicts through a restart. Only a change is written, to spare the SD card."""
        ballots = self._memory.ballots.values()
        learnt = [(r.fault, r.step) for ballot in ballots for r in ballot.records.values()]
        if self._groups and learnt != self._saved:
            with suppress(OSError):  # the node reports a full disk
                (draft := self._path.with_suffix(".new")).write_text(self._memory.model_dump_json())
                draft.replace(self._path)
                self._saved = learnt
