"""Studies of homes whose roofs were not measured. The PVGIS files here are synthetic."""

import json
from datetime import UTC, datetime

import pytest
from pytest import approx

from deltagrid.files.pvgis import read_pvgis
from deltagrid.lab.study.inputs import load_study
from deltagrid.model.errors import InputError
from tests.node.lab.study.homes import answer
from tests.runs import deltagrid

SUN = {10: 0.5, 11: 0.75, 12: 0.5}  # kW per kW, by the hour of UTC


def pvgis(path, days=("20190614",), sun=SUN, rating="Nominal power of the PV system (kWp):\t2.0\n"):
    rows = [(f"{day}:{h:02}11", sun.get(h, 0)) for day in days for h in range(24)]
    if path.suffix == ".json":
        hours = [{"time": time, "P": 2000 * kw} for time, kw in rows]
        inputs = {"pv_module": {"peak_power": 2}}
        path.write_text(json.dumps({"inputs": inputs, "outputs": {"hourly": hours}}))
    else:
        table = "".join(f"{time},{2000 * kw},{1250 * kw}\n" for time, kw in rows)
        path.write_text(f"{rating}time,P,G(i)\n{table}\nP: PV system power (W)\n")
    return path


def community(folder, member="pv_kw = 4", simulation=""):
    """A home that uses 1 kW, with 4 kW of panels, and a neighbour that uses 0.5 kW."""
    times = [f"2025-06-14T{hour:02}:00Z" for hour in range(24)]
    nets = [1 - 4 * SUN.get(hour, 0) for hour in range(24)]
    rows = (f"{t},{max(net, 0)},{max(-net, 0)},0.5\n" for t, net in zip(times, nets, strict=True))
    (folder / "p.csv").write_text("time,a_import_kwh,a_export_kwh,b_import_kwh\n" + "".join(rows))
    (path := folder / "c.toml").write_text(
        'name = "test"\ntimezone = "Europe/Madrid"\nmarket.slot_seconds = 900\n'
        "tariff = {buy_per_kwh = 0.3, sell_per_kwh = 0.1}\n"
        f'[simulation]\nprofiles = "p.csv"\n{simulation}\n'
        f'[[member]]\nid = "a"\n{member}\n[[member]]\nid = "b"\n'
    )
    return path


@pytest.mark.parametrize(
    ("name", "more"), [("s.csv", {}), ("s.json", {}), ("s.csv", {"rating": ""})]
)
def test_the_rating_and_another_year_s_sun_give_the_true_home(tmp_path, name, more):
    pvgis(tmp_path / name, **more)
    study = load_study(community(tmp_path, simulation=f'pvgis = "{name}"'))
    a, b = study.homes
    assert a.demand_kwh == approx([1] * 24)
    assert a.pv_kwh_per_kw == approx([SUN.get(hour, 0) for hour in range(24)])
    assert b.pv_kwh_per_kw == approx(a.pv_kwh_per_kw)
    assert ("nominal power" in "".join(study.warnings)) == bool(more)


def test_other_weather_keeps_the_meter_s_flows_and_the_model_s_total(tmp_path):
    pvgis(tmp_path / "s.csv", sun={10: 0.75, 11: 0.25, 12: 0.75})
    home = load_study(community(tmp_path, simulation='pvgis = "s.csv"')).homes[0]
    assert (4 * home.pv_kwh_per_kw)[10:13] == approx([2.5, 2, 2.5])
    assert (4 * home.pv_kwh_per_kw - home.demand_kwh)[9:13] == approx([-1, 1, 2, 1])


def test_a_rating_without_the_sun_is_refused(tmp_path):
    ran = deltagrid("study", "size", community(tmp_path))
    assert ran.code == 2
    assert "export is not the roof's yield" in ran.err
    assert "simulation.pvgis" in ran.err


def test_without_a_rating_only_batteries_and_sharing_are_studied(tmp_path):
    path = community(tmp_path, member="")
    sizes = answer("size", path, "--sweep")["homes"][0]
    assert [sizes[key] for key in ("use_kwh", "yield_kwh_per_kw", "pv_kw")] == [None] * 3
    assert sizes["battery_kwh"] > 0
    cases = answer("compare", path)["homes"][0]["cases"]
    assert (cases["grid"]["pv_kwh"], cases["grid"]["investment"]) == (None, 0)
    assert cases["grid"]["grid_sold_kwh"] == approx(4 * 365)
    assert cases["battery"]["grid_sold_kwh"] == approx(0)
    (terms := tmp_path / "study.toml").write_text("sizing.autonomy_days = 0")
    shared = answer("compare", path, terms)["total"]["cases"]["community"]
    assert shared["local_sold_kwh"] == approx(1.5 * 365)
    assert "As metered" in deltagrid("study", "compare", path).out


def test_days_take_the_nearest_year_and_a_missing_date_is_refused(tmp_path):
    path = pvgis(tmp_path / "s.csv", days=("20180228", "20190228"))
    path.write_text(path.read_text().replace("20190228:1111,1500.0", "20190228:1111,200"))
    series = read_pvgis(path)

    def at_eleven(*day):
        start_s = int(datetime(*day, 11, tzinfo=UTC).timestamp())
        return series.hours(start_s, start_s + 900)

    assert [at_eleven(2018, 2, 28), at_eleven(2024, 2, 29)] == [[0.75], [0.1]]
    with pytest.raises(InputError, match="3 March of any year"):
        at_eleven(2024, 3, 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"outputs": {"monthly": []}}', "not an hourly series"),
        ("time(UTC),G(h)\n20190101:0000,0\n", "not an hourly series"),
        ("time,P\n20190101:0010,5\n", "lacks the system's nominal power"),
        ("time,G(i)\n20190101:0010,nan\n", "line 2, G.i.: 'nan' is not a number"),
        ("time,G(i)\n20191301:0010,0\n", "is not a time"),
    ],
)
def test_other_files_of_pvgis_are_refused(tmp_path, text, cause):
    (path := tmp_path / "s").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_pvgis(path)
