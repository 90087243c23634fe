"""Import and export against the common meter. All energy here is synthetic."""

from contextlib import closing
from datetime import UTC, datetime

import pytest

from deltagrid_chaincode.series import Series
from deltagrid_chaincode.signing import public_bytes
from deltagrid_network.embedded import EmbeddedLedger
from tests.market import Market, key_for
from tests.runs import deltagrid

FIRST, HOURS, GAP = 20_600 * 24, 96, range(24, 72)
KWH = 1_000_000
TRUE = [(3 * KWH * (9 <= hour % 24 < 17), KWH) for hour in range(HOURS)]  # PV and demand
NETTED = [(KWH, KWH)] * HOURS
SHIFTED = TRUE[3:] + TRUE[:3]  # the right totals each way, at the wrong hours


def reconcile(folder, guess, period_hours, neighbour_kw=0.6, hours=range(HOURS), swing_kwh=0):
    key, slots = key_for("ledger"), range(FIRST, FIRST + HOURS)
    market = Market("ab", slot_seconds=3600, first_slot=FIRST, ledger_key=public_bytes(key))
    rows = [(guess if hour in GAP else TRUE)[hour] for hour in range(HOURS)]
    pv, demand = map(list, zip(*rows, strict=True))
    series = Series(FIRST, pv, demand, [0] * HOURS, [FIRST + hour for hour in GAP]).to_record()
    path = folder / "ledger"
    with closing(EmbeddedLedger.create(path, market.signed_charter, key, durable=False)) as ledger:
        market.submit, market.evaluate = lambda *call: ledger.submit(*call).event, ledger.evaluate
        market.post_prices()
        market.meter(slots, b=(0, round(neighbour_kw * KWH), 0))
        market.round(slots.stop, [market.reading("a", slots.stop, series=series), "b"])
    lines = ["from,until,import_kwh,export_kwh"]
    for start in hours[::period_hours]:
        part = TRUE[start : start + period_hours]
        nets = [(used - made) / KWH + neighbour_kw for made, used in part]
        swings = swing_kwh * sum(made > 0 for made, _ in part)
        times = (datetime.fromtimestamp((FIRST + start + n) * 3600, UTC) for n in (0, period_hours))
        flows = (f"{swings + sum(max(sign * net, 0) for net in nets):.3f}" for sign in (1, -1))
        lines.append(",".join([*(time.isoformat() for time in times), *flows]))
    (folder / "meter.csv").write_text("\n".join(lines))
    return deltagrid("audit", "reconcile", path, folder / "meter.csv", "--json")


@pytest.mark.parametrize(("period_hours", "neighbour_kw"), [(1, 0.6), (1, 5), (4, 0.6), (24, 0.6)])
def test_a_gap_with_only_its_net_does_not_fit(tmp_path, period_hours, neighbour_kw):
    ran = reconcile(tmp_path, NETTED, period_hours, neighbour_kw)
    assert ran.code == 1 and ran.json["whole"]["fits"] and not ran.json["misfits"]
    (netted,) = ran.json["netted"]
    assert netted["estimated_members"] == ["a"]
    assert 0 < netted["import_kwh"] <= 32 and 0 < netted["export_kwh"] <= 32
    assert (
        "which cancel"
        in deltagrid("audit", "reconcile", tmp_path / "ledger", tmp_path / "meter.csv").out
    )


@pytest.mark.parametrize("period_hours", [1, 4, 24, 96])
@pytest.mark.parametrize("neighbour_kw", [0.6, 5])
def test_an_estimate_with_both_totals_fits(tmp_path, period_hours, neighbour_kw):
    assert reconcile(tmp_path, SHIFTED, period_hours, neighbour_kw, swing_kwh=0.5).code == 0


def test_a_file_that_ends_inside_a_gap_shows_no_netting(tmp_path):
    late = [(KWH, KWH)] * 48 + [(2 * made, 2 * used) for made, used in TRUE[48:]]
    assert reconcile(tmp_path, late, 1, hours=range(48)).code == 0
