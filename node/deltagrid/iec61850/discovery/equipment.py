"""Which logical nodes belong to one piece of equipment, and what kind it is."""

import re
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from deltagrid_chaincode.unpacking import unpacks_through

from ..model import Ied, LogicalNode
from .points import Point, find_points

__all__ = ["SWITCHES", "Equipment", "Kind", "find_equipment", "power_points"]

Kind = Literal["grid", "pv", "battery", "heater", "load", "switch", "generator", "hybrid", "meter"]

SWITCHES = ("CSWI", "XSWI", "XCBR")

_METERS = ("MMXU", "MMXN", "MMTR", "MMTN")
# Classes of IEC 61850-7-420, both editions, that settle the kind.
_CLASSES: dict[Kind, tuple[str, ...]] = {
    "pv": ("DPVM", "DPVA", "DPVC", "DTRC"),
    "battery": ("ZBAT", "ZBTC", "DBAT", "DBTC", "DSTO", "SBAT"),
    "generator": ("DCIP", "DFCL", "DCHC", "DEXC", "ZGEN", "WTUR"),
    "load": ("DLOD",),
}
# These fit several kinds, so names come before them.
_WEAK_CLASSES: dict[Kind, tuple[str, ...]] = {
    "pv": ("ZINV", "DINV"),
    "generator": ("DGEN", "DRCC", "DRCT", "DRAT", "DRCS"),
    "grid": ("DPCC", "DECP"),
}
_WORDS: dict[Kind, str] = {
    "pv": "pv|solar",
    "battery": r"batt(?:ery)?|bat(?![a-z])|bess|storage",
    "heater": "heater|boiler|dhw",
    "load": "load",
    "generator": "engine|wind|chp|genset|diesel|hydro",
    "grid": "grid|mains|pcc",
    "switch": "switch|plug|socket",
}


@unpacks_through("reason")
class Equipment(NamedTuple):
    """The logical nodes of one piece of equipment, with its kind and the reason for that kind."""

    domain: str
    label: str  # the logical device, with a node where it holds several pieces
    nodes: tuple[LogicalNode, ...]
    kind: Kind
    reason: str
    evidence: LogicalNode | re.Match[str] | None = None  # the node, or the word in a name


class _Guess(NamedTuple):
    kind: Kind
    reason: str
    evidence: LogicalNode | re.Match[str] | None = None


def power_points(domain: str, nodes: Sequence[LogicalNode]) -> list[Point]:
    """The points that give the power: the total if there is one, or else the phases."""
    for total in find_points(domain, nodes, "MMXU.TotW", "MMXN.Watt"):
        if total.reading:
            return [total]
    for node in nodes:
        phases = find_points(domain, [node], "MMXU.W.phsA", "MMXU.W.phsB", "MMXU.W.phsC")
        if found := [phase for phase in phases if phase.reading]:
            return found
    return []


def find_equipment(ied: Ied) -> Iterator[Equipment]:
    # MMS lists names in its own order, so the file's must not count.
    for device in sorted(ied.devices, key=lambda device: _natural(device.inst)):
        domain = f"{ied.name}{device.inst}"
        nodes = sorted(device.nodes, key=lambda node: _natural(node.name))
        groups = _groups(domain, nodes)
        for group in groups:
            label = f"{domain}/{group[0].name}" if len(groups) > 1 else domain
            yield Equipment(domain, label, tuple(group), *_kind(domain, group, nodes))


def _natural(name: str) -> list[str]:
    return [part.zfill(64) if part.isdigit() else part for part in re.split("([0-9]+)", name)]


def _groups(domain: str, nodes: list[LogicalNode]) -> list[list[LogicalNode]]:
    """One group for each power meter; failing that for each counter, or each switch."""
    anchors = _power_meters(domain, nodes)
    for classes in (("MMTR", "MMTN"), *((name,) for name in SWITCHES)):
        anchors = anchors or [node for node in nodes if node.ln_class in classes]
    if len(anchors) < 2:
        # Counters that share the meter's prefix are its own, so they come first.
        prefix = anchors[0].prefix if anchors else ""
        return [sorted(nodes, key=lambda node: (node not in anchors, node.prefix != prefix))]
    # Beside a three-phase meter, an MMXN is often the DC side, so it is the last to get a node.
    groups = [[anchor] for anchor in sorted(anchors, key=lambda node: node.ln_class == "MMXN")]
    for node in nodes:
        kin = [group for group in groups if group[0].prefix == node.prefix]
        if len(kin) > 1:
            kin = [group for group in kin if group[0].inst == node.inst]
        if kin and node not in anchors:
            kin[0].append(node)
    return groups


def _power_meters(domain: str, nodes: list[LogicalNode]) -> list[LogicalNode]:
    meters = [node for node in nodes if power_points(domain, [node])]
    totals = [node for node in meters if any(find_points(domain, [node], "MMXU.TotW"))]
    # Beside a total, nodes that have only phases repeat it or hold its statistics.
    covered = {node.prefix for node in totals}
    return [node for node in meters if node in totals or node.prefix not in covered]


def _kind(domain: str, own: list[LogicalNode], everything: list[LogicalNode]) -> _Guess:
    prefix = own[0].prefix if own and own[0].ln_class in (*_METERS, *SWITCHES) else ""
    by_name = _by_word(prefix, _WORDS) or _by_word(domain, _WORDS)
    found = (
        _by_word(prefix, _WORDS) * (len(own) < len(everything))
        or _by_class(own, _CLASSES)
        or _by_class(everything, _CLASSES)
    )
    # A heater is a load, and only its name can say so.
    if by_name and by_name[0].kind == "heater" and all(guess.kind == "load" for guess in found):
        return by_name[0]
    # Edition 2 describes a battery as a generator and a load as well.
    found = [guess for guess in found if guess.kind != "load"] or found
    if len(found) > 1:
        return _Guess("hybrid", " and ".join(guess.reason for guess in found))
    weak = _by_class(own, _WEAK_CLASSES)
    if any(node.ln_class in _METERS for node in own):
        weak = weak or _by_class(everything, _WEAK_CLASSES)
    found = found or by_name or weak
    if found:
        return found[0]
    if any(node.ln_class in _METERS for node in own):
        return _Guess("meter", "it has a meter and no DER node")
    return _Guess("switch", "it has a switch and no meter")


def _by_class(nodes: list[LogicalNode], classes: dict[Kind, tuple[str, ...]]) -> list[_Guess]:
    found = []
    for kind, names in classes.items():
        if node := next((node for node in nodes if node.ln_class in names), None):
            found.append(_Guess(kind, f"it has {node.name}", node))
    return found


def _by_word(name: str, words: dict[Kind, str]) -> list[_Guess]:
    """The kind that a word in the name suggests.

    The last such word counts, since a domain's name ends with its logical device's.
    """
    matches = [
        (match.start(), _Guess(kind, f'its name has "{match[0]}"', match))
        for kind, pattern in words.items()
        for match in re.finditer(pattern, name, re.IGNORECASE | re.ASCII)
    ]
    return [guess for _, guess in sorted(matches, key=lambda found: found[0])[-1:]]
