"""Small embedded ledgers whose every flow a test chooses. Slots are hours, from a midnight."""

from contextlib import closing, contextmanager
from decimal import Decimal

from deltagrid_chaincode import drafts
from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.signing import community_id, public_bytes
from deltagrid_network.embedded import EmbeddedLedger
from tests.market import Market, applicant, key_for, parameters
from tests.runs import deltagrid

DAY = 494_830  # 2026-06-14T00:00 in Madrid
KWH = 10**6
HEATER = pb.Heater(power_w=1000, capacity_milliwh=2 * KWH, modulating=True, top_up_second=20 * 3600)
BATTERY = pb.Battery(
    power_w=2000, capacity_milliwh=4 * KWH, efficiency_ppm=10**6, max_soc_ppm=10**6
)


@contextmanager
def hourly_market(path, **equipment):
    """Members a, b and c, of whom b has the equipment."""
    key, founders = key_for("ledger"), [applicant(name) for name in "abc"]
    founders[1].equipment.CopyFrom(pb.Equipment(**equipment))
    market = Market(
        ledger_key=public_bytes(key),
        founders="abc",
        slot_seconds=3600,
        first_slot=DAY,
        parameters=parameters(grace_slots=4),
    )
    market.charter.founders[1].CopyFrom(founders[1])
    market.signed_charter = drafts.sign_charter(market.charter, market.keys_of("abc"))
    market.id = community_id(pb.Signed.FromString(market.signed_charter).body)
    with closing(EmbeddedLedger.create(path, market.signed_charter, key, durable=False)) as ledger:
        market.submit, market.evaluate = lambda *call: ledger.submit(*call).event, ledger.evaluate
        yield market


def meter(market, name, flows_kwh):
    """`flows_kwh` maps an hour to PV, demand and flex."""
    for hour, flows in flows_kwh.items():
        market.meter(DAY + hour, **{name: tuple(round(kwh * KWH) for kwh in flows)})


def stated(ledger, *options):
    ran = deltagrid("audit", "statement", ledger, "--json", *options)
    assert ran.code == 0, ran.err
    return ran.json


def savings(ledger, *options):
    """What sharing and shifting saved b."""
    line = stated(ledger, "--member", "b", *options)["total"]
    cost, unshared, alone = (Decimal(line[k]) for k in ("cost", "cost_unshared", "cost_alone"))
    return float(unshared - cost), float(alone - unshared)
