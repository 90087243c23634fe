import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from deltagrid.books.auditing import fresh_index, verified_index
from deltagrid.books.index.follower import Follower
from deltagrid.books.index.reader import open_index
from deltagrid.books.statements import as_json, build_statement
from deltagrid.web import source as web_source
from deltagrid_chaincode.roster import NEVER
from deltagrid_network.audit.chain import AuditError
from deltagrid_network.audit.export_file import read_records, write_records
from tests.node.books.ledgers import DAY, HEATER, hourly_market, meter, stated
from tests.runs import deltagrid

FORMATS = Path(__file__).parents[2] / "formats"


def write_ledger(path, hours=6, last_kwh=1):
    with hourly_market(path, heater=HEATER) as market:
        market.post_prices()
        meter(market, "a", dict.fromkeys(range(9), (2, 1, 0)))
        meter(market, "b", dict.fromkeys(range(9), (0, 1, 1)) | {5: (0, last_kwh, 0)})
        for hour in range(1, hours + 1):
            market.round(DAY + hour)
    return path


@pytest.fixture
def ledger(tmp_path):
    return write_ledger(tmp_path / "ledger")


def statement_of(index):
    return as_json(build_statement(index, range(NEVER), None))


def afresh(ledger):
    with fresh_index(ledger) as index:
        return statement_of(index)


def replayed_blocks(ledger):
    counts = []
    with verified_index(ledger, lambda done, _: counts.append(done)):
        return len(counts)


def sql(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def test_only_new_blocks_are_replayed(ledger, tmp_path):
    assert [replayed_blocks(ledger), replayed_blocks(ledger)] == [8, 0]
    shutil.copy(write_ledger(tmp_path / "longer", hours=8), ledger)
    assert replayed_blocks(ledger) == 2
    assert stated(ledger) == afresh(ledger)


@pytest.mark.parametrize("name", ["fabric-raft-v2", "fabric-smartbft-v1"])
def test_an_export_resumes_after_any_block(tmp_path, name):
    with (FORMATS / f"{name}.blocks").open("rb") as file:
        records = list(read_records(file))
    export, counts = tmp_path / "export", []
    for height in (len(records) - 7, len(records) - 3, len(records), len(records) - 1):
        with export.open("wb") as file:
            write_records(file, records[:height])
        counts.append(replayed_blocks(export))
        if height == len(records):
            assert stated(export) == afresh(export)
    assert counts == [len(records) - 7, 4, 3, len(records) - 1]


@pytest.mark.parametrize("other", ["forked", "shortened", "foreign", "export"])
def test_another_ledger_at_the_same_path_gives_its_own_figures(ledger, tmp_path, other):
    before = stated(ledger)
    replacement = {
        "forked": lambda: write_ledger(tmp_path / "other", hours=8, last_kwh=2),
        "shortened": lambda: write_ledger(tmp_path / "other", hours=4),
        "foreign": lambda: FORMATS / "embedded-v2.ledger",
        "export": lambda: FORMATS / "fabric-raft-v2.blocks",
    }[other]()
    shutil.copy(replacement, ledger)
    assert before != stated(ledger) == afresh(ledger)


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE totals SET grid_cost_pico_high = grid_cost_pico_high + 1",
        "DELETE FROM totals WHERE hour % 2",
        "UPDATE records SET value = x'00' WHERE name = 'books'",
        "UPDATE checkpoint SET packed = x'00'",
        "DELETE FROM checkpoint",
        "DROP TABLE totals",
        "PRAGMA user_version = 2",
        lambda content: content[: len(content) // 2],
        lambda content: b"x" * len(content),
    ],
)
def test_a_damaged_or_older_index_is_built_again(ledger, cache, damage):
    right = stated(ledger)
    [index] = cache.glob("*.sqlite")
    if callable(damage):
        index.write_bytes(damage(index.read_bytes()))
    else:
        sql(index, damage)
    assert stated(ledger) == right
    assert replayed_blocks(ledger) == 0


def test_a_failed_full_check_withdraws_the_trust_in_old_blocks(ledger, monkeypatch):
    monkeypatch.setattr("deltagrid_network.embedded.chain._RECHECKED_BLOCKS", 2)
    right = stated(ledger)
    sql(ledger, "UPDATE blocks SET payload = x'00' WHERE number = 3")
    assert stated(ledger) == right
    assert "block 3" in deltagrid("audit", "verify", ledger).err
    assert deltagrid("audit", "statement", ledger)[:2] == (1, "")


