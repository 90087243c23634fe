"""One synthetic home with a car, run slot by slot with no ledger."""

import datetime as dt
from itertools import pairwise

from deltagrid.agent.backlog import Backlog
from deltagrid.agent.home import Home
from deltagrid.files.community import Member
from deltagrid.lab.profile_devices import ProfileDevices
from deltagrid.lab.tank import Tank
from deltagrid.lab.wiring import Wiring
from tests.runs import MADRID

CAR = {"power_kw": 7.36, "phases": 1, "fuse_a": 40, "need_kwh": 10, "departure": "07:00"}


def at(text):
    """The Unix time of "15 07:00" in June 2026, or of a whole local date and time."""
    text = text if "-" in text else f"2026-06-{text}"
    return int(dt.datetime.fromisoformat(text).replace(tzinfo=MADRID).timestamp())


def member_with(car=(), name="a", **tables):
    return Member.model_validate({"id": name, "car": CAR | dict(car), **tables})


def home_of(member, devices, seconds):
    place = member.place(MADRID)
    assets = [kind.load(kind.control).build(kind.key, place, seconds) for kind in member.assets]
    return Home(devices, seconds, Backlog(10**9), assets=assets)


class CarHome:
    """`pv_w` and `demand_w` are functions of the Unix time."""

    def __init__(self, member, start, pv_w=lambda t: 0, demand_w=lambda t: 300, seconds=120):
        self.member, self.seconds, self.time_s = member, seconds, at(start)
        times_s = range(self.time_s, self.time_s + 26 * 3600, seconds)
        pv, demand = ([round(f(t) * seconds / 3.6) for t in times_s] for f in (pv_w, demand_w))
        tank = Tank(member.heater.declared, MADRID) if member.heater else None
        self.wiring = Wiring(tank, member, MADRID)
        self.devices = ProfileDevices(
            self.time_s // seconds, seconds, pv, demand, tank, self.wiring
        )
        self.home, self.slots = home_of(member, self.devices, seconds), []
        self.car, self.orders_w = self.wiring.parts.get("car"), {}

    @property
    def control(self):
        return next(asset for asset in self.home.assets if asset.role == "car")

    def run(self, until, order_w=0):
        while self.time_s < at(until):
            self.home.control(self.time_s, order_w)
            self.orders_w[self.time_s] = self.devices._orders.get("car")
            self.devices.run_slot(self.time_s // self.seconds)
            self.time_s += self.seconds
            self.slots += self.home.meter()
            self.home.sense(self.time_s)
        return self

    def restart(self):
        self.home = home_of(self.member, self.devices, self.seconds)
        self.control.recall(self.slots)

    def kwh(self, first="2020-01-01 00:00", end="2030-01-01 00:00"):
        span = range(at(first) // self.seconds, at(end) // self.seconds)
        return sum(s.others_milliwh.get("car", 0) for s in self.slots if s.slot in span) / 1e6

    def starts_s(self):
        orders = pairwise([(0, 0), *self.orders_w.items()])
        return [time_s for (_, before_w), (time_s, now_w) in orders if now_w and not before_w]

    def highest_a(self):
        return max(state.grid_a for state in self.wiring.log if state.flowed.others.get("car"))

    def offer(self):
        return self.home.position(self.time_s // self.seconds).offer

    def notice(self):
        return self.control.problem(self.time_s)

    def slow_down(self, most_w):
        """Let the car take at most this power, as a function of the kWh that it has had."""
        draw, visits = self.car.draw, self.car.visits
        self.car.draw = lambda time_s, duration_s, order_w: draw(
            time_s,
            duration_s,
            min(order_w, most_w(visits[-1].charged_milliwh / 1e6 if visits else 0)),
        )
