"""The plugin: one weighted random start for each loading of an appliance."""

import math
import random
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from deltagrid.model.daylight import Daylight
from deltagrid.model.section import Share
from deltagrid.plugins import (
    ApplianceStart,
    Context,
    Job,
    Outputs,
    Section,
    Series,
    View,
    expected_w,
)

from .density import Floats, blend, cell_edges_s, draw_s, valley_weights
from .profiles import DAY_S, HOUR_S, community_import_w, usual_import

__all__ = ["SwarmPlugin", "SwarmSettings"]

_STEP_S = 300


class SwarmSettings(Section):
    """How the starts are drawn."""

    beta: Share = 0.5
    """With 1, starts follow only the home's own sun. With 0, they follow only the valleys of the
    community's load."""
    seed: int = 0
    """Another number gives other draws. Homes and days differ even with the same number."""


class SwarmPlugin:
    """Draws each appliance's start at random, favouring sunny hours and those of low load."""

    Settings = SwarmSettings
    version = "1"

    def __init__(self, settings: SwarmSettings, context: Context) -> None:
        community, member = context.community, context.member
        self._beta, self._pv_w = settings.beta, member.pv_kw * 1000
        self._seed = settings.seed, community.name, member.id
        self._appliances = {k.key: table for k, table in member.assets.items() if k.runs_once}
        self._daylight = Daylight(community.zone, community.latitude, community.longitude)
        self._most_w = community.market.max_power_kw * 1000
        self._profile: tuple[Series, ...] = ()
        self._profile_hour = -1
        self._neighbours: Mapping[str, Sequence[Series]] = {}
        # A home with no appliance only shares its profile.
        self.period_s = max(_STEP_S, community.market.slot_seconds) if self._appliances else HOUR_S
        self.reads_neighbours = bool(self._appliances)

    def step(self, view: View) -> Outputs:
        time_s, hour = view.time_s, int(view.time_s // HOUR_S)
        if hour != self._profile_hour:
            profile = usual_import(view.history, time_s)
            self._profile, self._profile_hour = (profile,) if profile else (), hour
        self._neighbours = view.neighbours or self._neighbours
        is_hours_last = (time_s + self.period_s) // HOUR_S > hour
        self.reads_neighbours = bool(self._appliances) and is_hours_last
        # A start of None keeps an appliance that is loaded before the next step waiting for it.
        starts_s = {
            role: self._start_s(role, job, view) if (job := view.jobs.get(role)) else None
            for role in self._appliances
        }
        plans = [self._plan(role, s) for role, s in starts_s.items() if s is not None]
        return Outputs(
            series=(*self._profile, *plans),
            starts=tuple(
                ApplianceStart(time_s, time_s + DAY_S, *each) for each in starts_s.items()
            ),
        )

    def _start_s(self, role: str, job: Job, view: View) -> float:
        """The job's one draw. The agent keeps it, through restarts too."""
        if job.start_s is not None:
            return job.start_s
        from_s = max(job.earliest_s, min(view.time_s, job.latest_s))
        edges_s = cell_edges_s(from_s, job.latest_s, self.period_s)
        cells_s = edges_s[:-1] // self.period_s * self.period_s
        series = chain(self._profile, *self._neighbours.values())
        valley = valley_weights(community_import_w(series, self._most_w))
        hours = (cells_s % DAY_S // HOUR_S).astype(int)
        weights = blend(self._sun(view, cells_s.tolist()), valley[hours], self._beta)
        chance = random.Random(repr((*self._seed, role, int(job.earliest_s))))
        return draw_s(edges_s, weights, chance.random())

    def _sun(self, view: View, cells_s: Sequence[float]) -> Floats:
        """The expected PV as a share of its rating. Where nothing is known, the sky is clear."""
        if not self._pv_w:
            return np.zeros(len(cells_s))
        shares = [
            self._daylight.strength(cell_s + self.period_s / 2) if math.isnan(w) else w / self._pv_w
            for cell_s, w in zip(
                cells_s, expected_w(view, "pv", cells_s, self.period_s), strict=True
            )
        ]
        return np.clip(shares, 0, 1)

    def _plan(self, role: str, start_s: float) -> Series:
        appliance, note = self._appliances[role], "The drawn start, at the rated power"
        power_w, duration_s = appliance.power_kw * 1000, round(appliance.duration_s)
        return Series(f"{role}_plan", "W", math.ceil(start_s), duration_s, (power_w,), note=note)
