"""The plant as its members, its trader and an operator meet it. The homes are synthetic."""

import sqlite3
from contextlib import closing
from decimal import Decimal

import pytest

from tests.runs import between, bills, deltagrid, read_csv, simulate, write_community

QUARTERS = "slot_seconds = 900\n[plugin.vpp]\n"


def battery(soc):
    return f"battery = {{ capacity_kwh = 10, power_kw = 3, soc = {soc} }}\n"


def socs(out, member):
    return {
        r["time"][:16]: float(r["soc"])
        for r in read_csv(out / "devices.csv")
        if r["member"] == member
    }


def export_kw(out, start, until):
    rows = [row for row in read_csv(out / "flows.csv") if start <= row["time"][11:16] < until]
    net_wh = sum(float(r["pv_wh"]) - float(r["demand_wh"]) - float(r["flex_wh"]) for r in rows)
    minutes = [int(text[:2]) * 60 + int(text[3:]) for text in (start, until)]
    return net_wh / 1000 * 60 / (minutes[1] - minutes[0])


def test_a_full_battery_covers_a_neighbour_down_to_70_percent(tmp_path):
    homes = {"full": (0, 0), "needy": (0, 1)}
    simulate(
        write_community(tmp_path / "in", homes, market=QUARTERS, extra={"full": battery(0.85)}),
        tmp_path,
    )
    assert min(socs(tmp_path, "full").values()) == pytest.approx(0.7, abs=1e-3)
    assert float(bills(tmp_path, "local_sold_kwh")["full"]) == pytest.approx(1.35, abs=0.01)


def test_it_gives_nothing_that_its_own_day_needs(tmp_path):
    homes = {"full": (0, 0.3), "needy": (0, 1)}
    simulate(
        write_community(tmp_path / "in", homes, market=QUARTERS, extra={"full": battery(0.85)}),
        tmp_path,
    )
    assert bills(tmp_path, "local_sold_kwh")["full"] == 0


def test_an_empty_battery_takes_surplus_up_to_30_percent(tmp_path):
    homes = {"empty": (0, 0), "sun": (between(10, 16, 2), 0)}
    path = write_community(tmp_path / "in", homes, market=QUARTERS, extra={"empty": battery(0.15)})
    path.write_text(path.read_text().replace("pv_kw = 10\nbattery", "battery"))  # no panels
    simulate(path, tmp_path)
    assert max(socs(tmp_path, "empty").values()) == pytest.approx(0.3, abs=1e-3)


def test_the_cheapest_night_hours_bring_it_to_55_percent(tmp_path):
    path = write_community(
        tmp_path / "in",
        {"a": (0, 0.3)},
        market=QUARTERS,
        prices=lambda time: (0.05 if time.hour in (2, 3, 5) else 0.2, 0),
        extra={"a": battery(0.2)},
    )
    simulate(path, tmp_path)
    assert socs(tmp_path, "a")["2026-06-14T06:45"] == pytest.approx(0.55, abs=0.005)
    charging = {
        r["time"][11:13] for r in read_csv(tmp_path / "devices.csv") if float(r["battery_wh"]) > 0
    }
    assert charging == {"02", "03", "05"}


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """Three like days, but for a call that takes the whole band on the second evening."""
    folder = tmp_path_factory.mktemp("plant")
    homes = {"a": (between(10, 16, 3), 0.5), "=b": (0, 0.2), "c": (0, 0.4)}
    path = write_community(
        folder / "in",
        homes,
        days=3,
        market=f'{QUARTERS}band_per_kw_h = 0.02\nreserve_file = "reserve.csv"',
        extra={"a": battery(0.5), "=b": battery(0.15)},
    )
    (folder / "in" / "reserve.csv").write_text(
        "time,call\n2026-06-15 22:00,1\n2026-06-15 23:00,0\n"
    )
    assert simulate(path, folder)["plugin_problems"] == []
    return folder


def test_bids_close_at_noon_and_corrections_follow_a_call(days):
    outbox = days / "outbox" / "vpp" / "a"
    assert sorted(path.stem[-2:] for path in (outbox / "day-ahead").iterdir()) == [
        "14",
        "15",
        "16",
        "17",
    ]
    bids = read_csv(outbox / "day-ahead" / "2026-06-16.csv")
    assert [float(bid["band_kw"]) for bid in bids] == [1.8] * 24
    corrections = read_csv(outbox / "intraday" / "2026-06-16.csv")
    bought = [row for row in corrections if float(row["energy_kwh"]) < 0]
    assert bought
    assert {row["price_per_kwh"] for row in bought} == {"0.210000"}
    third = deltagrid("audit", "plant", days / "ledger", "--from", "2026-06-16", "--json").json
    promised_kwh = sum(Decimal(row["energy_kwh"]) for row in bids + corrections)
    assert float(third["scheduled_kwh"]) == pytest.approx(float(promised_kwh), abs=1e-3)


