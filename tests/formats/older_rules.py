"""Seeded transactions for a community of format 1 or 2, many with fields that it does not know.

This uses only names that format 2 had, so that the release of that format can run it too.
"""

import hashlib
from contextlib import suppress
from random import Random

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.refusal import RefusalError
from deltagrid_chaincode.signing import Kind, community_id, seal
from tests.market import START, Market, MemoryLedger, parameters


def varint(number):
    return bytes([number & 127 | 128]) + varint(number >> 7) if number > 127 else bytes([number])


def nested(number, content):
    return varint(number << 3 | 2) + varint(len(content)) + content


def stranger(random):
    """A field that format 2 does not know: a number, a record, or bytes that are no record."""
    number = random.choice([30, 30, 31, 31, 32, 99])
    period = b"\x10" + varint(START) + b"\x18" + varint(START + 1)
    correction = nested(1, b"why") + period + nested(5, b"\x10\x02")
    content = random.choice([None, None, correction, b"", b"\xff", nested(1, b"\xff")])
    if content is None:
        return varint(number << 3) + varint(random.choice([1, 2**63]))
    return nested(number, content)


def attempt(ledger, function, payload):
    """The transaction's event and writes, or the reason and the words of its refusal."""
    written = len(ledger.writes)
    try:
        event = ledger.submit(function, payload)
    except RefusalError as refusal:
        return str(refusal.reason), refusal.detail
    return repr((event.SerializeToString(), ledger.writes[written:])), None


def history(ledger_format, seed, steps=60):
    """Each transaction as its function, its payload, and what `attempt` gave."""
    random, ledger, log = Random(seed), MemoryLedger(), []

    def submit(function, payload):
        signed = pb.Signed.FromString(payload)
        body, inner = signed.body, {Kind.CHARTER: 9, Kind.CHANGE: 8}.get(function)
        if random.random() < 0.6:
            body += stranger(random)
        if inner and (
            function == Kind.CHARTER or pb.Change.FromString(signed.body).HasField("parameters")
        ):
            body += nested(inner, stranger(random))  # merges into its Parameters
        if function == Kind.CHARTER:
            market.id = community_id(body)
        keys = market.keys_of(market.names[each.member] for each in signed.signatures)
        payload = seal(function, market.id, body, keys)
        log.append((str(function), payload, attempt(ledger, function, payload)))
        if log[-1][2][1] is not None:
            raise RefusalError(*log[-1][2])
        return ledger.outcomes[-1].event

    terms = {"format_version": ledger_format, "parameters": parameters(grace_slots=4)}
    market = Market(
        "abcd", submit=submit, evaluate=ledger.evaluate, batteries_w=[4000] * 3, **terms
    )
    market.found().post_prices()
    slot = START
    for step in range(steps):
        with suppress(RefusalError):
            if random.random() < 0.6:
                first_slot, slot = slot, slot + random.randint(1, 4)
                _round(market, random, first_slot, slot)
            else:
                _decide(market, random, slot + random.randint(0, 3), f"new{step}")
    return log


def digest(log):
    return hashlib.sha256(repr([result for _, _, (result, _) in log]).encode()).hexdigest()[:16]


def _round(market, random, first_slot, slot):
    readings = []
    for name in market.members_at(slot - 1):
        for each in range(first_slot, slot):
            flow = random.randrange(9000), random.randrange(9000), random.randint(-40_000, 40_000)
            market.meter(each, **{name: flow})
        bid = pb.Bid(most_w=3000, base_micro_per_kwh=random.randrange(99), rise_micro_per_kwh=99)
        bid.MergeFromString(nested(30, b"x") * random.randrange(2))
        if random.random() < (0.4 if name == "d" else 0.95):
            readings.append(market.offering(name, slot, random.randint(-99, 99), up=bid, down=bid))
    market.round(slot, readings)


def _decide(market, random, slot, newcomer):
    band = "PRODUCT_BAND", slot, slot + 50, 2000, 50_000, 1000
    call = "PRODUCT_ACTIVATION", slot, slot + 6, random.choice([-5000, 30, 5000]), 200_000
    random.choice(
        [
            lambda: market.commit(band, call),
            lambda: market.commit(band, call),
            lambda: market.post_prices((slot - 2, slot + 9, random.choice([1, 30 * 10**6]), -5)),
            lambda: market.change(slot, parameters=parameters(grace_slots=random.randrange(6))),
            lambda: market.change(slot, adopt_format=random.choice([0, 1, 2, 4])),
            lambda: market.change(slot, adopt_format=3, by="a"),
            lambda: market.change(slot, declare_battery={"member": 3, "battery": {"power_w": 99}}),
            lambda: market.change(slot, steward=0),
            lambda: market.change(slot),
            lambda: market.join(newcomer, slot),
            lambda: market.leave(market.names[-1], slot),
            lambda: market.submit(Kind.READING, market.signed_change(slot)),
        ]
    )()
