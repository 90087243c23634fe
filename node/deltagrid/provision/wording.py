"""What signed records do, in plain words."""

import datetime as dt
import hashlib
from collections.abc import Sequence

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.rules import majority
from deltagrid_chaincode.units import MICRO_PER_UNIT, MILLIWH_PER_KWH, decimal_text
from deltagrid_network.fabric.channel import ordering_quorum
from deltagrid_network.fabric.organisations import Organisation, Terms

__all__ = [
    "applicant_text",
    "battery_text",
    "certificate_text",
    "organisation_text",
    "price_limit_text",
    "price_text",
    "printable",
    "rules_text",
    "slot_text",
]


def printable(text: str) -> str:
    """Escape unprintable characters, so that a name in a proposal cannot redraw the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def slot_text(slot: int, slot_seconds: int) -> str:
    last_s = dt.datetime(9999, 1, 1, tzinfo=dt.UTC).timestamp()
    start = dt.datetime.fromtimestamp(min(slot * slot_seconds, last_s), dt.UTC)
    return f"{start:%Y-%m-%d %H:%M:%S} UTC"


def price_text(micro_per_kwh: int) -> str:
    text = decimal_text(micro_per_kwh, MICRO_PER_UNIT)
    return text[:-4] + text[-4:].rstrip("0")


def price_limit_text(micro_per_kwh: int) -> str:
    if not micro_per_kwh:
        return "The grid's prices have no bound."
    return (
        f"No price of the grid may be further from zero than {price_text(micro_per_kwh)} per kWh."
    )


def applicant_text(applicant: pb.Applicant) -> str:
    heater, declared = applicant.equipment.heater, "no heater"
    if applicant.equipment.HasField("heater"):
        capacity_kwh = heater.capacity_milliwh / MILLIWH_PER_KWH
        declared = f"a heater of {heater.power_w} W and {capacity_kwh:g} kWh"
    if applicant.equipment.HasField("battery"):
        declared += f", and {battery_text(applicant.equipment.battery)}"
    return f"{applicant.id}, with the key {applicant.public_key.hex()} and {declared}"


def battery_text(battery: pb.Battery) -> str:
    if not battery.power_w:
        return "no battery"
    capacity_kwh = battery.capacity_milliwh / MILLIWH_PER_KWH
    return f"a battery of {battery.power_w} W and {capacity_kwh:g} kWh"


def certificate_text(pem: str) -> str:
    return f"its certificate's SHA-256 is {hashlib.sha256(pem.encode()).hexdigest()}"


def organisation_text(organisation: Organisation) -> str:
    digest = hashlib.sha256(organisation.authority.encode()).hexdigest()
    part = f"runs a peer at {organisation.peer or 'no known address'}"
    if not organisation.is_home:
        part = "may only read"
    if organisation.orderer:
        part += f" and an orderer at {organisation.orderer.address}"
    return f"{organisation.msp_id} {part}; its authority's SHA-256 is {digest}."


def rules_text(organisations: Sequence[Organisation], terms: Terms) -> str:
    homes = sum(1 for o in organisations if o.is_home)
    orderers = sum(1 for o in organisations if o.orderer)
    return (
        f"Of {homes} homes, {min(terms.endorsers or majority(homes), homes)} endorse a transaction "
        f"and {majority(homes)} agree a change. Ordering ({terms.consensus}) needs "
        f"{ordering_quorum(terms.consensus, orderers)} of {orderers} orderers."
    )
