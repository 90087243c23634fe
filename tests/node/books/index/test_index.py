import shutil
import sqlite3
import threading
from contextlib import closing
from decimal import Decimal
from itertools import pairwise

import pytest

from deltagrid.books.index.follower import Follower
from deltagrid.books.index.hours import Flag, Totals
from deltagrid.books.index.reader import NotIndexedError, open_index
from deltagrid.model.errors import InputError
from deltagrid_chaincode.signing import public_bytes
from deltagrid_network.audit.replay import Replay
from deltagrid_network.embedded import EmbeddedLedger
from tests.market import START, Market, key_for
from tests.runs import HEATER, between, bills, simulate, write_community

EVERYTHING = range(2**32)
HOMES = {"sun": (between(9, 15, 2.2), 0.25), "tank": (0, 0.4), "flat": (between(11, 13, 0.5), 0.3)}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """With late energy, and slots that still wait at the end."""
    out = tmp_path_factory.mktemp("run")
    community = write_community(
        out / "in",
        HOMES,
        market="grace_hours = 2",
        prices=lambda time: (0.1 + time.hour / 100, 0.06 - time.hour / 200),
        extra={"tank": HEATER},
    )
    away = ["flat@10:00-16:00", "sun@2026-06-14T23:10-2026-06-20T00:00"]
    simulate(community, out, *(part for outage in away for part in ("--offline", outage)))
    return out


def indexed(ledger, path):
    with closing(Follower(ledger, path)) as follower:
        follower.catch_up()
    return open_index(path)


def test_totals_equal_the_contracts_accounts_and_the_bills_alone(run, tmp_path):
    replay = Replay()
    list(replay.run(run / "ledger"))
    with indexed(run / "ledger", tmp_path / "index") as index:
        totals = index.totals(EVERYTHING)
        assert index.head.hash == replay.head
    assert [totals[member].account for member in range(3)] == replay.accounts
    for column, amounts in {
        "cost_alone": [Decimal(totals[member].alone_pico) / 10**12 for member in range(3)],
        "waiting_kwh": [Decimal(totals[member].waiting_milliwh) / 10**6 for member in range(3)],
    }.items():
        assert amounts == list(bills(run, column).values())
        assert any(amounts)


def test_any_cut_of_a_period_adds_up(run, tmp_path):
    with indexed(run / "ledger", tmp_path / "index") as index:
        first = index.roster.charter.first_slot
        cuts = [0, *(first + slot for slot in (0, 7, 31, 60, 620, 780, 1399)), 2**32]
        parts = [index.totals(range(*ends)) for ends in pairwise(cuts)]
        for member, whole in index.totals(EVERYTHING).items():
            assert sum((part[member] for part in parts), Totals()) == whole
            assert sum((t for _, t in index.hourly(EVERYTHING, member)), Totals()) == whole


def test_a_slot_leads_to_the_rounds_that_recorded_and_settled_it(run, tmp_path):
    with indexed(run / "ledger", tmp_path / "index") as index:
        noon = index.roster.charter.first_slot + 720
        sun, _, flat = index.member_slots(range(noon, noon + 1))
        assert (Flag.LATE in sun.flags, Flag.LATE in flat.flags) == (False, True)
        settled, recorded = index.round_that_settled(noon), index.round_that_recorded(2, noon)
        assert noon in settled.settled_slots
        assert recorded.result.number > settled.result.number
        assert index.transaction(recorded.transaction_id[:12]).block == recorded.block
        assert next(index.slot_prices(range(noon, noon + 1))).buy_micro_per_kwh == 220_000
        assert (
            index.round_that_settled(noon + 719) is index.round_that_recorded(0, noon + 719) is None
        )


def test_the_index_follows_a_growing_ledger_across_restarts(tmp_path):
    key = key_for("ledger")
    market, path = Market(ledger_key=public_bytes(key)), tmp_path / "index"
    with closing(EmbeddedLedger.create(tmp_path / "ledger", market.signed_charter, key)) as ledger:
        market.submit, market.evaluate = lambda *call: ledger.submit(*call).event, ledger.evaluate
        market.post_prices()
        market.meter(range(START, START + 300), a=(3000, 1000, 0), b=(0, 2500, 0))
        for slots in ((10, 50), (90, 170)):
            with closing(Follower(tmp_path / "ledger", path)) as follower:
                for slot in slots:
                    market.round(START + slot)
                    follower.catch_up()
                    with open_index(path) as index:
                        assert index.totals(EVERYTHING)[1].account.demand_milliwh == 2500 * slot


def test_an_index_of_another_ledger_is_replaced(run, tmp_path):
    simulate(write_community(tmp_path / "in", {"only": (0, 1)}), tmp_path)
    indexed(run / "ledger", tmp_path / "index")
    with indexed(tmp_path / "ledger", tmp_path / "index") as index:
        assert (index.roster.member_ids, list(index.totals(EVERYTHING))) == (["only"], [0])


def test_nothing_is_shown_from_a_ledger_that_fails(run, tmp_path):
    ledger = shutil.copy(run / "ledger", tmp_path / "ledger")
    indexed(ledger, tmp_path / "index")
    with closing(sqlite3.connect(ledger)) as connection, connection:
        connection.execute("DELETE FROM blocks WHERE number = 9")
    with closing(Follower(ledger, tmp_path / "index")) as follower:
        follower.follow(threading.Event(), poll_s=0)
    assert follower.verification[:2] == ("failed", 9)
    with pytest.raises(NotIndexedError), open_index(tmp_path / "index"):
        pass


def test_another_file_is_never_taken_for_an_index(run, tmp_path):
    ledger = shutil.copy(run / "ledger", tmp_path / "ledger")
    with pytest.raises(InputError, match="another kind of file"):
        Follower(ledger, ledger)
    assert ledger.read_bytes() == (run / "ledger").read_bytes()