def test_a_call_is_served_from_the_reserve_and_the_battery_recovers(days):
    [call] = deltagrid("audit", "plant", days / "ledger", "--json").json["calls"]
    assert (call["product"], call["power_kw"]) == ("activation", 1.8)
    assert float(call["delivered_kwh"]) == pytest.approx(1.8, rel=0.05)
    charge = socs(days, "'=b")
    assert 0.05 <= min(charge.values()) < 0.14
    assert charge["2026-06-16T06:00"] == pytest.approx(0.15, abs=0.002)


def test_every_account_of_the_shares_agrees(days):
    plant = deltagrid("audit", "plant", days / "ledger", "--json").json
    shares = {share["member"]: Decimal(share["revenue"]) for share in plant["members"]}
    assert sum(shares.values()) == Decimal(plant["revenue"]) > 2
    assert bills(days, "plant_revenue") == {"a": shares["a"], "'=b": shares["=b"], "c": 0}
    stated = deltagrid("audit", "statement", days / "ledger", "--json").json
    assert stated["total"]["plant_revenue"] == plant["revenue"]
    assert "Plant share" in deltagrid("audit", "statement", days / "ledger").out
    parts = (
        deltagrid("audit", "plant", days / "ledger", option, "2026-06-15T22:20", "--json").json
        for option in ("--from", "--until")
    )
    assert sum(Decimal(part["revenue"]) for part in parts) == Decimal(plant["revenue"])


def test_the_audit_finds_a_share_that_was_changed(days, tmp_path):
    (forged := tmp_path / "ledger").write_bytes((days / "ledger").read_bytes())
    with closing(sqlite3.connect(forged)) as ledger, ledger:
        [(books,)] = ledger.execute("SELECT value FROM state WHERE key = 'plant/books'")
        changed = books[:-1] + bytes([books[-1] ^ 1])
        ledger.execute("UPDATE state SET value = ? WHERE key = 'plant/books'", (changed,))
    ran = deltagrid("audit", "verify", forged)
    assert (ran.code, "plant/books" in ran.err) == (1, True)


@pytest.mark.parametrize("command", ["simulate", pytest.param("testbed", marks=pytest.mark.slow)])
def test_an_operators_set_points_are_delivered_within_5_percent(tmp_path, command):
    homes = {
        "a": (between(1, 2, 2), 0.5),
        "b": (0, 0.2),
        "c": (0, lambda time: 0.4 + time.minute / 100),
    }
    path = write_community(
        tmp_path / "in",
        homes,
        market="slot_seconds = 60" if command == "testbed" else "slot_seconds = 180",
        extra={"a": battery(0.5), "b": battery(0.3)},
    )
    options = ["--set-point", "3@00:15-00:45", "--set-point", "-4@01:15-01:45"]
    options += ["--until", "02:00"] if command == "testbed" else []
    summary = deltagrid(
        command, path, "--out", tmp_path, "--plugin", "vpp", *options, "--json"
    ).json
    assert summary["plugin_problems"] == []
    delivered_kw = export_kw(tmp_path, "00:15", "00:45"), export_kw(tmp_path, "01:15", "01:45")
    assert delivered_kw == pytest.approx((3, -4), rel=0.05)
    assert [call["export_kw"] for call in summary["plant"]["set_points"]] == pytest.approx(
        delivered_kw
    )
    assert export_kw(tmp_path, "00:45", "01:00") == pytest.approx(-0.85, abs=0.01)


@pytest.mark.parametrize(
    ("options", "reserve", "cause"),
    [
        (["--set-point", "nan@10:00-11:00"], "time,call\n2026-06-14 10:00,0\n", "not a power"),
        (["--set-point", "3kW"], "time,call\n2026-06-14 10:00,0\n", "write KW@"),
        ([], "time,call\n2026-06-14 10:00,40\n", "must be from -1 to 1"),
        ([], "time,price\n2026-06-14 10:00,1\n", "none of the columns"),
    ],
)
def test_bad_input_stops_a_run_before_it_starts(tmp_path, options, reserve, cause):
    path = write_community(tmp_path, {"a": (0, 1)}, market=f'{QUARTERS}reserve_file = "r.csv"')
    (tmp_path / "r.csv").write_text(reserve)
    ran = deltagrid("simulate", path, "--out", tmp_path / "out", *options)
    assert (ran.code, cause in ran.err, (tmp_path / "out").exists()) == (2, True, False), ran.err
