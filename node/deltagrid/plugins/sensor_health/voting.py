"""Like sensors voting on the true value, and what the votes say of each sensor over time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import median
from typing import Literal

from .settings import Group
from .wear import grade

__all__ = ["Ballot", "Fault", "Record"]

Fault = Literal["off", "stuck", "silent"]


@dataclass
class Record:
    """What is known of one sensor."""

    value: float | None = None
    others_range: tuple[float, float] | None = None  # of their median, since `value` last changed
    error: float = 0
    fault: Fault | None = None
    turning_s: float = 0  # how long the votes have spoken against the present verdict


@dataclass
class Ballot:
    """The standing of a group's sensors. Only a majority of all of them can fail one."""

    records: dict[str, Record] = field(default_factory=dict)
    voted: float | None = None  # None while no majority agrees
    split_s: float = 0

    def count(self, group: Group, values: Mapping[str, float | None], elapsed_s: float) -> None:
        self.records = {name: self.records.get(name, Record()) for name in values}
        present = {name: value for name, value in values.items() if value is not None}
        middle = median(present.values()) if present else 0
        agreeing = {n: v for n, v in present.items() if abs(v - middle) <= group.tolerance}
        has_majority = 2 * len(agreeing) > len(values)
        sound = [value for name, value in agreeing.items() if not self.records[name].fault]
        self.voted = median(sound) if has_majority and sound else None
        self.split_s = 0 if has_majority else self.split_s + elapsed_s
        for name, record in self.records.items():
            value = values[name]
            if value != record.value:
                record.value, record.others_range = value, None
            if has_majority:
                others = [each for other, each in agreeing.items() if other != name]
                record.error = 0 if value is None else abs(value - middle)
                fault = _present_fault(record, median(others), group.tolerance)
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
    if high - low > tolerance:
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
