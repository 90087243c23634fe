"""The list of problems, on whole nodes with synthetic homes."""

import json
import os
import threading
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from deltagrid.agent.gaps import Gap
from deltagrid.files.community import load_community
from deltagrid.files.scenario import load_scenario
from deltagrid.lab.tank import Tank
from deltagrid.lab.testbed import open_testbed
from deltagrid.model.problems import KINDS, Problem
from deltagrid.model.status import HomeStatus
from deltagrid.mqtt.documents import documents
from deltagrid.service import check
from deltagrid.service.credentials import Credentials
from deltagrid.service.describe import describe
from deltagrid.service.problem_socket import ProblemSocket, ask_running_node
from deltagrid.service.problems import Facts, list_problems
from deltagrid.service.repost import repost_prices
from deltagrid.web.monitoring import monitoring_routes
from deltagrid_chaincode.units import PriceInterval
from tests.components import need_raw_sockets
from tests.market import START, Market
from tests.runs import write_community


def listed(node):
    return dict(describe(node).problems_with_kinds())


@pytest.mark.slow
def test_every_node_names_what_stalls_the_bills(tmp_path, monkeypatch):
    need_raw_sockets()
    path = write_community(tmp_path, dict.fromkeys("abc", (0, 1)), market="slot_seconds = 900")
    scenario = load_scenario(path)
    first = scenario.first_slot
    prices = [PriceInterval(first + a, first + b, 200_000, 50_000) for a, b in ((0, 4), (8, 999))]
    scenario = replace(scenario, prices=prices, end_slot=first + 30)
    with open_testbed(scenario, path, tmp_path / "ledger") as bed:
        a, b, c = bed.nodes.values()
        c.local.site.poll = lambda *_, **__: None
        seen = []
        bed.run(lambda: seen.append([listed(node) for node in (a, b, c)]))
        assert list(seen[0][1]) == ["prices-running-out"]
        for problems in seen[-1]:
            assert "no price from 2026-06-14T01:00:00+02:00 until" in problems["price-gap"]
            assert "waits for c" in problems["member-awaited"]

        slot, gaps = b.local.slot, b.local.home.backlog.gaps
        gaps.latest = [Gap(slot - 9, slot - 8, True), Gap(slot - 4, slot - 3, False)]
        disk = SimpleNamespace(f_bavail=1000, f_frsize=4096)
        monkeypatch.setattr(os, "statvfs", lambda _: disk)
        monkeypatch.setattr(check, "SystemClock", lambda: bed)
        monkeypatch.setattr(check, "_WAIT_S", 0.3)
        b.local.save()
        running = listed(b)
        del running["grid-meter"]  # the run has ended, and only a running node knows that
        assert {"energy-lost", "energy-estimated", "disk-low"} <= running.keys()
        found = {each.subject: each.detail for each in check.check_node(b.config)}
        assert all(found[f"problem {kind}"] == text for kind, text in running.items())

        assert repost_prices(a.config, "01:00", bed.time_s()).slots == 4
        b.follow()
        assert "price-gap" not in listed(b)


@pytest.mark.slow
def test_only_the_home_whose_heater_takes_nothing_reports_ignored_orders(tmp_path, monkeypatch):
    need_raw_sockets()
    heat = Tank.heat
    monkeypatch.setattr(Tank, "heat", lambda t, *a: heat(t, *a) if t.rated_w == 1500 else 0)
    extra = {
        name: f'heater = {{ power_kw = {kw}, capacity_kwh = 30, top_up_from = "00:00" }}'
        for name, kw in (("sound", 1.5), ("broken", 1.6))
    }
    homes = dict.fromkeys(extra, (0, 1))
    path = write_community(tmp_path, homes, extra=extra, market="slot_seconds = 3600")
    scenario = load_scenario(path)
    scenario = replace(scenario, end_slot=scenario.first_slot + 15)
    with open_testbed(scenario, path, tmp_path / "ledger") as bed:
        seen = []
        bed.run(lambda: seen.append({name: listed(node) for name, node in bed.nodes.items()}))
    assert not any("orders-ignored" in each["sound"] for each in seen)
    assert "orders-ignored" not in seen[len(seen) // 2]["broken"]
    assert "check its breaker" in seen[-1]["broken"]["orders-ignored"]


@pytest.mark.parametrize(
    ("gap", "minute", "kinds"),
    [
        (Gap(0, 14, True), 20, []),
        (Gap(0, 15, True), 20, ["energy-lost"]),
        (Gap(5, 6, True), 7 * 1440 + 5, ["energy-lost"]),
        (Gap(5, 6, True), 7 * 1440 + 6, []),
        (Gap(5, 19, False), 20, []),
        (Gap(5, 20, False), 1440 + 19, ["energy-estimated"]),
        (Gap(5, 20, False), 1440 + 20, []),
    ],
)
def test_a_gap_is_a_problem_for_a_while(tmp_path, gap, minute, kinds):
    config = SimpleNamespace(
        community=load_community(write_community(tmp_path, {"a": (0, 1)})),
        settings=SimpleNamespace(member="a"),
    )
    market = SimpleNamespace(roster=Market().found().roster(), reachable=False)
    gaps = [Gap(START + gap.first_slot, START + gap.end_slot, gap.lost)]
    keys, time_s = Credentials.ensure(tmp_path / "keys", "a"), (START + minute) * 60
    facts = Facts(config, keys, time_s, {}, gaps=gaps, market=market)
    assert [problem.kind for problem in list_problems(facts)] == kinds


def test_a_running_node_is_asked_for_its_own_list(tmp_path):
    problems = [Problem.of("clock", "the clock has not been set")]
    with closing(ProblemSocket(tmp_path, lambda: problems)) as node:
        stop = threading.Event()
        thread = threading.Thread(target=lambda: [node.answer() for _ in iter(stop.is_set, True)])
        thread.start()
        answer = ask_running_node(tmp_path)
        stop.set()
        thread.join()
    assert answer == problems
    assert ask_running_node(tmp_path) is None


@pytest.mark.parametrize(("kind", "only_notices"), [("energy-lost", True), ("clock", None)])
def test_monitors_see_the_kinds(kind, only_notices):
    status = HomeStatus("a", "EUR", 0, problems=("text",), problem_kinds=(kind,))
    health, metrics = (route.endpoint for route in monitoring_routes(lambda: status).routes)
    answer = health(SimpleNamespace(scope={}))
    document = json.loads(answer.body)
    assert (answer.status_code, document["problem_kinds"]) == (503, [kind])
    assert document.get("only_notices") == only_notices
    assert f'deltagrid_problem{{kind="{kind}"}} 1.0' in metrics().body.decode()
    assert json.loads(documents(status, lambda name: name)["state"])["problem_kinds"] == [kind]


def test_the_guide_explains_every_kind():
    guide = (Path(__file__).parents[3] / "docs/guides/problems.md").read_text()
    notices = guide.split("## Notices")[1]
    assert all(f"| `{name}` |" in guide for name in KINDS)
    assert all((f"| `{name}` |" in notices) == kind.is_notice for name, kind in KINDS.items())
