"""One home of four does all that its own authority allows, on real Fabric."""

import json
from contextlib import closing
from types import SimpleNamespace

import pytest
from fabric_protos.peer import transaction_pb2 as codes

from deltagrid.agent.market_view import MarketView, read_books
from deltagrid.books.index import follower as following
from deltagrid.books.index.reader import open_index
from deltagrid_network.fabric.admin import patiently
from deltagrid_network.fabric.processes import stop_all
from deltagrid_network.ledger import OutcomeUnknownError
from tests.components import wait_until
from tests.formats.fabric_blocks import read_blocks
from tests.hostile.acts import hostile_market, perform
from tests.hostile.member import Draft
from tests.hostile.verdict import blocks_of_rounds, misjudged
from tests.runs import deltagrid

pytestmark = pytest.mark.fabric


@pytest.fixture(scope="module", params=["raft", "smartbft"])
def street(request, tmp_path_factory):
    """Home b's view and index have followed the market from before d's first act."""
    folder = tmp_path_factory.mktemp(request.param)
    with hostile_market(folder, request.param) as d:
        b = d.fabric.homes[1]
        with (
            closing(d.fabric.ledger(b)) as ledger,
            closing(following.Follower(b.profile_path, folder / "index")) as follower,
        ):
            view, first_block = MarketView(ledger), d.height
            view.follow()
            follower.catch_up()
            outcomes = perform(d, request.param)
            yield SimpleNamespace(
                d=d,
                b=b,
                ledger=ledger,
                view=view,
                follower=follower,
                folder=folder,
                first_block=first_block,
                outcomes=outcomes,
                consensus=request.param,
            )


def honest_round(d) -> Draft:
    return d.ask(d.propose(d.next_round()), homes=(0, 1, 2))


def test_a_node_takes_every_real_round_and_no_other_event(street):
    rounds, expected = [], blocks_of_rounds(street.outcomes)
    wait_until(lambda: rounds.extend(street.view.follow(1)) or len(rounds) >= len(expected), 120)
    assert [each.number for each in rounds] == list(range(1, len(expected) + 1))
    assert street.view.last_round == read_books(street.ledger).last_round
    assert street.view.order_w(1, street.d.slot) == 0
    events, after_block = [], street.first_block - 1
    while after_block < expected[-1]:
        events += street.ledger.events(after_block, 1)
        after_block = events[-1].block if events else after_block
    assert [event.block for event in events] == expected


def test_the_audit_names_each_act_or_replays_it(street):
    path = street.folder / "blocks"
    assert deltagrid("audit", "export", street.b.profile_path, "--out", path).code == 0
    assert misjudged(read_blocks(path), street.outcomes) == {}
    report = deltagrid("audit", "verify", street.b.profile_path, "--json").json
    assert (report["verified"], report["rounds"]) == (True, len(blocks_of_rounds(street.outcomes)))


def test_large_transactions_stop_neither_node_nor_index(street):
    d = street.d
    assert d.send(d.junk(bytes(11 * 2**20))) is None
    assert d.send(d.junk(bytes(9 * 2**20)))[1] != codes.VALID
    assert d.send(honest_round(d).padded(body=b"\x78\x01" * 2**18))[1] == codes.VALID
    wait_until(lambda: street.view.follow(1) and street.view.last_round.slot == d.slot, 120)
    street.follower.catch_up()
    assert street.follower.verification[:2] == ("verified", d.height)
    with open_index(street.folder / "index") as index:
        assert index.totals(range(2**32))[1].account.cost_pico == d.market.costs()["b"] * 10**12


def test_a_peer_does_not_wait_for_private_data_that_a_neighbour_made_up(street):
    settings = json.loads((street.b.folder / "peer/core.yaml").read_text())
    assert settings["peer"]["gossip"]["pvtData"].get("pullRetryThreshold", "0s") == "0s"
    assert street.outcomes["a neighbour's collection"].flag == codes.ENDORSEMENT_POLICY_FAILURE


def test_an_index_goes_on_with_a_renewed_certificate(street, monkeypatch):
    street.follower.catch_up()
    opened, real = [], following.open_chain
    monkeypatch.setattr(following, "open_chain", lambda path: opened.append(path) or real(path))
    street.follower.catch_up()
    assert not opened
    street.b.renew()
    street.follower.catch_up()
    assert len(opened) == 1
    assert street.follower.verification[:2] == ("verified", street.d.height)


def test_junk_of_another_type_needs_a_restart_of_smartbfts_orderers(street):
    d = street.d
    if street.consensus == "smartbft":
        assert d.broadcast(d.junk(type=77))
        function, payload = d.next_round()
        with pytest.raises(OutcomeUnknownError):
            d.ledger.submit(function.decode(), payload)
        orderers = [d.fabric.network.processes(home)["orderer"] for home in d.fabric.homes]
        stop_all(orderers)
        for orderer in orderers:
            orderer.start()
    else:
        assert d.send(d.junk(type=77))[1] == codes.BAD_COMMON_HEADER
    patiently(lambda: d.ledger.submit("round", d.next_round()[1]), 180)
    assert deltagrid("audit", "verify", street.b.profile_path).code == 0
