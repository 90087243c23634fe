"""A folder of synthetic homes that is large enough to be read by several processes."""

import subprocess

import pytest

from tests.runs import COMMAND, deltagrid, read_csv

HOMES = range(1, 9)


@pytest.fixture
def community(tmp_path):
    for home in HOMES:
        rows = (f"2026-06-14 {hour:02}:00,{home * (1 + hour % 2)}" for hour in range(24))
        text = "\n".join(["Start (GMT/BST),Import (kWh)", *rows])
        (tmp_path / f"home{'abcdefgh'[home - 1]}.csv").write_text(text)
    assert deltagrid("init", tmp_path, "--timezone", "Europe/London").code == 0
    return tmp_path / "community.toml"


def run(community):
    command = [*COMMAND, "simulate", community, "--out", community.with_name("out")]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.slow
def test_each_home_gets_its_own_file_and_a_fault_in_one_is_named(community):
    assert run(community).returncode == 0
    bills = read_csv(community.with_name("out") / "bills.csv")
    assert [float(bill["grid_bought_kwh"]) for bill in bills] == [36 * home for home in HOMES]
    assert read_csv(community.with_name("out") / "flows.csv")[0]["time"].endswith("00:00:00+01:00")
    broken = community.with_name("homeg.csv")
    broken.write_text(broken.read_text().replace("05:00,14", "05:00,1x4"))
    ran = run(community)
    assert ran.returncode == 2
    assert "homeg.csv: line 7" in ran.stderr and "Traceback" not in ran.stderr
