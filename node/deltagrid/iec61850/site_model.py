"""A home as one IED: its totals, the SHCT node of Gayo et al. 2020, and its signed reading."""

import math
import re
from collections.abc import Sequence
from hashlib import sha256

from deltagrid_chaincode.limits import MAX_READING_BYTES

from ..model.status import HomeStatus
from . import cdc
from .binding import Quality, Value
from .model import Attribute, DataObject, DataSet, Ied, LogicalDevice, LogicalNode, ReportControl

__all__ = [
    "domain",
    "join_reading",
    "octet_strings",
    "reading_reference",
    "reading_values",
    "site_model",
    "split_octets",
    "stamped_values",
    "status_values",
]

_DEVICE = "Site"
_READING = "RdgGGIO1.SgnRdg.part"
_PART_BYTES = 64  # the longest octet string of IEC 61850
_MAX_FLOAT32 = 3.4e38
_LAST_TIME_S = 2**32 - 1
_OK, _WARNING = 1, 2
_MODES = ((1, "market"), (2, "alone"))
_MARKET, _ALONE = 1, 2
_NAMESPACE = "deltagrid:2025A"  # of the nodes and objects that the standard does not define

# A data object, and the field of HomeStatus that it shows.
_MEASURED = {
    "GridMMXU1.TotW": "net_w",
    "PvMMXU1.TotW": "pv_w",
    "DmdMMXU1.TotW": "demand_w",
    "FlexMMXU1.TotW": "flex_w",
    "SHCT1.WLim": "max_power_w",
    "SHCT1.OrdW": "order_w",
    "SHCT1.BuyPrc": "buy_per_kwh",
    "SHCT1.SellPrc": "sell_per_kwh",
    "SHCT1.LocPrc": "local_per_kwh",
}
_COUNTED = {
    "GridMMTR1.DmdWh": "imported_wh",
    "GridMMTR1.SupWh": "exported_wh",
    "PvMMTR1.SupWh": "pv_wh",
}


def site_model(member_id: str, extra_nodes: Sequence[LogicalNode] = ()) -> Ied:
    totals = (
        *((f"{_DEVICE}/{data}", "MX") for data in _MEASURED),
        *((f"{_DEVICE}/{data}", "ST") for data in (*_COUNTED, "SHCT1.OpMod")),
    )
    nodes = (
        cdc.lln0(
            data_sets=(DataSet("Totals", totals),),
            reports=(ReportControl("Totals", "Totals", instances=2),),
        ),
        cdc.lphd(model="aggregator"),
        _power("Grid", "At the grid meter; positive when the home exports"),
        _power("Pv", "Generation"),
        _power("Dmd", "Demand, without flexible loads"),
        _power("Flex", "Flexible loads; negative when a battery discharges"),
        _energy("Grid", DmdWh="Imported", SupWh="Exported"),
        _energy("Pv", SupWh="Generated"),
        _home_control(),
        _signed_reading(),
        *extra_nodes,
    )
    return Ied(_ied_name(member_id), (LogicalDevice(_DEVICE, nodes),), manufacturer="deltagrid")


def domain(member_id: str) -> str:
    """What each reference in this member's model starts with, before the slash."""
    return _ied_name(member_id) + _DEVICE


def reading_reference(member_id: str) -> str:
    """Where a member's signed reading is: an array of octet strings under ST.

    One request reads the whole array.
    """
    return f"{domain(member_id)}/{_READING}"


def reading_values(signed_reading: bytes) -> dict[str, Value]:
    if len(signed_reading) > MAX_READING_BYTES:
        raise ValueError(f"a reading has at most {MAX_READING_BYTES} bytes")
    return {_READING: split_octets(signed_reading, MAX_READING_BYTES)}


def split_octets(octets: bytes, most_bytes: int) -> tuple[bytes, ...]:
    return tuple(octets[start : start + _PART_BYTES] for start in range(0, most_bytes, _PART_BYTES))


def join_reading(parts: Value) -> bytes:
    """Join octet strings into one reading; empty if a server sent none, or something else."""
    if not isinstance(parts, tuple):
        return b""
    octets = [part for part in parts if isinstance(part, bytes)]
    return b"".join(octets) if len(octets) == len(parts) else b""


