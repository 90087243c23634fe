"""Faults that a node in the field meets. After each, the ledger must match the meters exactly."""

import json
import signal
import sqlite3
import time
from contextlib import closing
from decimal import Decimal

import pytest
from prometheus_client.parser import text_string_to_metric_families

from deltagrid.devices.clock import SystemClock
from deltagrid.lab.ieds import SimulatedIed
from deltagrid_network.addresses import Address
from tests.components import wait_until
from tests.neighbourhood import Neighbourhood
from tests.runs import deltagrid


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    with Neighbourhood(tmp_path_factory.mktemp("street")) as street:
        street.usual_w = dict(street.power_w)
        with street.wiring:  # or a step under way would add energy that no node could see
            street.power_w = dict.fromkeys(street.usual_w, (0, 0))
            for house in street.houses.values():
                house.imported_milliwh = house.exported_milliwh = house.pv_milliwh = 0
                house.publish(time.time(), 0, 0)
        street.start(*street.houses)
        street.wait_for_slots()
        yield street


@pytest.fixture(autouse=True)
def _balanced_books(street):
    street.power_w = dict(street.usual_w)
    street.wait_for_slots()
    yield
    street.power_w = dict.fromkeys(street.usual_w, (0, 0))
    wait_until(lambda: not heater_w(street))
    street.wait_for_slots()
    wait_until(lambda: billed_milliwh(street) == metered_milliwh(street))
    assert deltagrid("audit", "verify", street.ledger_path).code == 0


def heater_w(street):
    return street.houses["tank"].ieds["heater"].setpoint_w


def billed_milliwh(street):
    signs = {"grid_bought": 1, "local_bought": 1, "grid_sold": -1, "local_sold": -1}
    bills = {name: street.bill(name) for name in street.houses}
    return {
        name: sum(Decimal(bill[f"{part}_kwh"]) * sign for part, sign in signs.items()) * 10**6
        for name, bill in bills.items()
    }


def metered_milliwh(street):
    return {n: h.imported_milliwh - h.exported_milliwh for n, h in street.houses.items()}


def estimated_wh(street, name):
    return float(street.bill(name)["estimated_kwh"]) * 1000


def problems(street, name):
    return " ".join(json.loads(street.get(name, "/healthz")[1] or "{}").get("problems", ["down"]))


def test_a_healthy_node_trades_and_says_so(street):
    wait_until(lambda: heater_w(street))
    wait_until(lambda: street.get("tank", "/healthz")[0] == 200)
    families = text_string_to_metric_families(street.get("flat", "/metrics")[1])
    values = {sample.name: sample.value for family in families for sample in family.samples}
    assert values["deltagrid_export_watts"] == -1800
    assert values["deltagrid_buy_price_per_kwh"] == 0.2
    assert values["deltagrid_rounds_total"] > 0
    ran = deltagrid("node", "check", street.path("tank"))
    assert ran.code == 0, ran.out
    assert "2 of 2 answer" in ran.out
    assert "orders by" in ran.out


@pytest.mark.slow
def test_kill_9_loses_nothing_though_the_store_is_behind_the_ledger(street):
    before_wh = estimated_wh(street, "flat")
    street.processes["flat"].kill()
    street.power_w["flat"] = (0, 7200)  # so that an even spread differs from what was recorded
    street.wait_for_slots(4, ["sun", "tank"])
    street.start("flat")
    street.wait_for_slots()
    assert estimated_wh(street, "flat") - before_wh > 3 * 2


@pytest.mark.slow
def test_a_heater_falls_back_to_local_control_when_its_node_dies(street):
    wait_until(lambda: heater_w(street))
    street.processes["tank"].kill()
    wait_until(lambda: heater_w(street) is None)
    street.start("tank")
    wait_until(lambda: heater_w(street), 60)


@pytest.mark.slow
def test_sigterm_releases_the_heater_and_a_restart_goes_on(street):
    wait_until(lambda: heater_w(street))
    street.processes["tank"].send_signal(signal.SIGTERM)
    assert street.processes["tank"].wait(60) == 0
    wait_until(lambda: heater_w(street) is None)
    street.start("tank")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "kind"), [("flat", "meter"), ("sun", "pv")])
def test_a_silent_ied_is_made_up_for(street, name, kind):
    house, before_wh = street.houses[name], estimated_wh(street, name)
    with street.wiring:
        ied = house.ieds.pop(kind)
    address = Address.parse(ied.settings()["address"])
    ied.close()
    street.wait_for_slots(4, ["tank"])
    assert street.bill(name)["first_unrecorded_slot"] < time.time() - 3
    assert kind == "pv" or "meter" in problems(street, name)
    assert deltagrid("node", "check", street.path(name)).code == 1
    with street.wiring:
        house.ieds[kind] = SimulatedIed(
            kind, ied.model.name, address, clock=SystemClock(), rated_w=10_000
        )
    street.wait_for_slots()
    assert estimated_wh(street, name) > before_wh + 1


@pytest.mark.slow
def test_a_ledger_that_takes_no_rounds_delays_and_loses_nothing(street):
    with closing(sqlite3.connect(street.ledger_path, isolation_level=None, timeout=30)) as blocker:
        blocker.execute("BEGIN IMMEDIATE")
        height = street.ledger.height()
        time.sleep(7)
        assert street.ledger.height() == height


@pytest.mark.slow
def test_a_node_that_starts_without_its_ledger_meters_and_catches_up(street):
    link = street.folder / "link"
    street.processes["flat"].terminate()
    street.processes["flat"].wait(60)
    street.edit("flat", lambda node: node["ledger"].update(file=str(link)))
    street.start("flat")
    wait_until(lambda: "no such ledger" in problems(street, "flat"), 60)
    wait_until(lambda: "deltagrid_export_watts -1800" in street.get("flat", "/metrics")[1])
    street.wait_for_slots(3, ["sun"])
    link.symlink_to(street.ledger_path)


@pytest.mark.slow
def test_a_device_is_added_and_removed_while_the_node_runs(street):
    def devices():
        return [d["id"] for d in json.loads(street.get("flat", "/healthz")[1])["devices"]]

    extra = street.houses["sun"].device_tables()[0] | {"id": "extra", "role": "load"}
    street.edit("flat", lambda node: node["device"].append(extra))
    wait_until(lambda: devices() == ["meter", "extra"])
    street.edit("flat", lambda node: node["device"][1].update(role="nonsense"))
    wait_until(lambda: "the running settings stay" in problems(street, "flat"))
    street.edit("flat", lambda node: node["device"].pop())
    wait_until(lambda: devices() == ["meter"])


@pytest.mark.slow
def test_a_second_node_on_one_store_is_refused(street):
    ran = deltagrid("node", "run", street.path("sun"))
    assert ran.code == 2
    assert "another node is running" in ran.err
