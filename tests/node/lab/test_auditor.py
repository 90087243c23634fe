"""A long simulation, whose signatures a second process checks."""

import os
import pty
import signal
import sqlite3
import subprocess
import time
from contextlib import closing, suppress

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from deltagrid.files.scenario import load_scenario
from deltagrid.lab import keyring, simulation
from deltagrid.lab.keyring import Keyring
from deltagrid_chaincode.signing import Kind, is_signed_by, public_bytes, sign, vouching_for
from deltagrid_network.audit.chain import AuditError
from deltagrid_network.audit.replay import Replay
from deltagrid_network.embedded.chain import GrowingChain
from tests.runs import COMMAND, HEATER, between, deltagrid, simulate, write_community

HOMES = {"a": (between(9, 17, 3), 0.4), "b": (0, 0.7), "c": (between(11, 14, 1), 0.2)}


@pytest.fixture
def community(tmp_path):
    market = "slot_seconds = 900"
    return write_community(tmp_path / "in", HOMES, days=2, market=market, extra={"b": HEATER})


@pytest.fixture
def every_run_is_long(monkeypatch):
    monkeypatch.setattr(simulation, "_SHORT_RUN", 0)


def test_a_lab_key_signs_as_any_other_does():
    key = Keyring().new_key()
    plain = Ed25519PrivateKey.from_private_bytes(key.private_bytes_raw())
    assert key.sign(b"a reading") == plain.sign(b"a reading")
    assert public_bytes(key) == public_bytes(plain)


def test_vouching_covers_only_the_named_signature_and_leaves_no_verdict():
    public, forged = public_bytes(Keyring().new_key()), bytes(range(64))
    with vouching_for({public + forged + b"deltagrid/reading/idbody"}):
        assert is_signed_by(public, forged, Kind.READING, b"id", b"body")
        assert not is_signed_by(public, forged, Kind.READING, b"id", b"other")
    assert not is_signed_by(public, forged, Kind.READING, b"id", b"body")


def test_a_keyring_vouches_for_no_signature_in_another_members_name():
    ring = Keyring()
    mine, yours = ring.new_key(), ring.new_key()
    signature = sign(mine, Kind.READING, b"id", b"body")
    with vouching_for(ring.signed):
        assert is_signed_by(public_bytes(mine), signature, Kind.READING, b"id", b"body")
        assert not is_signed_by(public_bytes(yours), signature, Kind.READING, b"id", b"body")


def test_the_second_process_alone_gives_the_same_results(community, tmp_path, monkeypatch):
    outage = "--offline", "c@10:00-13:00"
    short = simulate(community, tmp_path / "short", *outage)
    monkeypatch.setattr(simulation, "_SHORT_RUN", 0)
    with monkeypatch.context() as patch:
        patch.setattr(Replay, "run", lambda *_: pytest.fail("this process audited the ledger"))
        long = simulate(community, tmp_path / "long", *outage)
    for name in ("bills.csv", "flows.csv"):
        assert (tmp_path / "long" / name).read_bytes() == (tmp_path / "short" / name).read_bytes()
    assert long | {"head": ""} == short | {"head": ""}
    assert [path.name for path in (tmp_path / "long").glob("ledger*")] == ["ledger"]
    ledger = tmp_path / "long" / "ledger"
    assert deltagrid("audit", "verify", ledger, "--expect-head", long["head"]).code == 0


@pytest.mark.usefixtures("every_run_is_long")
def test_one_bad_signature_fails_the_run_with_no_bills(community, tmp_path, monkeypatch):
    real, readings = keyring.crypto_sign, []

    def faulty(message, secret):
        signed = real(message, secret)
        if message.startswith(b"deltagrid/reading/"):
            readings.append(message)
            if len(readings) == 100:
                return bytes([signed[0] ^ 1]) + signed[1:]
        return signed

    monkeypatch.setattr(keyring, "crypto_sign", faulty)
    ran = deltagrid("simulate", community, "--out", tmp_path / "out")
    assert ran.code == 1
    assert "is not what the contract computes" in ran.err
    assert not (tmp_path / "out" / "bills.csv").exists()


@pytest.mark.usefixtures("every_run_is_long")
def test_a_run_whose_auditor_dies_is_audited_afterwards(community, tmp_path, monkeypatch):
    monkeypatch.setattr("deltagrid.lab.auditor._SERVE", "raise SystemExit(9)")
    summary = simulate(community, tmp_path / "out")
    assert summary["settled_slots"] == 192


def test_a_growing_chain_checks_the_blocks_that_come_while_it_waits(community, tmp_path):
    path = tmp_path / "ledger"
    simulation.simulate(load_scenario(community), path)
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        later = db.execute("SELECT * FROM blocks WHERE number >= 10").fetchall()
        db.execute("DELETE FROM blocks WHERE number >= 10")
        later[5] = (*later[5][:-1], bytes(64))

        def is_complete(_):
            db.execute("INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?)", later.pop(0))
            return not later

        with pytest.raises(AuditError, match="block 15: its signature"):
            list(Replay().run(GrowingChain(path, is_complete)))


def on_a_terminal(*arguments):
    ours, theirs = pty.openpty()
    command, shown = [*COMMAND, *arguments], b""
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=environment):
        os.close(theirs)
        with suppress(OSError):  # which is how a terminal ends
            while part := os.read(ours, 4096):
                shown += part
    os.close(ours)
    return shown


@pytest.mark.slow
def test_progress_shows_on_a_terminal_but_not_in_a_pipe_or_with_json(community, tmp_path):
    arguments = "simulate", community, "--out", tmp_path / "out"
    assert b"Trading" in on_a_terminal(*arguments)
    assert on_a_terminal(*arguments, "--json") == b""
    assert deltagrid(*arguments).err == ""


@pytest.mark.slow
def test_ctrl_c_leaves_no_result_and_no_process(tmp_path):
    community, out = write_community(tmp_path / "in", HOMES, days=30), tmp_path / "out"
    command = [*COMMAND, "simulate", community, "--out", out, "--trigger", "periodic"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        while process.poll() is None and _size(out / "ledger") < 100_000:
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=120)  # the auditor holds this pipe too
    assert (process.returncode, errors.strip()) == (130, b"")
    assert [path.name for path in out.iterdir()] == [".deltagrid-run"]


def _size(path):
    return path.stat().st_size if path.exists() else 0
