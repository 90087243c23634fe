import csv
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from deltagrid.files.scenario import load_scenario

MADRID = ZoneInfo("Europe/Madrid")
SPRING, SUMMER, AUTUMN = "2024-03-31", "2024-06-14", "2024-10-27"
HOURS = list(range(0, 1440, 60))
QUARTERS = list(range(0, 1440, 15))


def rows(minutes, cells, day=SUMMER, offsets=True):
    """A row at each of `minutes` after the day's start; `{}` in `cells` is the row's number."""
    start = datetime.fromisoformat(day).replace(tzinfo=MADRID).astimezone(UTC)
    moments = ((start + timedelta(minutes=minute)).astimezone(MADRID) for minute in minutes)
    return "".join(
        f"{moment.isoformat()[: None if offsets else 19]},{cells.format(number)}\n"
        for number, moment in enumerate(moments)
    )


def without(minutes, *missing):
    return [minute for minute in minutes if minute not in missing]


@pytest.fixture
def load(write):
    def load(profiles=None, prices=None, *, header="a_pv_kw,a_demand_kw,b_demand_kw", **toml):
        write("profiles.csv", f"time,{header}\n{profiles or rows(HOURS, '2,1,0.5')}")
        write("prices.csv", f"time,buy_per_kwh,sell_per_kwh\n{prices}")
        tariff = 'file = "prices.csv"' if prices else "buy_per_kwh = 0.29\nsell_per_kwh = -0.05"
        community = f"""
            name = "test"
            timezone = "Europe/Madrid"
            [market]
            {toml.get("market", "")}
            [tariff]
            {tariff}
            [simulation]
            profiles = "profiles.csv"
            [[member]]
            id = "a"
            pv_kw = 3
            {toml.get("a", "")}
            [[member]]
            id = "{toml.get("b_id", "b")}"
            {toml.get("b", "")}
        """
        return load_scenario(write("community.toml", community))

    return load


def price_spans(scenario):
    start = scenario.first_slot
    return [(first - start, end - start) for first, end, _, _ in scenario.prices]


def test_a_plain_day(load):
    scenario = load()
    first_slot = 1_718_316_000 // 60
    assert (scenario.first_slot, scenario.end_slot) == (first_slot, first_slot + 1440)
    assert list(scenario.demand_milliwh["a"][:3]) == [16_666, 16_667, 16_667]
    assert sum(scenario.pv_milliwh["a"]) == 48_000_000
    assert list(scenario.pv_milliwh["b"]) == [0] * 1440
    assert scenario.prices == [(first_slot, first_slot + 1440, 290_000, -50_000)]
    assert scenario.membership == {"a": (first_slot, None), "b": (first_slot, None)}


def test_the_example_loads():
    scenario = load_scenario(Path(__file__).parents[3] / "examples/three-homes/community.toml")
    assert scenario.community.simulation.synthetic
    assert scenario.end_slot - scenario.first_slot == 1440
    assert scenario.membership["home03"] == (scenario.first_slot + 480, None)


@pytest.mark.parametrize("name", ["sunny", "cloudy", "broken-cloud", "no-heaters"])
def test_measured_days_keep_every_milliwatt_hour(shared, name):
    folder = shared / "scenarios" / name
    scenario = load_scenario(folder / "community.toml")
    table = list(csv.DictReader((folder / "profiles.csv").read_text().splitlines()))
    for kind, series in ("pv", scenario.pv_milliwh), ("demand", scenario.demand_milliwh):
        assert len(series) == 18
        for member, energies in series.items():
            kw_minutes = sum(Decimal(row.get(f"{member}_{kind}_kw", 0)) for row in table)
            assert sum(energies) == kw_minutes * 10**6 // 60


@pytest.mark.parametrize("offsets", [True, False])
@pytest.mark.parametrize("step", [15, 60])
@pytest.mark.parametrize(("day", "hours"), [(SPRING, 23), (AUTUMN, 25)])
def test_days_on_which_clocks_change(load, day, hours, step, offsets):
    minutes = range(0, hours * 60, step)
    scenario = load(rows(minutes, "0,1,1", day, offsets), rows(minutes, "{},0", day, offsets))
    assert scenario.slot_at("24:00") == scenario.end_slot == scenario.first_slot + hours * 60
    assert sum(scenario.demand_milliwh["a"]) == hours * 10**6
    assert price_spans(scenario) == [(minute, minute + step) for minute in minutes]


