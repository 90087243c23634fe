"""Like sensors voting on the true value, and what the votes say of each sensor over time."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from statistics import median
from typing import Literal

from .settings import Group
from .wear import grade

__all__ = ["Ballot", "Fault", "Record"]

Fault = Literal["off", "stuck", "silent"]

_SMOOTHING_S = 3600  # a slow sensor misses a short airing
_LIVELY_S = 3 * 3600


@dataclass
class Record:
    """What is known of one sensor."""

    value: float | None = None
    step: float | None = None  # the smallest change of `value` so far
    still_s: float = 0  # since `value` last changed
    others: float | None = None  # their median, smoothed
    others_range: tuple[float, float] | None = None  # since `value` last changed
    error: float = 0
    fault: Fault | None = None
    turning_s: float = 0  # how long the votes have spoken against the present verdict

    def note(self, value: float | None, elapsed_s: float) -> None:
        self.still_s += elapsed_s
        if value != self.value:
            if value is not None and self.value is not None:
                self.step = min(round(abs(value - self.value), 6), self.step or math.inf)
            self.value, self.still_s, self.others_range = value, 0, None


@dataclass
class Ballot:
    """The standing of a group's sensors. Only a majority of all of them can fail one."""

    records: dict[str, Record] = field(default_factory=dict)
    voted: float | None = None  # None while no majority agrees
    split_s: float = 0

    def count(
        self,
        group: Group,
        values: Mapping[str, float | None],
        elapsed_s: float,
        awaited: Collection[str],
    ) -> None:
        """Hold one vote. The `awaited` sensors may still be asleep, so they are not judged."""
        self.records = {name: self.records.get(name, Record()) for name in values}
        judged = {name: record for name, record in self.records.items() if name not in awaited}
        for name, record in judged.items():
            record.note(values[name], elapsed_s)
        present = {name: value for name, value in values.items() if value is not None}
        middle = median(present.values()) if present else 0
        agreeing = {n: v for n, v in present.items() if abs(v - middle) <= group.tolerance}
        # Sensors that lost their gateway together still agree, on their last messages.
        lively = {name for name in present if self.records[name].still_s < _LIVELY_S}
        is_stale = bool(lively) and lively.isdisjoint(agreeing)
        has_majority = 2 * len(agreeing) > len(values) and not is_stale
        sound = [value for name, value in agreeing.items() if not self.records[name].fault]
        self.voted = median(sound) if has_majority and sound else None
        may_come = awaited and 2 * (len(agreeing) + len(awaited)) > len(values)
        self.split_s = 0 if has_majority or may_come else self.split_s + elapsed_s
        if not has_majority:
            return
        for name, record in judged.items():
            others = median(each for other, each in agreeing.items() if other != name)
            before = others if record.others is None else record.others
            record.others = others + (before - others) * math.exp(-elapsed_s / _SMOOTHING_S)
            record.error = 0 if record.value is None else abs(record.value - middle)
            fault = _present_fault(record, record.others, group.tolerance)
            _judge(record, fault, elapsed_s, group.patience_minutes * 60)

    def grade(self, group: Group, name: str) -> str:
        record = self.records[name]
        return "F" if record.fault else grade(min(record.error, group.tolerance), group.tolerance)


def _present_fault(record: Record, others: float, tolerance: float) -> Fault | None:
    if record.value is None:
        return "silent"
    low, high = record.others_range or (others, others)
    low, high = record.others_range = min(low, others), max(high, others)
    # A sensor that sticks in the middle of the day's swing is never far from the others.
    if high - low > tolerance + min(record.step or 0, tolerance):
        return "stuck"
    return "off" if record.error > tolerance else None


def _judge(record: Record, fault: Fault | None, elapsed_s: float, patience_s: float) -> None:
    """Change the verdict once the votes have, on balance, spoken against it for long enough."""
    if bool(fault) == bool(record.fault):
        record.fault, record.turning_s = fault, max(record.turning_s - elapsed_s, 0)
    elif record.turning_s + elapsed_s >= patience_s:
        record.fault, record.turning_s = fault, 0
    else:
        record.turning_s += elapsed_s
