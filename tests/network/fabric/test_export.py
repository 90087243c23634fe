"""Exporting and following a running network, as its auditor."""

import threading
from contextlib import closing

import pytest

from deltagrid.books.index.follower import Follower
from deltagrid.books.index.reader import open_index
from deltagrid_network.audit.replay import Replay
from deltagrid_network.fabric import export as exporting
from deltagrid_network.fabric.audit import versions
from deltagrid_network.fabric.audit.live import LiveChain
from deltagrid_network.fabric.processes import stop_all
from deltagrid_network.ledger import UnavailableError
from tests.fabric import running_market
from tests.formats.fabric_blocks import RAFT, flipped, read_blocks, write_blocks
from tests.market import START
from tests.runs import deltagrid

pytestmark = pytest.mark.fabric


class Street:
    def __init__(self, market, fabric, ledger):
        self.market, self.fabric, self.ledger = market, fabric, ledger
        self.profile = fabric.auditor.profile_path
        self.slot = START
        market.post_prices()
        self.rounds()

    def rounds(self, count=1, readings=None):
        for _ in range(count):
            self.market.meter(self.slot, a=(3000, 1000, 0), b=(0, 2500, 0))
            self.slot += 1
            self.market.round(self.slot, readings)
        self.fabric.await_height(self.ledger.height())

    def export(self, path):
        return deltagrid("audit", "export", self.profile, "--out", path, "--json")


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    with running_market(tmp_path_factory.mktemp("street"), "abc") as running:
        yield Street(*running)


def test_the_index_of_a_running_network_resumes(street, tmp_path):
    for new_rounds in (0, 2):
        height = street.ledger.height()
        street.rounds(new_rounds)
        with closing(Follower(street.profile, tmp_path / "index")) as follower:
            follower.catch_up()
        assert follower.verification[:2] == ("verified", height + new_rounds)
    assert follower.verification.resumed_blocks == height
    with open_index(tmp_path / "index") as index:
        cost_pico = index.totals(range(2**32))[1].account.cost_pico
    assert cost_pico == street.market.costs()["b"] * 10**12


def test_a_second_export_appends_only_the_new_blocks(street, tmp_path):
    path = tmp_path / "blocks"
    first = street.export(path).json
    assert first["blocks"] == first["new_blocks"] == street.ledger.height()
    assert street.export(path).json["new_blocks"] == 0
    before = path.read_bytes()
    path.write_bytes(before + b"left by an append that was killed")
    assert deltagrid("audit", "verify", path, "--expect-head", first["head"]).code == 0
    street.rounds(2)
    assert street.export(path).json["new_blocks"] == 2
    assert path.read_bytes()[32:].startswith(before[32:])
    assert list(tmp_path.iterdir()) == [path]
    for command in ("verify", "statement", "rounds"):
        offline = deltagrid("audit", command, path, "--json")
        assert offline.code == 0
        assert offline == deltagrid("audit", command, street.profile, "--json")


@pytest.mark.parametrize(
    ("content", "code"),
    [(b"", 2), (b"my notes", 2), (RAFT.read_bytes(), 2), (flipped(RAFT.read_bytes()), 1)],
    ids=["empty", "text", "another ledger", "damaged"],
)
def test_nothing_else_is_overwritten(street, tmp_path, content, code):
    (path := tmp_path / "taken").write_bytes(content)
    assert street.export(path).code == code
    assert path.read_bytes() == content


def test_bad_paths_are_bad_input(street, tmp_path):
    assert street.export(tmp_path).code == street.export(tmp_path / "no/folder").code == 2
    (profile := tmp_path / "other.json").write_text("{}")
    assert deltagrid("audit", "export", profile, "--out", tmp_path / "blocks").code == 2
    assert deltagrid("audit", "verify", profile).code == 2


def test_an_interrupted_export_changes_nothing(street, tmp_path, monkeypatch):
    street.export(path := tmp_path / "blocks")
    before, real = (
        write_blocks(path, read_blocks(path)[:2]).read_bytes(),
        exporting.delivered_blocks,
    )

    def interrupted(ledger, first, end):
        yield from real(ledger, first, min(end, 4))
        if end > 4:
            raise UnavailableError("the peers have gone")

    monkeypatch.setattr(exporting, "delivered_blocks", interrupted)
    assert street.export(path).code == street.export(tmp_path / "new").code == 1
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_a_scan_that_fabric_stores_as_hashes_verifies(street, monkeypatch):
    street.rounds(55, "ab")
    street.rounds()
    lengths, real = [], versions._merkle_top
    monkeypatch.setattr(versions, "_merkle_top", lambda *a: lengths.append(len(a[0])) or real(*a))
    assert deltagrid("audit", "verify", street.profile).code == 0
    assert max(lengths) > 51


def test_following_goes_on_with_new_blocks_and_another_peer(street):
    fabric, replay, stop = street.fabric, Replay(), threading.Event()
    height, last = street.ledger.height(), street.fabric.homes[-1]
    with closing(LiveChain(fabric.ledger(last))) as chain:
        for block in chain.follow(stop, poll_s=0.05):
            replay.feed(block)
            if replay.blocks == height:
                street.rounds()
                stop_all([fabric.network.processes(last)["peer"]])
            elif replay.blocks > height:
                stop.set()
    assert replay.last_round.slot == street.slot