@pytest.mark.parametrize(
    ("day", "clocks", "expected"),
    [
        (SPRING, ["01:00", "02:00"], "line 3, column 'time': 2024-03-31 02:00:00 does not exist"),
        (AUTUMN, ["01:00", "02:00", "03:00"], "line 3, column 'time': '2024-10-27 02:00' is ambig"),
        (AUTUMN, ["02:00", "02:15"], "line 2, column 'time': '2024-10-27 02:00' is ambiguous"),
        (AUTUMN, ["02:00", "02:00", "02:00"], "line 4, column 'time': 2024-10-27T02:00:00+01:00"),
        (SUMMER, ["01:00"], "line 2: one row does not show how long a row lasts"),
        (SUMMER, ["01:00", "03:00", "04:00"], "line 3, column 'time': there is a gap"),
        (SUMMER, ["01:00", "02:00", "03:00", "03:10"], "line 5, column 'time': the step changes"),
    ],
)
def test_profile_times_that_are_refused(load, refusal, day, clocks, expected):
    profiles = "".join(f"{day} {clock},0,1,1\n" for clock in clocks)
    assert f"profiles.csv: {expected}" in refusal(load, profiles)


@pytest.mark.parametrize(("cell", "cause"), [("-0.001", "negative"), ("100.001", "out of range")])
def test_powers_out_of_bounds(load, refusal, cell, cause):
    message = refusal(load, rows(HOURS, f"0,1,{cell}"))
    assert f"line 2, column 'b_demand_kw': the demand of 'b' is {cause} in 24 intervals" in message
    assert "it must be from 0 to market.max_power_kw (100 kW)" in message


def test_a_span_too_long_to_hold(load, refusal):
    assert "too many to hold" in refusal(load, "1980-01-01,0,1,1\n2080-01-01,0,1,1\n")


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("a_demand_kw,b_demand_kw,x,y", "the column 'a_pv_kw' is missing"),
        ("a_pv_kw,a_demand_kw,b_demnad_kw,x", "is missing; the nearest is 'b_demnad_kw'"),
        ("a_pv_kw,a_demand_kw,b_demand_kw,b_pv_mw", "no member; did you mean 'b_pv_kw'?"),
        ("a_pv_kw,a_demand_kw,b_demand_kw,bee_pv_kw", "'bee_pv_kw' matches no member"),
    ],
)
def test_missing_and_misspelt_columns(load, refusal, header, expected):
    assert expected in refusal(load, rows(HOURS, "1,1,1,1"), header=header)


def test_other_homes_and_notes_are_listed_as_ignored(load):
    header = "a_pv_kw,a_demand_kw,b_demand_kw,b_pv_kw,c_pv_kw,c_demand_kw,note"
    scenario = load(rows(HOURS, "1,1,1,2,1,1,fine"), header=header)
    assert scenario.ignored_columns == ("c_pv_kw", "c_demand_kw", "note")
    assert sum(scenario.pv_milliwh["b"]) == 48_000_000


@pytest.mark.parametrize("name", ["A", "<b>x, y</b>", "=1+1"])
def test_unusual_ids_find_their_own_columns(load, name):
    scenario = load(header=f'a_pv_kw,a_demand_kw,"{name}_demand_kw"', b_id=name)
    assert sum(scenario.demand_milliwh[name]) == 12_000_000
    assert not any(scenario.pv_milliwh[name])


def test_prices_are_cut_to_the_profiles_and_holes_elsewhere_do_not_matter(load):
    scenario = load(rows([90, 135], "0,1,1"), rows(without(HOURS, 600), "0.1{},-0.00001"))
    assert price_spans(scenario) == [(0, 30), (30, 90)]
    assert [interval[2:] for interval in scenario.prices] == [(110_000, -10), (120_000, -10)]


