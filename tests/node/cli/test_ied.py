import re
import signal
import socket
import subprocess
import tomllib
from contextlib import closing, contextmanager

import pytest

from deltagrid.devices.clock import SystemClock
from deltagrid.devices.settings import DeviceSettings, open_driver
from deltagrid.iec61850 import cdc
from deltagrid.iec61850.binding import Client, Dbpos
from deltagrid.iec61850.certificates import new_identity
from deltagrid.iec61850.discovery import discover
from deltagrid.iec61850.discovery.stand_in import StandIn
from deltagrid.iec61850.model import Ied, LogicalDevice
from deltagrid.iec61850.orders import CONTROL_LIFE_S
from deltagrid.iec61850.scl import write_scl
from deltagrid.iec61850.selectors import Selectors
from deltagrid.lab.ied_run import Appliance, Feed, ProfileFeed
from deltagrid_network.addresses import Address, free_port
from tests.components import need_raw_sockets, wait_until
from tests.runs import COMMAND, HEATER, between, deltagrid, write_community

HOUR_S = 3600


@contextmanager
def running(*arguments, stop=signal.SIGTERM, offered=False):
    """Yields the address and the printed devices."""
    address = f"127.0.0.1:{free_port()}"
    command = [*COMMAND, "ied", "run", *map(str, arguments), "--listen", address]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            printed = ""
            while not (line := process.stdout.readline()).startswith("Serving on"):
                assert line, printed
                printed += line
            yield address, devices_in(printed, offered=offered)
            process.send_signal(stop)
            assert process.wait(30) == 0
        finally:
            process.kill()


def devices_in(text, offered=False):
    if offered:
        text = re.sub(r"(?m)^# (?=\[|\w+ = )", "", text)
    tables = tomllib.loads(text)["device"]
    return {table["id"]: DeviceSettings.model_validate(table) for table in tables}


def discovered(source, *options):
    ran = deltagrid("ied", "discover", source, *options)
    assert ran.code == 0, ran.err
    return devices_in(ran.out)


def without_address(devices):
    return {
        name: (device.role, device.rated_kw, dict(device.mms) | {"address": None})
        for name, device in devices.items()
    }


def driver_of(device):
    patient = device.mms.model_copy(update={"timeout_s": 20})
    return closing(open_driver(device.model_copy(update={"mms": patient}), SystemClock(), 1, None))


def power_w(driver):
    return driver.read(fresh=True).power_w


def order(driver, watts, seconds=60):
    driver.command(watts, SystemClock().time_s() + seconds)


@pytest.mark.parametrize("name", ["osgp_WAGO123.icd", "osgp_Pampus.icd"])
def test_a_file_and_its_server_give_one_mapping_that_the_driver_can_use(shared, name):
    path = shared / "data/scl" / name
    with running("--scl", path, "--power-kw", 2, "--speed", 600) as (address, printed):
        live = discovered(address)
        assert live == printed
        assert without_address(live) == without_address(discovered(path))
        for device, counter in (("pv1", "forward_wh"), ("load5", "net_wh")):
            with driver_of(live[device]) as driver:
                assert power_w(driver) == 2000
                wait_until(lambda d=driver, c=counter: getattr(d.read(fresh=True), c) > 0)


def test_a_relay_is_metered_in_its_own_units(shared):
    path = shared / "data/scl/abb_MNSREF615_1.cid.gz"
    options = "--power-kw", -20, "--speed", 3600
    with running("--scl", path, *options, offered=True) as (address, printed):
        answer = deltagrid("ied", "discover", address, "--json").json
        assert (answer["has_der"], answer["protection_relay"]) == (False, True)
        assert answer["devices"] == []
        assert [device["role"] for device in answer["offered"]].count("grid") == 1
        with driver_of(printed["grid1"]) as driver:
            assert power_w(driver) == pytest.approx(-20_000)
            assert wait_until(lambda: driver.read(fresh=True).reverse_wh) >= 1000


