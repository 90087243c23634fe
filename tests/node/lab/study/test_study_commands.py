import re
import sys
from pathlib import Path

import pytest
from pytest import approx

from deltagrid.model.errors import InputError
from tests.node.lab.study.homes import answer, study_of, write
from tests.runs import between, deltagrid, read_csv

EXAMPLE = Path(__file__).parents[4] / "examples" / "study"
HOMES = {"a": (between(12, 14, 3), 1)}
PRICES = {"band_per_kw_h": 0.01, "up_per_kwh": 0.1, "down_per_kwh": 0, "down_share": 0}
HOURS = [f"2026-06-14 {hour:02}:00,0.5" for hour in range(24)]


def refusal(*arguments):
    ran = deltagrid("study", "compare", *arguments)
    assert (ran.code, ran.out) == (2, "")
    return ran.err


def test_the_example_is_labelled_and_its_totals_balance():
    files = EXAMPLE / "community.toml", EXAMPLE / "study.toml"
    ran = deltagrid("study", "compare", *files)
    assert "(synthetic profiles and reserve)" in ran.out
    assert "12 days and are scaled by 30.4" in ran.err
    found = answer("compare", *files)
    for case, total in found["total"]["cases"].items():
        costs = [home["cases"][case]["present_cost"] for home in found["homes"]]
        assert total["present_cost"] == approx(sum(costs))
        came = total["pv_kwh"] + total["grid_bought_kwh"] + total["reserve_down_kwh"]
        went = ("use_kwh", "battery_loss_kwh", "grid_sold_kwh", "reserve_up_kwh")
        assert came == approx(sum(total[name] for name in went))


@pytest.mark.slow
def test_files_keep_names_as_text(tmp_path):
    name = r"=a $\nosuch{$ " + "\u5bb6"
    files = write(tmp_path, {name: HOMES["a"]})
    text = files[0].read_text(encoding="utf-8")
    files[0].write_text(text.replace('"test"', r"'$\nosuch{$'"), encoding="utf-8")
    out = tmp_path / "new" / "out"
    found = answer("compare", *files, "--out", out)
    assert deltagrid("study", "size", *files, "--sweep", "--out", out).code == 0
    for table in ("comparison", "cash-flow", "sizes", "sweep"):
        first = read_csv(out / f"{table}.csv")[0]
        assert (first["member"], first["synthetic"]) == (f"'{name}", "profiles")
    for plot in ("present-cost", "payback", "sizes", "sweep"):
        assert (out / f"{plot}.png").read_bytes().startswith(b"\x89PNG")
    rows = [r for r in read_csv(out / "cash-flow.csv") if (r["member"], r["case"]) == ("", "pv")]
    total = sum(float(row["present_cost"]) for row in rows)
    assert total == approx(found["total"]["cases"]["pv"]["present_cost"])


def test_only_plots_need_matplotlib(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    files = write(tmp_path, HOMES)
    assert "`study` extra" in refusal(*files, "--out", tmp_path / "out")
    assert deltagrid("study", "compare", *files).code == 0


def test_an_output_folder_that_is_a_file(tmp_path):
    files = write(tmp_path, HOMES)
    assert "it is a file" in refusal(*files, "--out", files[0])


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"bill": {"vat": 21}}, "bill.vat: must be at most 1"),
        ({"discount": 0.03}, "did you mean 'discount_rate'?"),
        ({"home": [{"id": "aa"}]}, "'aa' is no member; did you mean 'a'?"),
        ({"home": [{"id": "a"}, {"id": "a"}]}, "home[1].id: 'a' is given twice"),
        ({"community": {"take_below_soc": 0.8}}, "must not be above give_above_soc"),
        ({"reserve": PRICES}, "reserve.up_share: is missing"),
    ],
)
def test_bad_terms(tmp_path, terms, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        study_of(tmp_path, HOMES, terms)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["time,up_share", *HOURS[:-1]], "has no row at 2026-06-14T23:00"),
        (["time,up_share", *HOURS[:5], *HOURS[6:]], "has no row at 2026-06-14T05:00"),
        (["time,up_share", "2026-06-14 00:00,", *HOURS[1:]], "up_share has no value at"),
        (["time,up_share", "2026-06-14 00:00,50", *HOURS[1:]], "from 0 to 1, and is 50"),
        (["time,up_share,down_share", *(f"{row},0" for row in HOURS)], "is also a column"),
        (["time,upshar", *HOURS], "has none of the columns"),
    ],
)
def test_bad_reserve_files(tmp_path, lines, cause):
    (tmp_path / "calls.csv").write_text("\n".join(lines) + "\n")
    with pytest.raises(InputError, match=re.escape(cause)):
        study_of(tmp_path, HOMES, {"reserve": PRICES | {"file": "calls.csv"}})


def test_profiles_need_sun_and_a_day(tmp_path):
    assert "no member's profile has any PV" in refusal(*write(tmp_path, {"a": (0, 1)}))
    assert "last 18 hours" in refusal(*write(tmp_path, HOMES, days=0.75))


@pytest.mark.slow
def test_a_measured_year_is_not_scaled(shared, tmp_path):
    data = shared / "data" / "household" / "opsd_konstanz_6homes_60min_cumulative_kwh.csv.gz"
    (path := tmp_path / "community.toml").write_text(
        'name = "Konstanz"\ntimezone = "Europe/Berlin"\nmarket.slot_seconds = 3600\n'
        "tariff = { buy_per_kwh = 0.2, sell_per_kwh = 0.05 }\n"
        f"[simulation]\nprofiles = '{data}'\nunit = 'total_kwh'\n"
        "from = 2016-01-03\nuntil = 2017-01-02\n"
        "[[member]]\nid = 'home1'\npv_kw = 10\nprofile.pv = 'DE_KN_residential1_pv'\n"
        "profile.demand = 'DE_KN_residential1_grid_import'\n"
    )
    found = answer("size", path)
    assert (found["warnings"], found["synthetic"], found["profile_days"]) == ([], [], 365)
    assert found["homes"][0]["coverage"] == approx(1.03, abs=0.03)
