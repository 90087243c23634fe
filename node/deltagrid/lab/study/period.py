"""The measured period in the study's steps: its calendar, its prices, and its share of a year."""

from array import array
from dataclasses import dataclass
from datetime import datetime
from math import lcm
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from deltagrid_chaincode.units import MICRO_PER_UNIT, MILLIWH_PER_KWH

from ...files.scenario import Scenario
from ...model.arrays import Floats
from .terms import Terms

__all__ = ["DAY_S", "Floats", "Integers", "Period"]

Integers = NDArray[np.int64]

DAY_S = 86_400


@dataclass(frozen=True)
class Period:
    """The study's steps and prices. Arrays have one entry per step.

    Steps follow the clock, so the first and the last may be short.
    """

    zone: ZoneInfo
    step_s: int
    edges_s: Integers  # one more than there are steps
    slot_s: int
    day: Integers  # local; the numbers only tell days apart
    month: Integers  # local, from 0 at the first
    hour: Integers  # local
    buy_per_kwh: Floats
    sell_per_kwh: Floats
    per_year: float  # turns a sum over the period into one over a year

    @classmethod
    def of(cls, scenario: Scenario, terms: Terms) -> Self:
        zone, slot_s = scenario.community.zone, scenario.community.market.slot_seconds
        step_s = lcm(60 * terms.step_minutes, slot_s)
        start_s, end_s = scenario.first_slot * slot_s, scenario.end_slot * slot_s
        inner_s = np.arange(start_s - start_s % step_s + step_s, end_s, step_s)
        edges_s = np.r_[start_s, inner_s, end_s]
        times = [datetime.fromtimestamp(time_s, zone) for time_s in edges_s[:-1].tolist()]
        months = np.array([12 * time.year + time.month for time in times])
        prices = np.array(scenario.prices)
        bounds = np.r_[prices[:, 0], prices[-1, 1]].clip(scenario.first_slot, scenario.end_slot)
        by_slot = np.repeat(prices[:, 2:] / MICRO_PER_UNIT, np.diff(bounds), axis=0)
        firsts = (edges_s - start_s) // slot_s
        buy, sell = np.add.reduceat(by_slot, firsts[:-1]).T / np.diff(firsts)
        return cls(
            zone,
            step_s,
            edges_s,
            slot_s,
            np.array([time.toordinal() for time in times]),
            months - months[0],
            np.array([time.hour for time in times]),
            buy,
            sell,
            terms.days_per_year * DAY_S / (end_s - start_s),
        )

    def __len__(self) -> int:
        return len(self.day)

    @property
    def days(self) -> float:
        return int(self.edges_s[-1] - self.edges_s[0]) / DAY_S

    @property
    def step_h(self) -> float:
        return self.step_s / 3600

    def step_kwh(self, slot_milliwh: "array[int]") -> Floats:
        firsts = (self.edges_s[:-1] - self.edges_s[0]) // self.slot_s
        return np.add.reduceat(np.array(slot_milliwh, dtype=np.float64), firsts) / MILLIWH_PER_KWH

    def yearly(self, per_step: Floats) -> float:
        return float(per_step.sum()) * self.per_year
