import os
import shutil
import sqlite3
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import pytest

from tests.runs import HEATER, between, bills, deltagrid, simulate, write_community

HOMES = {"sun": (between(10, 14, 2), 0.2), "tank": (0, 0.5), "flat": (0, 0.3)}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    simulate(write_community(out / "in", HOMES, extra={"tank": HEATER}), out)
    return out


@pytest.fixture
def ledger(run, tmp_path):
    return Path(shutil.copy(run / "ledger", tmp_path))


def sql(ledger, statement, *values):
    with closing(sqlite3.connect(ledger)) as connection, connection:
        return connection.execute(statement, values).fetchall()


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


def failure(ledger, *options):
    ran = deltagrid("audit", "verify", ledger, *options)
    assert (ran.code, ran.out) == (1, "")
    return ran.err


@pytest.mark.parametrize("block", [0, 1, 12], ids=["charter", "prices", "round"])
@pytest.mark.parametrize(
    "column", ["previous_hash", "payload", "writes", "event", "hash", "signature"]
)
def test_one_altered_bit_names_its_block(ledger, column, block):
    [(stored,)] = sql(ledger, f"SELECT {column} FROM blocks WHERE number = ?", block)
    sql(ledger, f"UPDATE blocks SET {column} = ? WHERE number = ?", flipped(stored), block)
    assert f"block {block}:" in failure(ledger)


@pytest.mark.parametrize("value", ["text", 7, b""])
def test_a_value_of_another_type_names_its_block(ledger, value):
    sql(ledger, "UPDATE blocks SET payload = ? WHERE number = 5", value)
    assert "block 5:" in failure(ledger)


@pytest.mark.parametrize("key", ["books", "community", "prices/%"])
def test_altered_state_names_the_block_that_wrote_it(ledger, key):
    key, value, block = sql(ledger, "SELECT * FROM state WHERE key LIKE ?", key)[0]
    sql(ledger, "UPDATE state SET value = ? WHERE key = ?", flipped(value), key)
    assert f"block {block}: the record {key!r}" in failure(ledger)


def test_state_that_no_block_wrote(ledger):
    sql(ledger, "INSERT INTO state VALUES ('extra', x'00', 3)")
    assert "'extra', which no block left" in failure(ledger)


@pytest.mark.parametrize("block", [0, 9, -1])
def test_a_removed_block_is_named(ledger, block):
    block, *_ = sql(ledger, "SELECT number FROM blocks")[block]
    sql(ledger, "DELETE FROM blocks WHERE number = ?", block)
    assert f"block {block}: it is missing" in failure(ledger)
    verdict = deltagrid("audit", "verify", ledger, "--json").json
    assert (verdict["verified"], verdict["block"]) == (False, block)


def test_a_cut_file_fails_without_a_traceback(ledger):
    ledger.write_bytes(ledger.read_bytes()[:20_000])
    assert "the file is damaged" in failure(ledger)


@pytest.mark.parametrize("command", ["statement", "rounds"])
def test_nothing_is_reported_from_a_ledger_that_fails(ledger, command):
    sql(ledger, "DELETE FROM blocks WHERE number = 20")
    ran = deltagrid("audit", command, ledger)
    assert (ran.code, ran.out) == (1, "")
    assert "block 20" in ran.err


def test_what_is_no_ledger_is_bad_input(run, ledger, tmp_path):
    (tmp_path / "empty").touch()
    sql(ledger, "PRAGMA user_version = 99")
    for path in (run / "bills.csv", tmp_path / "missing", tmp_path / "empty", tmp_path, ledger):
        ran = deltagrid("audit", "verify", path)
        assert ran.code == 2
        assert str(path) in ran.err
    assert "version 99" in ran.err


@pytest.mark.parametrize(
    "arguments",
    [
        ["verify", "--expect-head", "abc"],
        ["statement", "--member", "nobody"],
        ["rounds", "--member", "nobody"],
        ["statement", "--from", "yesterday"],
        ["rounds", "--from", "2026-06-15", "--until", "2026-06-14"],
    ],
)
def test_bad_options_are_named(ledger, arguments):
    ran = deltagrid("audit", arguments[0], ledger, *arguments[1:])
    assert ran.code == 2
    assert " ".join(arguments[-2:]) in ran.err


def costs(ledger, *options):
    members = deltagrid("audit", "statement", ledger, "--json", *options).json["members"]
    return {line["member"]: Decimal(line["cost"]) for line in members}


def test_statements_for_parts_of_a_day_add_up_to_the_bill(run, ledger):
    morning = costs(ledger, "--until", "2026-06-14T11:07")
    rest = costs(ledger, "--from", "2026-06-14T11:07")
    assert {name: morning[name] + rest[name] for name in HOMES} == costs(ledger) == bills(run)
    night = ["--from", "2026-06-14", "--until", "2026-06-14T10:00", "--member", "flat"]
    assert costs(ledger, *night) == {"flat": Decimal("0.6")}


def test_the_statement_as_a_table(run, ledger):
    rows = [line.split() for line in deltagrid("audit", "statement", ledger).out.splitlines()]
    shown = {row[0]: row[3] for row in rows if row}
    assert abs(Decimal(shown["flat"]) - bills(run)["flat"]) < Decimal("0.01")
    assert shown["Total"] == f"{sum(bills(run).values()):.2f}"


def test_rounds_show_leaders_and_orders(ledger):
    options = ["--member", "sun", "--from", "2026-06-14T10:01", "--until", "2026-06-14T10:30"]
    [entry] = deltagrid("audit", "rounds", ledger, "--json", *options).json
    assert (entry["time"], entry["cause"]) == ("2026-06-14T10:01:00+02:00", "delta")
    assert entry["orders_w"] == {"tank": pytest.approx(1000, abs=1)}
    assert "10:01:00+02:00  sun     delta" in deltagrid("audit", "rounds", ledger, *options).out


def test_a_forged_row_cannot_hide_beside_the_true_one(ledger):
    sql(ledger, "ALTER TABLE state RENAME TO true_state")
    sql(ledger, "CREATE TABLE state AS SELECT 'books' key, x'00' value, 3 block")
    sql(ledger, "INSERT INTO state SELECT * FROM true_state")
    sql(ledger, "DROP TABLE true_state")
    assert "tables or indexes have been altered" in failure(ledger)


def test_a_ledger_cannot_write_to_the_terminal(ledger):
    sql(ledger, "UPDATE blocks SET function = CAST(x'1b5b324aff' AS TEXT) WHERE number = 3")
    assert "\x1b" not in failure(ledger)


def test_an_unclosed_ledger_in_a_read_only_folder_is_read_from_a_copy(ledger, monkeypatch):
    sql(ledger, "PRAGMA journal_mode = WAL")
    monkeypatch.setattr("os.access", lambda _, mode: mode != os.W_OK)  # root may write anywhere
    assert deltagrid("audit", "verify", ledger).code == 0
    assert list(ledger.parent.iterdir()) == [ledger]
