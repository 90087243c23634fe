"""The common meter's files here are synthetic: the homes' true flows, plus losses and noise."""

import csv
import shutil
from collections import defaultdict
from random import Random

import pytest

from tests.runs import deltagrid, read_csv, simulate


@pytest.fixture(scope="module")
def honest(day_without_heaters):
    return day_without_heaters


def under_reported(shared, out, member):
    folder = shutil.copytree(
        shared / "scenarios" / "no-heaters", out / "in", copy_function=shutil.copyfile
    )
    rows = read_csv(folder / "profiles.csv")
    for row in rows:
        row[f"{member}_demand_kw"] = float(row[f"{member}_demand_kw"]) * 0.8
    with (folder / "profiles.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    simulate(folder / "community.toml", out)
    return out / "ledger"


def write_meter(honest, path, minutes, stolen_wh=lambda time: 0):
    """With losses of 1% plus a part that grows with the load, and a meter that reads 0.3% high."""
    random, nets_wh = Random(1), defaultdict(list)
    for row in read_csv(honest / "flows.csv"):
        nets_wh[row["time"]].append(float(row["demand_wh"]) - float(row["pv_wh"]))
    imports_wh = [
        (sum(nets) + sum(0.01 * abs(net) + 0.0002 * net**2 for net in nets) + stolen_wh(time))
        * random.gauss(1.003, 0.002)
        for time, nets in nets_wh.items()
    ]
    lines = ["time,import_kwh,export_kwh"]
    for place, time in list(enumerate(nets_wh))[::minutes]:
        part = imports_wh[place : place + minutes]
        imported, exported = (sum(max(sign * wh, 0) for wh in part) / 1000 for sign in (1, -1))
        lines.append(f"{time},{imported:.3f},{exported:.3f}")
    path.write_text("\n".join(lines))
    return path


@pytest.mark.parametrize("minutes", [1, 15, 60])
def test_an_honest_day_fits(honest, tmp_path, minutes):
    meter = write_meter(honest, tmp_path / "meter.csv", minutes)
    ran = deltagrid("audit", "reconcile", honest / "ledger", meter)
    assert (ran.code, ran.out.splitlines()[-1]) == (0, "The readings fit.")


@pytest.mark.slow
@pytest.mark.parametrize("member", ["home01", "home08", "home14"])
def test_one_of_eighteen_who_reports_a_fifth_too_little_is_named(shared, honest, tmp_path, member):
    ledger = under_reported(shared, tmp_path, member)
    for minutes in (15, 60):
        meter = write_meter(honest, tmp_path / "meter.csv", minutes)
        ran = deltagrid("audit", "reconcile", ledger, meter, "--json")
        assert (ran.code, ran.json["suspect"]["member"]) == (1, member)
        assert ran.json["suspect"]["missing_share"] == pytest.approx(0.25, abs=0.05)


def test_a_load_that_bypasses_every_meter_shows_in_its_periods(honest, tmp_path):
    meter = write_meter(honest, tmp_path / "meter.csv", 15, lambda time: 20 * ("T03:" in time))
    ran = deltagrid("audit", "reconcile", honest / "ledger", meter, "--json")
    assert ran.code == 1
    assert [each["from"][11:16] for each in ran.json["misfits"]] == [
        "03:00",
        "03:15",
        "03:30",
        "03:45",
    ]
    assert "4 periods do not fit" in deltagrid("audit", "reconcile", honest / "ledger", meter).out


@pytest.mark.parametrize(("extra_kwh", "code"), [(1, 0), (12, 1), (-5, 1)])
def test_a_utilitys_bill_is_judged_as_a_whole(honest, tmp_path, extra_kwh, code):
    flows = read_csv(honest / "flows.csv")
    net_kwh = sum(float(row["demand_wh"]) - float(row["pv_wh"]) for row in flows) / 1000
    bill = tmp_path / "bill.csv"
    bill.write_text(
        "from,until,import_kwh,export_kwh,cost\n"
        f"2023-06-14T00:00,2023-06-15T00:00,{net_kwh + 30 + extra_kwh:.2f},30,11.50\n"
    )
    ran = deltagrid("audit", "reconcile", honest / "ledger", bill, "--json")
    assert ran.code == code
    assert (ran.json["billed_cost"], round(ran.json["members_cost"], 2)) == (11.5, 10.23)


def test_a_file_of_another_day_is_bad_input(honest, tmp_path):
    meter = write_meter(honest, tmp_path / "meter.csv", 60)
    meter.write_text(meter.read_text().replace("2023-06-14", "2023-06-20"))
    ran = deltagrid("audit", "reconcile", honest / "ledger", meter)
    assert ran.code == 2
    assert "has no period that every member has reported" in ran.err
