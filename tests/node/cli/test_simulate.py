import json
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress

import pytest

from deltagrid.lab.results.folder import output_folder
from deltagrid.lab.synthetic import write_synthetic_community
from tests.runs import COMMAND, bills, deltagrid, read_csv, simulate, write_community

RESULTS = {"summary.json", "bills.csv", "flows.csv", "report.html", "ledger"}


@pytest.fixture
def community(tmp_path):
    return write_community(tmp_path / "in", {"a": (1, 0), "b": (0, 1)})


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name in RESULTS}


def test_the_summary_describes_the_files_beside_it(community, tmp_path):
    printed = simulate(community, tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert printed == summary
    assert contents(tmp_path / "out").keys() == RESULTS
    assert summary["ledger_bytes"] == (tmp_path / "out" / "ledger").stat().st_size
    assert (summary["members"], summary["slots"], summary["traded_kwh"]) == (2, 1440, 24)
    assert summary["cost_alone"] == pytest.approx(24 * 0.15)
    ledger = tmp_path / "out" / "ledger"
    assert deltagrid("audit", "verify", ledger, "--expect-head", summary["head"]).code == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--offline", "a"], "write MEMBER@HH:MM-HH:MM"),
        (["--offline", "nobody@10:00-11:00"], "no member is called 'nobody'"),
        (["--offline", "a@11:00-10:00"], "must end after it starts"),
        (["--offline", "a@10:00-27:00"], "27:00"),
        (["--offline", "a@2020-01-01T10:00-2020-01-01T11:00"], "outside the profiles"),
        (["--delta-wh", "0"], "--delta-wh"),
        (["--delta-wh", "nan"], "--delta-wh"),
        (["--delta-wh", "1e30"], "--delta-wh"),
        (["--trigger", "often"], "periodic"),
    ],
)
def test_bad_options_leave_earlier_results_alone(community, tmp_path, options, cause):
    simulate(community, tmp_path)
    before = contents(tmp_path)
    ran = deltagrid("simulate", community, "--out", tmp_path, *options)
    assert (ran.code, ran.out) == (2, "")
    assert cause in ran.err
    assert contents(tmp_path) == before


def test_a_bad_row_gets_one_line_and_leaves_earlier_results_alone(community, tmp_path):
    simulate(community, tmp_path)
    before = contents(tmp_path)
    profiles = community.with_name("profiles.csv")
    lines = profiles.read_text().splitlines()
    lines[40] = lines[40].rsplit(",", 1)[0] + ",lots"
    profiles.write_text("\n".join(lines))
    ran = subprocess.run(
        [*COMMAND, "simulate", community, "--out", tmp_path], capture_output=True, text=True
    )
    assert ran.returncode == 2
    [message] = ran.stderr.splitlines()
    assert all(part in message for part in ("profiles.csv", "41", "b_demand_kw", "lots"))
    assert contents(tmp_path) == before


def test_a_second_run_keeps_the_first(community, tmp_path):
    simulate(community, tmp_path)
    first = contents(tmp_path)
    simulate(community, tmp_path, "--trigger", "paper")
    assert contents(tmp_path / "previous") == first != contents(tmp_path)


def test_an_unfinished_run_does_not_push_out_a_finished_one(community, tmp_path):
    simulate(community, tmp_path)
    finished = contents(tmp_path)
    with suppress(KeyboardInterrupt), output_folder(tmp_path):
        (tmp_path / "ledger").write_text("cut short")
        raise KeyboardInterrupt
    simulate(community, tmp_path)
    assert contents(tmp_path / "previous") == finished


def test_an_output_folder_that_cannot_be_used(community, tmp_path):
    assert "it is a file" in deltagrid("simulate", community, "--out", community).err
    with output_folder(tmp_path):
        ran = deltagrid("simulate", community, "--out", tmp_path)
    assert (ran.code, ran.err) == (2, f"deltagrid: {tmp_path}: another run is writing there\n")


def test_names_stay_text_in_spreadsheets(tmp_path):
    community = write_community(tmp_path / "in", {"=1+1": (1, 0), 'a,"b" <i>': (0, 1)})
    simulate(community, tmp_path)
    names = ["'=1+1", 'a,"b" <i>']
    assert list(bills(tmp_path)) == names
    assert [row["member"] for row in read_csv(tmp_path / "flows.csv")[:2]] == names


def _height(ledger):
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"file:{ledger}?mode=ro", uri=True)) as db,
    ):
        return db.execute("SELECT count(*) FROM blocks").fetchone()[0]
    return 0


@pytest.mark.parametrize("blocks", [1, 2, 30, 700])
def test_a_killed_run_leaves_a_ledger_that_verifies(tmp_path, blocks):
    community = write_synthetic_community(tmp_path, members=4, days=5)
    command = [*COMMAND, "simulate", community, "--out", tmp_path / "out", "--trigger", "periodic"]
    ledger = tmp_path / "out" / "ledger"
    with subprocess.Popen(command) as process:
        while process.poll() is None and _height(ledger) < blocks:
            time.sleep(0.001)
        process.kill()
    assert process.returncode == -9
    verdict = deltagrid("audit", "verify", ledger, "--json").json
    assert verdict["verified"]
    assert verdict["blocks"] >= blocks


def test_help_loads_nothing_heavy():
    listing = "import sys, deltagrid.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", listing], text=True).split()
    assert not {"pydantic", "cryptography", "google.protobuf", "jinja2", "rich"} & set(loaded)


@pytest.mark.parametrize("name", ["bills.csv", "ledger/notes", "previous/report.html", "previous"])
def test_files_that_no_run_wrote_are_never_replaced(community, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    for _ in range(2):
        ran = deltagrid("simulate", community, "--out", tmp_path)
        assert ran.code == 2
        assert "no run in this folder wrote it" in ran.err
    assert (tmp_path / name).read_text() == "mine"


def test_output_survives_a_closed_pipe_and_a_narrow_encoding(tmp_path):
    simulate(write_community(tmp_path / "in", {"李": (1, 0)}), tmp_path)
    command = [*COMMAND, "audit", "statement", tmp_path / "ledger"]
    assert b"\\u674e" in subprocess.check_output(command, env={"PYTHONIOENCODING": "ascii"})
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
