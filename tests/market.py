"""A community for tests, with real keys, on the in-memory state or on any ledger.

    market = Market("abc").found()
    market.post_prices()
    market.meter(START, a=(3000, 1000, 0), b=(0, 2000, 0))
    market.round(START + 1)
    market.costs()

Members are named by id, energy is in mWh, and prices are in millionths per kWh.
"""

import hashlib
import json
from collections import defaultdict
from decimal import Decimal
from functools import cache

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from deltagrid_chaincode import drafts
from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.contract import execute
from deltagrid_chaincode.limits import MAX_READING_SLOTS
from deltagrid_chaincode.queries import query
from deltagrid_chaincode.roster import Roster, first_unrecorded_slot
from deltagrid_chaincode.series import Series
from deltagrid_chaincode.signing import Kind, community_id, public_bytes
from deltagrid_chaincode.state import BOOKS_KEY, COMMUNITY_KEY
from deltagrid_chaincode.units import PriceInterval

START = 29_000_000  # a minute in February 2025
BUY, SELL = 200_000, 50_000


@cache
def key_for(seed):
    return Ed25519PrivateKey.from_private_bytes(hashlib.sha256(seed.encode()).digest())


def applicant(name):
    return pb.Applicant(id=name, public_key=public_bytes(key_for(name)))


def parameters(**overrides):
    defaults = {
        "trigger": pb.TRIGGER_DELTA,
        "delta_milliwh": 5000,
        "grace_slots": 2880,
        "max_power_w": 60_000,  # 1 kWh a minute
    }
    return pb.Parameters(**defaults | overrides)


class MemoryState:
    """One transaction's State. As on Fabric, reads never show its own writes."""

    def __init__(self, entries):
        self._entries = entries
        self.writes = {}  # None deletes the key

    def get(self, key):
        return self._entries.get(key)

    def scan(self, first_key, end_key):
        return iter(
            sorted(item for item in self._entries.items() if first_key <= item[0] < end_key)
        )

    def put(self, key, value):
        assert value, "Fabric takes an empty value for a deletion"
        self.writes[key] = value

    def delete(self, key):
        self.writes[key] = None


class MemoryLedger:
    """Commits each transaction at once, and fails the test if a refusal or a query writes."""

    def __init__(self, entries=()):
        self.entries = dict(entries)
        self.outcomes = []
        self.writes = []  # (key, value), oldest first

    def submit(self, function, payload):
        state = MemoryState(self.entries)
        try:
            outcome = execute(state, function, payload)
        except Exception:
            assert not state.writes, "a failed transaction wrote to the state"
            raise
        for key, value in state.writes.items():
            if value is None:
                del self.entries[key]
            else:
                self.entries[key] = value
        self.writes += state.writes.items()
        self.outcomes.append(outcome)
        return outcome.event

    def evaluate(self, name, *arguments):
        state = MemoryState(self.entries)
        answer = query(state, name, arguments)
        assert not state.writes, "a query wrote to the state"
        return answer


