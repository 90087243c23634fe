"""When the evidence for a role is too thin to act on. A wrong role gives a wrong bill."""

import re
from collections.abc import Sequence

from ..model import Ied, LogicalNode
from .equipment import Equipment, Kind

__all__ = ["doubt_about", "is_protection_relay"]

_BY_KIND: dict[Kind, str] = {
    "generator": 'A generator that is not PV. To count its output, use it with role "pv".',
    "hybrid": "One meter for several kinds of DER: find out which it measures, and set the role.",
}
_BILLED: tuple[Kind, ...] = ("grid", "meter", "pv", "battery", "heater")
_METER_GROUPS = "LMGTQI"  # the first letters of the classes that a plain meter has
_AUXILIARY_BATTERY = ("ZBAT", "ZBTC", "SBAT")  # of a station's or a meter's own supply, too
_STORAGE = (*_AUXILIARY_BATTERY, "DBAT", "DBTC", "DSTO")
_BATTERY_WORD = re.compile("batt|bat(?![a-z])|bess|storage", re.IGNORECASE)
_OTHER_EQUIPMENT = re.compile("inv|charg|wallbox|evse|pump|motor|feeder|sub", re.IGNORECASE)
_IF_WHOLE_HOME = "Use it only if it measures the whole home, since the grid meter decides the bill."


def is_protection_relay(ied: Ied) -> bool:
    """Whether an IED protects something else. An inverter has protection nodes too."""
    nodes = _nodes(ied)
    return any(node.ln_class[:1] == "P" for node in nodes) and not any(map(_converts, nodes))


def doubt_about(piece: Equipment, pieces: Sequence[Equipment], ied: Ied) -> str | None:
    """Why a piece's role needs a person's decision, or None. `pieces` are all that are proposed."""
    if piece.kind not in _BILLED:
        return _BY_KIND.get(piece.kind)
    others = [other for other in pieces if other is not piece]
    if isinstance(word := piece.evidence, re.Match) and not _stands_alone(word):
        return f'"{word[0]}" is only a part of a longer word. Check the role.'
    if piece.kind in ("grid", "meter"):
        doubt = _grid_doubt(piece, others, _nodes(ied))
        return doubt and f"{doubt} {_IF_WHOLE_HOME}"
    alike = [other for other in others if other.kind == piece.kind]
    return _twin_doubt(piece, alike) or _class_doubt(piece, alike, ied)


def _grid_doubt(
    piece: Equipment, others: Sequence[Equipment], nodes: Sequence[LogicalNode]
) -> str | None:
    if any(other.kind in ("grid", piece.kind) for other in others):
        return "A home has one grid meter, and this IED has several that could be it."
    if piece.kind == "grid":
        # An inverter calls its own output the grid, unless another meter measures that.
        is_metered = any(other.kind != "meter" and _is_three_phase(other) for other in others)
        unit = next((node for node in nodes if _is_der(node)), None)
        return f"It may be the output of {unit.name}." if unit and not is_metered else None
    for node in nodes:
        if node.ln_class[:1] not in _METER_GROUPS or node.ln_class == "MMDC":
            return f"This IED is more than a meter: it has {node.name}."
    if word := _OTHER_EQUIPMENT.search(piece.label):
        return f'Its name has "{word[0]}", so it may measure one piece of equipment.'
    return "This IED measures other equipment too." if others else None


def _twin_doubt(piece: Equipment, alike: Sequence[Equipment]) -> str | None:
    """Several meters of one logical device may all measure the same power."""
    twins = [other for other in alike if other.domain == piece.domain]
    three_phase = [twin for twin in twins if _is_three_phase(twin)]
    if three_phase and not _is_three_phase(piece):
        return f"It may be the DC side of {three_phase[0].label}, and would then count twice."
    rivals = three_phase if _is_three_phase(piece) else twins
    if rivals and not all(map(_has_own_evidence, (piece, *rivals))):
        return f"{rivals[0].label} may measure the same power. Use only the one at the AC output."
    return None


def _class_doubt(piece: Equipment, alike: Sequence[Equipment], ied: Ied) -> str | None:
    nodes, evidence = _nodes(ied), piece.evidence
    stores = [node for node in nodes if node.ln_class in _STORAGE]
    if not isinstance(evidence, LogicalNode):
        is_bare = not any(map(_is_der, piece.nodes))
        proven = [other for other in alike if any(map(_is_der, other.nodes))]
        if is_bare and proven and not _has_own_evidence(piece):
            return f"Only its name says so, and {proven[0].label} may measure the same power."
    elif evidence.ln_class in _AUXILIARY_BATTERY:
        is_named = _BATTERY_WORD.search(f"{piece.domain} {piece.nodes[0].prefix}")
        if not (is_named or any(map(_converts, nodes))):
            return f"{evidence.name} may be the battery of the IED's own supply. Check the role."
    elif evidence.ln_class in ("ZINV", "DINV") and stores:
        return f"The inverter may be that of the battery {stores[0].name}. Check the role."
    return None


def _nodes(ied: Ied) -> list[LogicalNode]:
    """All logical nodes, in an order that is the same for a file and for its device."""
    nodes = (node for device in ied.devices for node in device.nodes)
    return sorted(nodes, key=lambda node: node.name)


def _converts(node: LogicalNode) -> bool:
    return node.ln_class[:1] == "D" or node.ln_class == "ZINV"


def _is_der(node: LogicalNode) -> bool:
    """Whether it describes a unit that makes, stores or takes power, not a point of connection."""
    is_unit = _converts(node) or node.ln_class in ("ZBAT", "ZGEN", "WTUR")
    return is_unit and node.ln_class not in ("DPCC", "DECP")


def _is_three_phase(piece: Equipment) -> bool:
    return piece.nodes[0].ln_class == "MMXU"


def _has_own_evidence(piece: Equipment) -> bool:
    """Whether its kind rests on its own prefix or node, and not on its logical device's."""
    if isinstance(piece.evidence, re.Match):
        return piece.evidence.string != piece.domain
    return any(node is piece.evidence for node in piece.nodes)


def _stands_alone(word: re.Match[str]) -> bool:
    """Whether a word is not buried in another, as "mains" is in "Remains"."""
    before, after = word.string[: word.start()], word.string[word.end() :]
    continues = word[0][0].islower() and before[-1:].isalpha()
    return not (continues or re.match("[a-z]", after.removeprefix("s")))
