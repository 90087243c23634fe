"""What is always true of settlement, in the pure rules and through the whole contract."""

from fractions import Fraction
from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.books import Account, BilledSlot, load_accounts
from deltagrid_chaincode.refusal import Reason, RefusalError
from deltagrid_chaincode.rules import Offer, apportion, grant_orders, local_price, local_trades
from deltagrid_chaincode.signing import Kind
from tests.market import START, Market, MemoryLedger, parameters

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
seeded_markets = settings(seeded, max_examples=40)

energies = st.integers(0, 9) | st.integers(0, 10**6)
flows = st.tuples(energies, energies, energies | st.integers(-(10**6), 0))
slots = st.lists(flows, min_size=1, max_size=8)
tariffs = st.tuples(*[st.integers(-(10**6), 10**6)] * 2)


@st.composite
def histories(draw):
    """For each slot, the grid's prices and every member's flows."""
    members = draw(st.integers(1, 5))
    rows = st.lists(flows, min_size=members, max_size=members)
    return draw(st.lists(st.tuples(tariffs, rows), min_size=2, max_size=10))


def net_of(flow):
    pv, demand, flex = flow
    return pv - demand - flex


def grid_bill(net, buy, sell):
    return -net * (sell if net > 0 else buy)


def exact_costs(rows, buy, sell):
    """The market's definition in fractions, sharing no code with the contract."""
    pv, demand = sum(row[0] for row in rows), sum(row[1] for row in rows)
    ratio = min(Fraction(pv - demand, demand), 1) if demand else 1
    price = sell + (Fraction(1, 2) - Fraction(1, 5) * ratio) * (buy - sell)
    surplus = [max(net_of(row), 0) for row in rows]
    deficit = [max(-net_of(row), 0) for row in rows]
    firm = [min(lack, max(row[1] - row[0], 0)) for lack, row in zip(deficit, rows, strict=True)]

    def share(available, wanted):
        return min(Fraction(max(available, 0), wanted), 1) if wanted else 0

    firm_share = share(sum(surplus), sum(firm))
    soft_share = share(sum(surplus) - sum(firm), sum(deficit) - sum(firm))
    sold_share = share(sum(deficit), sum(surplus))
    costs = []
    for extra, lack, firm_part in zip(surplus, deficit, firm, strict=True):
        covered = firm_part * firm_share + (lack - firm_part) * soft_share
        earned = extra * (sold_share * price + (1 - sold_share) * sell)
        costs.append(covered * price + (lack - covered) * buy - earned)
    return costs


def rounding_bound(flow, buy, sell):
    """Half a unit of price on all the energy, and one unit of energy at the whole spread."""
    return Fraction(abs(net_of(flow)), 2) + abs(buy - sell)


def check_accounts(accounts, history):
    assert sum(account.local_cost_pico for account in accounts) == 0
    assert sum(account.cost_pico for account in accounts) == sum(
        grid_bill(sum(map(net_of, rows)), *tariff) for tariff, rows in history
    )
    exact = [exact_costs(rows, *tariff) for tariff, rows in history]
    for member, account in enumerate(accounts):
        own = [(rows[member], *tariff) for tariff, rows in history]
        error = abs(account.cost_pico - sum(costs[member] for costs in exact))
        assert error <= sum(rounding_bound(*slot) for slot in own)


def settled_by_the_rules(rows, buy, sell):
    pv, demand, _ = zip(*rows, strict=True)
    nets, accounts = [net_of(row) for row in rows], [Account() for _ in rows]
    price, trades = local_price(sum(pv), sum(demand), buy, sell), local_trades(pv, demand, nets)
    BilledSlot(0, buy, sell, price, range(len(rows)), nets, trades).post_to(accounts)
    return accounts


def metered(history, **terms):
    """A market that has metered the history; `post_prices` is left to the test."""
    names = "abcde"[: len(history[0][1])]
    market = Market(names, parameters=parameters(**terms)).found()
    for slot, (_, rows) in enumerate(history, START):
        market.meter(slot, **dict(zip(names, rows, strict=True)))
    return market


def post_prices(market, history):
    tariffs = [tariff for tariff, _ in history]
    market.post_prices(*[(slot, slot + 1, *tariff) for slot, tariff in enumerate(tariffs, START)])


def accounts_of(market):
    return load_accounts(market.books(), market.roster())


def settled_in_one_round(history):
    market = metered(history)
    post_prices(market, history)
    market.round(START + len(history))
    return accounts_of(market)