@pytest.mark.parametrize(
    "minutes",
    [HOURS[:12] + QUARTERS[48:], QUARTERS[:48] + HOURS[12:], sorted([*HOURS, 630]), [0, 720]],
)
def test_price_steps(load, minutes):
    scenario = load(prices=rows(minutes, "{},0"))
    assert price_spans(scenario) == list(zip(minutes, [*minutes[1:], 1440], strict=True))


@pytest.mark.parametrize("minutes", [HOURS, QUARTERS, HOURS[:12] + QUARTERS[48:]])
def test_any_one_missing_price_is_noticed_and_named(load, refusal, minutes):
    for missing in minutes:
        message = refusal(load, prices=rows(without(minutes, missing), "0.2,0.1"))
        assert message.startswith("prices.csv: line ")
        assert message.endswith(
            f"no price for {SUMMER}T{missing // 60:02}:{missing % 60:02}:00+02:00"
        )


def test_an_hour_that_lost_its_quarters_is_a_gap(load, refusal):
    message = refusal(load, prices=rows(without(QUARTERS, 615, 630, 645), "0.2,0.1"))
    assert "there is a gap before this row: there is no price for 2024-06-14T10:15" in message


def test_a_slot_has_one_price(load, refusal):
    hourly = "slot_seconds = 3600"
    assert len(load(prices=rows(QUARTERS, "0.2,0.1"), market=hourly).prices) == 24
    message = refusal(load, prices=rows(QUARTERS, "{},0"), market=hourly)
    assert "line 3: the price changes at 2024-06-14T00:15:00+02:00, inside a slot" in message


@pytest.mark.parametrize(
    "text",
    ['"10:30"', "10:30:00", '"2024-06-14T10:30"', "2024-06-14T10:30:00", "2024-06-14T08:30:00Z"],
)
def test_joining_and_leaving(load, text):
    scenario = load(a=f"leaves = {text}", b=f"joins = {text}")
    first, handover = scenario.first_slot, scenario.first_slot + 630
    assert scenario.membership == {"a": (first, handover), "b": (handover, None)}


def test_a_term_beyond_the_profiles_is_a_founder_who_stays(load):
    scenario = load(b='joins = 2020-01-01\nleaves = "24:00"', market='steward = "b"')
    assert scenario.membership["b"] == (scenario.first_slot, None)


@pytest.mark.parametrize(
    ("toml", "expected"),
    [
        ({"b": 'joins = "24:00"'}, "member[1] (b).joins: must be before the profiles end"),
        ({"b": 'joins = "9:00"\nleaves = "9:00"'}, "member[1] (b).leaves: must be after"),
        ({"b": f"leaves = {AUTUMN}T02:30:00"}, "(b).leaves: 2024-10-27 02:30:00 happens twice"),
        ({"a": 'joins = "1:00"', "b": 'joins = "1:00"'}, "no member at 2024-06-14T00:00"),
        ({"a": 'leaves = "9:00"', "b": 'joins = "9:01"'}, "no member at 2024-06-14T09:00"),
        ({"b": 'joins = "9:00"', "market": 'steward = "b"'}, "market.steward: must be a founder"),
    ],
)
def test_memberships_that_are_refused(load, refusal, toml, expected):
    message = refusal(load, **toml)
    assert message.startswith("community.toml: ")
    assert expected in message


def test_slot_at_never_guesses(load, refusal):
    spring, autumn = (load(rows(HOURS, "0,1,1", day)) for day in (SPRING, AUTUMN))
    assert "does not exist" in refusal(spring.slot_at, "02:30")
    assert "or 2024-10-27T02:30:00+01:00" in refusal(autumn.slot_at, "02:30")
    assert autumn.slot_at("2024-10-27T02:30+01:00") == autumn.first_slot + 210
    for text in "", "noon", "24:01", "12:60":
        assert repr(text) in refusal(autumn.slot_at, text)


def test_a_price_file_that_is_high_throughout_is_used_with_a_warning(load):
    scenario = load(prices=rows(range(0, 1440, 60), "25,8"))
    assert scenario.prices[0].buy_micro_per_kwh == 25_000_000
    assert "is it in cents" in scenario.warnings[-1]