def stamped_values(data: str, path: str, value: float | None, time_s: float) -> dict[str, Value]:
    """A data object's value, quality and time. An unknown value is left out, and marked invalid."""
    is_known = value is not None and abs(value) < _MAX_FLOAT32  # which NaN is not
    values: dict[str, Value] = {f"{data}.{path}": value} if is_known else {}
    values[f"{data}.q"] = Quality.GOOD if is_known else Quality.INVALID
    values[f"{data}.t"] = min(max(time_s, 0), _LAST_TIME_S)
    return values


def status_values(status: HomeStatus | None) -> dict[str, Value]:
    """The values that show a status, by reference within the domain. Unknown ones are invalid."""
    values: dict[str, Value] = {}
    time_s = status.time_s if status else 0
    for data, field in _MEASURED.items():
        values |= stamped_values(data, "mag.f", getattr(status, field, None), time_s)
    for data, field in _COUNTED.items():
        energy_wh = getattr(status, field, math.nan)
        whole_wh = int(energy_wh) if abs(energy_wh) < 2**63 else None
        values |= stamped_values(data, "actVal", whole_wh, time_s)
    mode = health = None
    if status:
        mode = _MARKET if status.ledger_reachable else _ALONE
        health = _WARNING if status.problems else _OK
        values["SHCT1.Cur.cur"] = status.currency[:3]
    values |= stamped_values("SHCT1.OpMod", "stVal", mode, time_s)
    values |= stamped_values("LLN0.Health", "stVal", health, time_s)
    return values


def _ied_name(member_id: str) -> str:
    """An IED name for a member, within the letters and the length that SCL allows.

    If the id had to be changed, a digest is added, so that two members' names still differ.
    """
    plain = re.sub(r"[^A-Za-z0-9]", "", member_id)[:16]
    digest = "" if plain == member_id else "_" + sha256(member_id.encode()).hexdigest()[:8]
    return f"Home_{plain}{digest}"


def _power(prefix: str, description: str) -> LogicalNode:
    total = cdc.mv("TotW", cdc.WATT)
    return cdc.logical_node("MMXU", total, prefix=prefix, description=description)


def _energy(prefix: str, **counters: str) -> LogicalNode:
    objects = (cdc.bcr(name, cdc.WATT_HOUR, description=text) for name, text in counters.items())
    return cdc.logical_node("MMTR", *objects, prefix=prefix)


def _home_control() -> LogicalNode:
    return cdc.logical_node(
        "SHCT",
        cdc.lpl(lnNs=_NAMESPACE),
        cdc.ens("OpMod", _MODES, description="Trading, or alone while the ledger is out of reach"),
        cdc.mv("WLim", cdc.WATT, description="The community's limit on a member's power"),
        cdc.mv("OrdW", cdc.WATT, description="Power that the market has ordered"),
        cdc.mv("BuyPrc", description="The grid's price for a kWh bought"),
        cdc.mv("SellPrc", description="The grid's price for a kWh sold"),
        cdc.mv("LocPrc", description="The local price of a kWh in the slot that settled last"),
        DataObject("Cur", "CUG", (Attribute("cur", "Currency", "SP"),), "Of the prices"),
        description="Smart home control",
    )


def _signed_reading() -> LogicalNode:
    description = "The signed reading: its parts, joined in order"
    reading = octet_strings("SgnRdg", MAX_READING_BYTES, description)
    return cdc.logical_node("GGIO", reading, prefix="Rdg")


def octet_strings(name: str, most_bytes: int, description: str) -> DataObject:
    parts = (
        Attribute("part", "Octet64", "ST", count=math.ceil(most_bytes / _PART_BYTES)),
        Attribute("cdcNs", "VisString255", "EX", value=_NAMESPACE),
        Attribute("cdcName", "VisString255", "EX", value="OSS"),
        Attribute("dataNs", "VisString255", "EX", value=_NAMESPACE),
    )
    return DataObject(name, "OSS", parts, description)