def run_ragged_rounds(market, history, random):
    """Rounds at random slots, each with a random majority, and prices posted at any time."""
    end_slot = START + len(history)
    priced_in = random.randint(START + 1, end_slot)
    for slot in range(START + 1, end_slot + 1):
        if slot == priced_in:
            post_prices(market, history)
        if slot < end_slot and random.random() < 0.7:
            members = market.members_at(slot - 1)
            count = random.randint(len(members) // 2 + 1, len(members))
            present = random.sample(members, count)
            try:
                market.round(slot, present)
            except RefusalError as refusal:  # a newcomer cannot stand in for earlier members
                assert "z" in present and refusal.reason == Reason.NO_QUORUM
    market.round(end_slot, market.names)


@seeded
@given(energies, st.lists(energies, max_size=8))
def test_apportioning_loses_nothing_and_is_fair_to_within_a_unit(available, claims):
    shares, used = apportion(available, claims), min(available, sum(claims))
    assert sum(shares) == used
    for share, claim in zip(shares, claims, strict=True):
        assert 0 <= share <= claim
        assert abs(share - Fraction(claim * used, sum(claims) or 1)) < 1


@seeded
@given(slots, tariffs)
def test_the_rules_balance_and_agree_with_the_exact_model(rows, tariff):
    check_accounts(settled_by_the_rules(rows, *tariff), [(tariff, rows)])


@seeded
@given(slots, tariffs)
def test_the_rules_charge_nobody_more_than_the_grid_would(rows, tariff):
    sell, buy = sorted(tariff)
    for account, row in zip(settled_by_the_rules(rows, buy, sell), rows, strict=True):
        assert account.cost_pico <= grid_bill(net_of(row), buy, sell)


@seeded
@given(st.integers(-99, 9000), st.lists(st.builds(Offer, st.integers(1, 3000), energies)))
def test_orders_exceed_neither_the_surplus_nor_any_offer(surplus_w, offers):
    orders_w = grant_orders(surplus_w, offers)
    left_w = max(surplus_w, 0) - sum(orders_w)
    assert left_w >= 0
    for order_w, offer in zip(orders_w, offers, strict=True):
        if offer.all_or_nothing:
            assert order_w == offer.spare_w or (order_w == 0 and left_w < offer.spare_w)
        else:
            assert order_w == offer.spare_w or (0 <= order_w < offer.spare_w and left_w == 0)


@seeded_markets
@given(histories())
def test_the_contract_balances_and_agrees_with_the_exact_model(history):
    check_accounts(settled_in_one_round(history), history)


@seeded_markets
@given(histories())
def test_the_contract_charges_nobody_more_than_the_grid_would(history):
    history = [(sorted(tariff, reverse=True), rows) for tariff, rows in history]
    for member, account in enumerate(settled_in_one_round(history)):
        alone = sum(grid_bill(net_of(rows[member]), *tariff) for tariff, rows in history)
        assert account.cost_pico <= alone


@seeded_markets
@given(histories(), st.randoms(use_true_random=True))
def test_the_order_of_readings_changes_no_byte_of_state(history, random):
    market, slot = metered(history), START + len(history)
    post_prices(market, history[:-1])  # the last slot waits
    offer = pb.Offer(spare_w=1000, capacity_milliwh=1)
    readings = [
        market.reading(name, slot, balance_milliwh=9000, offer=offer) for name in market.names
    ]
    shuffled = MemoryLedger(market.ledger.entries)
    shuffled.submit(Kind.ROUND, market.signed_round(slot, random.sample(readings, len(readings))))
    market.round(slot, readings)
    assert market.ledger.entries == shuffled.entries


@seeded_markets
@given(histories(), st.randoms(use_true_random=True))
def test_the_timing_of_rounds_prices_and_absences_within_grace_changes_no_bill(history, random):
    market = metered(history, grace_slots=len(history))
    run_ragged_rounds(market, history, random)
    assert accounts_of(market) == settled_in_one_round(history)


@settings(seeded, max_examples=100)
@given(histories(), st.randoms(use_true_random=True))
def test_every_slot_is_billed_once_through_expiry_arrivals_and_departures(history, random):
    market, end_slot = metered(history, grace_slots=random.randint(1, 3)), START + len(history)
    market.meter(range(START, end_slot), z=(5, 700, 11))
    market.join("z", random.randint(START + 1, end_slot - 1))
    if len(market.names) > 2:
        market.leave("b", random.randint(START + 1, end_slot))
    run_ragged_rounds(market, history, random)

    roster, accounts = market.roster(), accounts_of(market)
    billed = [entry for outcome in market.ledger.outcomes for entry in outcome.billed]
    assert sum(account.local_cost_pico for account in accounts) == 0
    assert not [key for key in market.ledger.entries if key.startswith("waiting/")]
    assert all(a.slot + 1 == b.slot for a, b in pairwise(e for e in billed if not e.late))
    for member, (name, account) in enumerate(zip(market.names, accounts, strict=True)):
        own = [slot for slot in range(START, end_slot) if roster.is_member(member, slot)]
        assert sorted(entry.slot for entry in billed if member in entry.members) == own
        sold = account.local_sold_milliwh + account.grid_sold_milliwh
        bought = account.local_bought_milliwh + account.grid_bought_milliwh
        assert sold - bought == sum(net_of(market.flows[name][slot]) for slot in own)
