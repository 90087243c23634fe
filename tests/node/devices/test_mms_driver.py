import math
import socket
import threading
import time
from dataclasses import replace
from uuid import uuid4

import pytest

from deltagrid.devices.driver import DeviceError
from deltagrid.devices.mms import sources
from deltagrid.iec61850 import cdc
from deltagrid.iec61850.binding import (
    AddCause,
    Client,
    Dbpos,
    GooseSubscriber,
    Quality,
    RefusedError,
    Server,
)
from deltagrid.iec61850.model import Attribute, DataObject
from deltagrid.iec61850.scl import as_served, read_ied
from deltagrid.model.measurement import Measurement
from tests.components import need_raw_sockets, wait_until
from tests.node.devices.mms_bench import NODE, POWER, UNTIL_S, Bench, attempt

KILOWATT = cdc.Units(38, 3)


def integer(item):
    """The same object with `i` in place of `f`."""
    if item.name == "f":
        return replace(item, name="i", type="INT32")
    return replace(item, children=tuple(map(integer, item.children)))


def with_svc(data, factor, offset):
    values = {"scaleFactor": factor, "offset": offset}
    parts = tuple(Attribute(name, "FLOAT32", "CF", value=value) for name, value in values.items())
    return replace(data, children=(*data.children, Attribute("sVC", "Struct", "CF", parts)))


def phase(name):
    magnitude, *rest = cdc.mv(name, KILOWATT).children
    return DataObject(name, "CMV", (Attribute("cVal", "Struct", "MX", (magnitude,)), *rest))


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


@pytest.fixture
def requests(monkeypatch):
    made = []
    for name in ("read", "read_data_set", "write"):

        def counted(*arguments, name=name, original=getattr(Client, name)):  # noqa: B008
            made.append(name)
            return original(*arguments)

        monkeypatch.setattr(Client, name, counted)
    return made


def is_served_by_reports(driver, requests):
    requests.clear()
    return isinstance(attempt(driver), Measurement) and not requests


@pytest.mark.parametrize(
    ("data", "values", "table", "expected"),
    [
        (cdc.mv("X"), {"X_mag_f": 1.5}, {"power": ".X"}, {"power_w": 1.5}),
        (cdc.mv("X", KILOWATT), {"X_mag_f": 1.5}, {"power": ".X"}, {"power_w": 1500}),
        (cdc.mv("X"), {"X_mag_f": 2}, {"power": ".X", "scale": {"power": 1e3}}, {"power_w": 2000}),
        (
            cdc.mv("X", KILOWATT),
            {"X_mag_f": 2},
            {"power": ".X", "scale": {"power": 1}},
            {"power_w": 2},
        ),
        (
            with_svc(integer(cdc.mv("X", KILOWATT)), 0.1, -2),
            {"X_mag_i": 35},
            {"power": ".X"},
            {"power_w": 1500},
        ),
        (with_svc(cdc.mv("X"), 0.1, -2), {"X_mag_f": 35}, {"power": ".X"}, {"power_w": 35}),
        (
            cdc.bcr("X", cdc.Units(72, 3), 0.001),
            {"X_actVal": 2**40},
            {"forward_energy": ".X"},
            {"forward_wh": 2**40},
        ),
        (
            cdc.bcr("X", None, 0),
            {"X_actVal": 7},
            {"reverse_energy": ".X", "invert": True},
            {"reverse_wh": 7},
        ),
        (
            cdc.mv("X", cdc.Units(31, 3)),
            {"X_mag_f": 36},
            {"net_energy": ".X", "invert": True},
            {"net_wh": -10},
        ),
        (cdc.mv("X"), {"X_mag_f": 25}, {"state_of_charge": ".X"}, {"state_of_charge": 0.25}),
        (cdc.ins("X"), {"X_stVal": 100}, {"state_of_charge": ".X"}, {"state_of_charge": 1}),
        (cdc.mv("X"), {"X_mag_f": 255}, {"state_of_charge": ".X"}, {}),
        (cdc.mv("X"), {"X_mag_f": math.nan}, {"power": ".X"}, {}),
        (cdc.mv("X"), {"X_mag_f": -math.inf}, {"power": ".X"}, {}),
        (cdc.sps("X"), {"X_stVal": True}, {"position": ".X"}, {"closed": True}),
        (cdc.dpc("X"), {"X_stVal": Dbpos.ON}, {"position": ".X"}, {"closed": True}),
        (cdc.dps("X"), {"X_stVal": Dbpos.OFF}, {"position": ".X"}, {"closed": False}),
        (cdc.sps("X"), {"X_stVal": True}, {"ready": ".X"}, {"ready": True}),
        (cdc.dps("X"), {"X_stVal": Dbpos.BAD}, {"position": ".X"}, {}),
    ],
)
def test_values_are_scaled_as_the_device_declares(bench, data, values, table, expected):
    bench.serve(data)
    bench.set(**values)
    driver = bench.driver(**table)
    measured = driver.read()
    assert (measured, measured.ready) == (Measurement(**expected), expected.get("ready"))
    assert driver.mapped >= set(expected)
    assert (driver.reads_by, driver.commands_by) == ("MMS polling", None)


