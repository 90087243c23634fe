"""The four measured days, against a separate floating-point model of the same rules."""

from collections import Counter
from decimal import Decimal

import pytest

from tests.runs import bills, deltagrid, read_csv, simulate


@pytest.fixture(scope="module")
def no_heaters(shared):
    return shared / "scenarios" / "no-heaters"


@pytest.fixture(scope="module")
def undisturbed(day_without_heaters):
    return day_without_heaters


@pytest.mark.slow
@pytest.mark.parametrize("delta_wh", [5, 25])
@pytest.mark.parametrize("trigger", ["delta", "paper", "periodic"])
def test_bills_do_not_depend_on_the_trigger(no_heaters, undisturbed, tmp_path, trigger, delta_wh):
    simulate(no_heaters / "community.toml", tmp_path, "--trigger", trigger, "--delta-wh", delta_wh)
    expected = read_csv(no_heaters / "expected-bills.csv")
    assert len(expected) == 18
    for column in ("cost", "cost_alone"):
        billed = bills(tmp_path, column)
        for row in expected:
            assert abs(billed[row["member"]] - Decimal(row[column])) <= Decimal("0.001")
    assert bills(tmp_path) == bills(undisturbed)


@pytest.mark.parametrize(
    ("day", "trigger", "rounds", "cost", "cost_alone"),
    [
        pytest.param("sunny", "periodic", 1440, 10.8649, 16.1099, marks=pytest.mark.slow),
        pytest.param("sunny", "paper", 113, 10.9422, 16.1099, marks=pytest.mark.slow),
        ("sunny", "delta", 120, 10.9303, 16.1099),
        pytest.param("cloudy", "periodic", 1440, 19.1121, 20.0543, marks=pytest.mark.slow),
        pytest.param("cloudy", "paper", 99, 19.1099, 20.0543, marks=pytest.mark.slow),
        ("cloudy", "delta", 150, 19.1171, 20.0543),
        pytest.param("broken-cloud", "periodic", 1440, 16.8110, 18.7736, marks=pytest.mark.slow),
        pytest.param("broken-cloud", "paper", 265, 16.7616, 18.7736, marks=pytest.mark.slow),
        ("broken-cloud", "delta", 325, 16.8226, 18.7736),
    ],
)
def test_days_with_heaters(shared, tmp_path, day, trigger, rounds, cost, cost_alone):
    community = shared / "scenarios" / day / "community.toml"
    summary = simulate(community, tmp_path, "--trigger", trigger)
    assert summary["cost"] == pytest.approx(cost, rel=0.01)
    assert summary["cost_alone"] == pytest.approx(cost_alone, abs=0.001)
    assert summary["rounds"] == pytest.approx(rounds, rel=0.1)
    heated_wh = Counter()
    for row in read_csv(tmp_path / "flows.csv"):
        heated_wh[row["member"]] += Decimal(row["flex_wh"])
    full = [energy for energy in heated_wh.values() if energy]
    assert full == [3600] * community.read_text().count("heater =")


def test_six_hours_offline_change_no_bill(no_heaters, undisturbed, tmp_path):
    simulate(no_heaters / "community.toml", tmp_path, "--offline", "home01@10:00-16:00")
    assert (tmp_path / "bills.csv").read_bytes() == (undisturbed / "bills.csv").read_bytes()
    rounds = deltagrid("audit", "rounds", tmp_path / "ledger", "--json").json
    missed = [entry["time"][11:16] for entry in rounds if entry["absent"] == ["home01"]]
    assert len(missed) >= 6
    assert "10:00" <= min(missed) < max(missed) < "16:00"
