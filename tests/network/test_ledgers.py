"""What every Ledger promises. The tests of one kind share a ledger, and each adds to it."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from decimal import Decimal

import pytest

from deltagrid_chaincode.refusal import Reason, RefusalError
from deltagrid_chaincode.signing import Kind, public_bytes
from deltagrid_network.embedded import EmbeddedLedger
from deltagrid_network.ledger import ConflictError, UnavailableError
from tests.fabric import running_market
from tests.market import START, Market, key_for


class Embedded:
    def __init__(self, path):
        self.path, self.key = path, key_for("the ledger")
        self.market = Market(ledger_key=public_bytes(self.key))
        EmbeddedLedger.create(path, self.market.signed_charter, self.key).close()

    def open(self):
        return EmbeddedLedger(self.path, self.key)

    def commit(self, ledger, endorsed):
        return ledger.commit(endorsed)

    def settle(self, ledger):
        pass


class Fabric:
    def __init__(self, market, fabric):
        self.market, self.fabric = market, fabric

    def open(self):
        return self.fabric.ledger(self.fabric.homes[0])

    def commit(self, ledger, endorsed):
        return ledger.commit(*endorsed)

    def settle(self, ledger):
        self.fabric.await_height(ledger.height())


@pytest.fixture(
    scope="module", params=["embedded", pytest.param("fabric", marks=pytest.mark.fabric)]
)
def kind(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "embedded":
        yield Embedded(folder / "ledger")
    else:
        with running_market(folder, "abc") as (market, fabric, _):
            yield Fabric(market, fabric)


@pytest.fixture
def ledger(kind):
    with closing(kind.open()) as ledger:
        kind.settle(ledger)
        yield ledger


@pytest.fixture
def market(kind, ledger):
    market = kind.market
    market.submit, market.evaluate = lambda *call: ledger.submit(*call).event, ledger.evaluate
    if not market.ask("community")["price_posts"]:
        market.post_prices()
        market.meter(range(START, START + 99), a=(3000, 1000, 0), b=(0, 5000, 0))
        market.round(START + 1)
    return market


def next_round(market, **options):
    return market.signed_round(market.ask("status")["slot"] + 1, **options)


def events_until(ledger, after_block, last_block):
    events = []
    while after_block < last_block:
        events += (more := ledger.events(after_block, wait_s=60))
        assert more, f"no event came after block {after_block}"
        after_block = more[-1].block
    return events


def test_a_transaction_adds_one_block_and_returns_its_event(ledger, market):
    height, rounds = ledger.height(), market.ask("status")["rounds"]
    block, event = ledger.submit(Kind.ROUND, next_round(market))
    assert (block, ledger.height()) == (height, height + 1)
    assert event.round.number == market.ask("status")["rounds"] == rounds + 1


def test_bills_are_those_of_the_contract_alone(market):
    alone = Market().found()
    alone.flows = market.flows
    alone.post_prices()
    for slot in range(START + 1, market.ask("status")["slot"] + 1):
        alone.round(slot)
    assert market.ask("bills") == alone.ask("bills")
    assert Decimal(market.ask("bill", "b")["cost"]) > 0


@pytest.mark.parametrize(
    "call",
    [
        lambda market: market.submit(Kind.ROUND, b"\xff not a record"),
        lambda market: market.submit(Kind.ROUND, b""),
        lambda market: market.submit("no such function", b"payload"),
        lambda market: market.post_prices(by="b", sequence=2),
        lambda market: market.ask("bill", "nobödy"),
        lambda market: market.ask("bill"),
        lambda market: market.ask("record", "no such key"),
    ],
    ids=["garbage", "empty", "function", "signer", "member", "arguments", "key"],
)
def test_a_refusal_reaches_the_caller_as_the_contract_gave_it(ledger, market, call):
    alone, height = Market().found(), ledger.height()
    alone.post_prices()
    with pytest.raises(RefusalError) as expected:
        call(alone)
    with pytest.raises(RefusalError) as refused:
        call(market)
    assert refused.value.reason is expected.value.reason
    assert refused.value.detail == expected.value.detail
    assert ledger.height() == height


def test_an_unknown_query_is_refused(ledger):
    with pytest.raises(RefusalError) as refused:
        ledger.evaluate("nonsense")
    assert refused.value.reason is Reason.NOT_FOUND


def test_of_two_rounds_endorsed_together_only_the_first_commits(kind, ledger, market):
    first, second = (ledger.endorse(Kind.ROUND, next_round(market, leader=name)) for name in "ab")
    committed = kind.commit(ledger, first)
    with pytest.raises(ConflictError):
        kind.commit(ledger, second)
    assert market.ask("status")["rounds"] == committed.event.round.number
    later = ledger.submit(Kind.ROUND, next_round(market))
    assert events_until(ledger, committed.block - 1, later.block) == [committed, later]


def test_a_payload_sent_twice_applies_once(ledger, market):
    payload = next_round(market)
    ledger.submit(Kind.ROUND, payload)
    before = ledger.height(), market.ask("bills")
    with pytest.raises(RefusalError) as refused:
        ledger.submit(Kind.ROUND, payload)
    assert refused.value.reason is Reason.SLOT_TAKEN
    assert (ledger.height(), market.ask("bills")) == before


def test_events_come_in_order_from_the_start(ledger, market):
    last = ledger.submit(Kind.ROUND, next_round(market))
    events = events_until(ledger, -1, last.block)
    blocks = [block for block, _ in events]
    assert blocks == sorted(set(blocks))
    numbers = [event.round.number for _, event in events[2:]]  # after the charter and the prices
    assert numbers == list(range(1, last.event.round.number + 1))


def test_events_resume_from_a_checkpoint_in_a_reopened_client(kind, ledger, market):
    seen, *missed = (ledger.submit(Kind.ROUND, next_round(market)) for _ in range(4))
    ledger.close()
    with closing(kind.open()) as reopened:
        for _ in range(2):  # a caller that crashed before it saved its checkpoint asks again
            assert events_until(reopened, seen.block, missed[-1].block) == missed
        assert reopened.events(missed[-1].block) == []


def test_an_event_is_there_as_soon_as_its_submit_returns(ledger, market):
    assert ledger.events(ledger.height() - 1) == []
    for _ in range(3):
        committed = ledger.submit(Kind.ROUND, next_round(market))
        assert ledger.events(committed.block - 1) == [committed]


def test_waiting_for_an_event_sees_another_clients_commit(kind, ledger, market):
    last_block = ledger.height() - 1
    with closing(kind.open()) as other, ThreadPoolExecutor(1) as pool:
        assert other.events(last_block, wait_s=0.05) == []
        waiting = pool.submit(other.events, last_block, wait_s=60)
        committed = ledger.submit(Kind.ROUND, next_round(market))
        assert waiting.result() == [committed]


def test_of_threads_that_race_for_a_slot_one_wins(ledger, market):
    rounds, last_block = market.ask("status")["rounds"], ledger.height() - 1
    payloads = [next_round(market, leader=name) for name in "abcabc"]
    start = threading.Barrier(len(payloads))

    def race(payload):
        start.wait()
        assert json.loads(ledger.evaluate("status"))["rounds"] in (rounds, rounds + 1)
        try:
            return ledger.submit(Kind.ROUND, payload)
        except (ConflictError, RefusalError):
            return None

    with ThreadPoolExecutor(len(payloads) + 1) as pool:
        waiting = pool.submit(ledger.events, last_block, wait_s=60)
        winners = list(filter(None, pool.map(race, payloads)))
        assert waiting.result() == winners
    assert len(winners) == 1
    assert market.ask("status")["rounds"] == rounds + 1


def test_closing_ends_a_wait_for_events(ledger, market):
    last_block = ledger.height() - 1
    assert ledger.events(last_block) == []
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(ledger.events, last_block, wait_s=60)
        assert not wait([waiting], timeout=0.1).done
        ledger.close()
        with pytest.raises(UnavailableError):
            waiting.result()


def test_a_closed_ledger_is_unavailable_and_may_be_closed_again(ledger, market):
    payload = next_round(market)
    ledger.close()
    ledger.close()
    for call in (
        ledger.height,
        lambda: ledger.evaluate("status"),
        lambda: ledger.events(-1),
        lambda: ledger.submit(Kind.ROUND, payload),
    ):
        with pytest.raises(UnavailableError):
            call()
