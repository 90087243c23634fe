"""The steward's bids, when the neighbours, the files or the clock are awkward."""

import datetime as dt
from zoneinfo import ZoneInfo

import pytest

from deltagrid.files.community import Community
from deltagrid.plugins import Context, History, Series, View
from deltagrid.plugins.vpp.pool import BAND, EXPORT, HEAT
from deltagrid.plugins.vpp.settings import VppSettings
from deltagrid.plugins.vpp.trader import Trader
from tests.runs import read_csv


class Desk:
    """Three homes that each expect to export 1 kW, and have 0.9 kW of band."""

    def __init__(self, folder, zone="Europe/Madrid", **settings):
        members = [{"id": name, "battery": {"capacity_kwh": 10, "power_kw": 3}} for name in "abc"]
        tariff = {"buy_per_kwh": 0.2, "sell_per_kwh": 0.1}
        community = Community(name="t", timezone=zone, tariff=tariff, member=members)
        terms = VppSettings(band_per_kw_h=0.02).model_copy(update=settings)
        self.trader = Trader(terms, Context(community, community.members[0], folder))
        self.folder, self.zone = folder, ZoneInfo(zone)

    def step(self, time, homes="abc", held=(), **odd):
        time_s = dt.datetime.fromisoformat(time).replace(tzinfo=self.zone).timestamp()
        usual = {EXPORT: 1000, BAND: 900, HEAT: 0}
        shared = {
            name: [
                Series(key, "", int(time_s // 3600 * 3600), 3600, (value,))
                for key, value in (usual | odd if name == "c" else usual).items()
            ]
            for name in homes
        }
        view = View(time_s, History(0, 60), [], [], None, {}, {}, {}, {}, True, held)
        self.series, commitments = self.trader.step(view, shared, 1800)
        return commitments

    def bids(self, day):
        path = self.folder / "outbox" / "day-ahead" / f"{day}.csv"
        return (
            [(float(r["energy_kwh"]), float(r["band_kw"])) for r in read_csv(path)]
            if path.exists()
            else []
        )


@pytest.mark.parametrize(
    ("today", "tomorrow", "hours"),
    [("2026-03-28", "2026-03-29", 23), ("2026-10-24", "2026-10-25", 25)],
)
def test_tomorrow_is_bid_at_noon_with_all_its_hours(tmp_path, today, tomorrow, hours):
    desk = Desk(tmp_path)
    desk.step(f"{today} 11:45")
    assert desk.bids(tomorrow) == []
    desk.step(f"{today} 12:00")
    assert desk.bids(tomorrow) == [(3, 2.7)] * hours


def test_silent_neighbours_are_awaited_for_an_hour(tmp_path):
    desk = Desk(tmp_path)
    for time, homes in ("08:00", "abc"), ("11:45", "abc"), ("12:00", "a"), ("12:45", "ab"):
        desk.step(f"2026-06-14 {time}", homes)
        assert desk.bids("2026-06-15") == []
    desk.step("2026-06-14 13:00", "ab")
    assert desk.bids("2026-06-15") == [(2, 1.8)] * 24


def test_a_neighbour_cannot_sell_more_than_its_equipment_allows(tmp_path):
    desk = Desk(tmp_path)
    desk.step("2026-06-14 12:00", **{EXPORT: 2e9})
    assert desk.bids("2026-06-15") == []
    desk.step("2026-06-14 12:15", **{BAND: 2e9, HEAT: -1e300})
    assert desk.bids("2026-06-15") == [(3, 2.7)] * 24


def test_neither_a_restart_nor_a_new_steward_bids_again(tmp_path):
    sold = Desk(tmp_path).step("2026-06-14 12:00")
    assert Desk(tmp_path).step("2026-06-14 12:00", "a") == sold
    (calls := tmp_path / "calls.csv").write_text("time,call\n2026-06-14 14:00,-1\n")
    successor = Desk(tmp_path / "new", reserve_file=calls)
    [call] = successor.step("2026-06-14 13:45", held=sold)[:1]
    assert (call.product, call.power_w, successor.bids("2026-06-15")) == ("activation", -2700, [])


def test_a_call_after_midnight_is_served_where_the_zone_is_half_an_hour_off(tmp_path):
    (calls := tmp_path / "calls.csv").write_text(
        "time,call\n2026-06-15 00:15,1\n2026-06-15 00:30,0\n"
    )
    desk = Desk(tmp_path, "Asia/Kolkata", reserve_file=calls)
    desk.step("2026-06-14 12:00")
    assert desk.step("2026-06-15 00:00")[0].product == "activation"
    calls.write_text("time,call\n2026-06-15 00:15,yes\n")
    assert desk.step("2026-06-15 00:15")[0].product == "activation"
    assert "the last good reserve file stays" in desk.series[-1].note


def test_a_call_does_not_last_until_the_files_next_row(tmp_path):
    (calls := tmp_path / "calls.csv").write_text(
        "time,call\n2026-06-14 14:30,1\n2026-06-14 23:00,1\n"
    )
    desk = Desk(tmp_path, reserve_file=calls)
    desk.step("2026-06-14 12:00")
    spans = [
        c.until_s - c.from_s for c in desk.step("2026-06-14 14:15") if c.product == "activation"
    ]
    assert spans == [1800, 1800]