def test_phases_are_summed_and_one_of_bad_quality_spoils_the_sum(bench):
    bench.serve(DataObject("W", "WYE", (phase("phsA"), phase("phsB"))), reported=[("W", "MX")])
    bench.set(W_phsA_cVal_mag_f=2, W_phsB_cVal_mag_f=-0.5)
    driver = bench.driver(power=[f"{NODE}.W.phsA", f"{NODE}.W.phsB"], invert=True)
    for name in ("INVALID", "QUESTIONABLE", "TEST", "OPERATOR_BLOCKED", "SUBSTITUTED", "OLD_DATA"):
        bench.set(W_phsB_q=Quality[name])
        assert driver.read(fresh=True).power_w is None, name
    bench.set(W_phsB_q=Quality.GOOD)
    assert driver.read(fresh=True).power_w == -1500


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"power": ".Lacking"}, "GGIO1.Lacking: no such object"),
        ({"power": "Other/MMXU1.TotW"}, "Other/MMXU1.TotW: no such object"),
        ({"power": ".Pos"}, "GGIO1.Pos: is not a measured value"),
        ({"position": ".W"}, "GGIO1.W: is not a position"),
        ({"forward_energy": ".W"}, "GGIO1.W: is not in a unit of energy"),
    ],
)
def test_a_wrong_reference_is_named(bench, table, message):
    bench.serve(POWER, cdc.dpc("Pos"))
    with pytest.raises(DeviceError, match=message):
        bench.driver(**table).read()


def test_a_fresh_read_is_one_request_and_takes_no_block(bench, requests):
    bench.serve(POWER, cdc.bcr("Wh"), reported=[("W", "MX"), ("Wh", "ST")])
    driver = bench.driver(power=".W", forward_energy=".Wh")
    driver.read(fresh=True)
    assert "write" not in requests
    requests.clear()
    bench.set(W_mag_f=3, Wh_actVal=4)
    assert driver.read(fresh=True) == Measurement(3, 4)
    assert requests == ["read_data_set"]


@pytest.mark.parametrize("buffered", [False, True])
def test_reports_carry_changes_without_a_request(bench, requests, buffered):
    bench.serve(POWER, reported=[("W", "MX")], buffered=buffered)
    driver = bench.driver(poll_s=0.2, power=".W", buffered_reports=buffered)
    wait_until(lambda: is_served_by_reports(driver, requests))
    assert driver.reads_by == "MMS reports"
    bench.set(W_mag_f=7)
    wait_until(lambda: is_served_by_reports(driver, requests) and driver.read().power_w == 7)
    bench.set(W_q=Quality.INVALID)
    wait_until(lambda: driver.read().power_w is None)


def test_what_no_block_covers_with_its_quality_is_polled(bench):
    bench.serve(POWER, cdc.bcr("Wh"), reported=[("W", "MX"), ("Wh.actVal", "ST")])
    driver = bench.driver(power=".W", forward_energy=".Wh")
    assert driver.read() == Measurement(0, 0)
    assert driver.reads_by == "MMS reports and polling"
    bench.set(Wh_q=Quality.INVALID)
    assert driver.read() == Measurement(0)


def test_a_block_is_taken_once_its_holder_has_gone(bench, monkeypatch):
    monkeypatch.setattr(sources, "_RESUBSCRIBE_S", 0)
    bench.serve(POWER, reported=[("W", "MX")])
    drivers = [bench.driver(power=".W", reports=reports) for reports in (False, True, True)]
    assert [driver.read().power_w for driver in drivers] == [0, 0, 0]
    assert [driver.reads_by[4:] for driver in drivers] == ["polling", "reports", "polling"]
    drivers[1].close()
    wait_until(lambda: drivers[2].read() and drivers[2].reads_by == "MMS reports")


def test_a_steady_device_stays_alive_and_a_silent_one_does_not(bench, requests):
    bench.serve(POWER, reported=[("W", "MX")])
    address, flowing = bench.freezable_relay()
    driver = bench.driver(poll_s=0.1, power=".W", address=address, timeout_s=1)
    wait_until(lambda: attempt(driver) == Measurement(0))
    time.sleep(0.5)
    wait_until(lambda: is_served_by_reports(driver, requests))
    flowing.clear()
    wait_until(lambda: "timed out" in attempt(driver))
    bench.set(W_mag_f=5)
    flowing.set()
    assert wait_until(lambda: isinstance(m := attempt(driver), Measurement) and m).power_w == 5


