"""The example, in the lab. Its truth is devices.csv, beside a run with no plugin."""

import shutil
import subprocess
import urllib.request
from collections import Counter
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import pytest

from deltagrid.files.community import load_community
from deltagrid_network.addresses import LOOPBACK, free_port
from tests.components import wait_until
from tests.runs import COMMAND, deltagrid, read_csv, simulate

EXAMPLE = Path(__file__).parents[4] / "examples" / "demand-response"
ROLES = ("hot_water", "space_heating")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With slots of five minutes, for speed."""
    folder = shutil.copytree(EXAMPLE, tmp_path_factory.mktemp("runs") / "in")
    text = (folder / "community.toml").read_text() + "[market]\nslot_seconds = 300\n"
    (folder / "community.toml").write_text(text)
    lines = [line for line in text.splitlines() if not line.startswith(("[plugin", "forecast_"))]
    (folder / "alone.toml").write_text("\n".join(lines))
    return folder


@pytest.fixture(scope="module")
def day(folder):
    assert simulate(folder / "community.toml", folder / "steered")["plugin_problems"] == []
    simulate(folder / "alone.toml", folder / "alone")
    return folder / "steered", folder / "alone"


@pytest.fixture(scope="module")
def generous(folder):
    """The morning, in homes that accept the cost of warming their rooms."""
    text = (folder / "community.toml").read_text()
    text = text.replace("forecast_file", "max_cost_per_day = 0.25\nforecast_file")
    (folder / "generous.toml").write_text(
        text.replace("[simulation]", '[simulation]\nuntil = "11:00"')
    )
    simulate(folder / "generous.toml", folder / "generous")
    return folder / "generous"


def error_wh(out):
    """By the half hour: the PV that was not forecast, less the loads' energy."""
    found = Counter()

    def add(time, energy_wh):
        found[time[11:13], time[14] >= "3"] += energy_wh

    for row in read_csv(out / "flows.csv"):
        add(row["time"], float(row["pv_wh"]))
    for row in read_csv(EXAMPLE / "forecast.csv"):
        add(row["time"], -500 * float(row["pv_kw"]))
    errors = dict(found)
    for row in read_csv(out / "devices.csv"):
        add(row["time"], -sum(float(row[f"{role}_w"] or 0) for role in ROLES) / 12)
    return errors, found


def powers_w(out, member, role, hour=""):
    rows = (row for row in read_csv(out / "devices.csv") if row["member"] == member)
    return [float(row[f"{role}_w"]) for row in rows if row["time"][11:].startswith(hour)]


def test_the_error_is_halved_with_its_rebound_and_the_plugin_knows_by_how_much(day):
    (errors, steered), (_, alone) = map(error_wh, day)
    left_wh = sum(abs(error + steered[key] - alone[key]) for key, error in errors.items())
    cut = 1 - left_wh / sum(map(abs, errors.values()))
    assert cut > 0.5
    told = [row for row in read_csv(day[0] / "series.csv") if row["series"] == "dr_cut"]
    assert [float(row["value"]) for row in told if "T23:55" in row["time"]] == pytest.approx(
        [cut] * 4, abs=0.02
    )


def test_every_load_stays_in_its_band(day):
    community = load_community(EXAMPLE / "community.toml")
    for row in read_csv(day[0] / "devices.csv"):
        for role, load in community.member(row["member"]).thermostats.items():
            assert load.min_c <= float(row[f"{role}_c"]) <= load.max_c


@pytest.mark.parametrize("role", ROLES)
def test_a_home_without_panels_takes_its_share_of_a_sunny_morning(day, generous, role):
    outs = day if role == "hot_water" else (generous, day[1])
    steered, alone = (sum(powers_w(out, "home03", role, "10")) / 12 for out in outs)
    assert steered > alone + 50


def test_in_the_override_hours_a_load_follows_its_own_thermostat(day):
    load = load_community(EXAMPLE / "community.toml").member("home04").space_heating
    rows = [row for row in read_csv(day[0] / "devices.csv") if row["member"] == "home04"]
    own = {
        row["time"][11:16]
        for before, row in pairwise(rows)
        if float(row["space_heating_w"])
        == pytest.approx(load.thermostat_w(float(before["space_heating_c"])), abs=25)
    }
    assert {f"12:{minute:02}" for minute in range(0, 60, 5)} <= own
    assert not {"11:55", "13:05"} & own


@pytest.mark.slow
def test_over_iec_61850_the_loads_do_as_in_a_simulation_and_the_page_shows_it(folder):
    listen, path = f"{LOOPBACK}:{free_port()}", folder / "hours.toml"
    hours = '[simulation]\nfrom = "10:00"'
    path.write_text((folder / "community.toml").read_text().replace("[simulation]", hours))
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def shows_it():
        with suppress(OSError), direct.open(f"http://{listen}/home/2", timeout=30) as answer:
            page = answer.read().decode()
            return all(words in page for words in ("4 of 4 homes", "a cut of", "Asked to take"))

    command = [*COMMAND, "testbed", path, "--out", folder / "real", "--serve", listen]
    with subprocess.Popen([*command, "--speed", "1500"]) as testbed:
        try:
            wait_until(lambda: testbed.poll() is not None or shows_it(), 300)
        finally:
            testbed.terminate()
    assert testbed.returncode == 130, "the page never showed it"
    until = read_csv(folder / "real" / "devices.csv")[-1]["time"]
    path.write_text(path.read_text().replace(hours, f'{hours}\nuntil = "{until}"'))
    simulate(path, folder / "simulated")
    for role in ROLES:
        real, simulated = (powers_w(folder / o, "home03", role) for o in ("real", "simulated"))
        assert len(simulated) > 5
        assert real[:-1] == pytest.approx(simulated, abs=10)


def test_a_missing_forecast_stops_the_run_before_it_starts(folder, tmp_path):
    path = folder / "missing.toml"
    path.write_text((folder / "community.toml").read_text().replace("forecast.csv", "gone.csv"))
    ran = deltagrid("simulate", path, "--out", tmp_path)
    assert ran.code == 2
    assert "gone.csv" in ran.err
