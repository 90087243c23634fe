import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from deltagrid_chaincode.refusal import RefusalError
from deltagrid_chaincode.signing import Kind, public_bytes, sign
from deltagrid_network.audit.chain import AuditError
from deltagrid_network.audit.replay import Replay
from deltagrid_network.embedded import EmbeddedLedger
from deltagrid_network.embedded.storage import (
    StoredBlock,
    StoredState,
    block_hash,
    decode_writes,
    encode_writes,
    journal_files,
)
from deltagrid_network.ledger import ConflictError, UnavailableError
from deltagrid_network.transaction import Trial
from tests.market import START, Market, key_for

KEY = key_for("the ledger")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "ledger"


@pytest.fixture
def market():
    return Market(ledger_key=public_bytes(KEY))


@pytest.fixture
def ledger(path, market):
    """A charter, prices and three rounds."""
    with closing(EmbeddedLedger.create(path, market.signed_charter, KEY)) as ledger:
        market.submit = lambda *call: ledger.submit(*call).event
        market.evaluate = ledger.evaluate
        market.post_prices()
        market.meter(range(START, START + 9), a=(3000, 1000, 0), b=(0, 2000, 0))
        for slot in (1, 2, 3):
            market.round(START + slot)
        yield ledger


def verified(path, expect_head=None):
    replay = Replay()
    list(replay.run(path, expect_head))
    return replay


def test_a_transaction_does_not_see_its_own_writes(ledger, path):
    with closing(sqlite3.connect(path)) as connection:
        trial = Trial(StoredState(connection))
        books = trial.get("books")
        trial.delete("books")
        trial.put("new", b"value")
        assert (trial.get("books"), trial.get("new")) == (books, None)
        assert list(trial.scan("new", "nex")) == []


def test_a_key_that_appears_in_a_scanned_range_makes_a_transaction_stale(ledger, path):
    with closing(sqlite3.connect(path)) as connection:
        state = StoredState(connection)
        trial = Trial(state)
        trial.scan("w", "x")
        state.apply({"x": b"outside"}, 9)
        assert not trial.is_stale(state)
        state.apply({"waiting/1": b"inside"}, 9)
        assert trial.is_stale(state)


def test_a_conflict_leaves_no_block_behind(ledger, market, path):
    first, second = (
        ledger.endorse(Kind.ROUND, market.signed_round(START + 4, leader=name)) for name in "ab"
    )
    ledger.commit(first)
    with pytest.raises(ConflictError):
        ledger.commit(second)
    assert verified(path).blocks == ledger.height() == 6


def test_another_key_cannot_add_blocks(ledger, market, path):
    payload = market.signed_round(START + 4)
    with (
        closing(EmbeddedLedger(path, key_for("another"))) as other,
        pytest.raises(UnavailableError, match="not this ledger's key"),
    ):
        other.submit(Kind.ROUND, payload)
    assert verified(path).blocks == 5


def test_creating_never_overwrites_and_leaves_nothing_when_refused(ledger, market, path):
    with pytest.raises(FileExistsError):
        EmbeddedLedger.create(path, market.signed_charter, KEY)
    with pytest.raises(RefusalError):
        EmbeddedLedger.create(path.with_name("other"), b"no charter", KEY)
    ledger.close()
    assert list(path.parent.iterdir()) == [path]


def test_only_the_expected_head_shows_a_ledger_rolled_back_whole(ledger, market, path, tmp_path):
    earlier = tmp_path / "earlier"
    with closing(sqlite3.connect(path)) as source, closing(sqlite3.connect(earlier)) as copy:
        source.backup(copy)
    market.round(START + 4)
    with pytest.raises(AuditError, match="block 5: it is missing"):
        verified(earlier, verified(path).head)
    with pytest.raises(AuditError, match="block 5: it comes after the expected head"):
        verified(path, verified(earlier).head)


def rewrite(path, market, number, column, change, key=KEY):
    """Alter a block, and hash and sign the chain again as the key's holder could."""
    with closing(sqlite3.connect(path)) as connection, connection:
        blocks = [StoredBlock(*row) for row in connection.execute("SELECT * FROM blocks")]
        blocks[number] = blocks[number]._replace(
            **{column: change(getattr(blocks[number], column))}
        )
        previous_hash = blocks[number].previous_hash
        for block in blocks[number:]:
            content = block._replace(previous_hash=previous_hash)[:6]
            previous_hash = block_hash(*content)
            signature = sign(key, Kind.BLOCK, market.id, previous_hash)
            row = (*content, previous_hash, signature)
            connection.execute("REPLACE INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)


def flip(data):
    return data[:20] + bytes([data[20] ^ 1]) + data[21:]


def flip_books(encoded):
    writes = decode_writes(encoded)
    return encode_writes(writes | {"books": flip(writes["books"])})


@pytest.mark.parametrize(
    ("number", "column", "change", "problem"),
    [
        (1, "payload", flip, "the contract refuses its transaction"),
        (3, "payload", flip, "the contract refuses its transaction"),
        (3, "writes", flip_books, "its record 'books' is not what the contract computes"),
        (3, "writes", lambda writes: writes + b"?", "its writes cannot be read"),
        (3, "event", flip, "its event is not what the contract computes"),
    ],
)
def test_even_the_ledger_keys_holder_cannot_rewrite_history(
    ledger, market, path, number, column, change, problem
):
    rewrite(path, market, number, column, change)
    with pytest.raises(AuditError, match=f"block {number}: {problem}"):
        verified(path)


def test_a_chain_signed_again_with_another_key_fails(ledger, market, path):
    rewrite(path, market, 2, "event", bytes, key_for("another"))
    with pytest.raises(AuditError, match="block 2: its signature"):
        verified(path)


def test_auditing_in_a_writers_process_keeps_its_claim_on_the_log(ledger, path, market):
    """A node indexes the ledger that it writes. A command that ended then deleted the log."""
    verified(path)
    visit = (
        "import sys, pathlib; from deltagrid_network.embedded import EmbeddedLedger;"
        "EmbeddedLedger(pathlib.Path(sys.argv[1]), None).close()"
    )
    subprocess.run([sys.executable, "-c", visit, path], check=True)
    assert journal_files(path)[0].exists()
    market.round(START + 4)
    with closing(EmbeddedLedger(path, KEY)) as later:
        assert later.height() == ledger.height() == 6