def test_a_battery_from_a_file_follows_orders_within_the_rating_that_it_states(tmp_path):
    kilowatt = cdc.Units(38, 3)
    nodes = (
        cdc.lln0(),
        cdc.logical_node("MMXU", cdc.mv("TotW", kilowatt)),
        cdc.logical_node("DSTO", cdc.mv("UseSocPct"), cdc.asg("ChaWMaxRtg", 2.5, kilowatt)),
        cdc.logical_node("DWGC", cdc.apc("WSpt", kilowatt, 4)),
    )
    path = tmp_path / "unit.icd"
    path.write_text(write_scl(Ied("Unit", (LogicalDevice("LD", nodes),))), encoding="utf-8")
    with running("--scl", path) as (address, _):
        battery = discovered(address)["battery1"]
        assert battery.rated_kw == 2.5
        with driver_of(battery) as driver:
            assert driver.read(fresh=True).state_of_charge == 0.5
            order(driver, 4000)
            wait_until(lambda: power_w(driver) == 2500)
            assert driver.read(fresh=True).state_of_charge >= 0.5


@pytest.mark.parametrize("kind", ["meter", "pv", "heater", "battery", "switch"])
def test_a_built_in_device_is_discovered_from_its_icd(tmp_path, kind):
    path = tmp_path / "model.icd"
    assert deltagrid("ied", "run", kind, "--export-icd", path).code == 0
    [device] = discovered(path).values()
    assert device.role == kind.replace("meter", "grid")
    assert bool(device.mms.control) == (kind not in ("meter", "pv"))
    assert "exists already" in deltagrid("ied", "run", kind, "--export-icd", path).err


def test_a_members_meter_is_read_by_what_it_prints_and_by_what_is_discovered(tmp_path):
    community = write_community(tmp_path, {"a": (between(12, 24, 3), 1)})
    feed = ("--community", community, "--member", "a", "--from", "12:00")
    with running("meter", *feed, stop=signal.SIGINT) as (address, printed):
        for device in (*printed.values(), *discovered(address).values()):
            with driver_of(device) as driver:
                assert power_w(driver) == pytest.approx(-2000, abs=1)


@pytest.mark.parametrize("goose", [False, True])
def test_a_heater_follows_an_order_until_it_ends(goose):
    if goose:
        need_raw_sockets()
    options = ("--goose-interface", "lo") if goose else ()
    with running("heater", "--rated-kw", 2, "--power-kw", 0.5, *options) as (_, printed):
        [heater] = printed.values()
        with driver_of(heater) as driver:
            assert power_w(driver) == 500
            wait_until(lambda: order(driver, 1500, 2) or power_w(driver) == 1500)
            assert driver.commands_by.startswith("GOOSE" if goose else "MMS")
            if not goose:
                driver.release()  # MMS control carries no expiry, and lasts for minutes
            wait_until(lambda: power_w(driver) == 500)


def test_an_order_to_a_files_switch_is_shown_and_lapses():
    ied = Ied(
        "Unit", (LogicalDevice("LD", (cdc.lln0(), cdc.logical_node("CSWI", cdc.dpc("Pos")))),)
    )
    found, address = discover(ied), Address("127.0.0.1", free_port())
    stand_in = StandIn(ied, found, address)
    stand_in.publish({}, 1000)
    with stand_in.server.start(), Client(address, request_timeout_s=20) as client:
        client.operate("UnitLD/CSWI1.Pos", True)
        wait_until(lambda: client.read("UnitLD/CSWI1.Pos.stVal", "ST") == Dbpos.ON)
    assert stand_in.order_w(found.proposals[0]) > 0
    stand_in.publish({}, 1000 + CONTROL_LIFE_S)
    assert stand_in.order_w(found.proposals[0]) is None


def test_profiles_loop_and_counters_integrate_them(tmp_path):
    community = write_community(tmp_path, {"a": (between(10, 14, 3), 1)}, extra={"a": HEATER})
    feed = ProfileFeed(community, "a", "00:00")
    days = (feed.start_s, feed.start_s + 48 * HOUR_S)
    meter = Appliance("grid", 10, feed).run(*days, None)
    assert (meter.forward_wh, meter.reverse_wh) == pytest.approx((40_000, 16_000), abs=1)
    heater = Appliance("heater", feed.rated_kw("heater"), feed)
    assert heater.run(*days, None).forward_wh == pytest.approx(2 * 3600)


