"""The forecast commands, on files as users have them."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from deltagrid.model.sun import Site, sun_at
from tests.runs import deltagrid, read_csv

COLUMNS = {"day-ahead": "ghi", "intra-day": "ghi", "load": "load_kw", "pv": "pv_kw"}
every_kind = pytest.mark.parametrize("kind", COLUMNS)
every_kind_at_length = pytest.mark.parametrize(
    "kind",
    ["day-ahead", pytest.param("intra-day", marks=pytest.mark.slow), "load", "pv"],
)


@pytest.fixture(autouse=True)
def _plots_only_when_asked(request, monkeypatch):
    if "plots" not in request.node.name:
        monkeypatch.setattr("deltagrid.plugins.forecast.plots.draw", lambda *_: {})


def table(kind, days=20, start="2024-05-01", lat=40, step_s=None):
    step_s = step_s or (900 if kind == "intra-day" else 3600)
    start_s = int(dt.datetime.fromisoformat(f"{start}T00:00Z").timestamp())
    times_s = np.arange(start_s, start_s + days * 86_400, step_s)
    random = np.random.default_rng(1)
    cover = np.repeat(random.integers(0, 101, days) / 100, 86_400 // step_s)
    noise = random.uniform(0.9, 1.1, len(times_s))
    sun = sun_at(Site(lat, 0), times_s + step_s / 2)
    ghi = sun.clear_sky_w_m2 * (1 - 0.7 * cover) * noise
    values = {"ghi": ghi, "pv_kw": ghi / 250, "load_kw": (2 + np.sin(sun.solar_hour / 4)) * noise}
    return {
        "time": times_s,
        COLUMNS[kind]: values[COLUMNS[kind]],
        "forecast_cloud_cover": cover,
        "forecast_temperature": np.round(20 - 5 * cover),
    }


def write(folder, columns, zone=None):
    lines = [",".join(columns)]
    for time_s, *values in zip(*columns.values(), strict=True):
        time = dt.datetime.fromtimestamp(time_s, ZoneInfo(zone or "UTC"))
        cells = ("" if np.isnan(value) else f"{value:.4f}" for value in values)
        lines.append(",".join([(time.replace(tzinfo=None) if zone else time).isoformat(), *cells]))
    (folder / "data.csv").write_text("\n".join(lines) + "\n")
    return folder / "data.csv"


def backtest(kind, data, *options, test_from="2024-05-18", lat=40):
    place = "--lat", lat, "--lon", 0, "--out", data.with_name("out.csv")
    return deltagrid("forecast", "backtest", kind, data, "--test-from", test_from, *place, *options)


def forecasts(ran, folder):
    assert ran.code == 0, ran.err
    rows = read_csv(folder / "out.csv")
    assert list(rows[0]) == ["issued", "time", "forecast", "lower", "upper"]
    for row in rows:
        assert 0 <= float(row["lower"]) <= float(row["forecast"]) <= float(row["upper"]) < 2000
    return rows


def seconds(text):
    return dt.datetime.fromisoformat(text).timestamp()


@every_kind_at_length
def test_changing_the_future_moves_no_earlier_forecast(tmp_path, kind):
    columns = table(kind)
    before = forecasts(backtest(kind, write(tmp_path, columns)), tmp_path)
    issues = sorted({seconds(row["issued"]) for row in before})
    cut_s = issues[len(issues) // 2 - 1]
    columns[COLUMNS[kind]][columns["time"] >= cut_s] *= 0.4
    columns[COLUMNS[kind]][-30] = 1e6
    after = forecasts(backtest(kind, write(tmp_path, columns)), tmp_path)
    earlier = sum(seconds(row["issued"]) <= cut_s for row in before)
    assert earlier
    assert before[:earlier] == after[:earlier]
    assert before[earlier:] != after[earlier:]
    assert before[0]["time"].startswith("2024-05-18")


@every_kind_at_length
def test_gaps_spikes_and_a_clock_change(tmp_path, kind):
    columns = table(kind, start="2024-10-09")
    day = len(columns["time"]) // 20
    columns[COLUMNS[kind]][[2 * day + 12, 16 * day + day // 2]] = 99_999
    columns[COLUMNS[kind]][17 * day + day // 3 : 17 * day + day // 2] = np.nan
    columns = {name: np.delete(each, range(5 * day, 7 * day)) for name, each in columns.items()}
    data = write(tmp_path, columns, "Europe/Madrid")
    ran = backtest(kind, data, "--timezone", "Europe/Madrid", test_from="2024-10-26")
    rows = forecasts(ran, tmp_path)
    assert {row["time"][-6:] for row in rows} == {"+02:00", "+01:00"}
    assert "left out" in ran.err
    assert "have no value" in ran.err
    if kind in ("load", "pv"):
        assert max(float(row["forecast"]) for row in rows) < 6
    if kind == "load":
        assert {row["issued"][11:16] for row in rows} == {"00:00"}


@every_kind
def test_polar_night(tmp_path, kind):
    data = write(tmp_path, table(kind, start="2024-12-05", lat=80))
    ran = backtest(kind, data, test_from="2024-12-23", lat=80)
    if kind == "intra-day":
        assert (ran.code, "the sun does not rise" in ran.err) == (2, True)
    elif rows := forecasts(ran, tmp_path):
        assert (kind == "load") != all(float(row["upper"]) == 0 for row in rows)
    ran = deltagrid("forecast", kind, data, "--lat", 80, "--lon", 0, "--json")
    assert ran.code == 0, ran.err
    assert (kind == "load") != all(row["forecast"] == 0 for row in ran.json["values"])


@every_kind
def test_the_next_forecast_from_a_short_history_names_its_fallback(tmp_path, kind):
    columns = table(kind, days=4)
    columns[COLUMNS[kind]][columns["time"] >= seconds("2024-05-04T00:00Z")] = np.nan
    ran = deltagrid("forecast", kind, write(tmp_path, columns), "--lat", 40, "--lon", 0)
    assert ran.code == 0, ran.err
    assert ran.out.splitlines()[2].startswith("2024-05-04T00:00")
    assert len(ran.out.splitlines()) == 26
    assert "fell back to" in ran.err


@every_kind
@pytest.mark.parametrize("rows", [1, 2, 30])
def test_almost_no_history_gives_a_forecast_or_a_message(tmp_path, kind, rows):
    data = write(tmp_path, {name: each[:rows] for name, each in table(kind).items()})
    ran = deltagrid("forecast", kind, data, "--lat", 40, "--lon", 0)
    assert ran.code == 0 or (ran.code, ran.err.count("\n")) == (2, 1)


def test_percent_and_kelvin_change_nothing(tmp_path):
    columns = table("day-ahead", days=10)
    before = backtest("day-ahead", write(tmp_path, columns), "--json", test_from="2024-05-10").json
    columns["forecast_cloud_cover"] *= 100
    columns["forecast_temperature"] += 273.15
    after = backtest("day-ahead", write(tmp_path, columns), "--json", test_from="2024-05-10").json
    assert after["scores"]["all"]["rmse"] == pytest.approx(
        before["scores"]["all"]["rmse"], rel=1e-3
    )
    assert [note.split()[-1] for note in after["notes"]] == ["percent", "kelvin"]


@pytest.mark.slow
def test_finer_steps_are_averaged_scored_and_drawn_as_plots(tmp_path):
    columns = table("load", step_s=1800)
    ran = backtest("load", write(tmp_path, columns), "--method", "persistence", "--json")
    hourly = columns["load_kw"].reshape(-1, 2).mean(axis=1)
    expected = [float(row["forecast"]) for row in forecasts(ran, tmp_path)]
    assert expected == pytest.approx(hourly[-96:-24], abs=2e-4)
    mape = 100 * np.abs(hourly[-96:-24] / hourly[-72:] - 1).mean()
    assert ran.json["scores"]["all"]["mape_percent"] == pytest.approx(mape, abs=0.01)
    for name in ("week", "errors"):
        assert (tmp_path / f"out-{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("wind", [], "must be one of day-ahead"),
        ("intra-day", [], "every 15 minutes or more often"),
        ("load", [], "load_kw"),
        ("day-ahead", ["--lon", 180], "brighter than the sun"),
        ("day-ahead", ["--lat", "nan"], "--lat"),
        ("day-ahead", ["--method", "magic"], "persistence"),
        ("day-ahead", ["--confidence", 80], "such as 0.8"),
        ("day-ahead", ["--timezone", "Europe"], "--timezone"),
        ("day-ahead", ["--test-from", "soon"], "--test-from"),
        ("day-ahead", ["--test-from", "2024-05-01"], "after the first measurement"),
        ("day-ahead", ["--test-from", "2030-01-01"], "and before"),
    ],
)
def test_bad_input_gets_one_message_and_overwrites_nothing(tmp_path, kind, options, message):
    (tmp_path / "out.csv").write_text("kept")
    ran = backtest(kind, write(tmp_path, table("day-ahead")), *options)
    assert (ran.code, ran.err.count("\n")) == (2, 1)
    assert message in ran.err
    assert (tmp_path / "out.csv").read_text() == "kept"


def test_duplicates_a_missing_place_and_writing_over_the_data(tmp_path):
    data = write(tmp_path, table("pv"))
    assert "--lat" in deltagrid("forecast", "pv", data).err
    assert "the file to read" in backtest("pv", data, "--out", data).err
    data.write_text(data.read_text() + data.read_text().splitlines()[-1])
    ran = backtest("pv", data)
    assert (ran.code, "repeats" in ran.err) == (2, True)