def test_a_device_that_returns_is_learnt_anew(bench):
    driver = bench.driver(power=".W")
    assert attempt(driver) == f"{bench.address}: connection refused"
    for data, power_w in ((POWER, 2), (cdc.mv("W", KILOWATT), 2000)):
        bench.serve(data, reported=[("W", "MX")])
        bench.set(W_mag_f=2)
        assert driver.read().power_w == power_w
        bench.server.close()
        wait_until(lambda: "refused" in attempt(driver))


@pytest.mark.parametrize(
    ("data", "table", "expected"),
    [
        *((cdc.apc("X", KILOWATT, model), {}, 1.5) for model in (1, 2, 3, 4)),
        (cdc.apc("X"), {"invert": True, "scale": {"setpoint": 100}}, -15),
        (with_svc(integer(cdc.apc("X", KILOWATT)), 0.01, 1), {}, 50),
    ],
)
def test_a_setpoint_is_given_in_the_devices_terms(bench, data, table, expected):
    bench.serve(data)
    received, driver = bench.commands("X"), bench.driver(setpoint=".X", **table)
    driver.command(1500, UNTIL_S)
    assert received == [expected]
    assert driver.commands_by == "MMS control (GOOSE is not configured)"


def test_release_does_what_the_settings_say(bench):
    bench.serve(cdc.apc("X"), cdc.spc("Local"))
    received, released = bench.commands("X"), bench.commands("Local")
    plain = bench.driver(setpoint=".X")
    plain.release()
    plain.command(5, UNTIL_S)
    plain.release()
    bench.driver(setpoint=".X", release_w=9000).release()
    bench.driver(setpoint=".X", release=".Local").release()
    assert (received, released) == ([5, 0, 9000], [True])


def test_a_refusal_is_an_error_unless_the_switch_is_there_already(bench):
    def operate(value, _):
        raise RefusedError(AddCause.POSITION_REACHED if value else AddCause.BLOCKED_BY_INTERLOCKING)

    bench.serve(cdc.dpc("Pos"))
    bench.server.on_control(f"{NODE}.Pos", operate)
    driver = bench.driver(switch=".Pos")
    driver.command(1, UNTIL_S)
    for failing, power_w, message in (
        (driver, 0, "Pos: blocked by interlocking"),
        (driver, math.nan, "not an order"),
        (bench.driver(setpoint=".Pos"), 1, "Pos: is a switch"),
        (bench.driver(switch=".Lacking"), 1, "Lacking.*no such object"),
        (bench.driver(position=".Pos"), 1, "takes no orders"),
    ):
        with pytest.raises(DeviceError, match=message):
            failing.command(power_w, UNTIL_S)


def test_a_goose_order_does_not_wait_behind_a_read(bench):
    need_raw_sockets()
    goose = {"interface": "lo", "app_id": 7, "control_block": f"T{uuid4().hex}/LLN0$GO$Orders"}
    heard = []
    bench.enter_context(GooseSubscriber("lo", heard.append, control=goose["control_block"]))
    with socket.create_server(bench.address) as silent:
        driver = bench.driver(power=".W", goose=goose, timeout_s=60)
        reader = threading.Thread(target=attempt, args=[driver])
        reader.start()
        with silent.accept()[0]:
            driver.command(100, UNTIL_S)
            wait_until(lambda: heard)
            assert reader.is_alive()
    reader.join()
    with pytest.raises(DeviceError, match="GOOSE on lacking0: no such network interface"):
        bench.driver(power=".W", goose=goose | {"interface": "lacking0"}).command(1, UNTIL_S)


def test_the_osgp_controller_is_read(bench, shared):
    model = as_served(read_ied(shared / "data/scl/osgp_WAGO123.icd"))
    server = bench.enter_context(Server(model, bench.address)).start()
    power, energy = "WAGO123PV1/MMXU1.TotW", "WAGO123PV1/DGEN1.TotWh"
    counter = "WAGO123LOAD1/MMTR2.TotWh"
    server.update({f"{power}.mag.f": 2.5, f"{energy}.mag.f": 40, f"{counter}.actVal": 12})
    pv = bench.driver(poll_s=0.1, power=power, forward_energy=energy, scale={"power": 1000})
    assert (pv.read(), pv.reads_by) == (Measurement(2500, 40), "MMS reports")
    server.update({f"{power}.mag.f": 3})
    wait_until(lambda: pv.read().power_w == 3000)
    assert bench.driver(net_energy=counter).read().net_wh == 12
