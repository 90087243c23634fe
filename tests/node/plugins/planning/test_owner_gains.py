"""Whole synthetic days, in which a load could serve the neighbours at its owner's cost."""

import pytest

from tests.runs import HEATER, between, bills, read_csv, simulate, write_community

BATTERY = "battery = { capacity_kwh = 10, power_kw = 4 }"
SUN = between(10, 18, 3)


def costs(folder, homes, load, night):
    """The owner's bill less its stored energy, and the kWh that it sold to the neighbours."""
    path = write_community(
        folder / "in",
        homes,
        market="slot_seconds = 900",
        prices=lambda time: (night if time.hour < 7 else 0.3, 0.05),
        extra={"owner": load},
    )
    text = path.read_text()
    for name, (pv, _) in homes.items():
        rating = "pv_kw = 5" if pv else ""
        text = text.replace(f'"{name}"\npv_kw = 10', f'"{name}"\n{rating}')
    path.write_text(text)
    summary = simulate(path, folder, "--plugin", "planner")
    assert summary["heaters_not_full"] == summary["plugin_problems"] == []
    cost = float(bills(folder)["owner"])
    if load == BATTERY:
        last = [row for row in read_csv(folder / "devices.csv") if row["member"] == "owner"][-1]
        cost -= float(last["soc"]) * 10 * 0.9 * night
    return cost, float(bills(folder, "local_sold_kwh")["owner"])


def gain(folder, owner, neighbour, load, night):
    alone, _ = costs(folder / "alone", {"owner": owner}, load, night)
    joined, sold_kwh = costs(folder / "joined", {"owner": owner, "next": neighbour}, load, night)
    return alone - joined, sold_kwh


def test_a_battery_buys_nothing_for_the_neighbours_that_they_repay_at_a_loss(tmp_path):
    """A kWh costs 0.22 / 0.81 from the battery, and earns 0.225."""
    assert gain(tmp_path, (0, 0.1), (0, 1.6), BATTERY, 0.22) == pytest.approx((0, 0), abs=0.005)


@pytest.mark.slow
def test_a_battery_serves_the_neighbours_when_its_owner_gains(tmp_path):
    gained, sold_kwh = gain(tmp_path, (0, 0.1), (0, 1.6), BATTERY, 0.1)
    assert sold_kwh > 2
    assert gained > 0.1


@pytest.mark.slow
def test_a_heater_does_not_leave_a_cheap_night_for_a_dearer_surplus(tmp_path):
    assert gain(tmp_path, (0, 0), (SUN, 0.2), HEATER, 0.1)[0] == pytest.approx(0, abs=0.005)
