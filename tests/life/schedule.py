"""A week's homes and mishaps, drawn from a seed. Times are in ticks from the week's start."""

import random
from typing import NamedTuple

from tests.life.house import TICK_S

HOUR = 3600 // TICK_S
WEEK = 7 * 24 * HOUR
LAST_MISHAP_END = WEEK - 30 * HOUR  # so that a quiet day lets every home catch up
HOMES = {"a": ("pv",), "b": ("heater",), "c": ("pv", "heater", "battery"), "d": ()}
STEWARD = "a"
# Some weeks hold a change of the clocks.
MONDAYS = ("2026-06-08", "2026-03-26", "2026-10-22", "2026-01-12")

KINDS = (
    *("kill", "kill", "stop", "power cut", "old backup", "old backup", "lost store"),
    *("swapped meter", "swapped meter", "reset meter", "silent meter", "zero glitch"),
    *("partition", "lost quorum", "clock jump", "full disk", "price gap", "tariff edit", "typo"),
)


class Mishap(NamedTuple):
    start: int
    end: int
    kind: str
    home: str
    detail: object = None


class Schedule(NamedTuple):
    seed: int
    day: str
    slot_s: int
    is_placed: bool  # the community gives its latitude and longitude
    joins: dict  # by home: a tick
    leaves: dict
    mishaps: list

    def __str__(self):
        lines = [f"seed {self.seed}: {self.day}, slots of {self.slot_s} s"]
        lines += [f"  joins {self.joins}, leaves {self.leaves}"]
        return "\n".join([*lines, *(f"  {tuple(mishap)}" for mishap in self.mishaps)])


def draw(seed):
    chance = random.Random(seed)
    mishaps, were_reset = [], set()
    unlucky = [chance.choice(list(HOMES))] * 4  # the hard cases are mishaps that meet in one home
    for _ in range(chance.randint(4, 12)):
        kind, home = chance.choice(KINDS), chance.choice([*HOMES, *unlucky])
        length = chance.choice(
            [1, 2, 3, chance.randint(4, 12 * HOUR), chance.randint(4, 56 * HOUR)]
        )
        start = chance.randint(2 * HOUR, LAST_MISHAP_END - length)
        role = chance.choice(["grid", "grid", *HOMES[home]])
        if kind == "reset meter" and (home, role) in were_reset:
            kind = "swapped meter"  # a second reset can look like ordinary counting
        were_reset |= {(home, role)} if kind == "reset meter" else set()
        detail = {
            "old backup": chance.randint(HOUR, start - 1),  # when it was made
            "lost quorum": chance.choice([other for other in HOMES if other != home]),
            "clock jump": TICK_S * chance.choice([1, -1]) * chance.choice([9, 50, 300, 40_000]),
            "tariff edit": round(chance.uniform(0.1, 0.5), 2),
        }.get(kind, role if "meter" in kind or kind == "zero glitch" else None)
        mishaps.append(
            Mishap(start, start + (1 if kind == "zero glitch" else length), kind, home, detail)
        )
    joins = {"d": chance.randint(5, 60) * HOUR} if chance.random() < 0.3 else {}
    leaves = {chance.choice("bc"): chance.randint(70, 130) * HOUR} if chance.random() < 0.3 else {}
    slot_s = 900 if chance.random() < 0.05 else 3600
    day, is_placed = chance.choice(MONDAYS), chance.random() < 0.5
    return Schedule(
        seed, day, slot_s, is_placed, joins, leaves, sorted(mishaps, key=lambda m: m[:4])
    )