def test_a_cache_that_cannot_be_written_only_costs_time(ledger, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(ledger))
    assert stated(ledger) == afresh(ledger)


def test_the_index_of_a_ledger_that_is_gone_is_deleted(ledger, tmp_path, cache):
    stated(ledger)
    stated(ledger.rename(tmp_path / "moved"))
    assert len(list(cache.glob("*.sqlite"))) == 1


def test_commands_at_once_all_get_the_figures(ledger):
    def ask(_):
        with verified_index(ledger) as index:
            return statement_of(index)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(ask, range(4))) == [afresh(ledger)] * 4


def test_a_follower_disowns_an_index_that_another_ledger_took_over(ledger, tmp_path):
    other, path = write_ledger(tmp_path / "other", last_kwh=2), tmp_path / "index"
    with closing(Follower(ledger, path)) as ours, closing(Follower(other, path)) as theirs:
        for follower in (ours, theirs, ours):
            follower.catch_up()
            with open_index(path) as index:
                assert [each.vouches_for(index) for each in (ours, theirs)] == [
                    follower is each for each in (ours, theirs)
                ]


def test_a_running_follower_notices_that_its_ledger_was_replaced(ledger, tmp_path):
    with closing(Follower(ledger, tmp_path / "index")) as follower:
        follower.catch_up()
        other = write_ledger(tmp_path / "other", last_kwh=2)
        sql(other, "PRAGMA journal_mode = WAL")  # as a ledger that is being written
        other.replace(ledger)
        follower.catch_up()
        sql(ledger, "DELETE FROM blocks WHERE number = 7")
        with open_index(tmp_path / "index") as index:
            assert statement_of(index) == afresh(write_ledger(tmp_path / "same", last_kwh=2))
        with pytest.raises(AuditError, match="block 7"):
            follower.catch_up()


def test_a_statements_hash_is_accepted_later_but_not_by_another_history(ledger, tmp_path):
    head = deltagrid("audit", "statement", ledger).out.split("--includes")[1].strip()
    longer = write_ledger(tmp_path / "longer", hours=8)
    forked = write_ledger(tmp_path / "forked", hours=8, last_kwh=2)
    assert deltagrid("audit", "verify", longer, "--includes", head).code == 0
    assert deltagrid("audit", "verify", longer, "--expect-head", head).code == 1
    assert head in deltagrid("audit", "verify", forked, "--includes", head).err
    assert deltagrid("audit", "verify", longer, "--includes", "abc").code == 2


@pytest.mark.parametrize("backup", [{"last_kwh": 2}, {"hours": 4}, {"hours": 8}])
def test_a_running_follower_notices_a_backup_that_is_copied_over_its_ledger(
    ledger, tmp_path, backup
):
    other = write_ledger(tmp_path / "other", **backup)
    with closing(Follower(ledger, tmp_path / "index")) as follower:
        follower.catch_up()
        shutil.copy(other, ledger)
        follower.catch_up()
    with open_index(tmp_path / "index") as index:
        assert statement_of(index) == afresh(other)


def test_a_relative_cache_leaves_no_readings_in_the_working_folder(ledger, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_CACHE_HOME", "here")
    stated(ledger)
    [index] = tmp_path.rglob("*.sqlite")
    assert index.parent == tmp_path / "home/.cache/deltagrid/index"


def test_a_page_is_served_although_a_block_is_indexed_while_it_opens(tmp_path, monkeypatch):
    source = web_source.Source(tmp_path / "ledger", tmp_path / "index")
    with (
        hourly_market(tmp_path / "ledger") as market,
        closing(Follower(tmp_path / "ledger", tmp_path / "index")) as follower,
    ):
        follower.catch_up()

        @contextmanager
        def open_and_fall_behind(path):
            with open_index(path) as index:
                market.post_prices()
                follower.catch_up()
                yield index

        monkeypatch.setattr(web_source, "open_index", open_and_fall_behind)
        monkeypatch.setattr(source, "_follower", follower)
        with source.index() as index:
            assert index.head.number == follower.head[0] - 1
