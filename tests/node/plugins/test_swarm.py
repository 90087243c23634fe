"""The `swarm` plugin, on views that are made by hand."""

import random
from array import array
from collections import Counter

import numpy as np
import pytest

from deltagrid.files.community import load_community
from deltagrid.plugins import Context, History, Job, Series, View
from deltagrid.plugins.swarm.density import blend, cell_edges_s, draw_s, valley_weights
from deltagrid.plugins.swarm.metrics import crest_factor, self_consumption
from deltagrid.plugins.swarm.plugin import SwarmPlugin, SwarmSettings
from tests.runs import write_community

DAY_S, MIDNIGHT_S = 86_400, 1_781_395_200  # in UTC, which is 02:00 in these homes
DRYER = 'dryer = { power_kw = 2, duration_minutes = 60, start_from = "02:00", finish_by = "02:00" }'
NO_HISTORY = History(0, 60)


@pytest.fixture(scope="module")
def community(tmp_path_factory):
    homes, folder = dict.fromkeys("abc", (0, 0)), tmp_path_factory.mktemp("swarm")
    return load_community(write_community(folder, homes, extra=dict.fromkeys("ab", DRYER)))


def plugin(community, member="a", **settings):
    return SwarmPlugin(
        SwarmSettings(**settings), Context(community, community.member(member), None)
    )


def view(time_s, job=None, history=NO_HISTORY, neighbours=()):
    return View(
        time_s, history, (), (), None, {}, dict(neighbours), {}, jobs={"dryer": job} if job else {}
    )


def job_of(first_h, last_h, day=0):
    first_s, last_s = (MIDNIGHT_S + day * DAY_S + hour * 3600 for hour in (first_h, last_h))
    return Job(first_s, first_s, last_s, last_s + 3600)


def yesterday(pv_w=lambda hour: 0, demand_w=lambda hour: 0):
    columns = (array("f", map(w, range(24))) for w in (pv_w, demand_w, lambda hour: 0))
    return History(MIDNIGHT_S - DAY_S, 3600, *columns)


def shares_by_hour(community, job, draws, beta, **known):
    seen = view(job.loaded_s, job, **known)
    plugins = (plugin(community, beta=beta, seed=seed) for seed in range(draws))
    starts_s = [each.step(seen).starts[0].start_s for each in plugins]
    assert job.earliest_s <= min(starts_s) <= max(starts_s) <= job.latest_s
    counts = Counter(int(start_s - MIDNIGHT_S) // 3600 for start_s in starts_s)
    return {hour: count / draws for hour, count in counts.items()}


def test_a_draw_inverts_any_density_within_any_window():
    chance = random.Random(1)
    for _ in range(300):
        from_s = MIDNIGHT_S + chance.uniform(0, DAY_S)
        edges_s = cell_edges_s(from_s, from_s + chance.uniform(1, DAY_S), 900)
        weights = np.array([chance.choice([0, chance.random()]) for _ in edges_s[1:]])
        density = weights if weights.any() else np.ones(len(weights))
        for quantile in (0, chance.random(), 1):
            start_s = draw_s(edges_s, weights, quantile)
            assert edges_s[0] <= start_s <= edges_s[-1]
            below = density @ np.diff(np.minimum(edges_s, start_s)) / (density @ np.diff(edges_s))
            assert below == pytest.approx(quantile, abs=1e-5)


def test_the_weights_are_the_papers_blend_of_sun_and_valleys():
    valley = valley_weights(np.array([1000.0, 2000, 5000]))
    assert blend(np.array([0, 1, 0.5]), valley, 0.2) == pytest.approx([0.8, 0.8, 0.1])
    assert valley_weights(np.full(24, 700.0)).tolist() == [1] * 24


def test_starts_follow_the_own_sun_and_the_neighbours_valleys(community):
    theirs = yesterday(demand_w=lambda hour: {10: 0, 11: 20_000, 12: 10_000}.get(hour, 20_000))
    shared = plugin(community, "c").step(view(MIDNIGHT_S, history=theirs)).series
    own = yesterday(lambda hour: 5000 * (hour == 11), lambda hour: 5000 * (hour == 11))
    known = {"history": own, "neighbours": {"c": shared}}
    # The weights are 0.25 * 1, 0.75 * 0.5 and 0.25 * 0.5, and none in the fourth hour.
    shares = shares_by_hour(community, job_of(10, 14), 1000, 0.75, **known)
    assert shares == pytest.approx({10: 1 / 3, 11: 1 / 2, 12: 1 / 6}, abs=0.045)


@pytest.mark.parametrize("beta", [0, 1])
def test_a_night_with_nothing_to_follow_has_uniform_starts(community, beta):
    strange = [Series("usual_import", "", 0, 3600, (1e308,) * n) for n in (3, 24, 24)]
    shares = shares_by_hour(community, job_of(22, 26), 600, beta, neighbours={"c": strange})
    assert shares == pytest.approx(dict.fromkeys(range(22, 26), 0.25), abs=0.06)


def test_on_its_first_day_it_expects_a_clear_sky(community):
    assert shares_by_hour(community, job_of(0, 23), 50, 1).keys() <= set(range(5, 17))


def test_draws_repeat_in_another_run_but_differ_between_homes_days_and_seeds(community):
    def start_s(member="a", day=0, seed=0):
        job = job_of(0, 23, day)
        outputs = plugin(community, member, seed=seed).step(view(job.loaded_s, job))
        return outputs.starts[0].start_s % DAY_S

    assert len({start_s(), start_s(), start_s("b"), start_s(day=1), start_s(seed=1)}) == 4


@pytest.mark.parametrize(
    ("job", "start_h"),
    [
        (job_of(0, 23)._replace(start_s=MIDNIGHT_S + 9 * 3600), 9),
        (job_of(1, 2), 2),
        (job_of(7, 7), 7),
    ],
)
def test_a_job_is_drawn_once_and_never_outside_its_window(community, job, start_h):
    outputs = plugin(community).step(view(MIDNIGHT_S + 5 * 3600, job))
    assert outputs.starts[0].start_s == MIDNIGHT_S + start_h * 3600


def test_a_profile_is_shared_only_once_every_hour_has_been_metered(community):
    gapped = yesterday(demand_w=lambda hour: float("nan") if hour == 3 else 100)
    assert plugin(community, "c").step(view(MIDNIGHT_S, history=gapped)).series == ()


def test_the_papers_two_measures():
    assert crest_factor(np.full(96, 431.0)) == pytest.approx(1)
    assert crest_factor(np.array([0.0, 0, 0, 8])) == 2
    assert self_consumption(np.array([0.0, 5, 1]), np.array([2.0, 1, 2])) == 0.4
