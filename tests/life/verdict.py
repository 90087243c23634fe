"""Holding a week's verified ledger against what the houses' meters really counted."""

import hashlib
import logging
from collections import defaultdict
from datetime import datetime
from decimal import Decimal
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from deltagrid_network.audit.replay import Replay
from tests.life.house import TICK_S
from tests.life.schedule import HOMES, WEEK, draw
from tests.life.world import ZONE, World

_ROUNDING_MILLIWH = 10
_DARK_HOURS = (23, 0, 1, 2, 3, 4)


class Verdict(NamedTuple):
    complaints: list  # none if the week passed
    digest: str  # of every slot, price and problem: the same whenever the seed is run
    metered_kwh: float
    unbilled_kwh: float  # that no record or counter held
    problems: dict  # by home: all that it showed


def live(seed, schedule=None):
    """Run one week, and judge it. Raises AuditError if its ledger does not verify."""
    logging.disable(logging.ERROR)
    try:
        with TemporaryDirectory() as folder:
            world = World(schedule or draw(seed), Path(folder))
            world.run()
            return _judge(world)
    finally:
        logging.disable(logging.NOTSET)


def _judge(world):
    replay, slots, prices = Replay(), defaultdict(dict), {}
    for _, _, outcome in replay.run(world.ledger_path):
        for member, series in outcome.recorded:
            for slot, pv in enumerate(series.pv_milliwh, series.first_slot):
                marked = slot in series.estimated_slots
                slots[replay.roster.member_ids[member]][slot] = series.net_milliwh(slot), pv, marked
        prices |= {
            billed.slot: Decimal(billed.buy_micro_per_kwh) / 10**6 for billed in outcome.billed
        }
    complaints = [*dict.fromkeys(world.complaints), *_judge_prices(world, prices)]
    metered = unbilled = 0
    for name, machine in world.machines.items():
        schedule = world.schedule
        term = range(
            *(
                world.slot_of(t)
                for t in (schedule.joins.get(name, 0), schedule.leaves.get(name, WEEK))
            )
        )
        slots[name] = {
            slot: each for slot, each in slots[name].items() if slot < world.slot_of(WEEK)
        }
        if sorted(slots[name]) != list(term):
            complaints.append(
                f"{name}: only {len(slots[name])} of its {len(term)} slots are recorded"
            )
            continue
        found = [*machine.house.breaches[:1], *_judge_energy(world, name, slots[name])]
        complaints += [f"{name}: {complaint}" for complaint in found]
        true_milliwh = sum(sum(machine.house.truth_milliwh[slot][:2]) for slot in term)
        metered += true_milliwh
        unbilled += true_milliwh - sum(abs(net) for net, _, _ in slots[name].values())
    problems = {
        n: sorted(p.replace(str(world.folder), "") for p in m.problems)
        for n, m in world.machines.items()
    }
    digest = hashlib.sha256(repr((dict(slots), prices, problems)).encode()).hexdigest()
    return Verdict(complaints, digest, metered / 1e6, unbilled / 1e6, problems)


def _judge_prices(world, prices):
    if unsettled := set(range(world.slot_of(0), world.slot_of(WEEK))) - prices.keys():
        yield f"{len(unsettled)} slots never settled"
    if repriced := [
        s for s, price in prices.items() if world.prices_at_start.get(s, price) != price
    ]:
        yield f"{len(repriced)} slots were repriced after they had begun"
    if max(prices.values(), default=0) > 1:
        yield "a mistyped price was billed"


def _judge_energy(world, name, slots):
    machine, slot_s, spells = world.machines[name], world.slot_s, world.blind_spells[name]
    truth = {slot: machine.house.truth_milliwh[slot] for slot in slots}
    for slot, (net, pv, marked) in slots.items():
        when = datetime.fromtimestamp(slot * slot_s, ZONE)
        if not marked and abs(net - truth[slot][1] + truth[slot][0]) > _ROUNDING_MILLIWH:
            yield f"the slot of {when:%a %H:%M} is wrong, and not marked as estimated"
            break
        if pv > _ROUNDING_MILLIWH and ("pv" not in HOMES[name] or when.hour in _DARK_HOURS):
            yield f"the slot of {when:%a %H:%M} has {pv / 1000:.0f} Wh of invented sun"
            break
    blind = [s for s in slots if any(a - slot_s <= s * slot_s <= b + TICK_S for a, b in spells)]
    # A slot holds one net energy. One that a wrong clock cut across a turn from import to export
    # nets the two, as any slot does with a turn inside it.
    turns = ((truth[s], truth[s + 1]) for s in machine.skewed_slots if {s, s + 1} <= truth.keys())
    netted = sum(min(a[0], b[1]) + min(a[1], b[0]) for a, b in turns)
    # No meter says how much of a gap's energy flowed before its home left.
    tail = list(takewhile(lambda slot: slots[slot][2], reversed(slots))) * (
        name in world.schedule.leaves
    )
    later = [each for slot, each in machine.house.truth_milliwh.items() if tail and slot > tail[0]]
    for side, (sign, word) in enumerate([(-1, "import"), (1, "export")]):
        billed = sum(max(sign * net, 0) for net, _, _ in slots.values())
        lacking = sum(each[side] for each in truth.values()) - billed
        unknowable = netted + sum(truth[slot][side] for slot in {*blind, *tail})
        # At a change of meter, the node fills up to a quarter of an hour from the measured power.
        guessed = len(spells) * max(each[side] for each in truth.values()) * 900 // slot_s
        guessed += sum(each[side] for each in later)
        if lacking > unknowable + _ROUNDING_MILLIWH:
            yield f"{lacking / 1e6:.3f} kWh of {word} is missing; {unknowable / 1e6:.3f} may be"
        elif -lacking > guessed + _ROUNDING_MILLIWH:
            yield f"{-lacking / 1e6:.3f} kWh of {word} was invented"
        elif abs(lacking) > _ROUNDING_MILLIWH:
            is_timing = tail or abs(lacking) <= netted + _ROUNDING_MILLIWH
            told = (
                ("energy may be lost", "energy was estimated")
                if is_timing
                else "energy may be lost"
            )
            if not any(problem.startswith(told) for problem in machine.problems):
                yield f"its {word} is {lacking / 1e6:.3f} kWh short, and it raised no problem"
    if lasting := machine.last_problem_kinds - {"energy-lost", "energy-estimated"}:
        yield f"after a quiet day, it still has a problem: {sorted(lasting)}"
