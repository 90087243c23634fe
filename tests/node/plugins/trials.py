"""Plugins that test their host."""

import os
import time

from deltagrid.plugins import OfferLimit, Outputs, Section, Series, SetPoint


class Trial:
    version = "0"
    period_s = 3600

    def __init__(self, settings, context):
        self.settings = settings


class Spy(Trial):
    """Publishes what it can see."""

    Settings = Section
    reads_neighbours = True

    def step(self, view):
        history = view.history
        seen = {
            "history_s": history.start_s + len(history.pv_w) * history.step_s - view.time_s,
            "demand_w": history.demand_w[-1] if history.demand_w else -1,
            "prices_h": (view.prices[-1].until_s - view.time_s) / 3600,
            "rounds": len(view.rounds),
            "others": sum(map(len, view.outputs.values())),
            "neighbours": sum(map(len, view.neighbours.values())),
        }
        now_s = int(view.time_s)
        return Outputs(
            tuple(Series(n, "", now_s, 3600, (v,), shared=n == "rounds") for n, v in seen.items())
        )


class Unruly(Trial):
    class Settings(Section):
        does: str

    def step(self, view):
        print("noise")
        while self.settings.does == "compute":
            pass
        if self.settings.does == "hang":
            time.sleep(10**6)
        if self.settings.does == "die":
            os._exit(3)
        if self.settings.does == "raise":
            raise RuntimeError("on purpose")
        return Outputs(setpoints=(SetPoint(0, 1e10, float("nan")),))


class Proposer(Trial):
    class Settings(Section):
        power_w: float
        spare_w: float = 1e9

    def step(self, view):
        return Outputs(
            setpoints=(SetPoint(0, 1e10, self.settings.power_w),),
            offers=(OfferLimit(0, 1e10, self.settings.spare_w),),
        )