class Market:
    """Holds every member's key and meter; all else it asks of the ledger.

    For another ledger, pass or assign `submit(function, payload) -> Event` and
    `evaluate(name, *arguments) -> bytes`. One that is created from `signed_charter` needs no
    `found()`. Other keywords are fields of the Charter.
    """

    def __init__(self, founders="abc", *, submit=None, evaluate=None, batteries_w=(), **charter):
        self.ledger = None if submit else MemoryLedger()
        self.submit = submit or self.ledger.submit
        self.evaluate = evaluate or self.ledger.evaluate
        self.names = list(founders)
        self.keys = {name: key_for(name) for name in self.names}
        self.plant_posts = 0
        self.flows = defaultdict(dict)  # name -> slot -> (pv, demand, flex)
        defaults = {
            "name": "Test Street",
            "timezone": "Europe/Madrid",
            "currency": "EUR",
            "slot_seconds": 60,
            "first_slot": START,
            "founders": [applicant(name) for name in self.names],
            "parameters": parameters(),
            "synthetic": True,
        }
        self.charter = pb.Charter(**defaults | charter)
        for founder, power_w in zip(self.charter.founders, batteries_w, strict=False):
            founder.equipment.battery.power_w = power_w
        self.signed_charter = drafts.sign_charter(self.charter, self.keys_of(self.names))
        self.id = community_id(pb.Signed.FromString(self.signed_charter).body)

    def found(self):
        self.submit(Kind.CHARTER, self.signed_charter)
        return self

    def keys_of(self, names):
        return {self.names.index(name): self.keys[name] for name in names}

    # Queries

    def ask(self, name, *arguments):
        return json.loads(self.evaluate(name, *map(str, arguments)))

    def roster(self):
        return Roster(bytes.fromhex(self.ask("record", COMMUNITY_KEY)))

    def books(self):
        return pb.Books.FromString(bytes.fromhex(self.ask("record", BOOKS_KEY)))

    def members_at(self, slot):
        return [self.names[member] for member in self.roster().members_at(slot)]

    def first_unrecorded_slot(self, name):
        return first_unrecorded_slot(self.roster(), self.books().last_round, self.names.index(name))

    def costs(self):
        return {bill["member"]: Decimal(bill["cost"]) for bill in self.ask("bills")}

    # Prices

    def signed_prices(self, *intervals, by=None, sequence=None):
        """Intervals are (first_slot, end_slot, buy, sell); by default, a week at BUY and SELL."""
        first_slot, community = self.charter.first_slot, self.ask("community")
        intervals = intervals or [(first_slot, first_slot + 7 * 1440, BUY, SELL)]
        return drafts.sign_prices(
            self.id,
            community["price_posts"] + 1 if sequence is None else sequence,
            [PriceInterval(*interval) for interval in intervals],
            self.keys_of([community["steward"]] if by is None else by),
        )

    def post_prices(self, *intervals, **options):
        return self.submit(Kind.PRICES, self.signed_prices(*intervals, **options))

    # Readings and rounds

    def meter(self, slots, **flows):
        """Set members' (pv, demand, flex) in a slot or a range of them. Other slots are zero."""
        for name, flow in flows.items():
            for slot in [slots] if isinstance(slots, int) else slots:
                self.flows[name][slot] = flow

    def series(self, name, first_slot, end_slot):
        rows = [self.flows[name].get(slot, (0, 0, 0)) for slot in range(first_slot, end_slot)]
        pv, demand, flex = ([row[column] for row in rows] for column in range(3))
        return Series(first_slot, pv, demand, flex, []).to_record()

    def reading(self, name, slot, *, key=None, community=None, **fields):
        """What an honest member signs in `slot`, but for the given fields of the Reading."""
        if "series" not in fields:
            first_slot = self.first_unrecorded_slot(name)
            fields["series"] = self.series(
                name, first_slot, min(slot, first_slot + MAX_READING_SLOTS)
            )
        reading = pb.Reading(**{"member": self.names.index(name), "signed_in_slot": slot} | fields)
        return drafts.sign_reading(community or self.id, reading, key or self.keys[name])

    def signed_round(self, slot, readings=None, *, leader=None, cause=pb.CAUSE_DELTA):
        """Each of `readings` is signed bytes or a member's name; by default, every member."""
        members = self.members_at(slot - 1)
        readings = members if readings is None else list(readings)
        signed = [self.reading(item, slot) if isinstance(item, str) else item for item in readings]
        leader = leader or next(name for name in [*readings, *members] if name in members)
        proposal = pb.Round(slot=slot, cause=cause, readings=signed)
        return drafts.sign_round(self.id, proposal, self.keys_of([leader]))

    def round(self, slot, readings=None, **options):
        return self.submit(Kind.ROUND, self.signed_round(slot, readings, **options)).round

    # Batteries and the plant

    def offering(self, name, slot, balance_w=0, heater=None, **battery):
        """A reading with a balance, and with these fields of a BatteryOffer."""
        balance = balance_w * self.charter.slot_seconds * 1000 // 3600
        offer = pb.BatteryOffer(**battery).SerializeToString()
        return self.reading(name, slot, balance_milliwh=balance, offer=heater, battery_offer=offer)

    def commit(self, *commitments, by="a", sequence=None):
        """Each is (product, first_slot, end_slot, power_w, price, call_price)."""
        fields = "product", "first_slot", "end_slot", "power_w", "price_micro", "call_price_micro"
        records = [pb.Commitment(**dict(zip(fields, each, strict=False))) for each in commitments]
        sequence = sequence or self.plant_posts + 1
        self.submit(
            Kind.PLANT, drafts.sign_commitments(self.id, sequence, records, self.keys_of(by))
        )
        self.plant_posts = sequence

    # Changes

    def signed_change(self, from_slot, *, by=None, sequence=None, **action):
        """By default signed by every member who had a vote in the last round."""
        if by is None:
            by = self.members_at(max(self.books().last_round.slot - 1, self.charter.first_slot))
        if sequence is None:
            sequence = self.roster().changes + 1
        change = pb.Change(sequence=sequence, from_slot=from_slot, **action)
        return drafts.sign_change(self.id, change, self.keys_of(by))

    def change(self, from_slot, **options):
        return self.submit(Kind.CHANGE, self.signed_change(from_slot, **options))

    def join(self, name, from_slot, **options):
        event = self.change(from_slot, join=applicant(name), **options)
        self.names.append(name)
        self.keys[name] = key_for(name)
        return event

    def leave(self, name, from_slot, **options):
        return self.change(from_slot, leave=self.names.index(name), **options)

    def replace_key(self, name, key, from_slot, **options):
        """The member goes on signing with its old key until `keys[name]` is assigned."""
        new_key = pb.NewKey(member=self.names.index(name), public_key=public_bytes(key))
        return self.change(from_slot, replace_key=new_key, **options)
