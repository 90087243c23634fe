"""Ten days of the year that `benchmarks.plant` runs whole, with the change of clocks in them."""

import pytest

from benchmarks.plant import check_run, write_plant


@pytest.mark.slow
@pytest.mark.usefixtures("shared")
def test_batteries_keep_their_limits_and_energy_and_money_add_up(tmp_path):
    checked = check_run(write_plant(tmp_path, "2016-03-22", "2016-04-01"), tmp_path / "out")
    assert 0.05 <= checked.lowest_soc < 0.15
    assert 0.85 < checked.highest_soc <= 0.95
    assert checked.highest_kw <= 4
    assert checked.battery_error_wh < 0.01
    assert checked.ledger_error_wh == checked.share_error == 0
    assert float(checked.plant["band_revenue"]) > 0 < float(checked.plant["call_revenue"])