def test_a_battery_stays_within_its_rating_and_capacity():
    battery = Appliance("battery", 2, Feed(capacity_kwh=4))
    assert battery.run(0, 60, 9000).power_w == 2000
    full = battery.run(60, 5 * HOUR_S, 9000)
    assert (full.power_w, full.state_of_charge, full.forward_wh) == pytest.approx((0, 1, 2000))
    empty = battery.run(5 * HOUR_S, 9 * HOUR_S, -9000)
    assert (empty.power_w, empty.state_of_charge, empty.reverse_wh) == pytest.approx((0, 0, 4000))


def test_a_password_and_tls_are_served_discovered_and_used(tmp_path):
    (tmp_path / "password").write_text("open sesame\n")
    for name in ("ied", "node"):
        identity = new_identity(name)
        (tmp_path / f"{name}.pem").write_bytes(identity.certificate_pem)
        (tmp_path / f"{name}.key").write_bytes(identity.key_pem)

    def options(own, other):
        files = {"--tls-ca": f"{other}.pem", "--tls-certificate": f"{own}.pem"}
        files |= {"--tls-key": f"{own}.key", "--password-file": "password"}
        return [part for flag, name in files.items() for part in (flag, tmp_path / name)]

    with running("pv", *options("ied", "node")) as (address, printed):
        assert printed["pv1"].mms.tls.ca_file == tmp_path / "ied.pem"
        assert deltagrid("ied", "discover", address, *options("node", "ied")[:-2]).code == 1
        with driver_of(discovered(address, *options("node", "ied"))["pv1"]) as driver:
            assert power_w(driver) == 1000


def test_selectors_come_from_the_file_and_an_unusable_one_is_named(tmp_path):
    device = LogicalDevice("LD", (cdc.lln0(), cdc.logical_node("MMXU", cdc.mv("TotW"))))
    selectors = Selectors("0002", "0001", "X1", "1.3.9999.23", 23)
    path = tmp_path / "unit.icd"
    path.write_text(write_scl(Ied("Unit", (device,), selectors=selectors)), encoding="utf-8")
    mms = discovered(path)["grid1"].mms
    assert (mms.t_selector, mms.ap_title, mms.ae_qualifier) == ("0002", "1.3.9999.23", 23)
    assert "p_selector, 'X1', is left out" in deltagrid("ied", "discover", path).out


def test_a_host_that_refuses_or_stays_silent():
    with socket.socket() as peer:
        peer.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{peer.getsockname()[1]}"
        refused = deltagrid("ied", "discover", address)
        peer.listen()
        silent = deltagrid("ied", "discover", address, "--timeout-s", 0.2)
        taken = deltagrid("ied", "run", "pv", "--listen", address)
    for ran, cause in ((refused, "connection refused"), (silent, ""), (taken, "in use")):
        assert (ran.code, ran.out) == (1, "")
        assert address in ran.err
        assert cause in ran.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("discover missing.icd", "no such file"),
        ("discover 127.0.0.1:99999", "neither a file nor"),
        ("run", "give either a kind"),
        ("run pv --member a", "--member needs --community"),
        ("run pv --goose-interface lo", "needs a heater, battery or switch"),
        ("run pv --power-kw nan", "--power-kw must be from 0"),
        ("run pv --tls-ca a.pem", "--tls-ca needs --tls-certificate"),
        ("run pv --password-file missing.txt", "missing.txt: cannot be read"),
        ("discover 127.0.0.1 --tls-key a.key", "give both"),
        ("run pv --speed 0", "--speed must be"),
        ("run pv --listen :1", "--listen must be"),
    ],
)
def test_bad_input(arguments, message):
    ran = deltagrid("ied", *arguments.split())
    assert ran.code == 2
    assert message in ran.err
