"""Which data objects mean what, for each piece of equipment."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from ...model.measurement import Role
from ..model import Ied
from .doubts import doubt_about, is_protection_relay
from .equipment import SWITCHES, Equipment, Kind, find_equipment, power_points
from .points import Point, find_points
from .proposal import Discovery, Entry, Proposal

__all__ = ["GUESSED_KW", "discover", "rating_points"]

_ROLES: dict[Kind, Role] = {
    "grid": "grid",
    "pv": "pv",
    "battery": "battery",
    "heater": "heater",
    "load": "load",
    "switch": "switch",
    "generator": "pv",
    "hybrid": "pv",
    "meter": "grid",
}
_DER_KINDS = ("pv", "battery", "heater", "load", "generator", "hybrid")
# Generous for a home, since a rating that is too low discards real energy.
GUESSED_KW: dict[Role, float] = {
    "grid": 25.0,
    "pv": 10.0,
    "battery": 5.0,
    "heater": 3.0,
    "load": 15.0,
    "switch": 3.7,
}
_RATINGS = (
    *("DSTO.ChaWMaxRtg", "DSTO.WMaxRtg", "DSTO.ChaWMax", "DGEN.WMaxRtg", "DLOD.WMaxRtg"),
    *("DINV.WMaxRtg", "DINV.WRtg", "ZINV.WRtg", "DRAT.WRtg", "DRCT.WRtg", "DRCT.MaxWLim"),
    *("DRCT.WMax", "DGEN.WMax", "DLOD.WMax", "ZBAT.MaxWRtg"),
)
_DEMAND = ("MMTR.DmdWh", "MMTN.DmdWh", "DSTO.ChaWhTot")
_SUPPLY = ("MMTR.SupWh", "MMTN.SupWh", "DSTO.DschWhTot")
_NET = ("MMTR.TotWh", "MMTN.TotWh")
_GENERATED = ("DGEN.TotWh", "DGEN.GnEnTot")
_CHARGE = (
    *("DSTO.UseSocPct", "DSTO.SocUsePct", "DSTO.SocEffWhPct", "DSTO.SocPct"),
    *("DBAT.SocEffAhrPct", "DBAT.SocPct", "ZBAT.SocPct", "ZBAT.AhrPct", "ZBAT.SoC"),
)
_SETPOINTS = (
    *("DRCC.OutWSet", "DWGC.WSpt", "DAGC.WSpt", "DSTO.WSpt", "DLOD.WSpt", "DGEN.WSpt"),
    *("DGEN.OutWSet", "ZINV.OutWSet"),
)
_POSITIONS = tuple(f"{name}.Pos" for name in SWITCHES)
_NO_DER = "No DER found: nothing in this IED is a PV inverter, battery, generator or load."
_RELAY = "It is a protection relay, so no order to its switchgear is proposed."


def discover(ied: Ied) -> Discovery:
    protects = any(node.ln_class[:1] == "P" for device in ied.devices for node in device.nodes)
    equipment, is_relay = list(find_equipment(ied)), is_protection_relay(ied)
    if is_relay:
        # Its names tell of the feeder that it protects, and its ZBAT is the station's battery.
        equipment = [_as_switchgear(piece) for piece in equipment]
    # The meter that is named as the grid's comes before one that is only taken for it.
    equipment.sort(key=lambda piece: piece.kind == "meter")
    found = [(piece, proposal) for piece in equipment if (proposal := _propose(piece, protects))]
    pieces = [piece for piece, _ in found]
    proposals: list[Proposal] = []
    counts: Counter[str] = Counter()
    for piece, proposal in found:
        stem = piece.kind if piece.kind in ("generator", "hybrid") else proposal.role
        counts[stem] += 1
        if doubt := doubt_about(piece, pieces, ied):
            proposal = replace(proposal, notes=(*proposal.notes, doubt), enabled=False)
        proposals.append(replace(proposal, id=f"{stem}{counts[stem]}"))
    has_der = any(piece.kind in _DER_KINDS for piece in pieces)
    notes = [_NO_DER] * (not has_der) + [_RELAY] * is_relay
    if unused := sorted({piece.domain for piece in equipment} - {p.domain for p in pieces}):
        notes.append(f"No power, energy or switch to map in: {', '.join(unused)}")
    proposals.sort(key=lambda proposal: not proposal.enabled)
    return Discovery(tuple(proposals), has_der, is_relay, tuple(notes))


def rating_points(ied: Ied) -> Iterator[Point]:
    """The settings whose values `discover` looks at."""
    for device in ied.devices:
        yield from find_points(f"{ied.name}{device.inst}", device.nodes, *_RATINGS)


def _as_switchgear(piece: Equipment) -> Equipment:
    if piece.kind not in _DER_KINDS:
        return piece
    return piece._replace(kind="meter", reason="it is part of a protection relay", evidence=None)


def _propose(piece: Equipment, protects: bool) -> Proposal | None:
    role = _ROLES[piece.kind]
    entries = [*_measurements(piece, role), *_controls(piece, role, protects)]
    if not any(entry.enabled for entry in entries):
        return None
    notes = [f"{piece.label}: {piece.kind}, since {piece.reason}."]
    if piece.kind == "meter":
        notes.append("Check that it measures the whole home, with import positive.")
    if role == "battery":
        entries.append(_battery_sign(piece))
    commanded = any(entry.enabled and entry.key in ("setpoint", "switch") for entry in entries)
    if role in ("battery", "heater", "switch") and not commanded:
        notes.append("It is only read: no control is mapped.")
    enabled = commanded or role != "switch"
    rated_kw, rated_from = _rating(piece) or (GUESSED_KW[role], None)
    return Proposal("", role, rated_kw, rated_from, tuple(entries), tuple(notes), enabled)


def _first_reading(piece: Equipment, *names: str) -> Point | None:
    return next((p for p in find_points(piece.domain, piece.nodes, *names) if p.reading), None)


def _unit_note(point: Point, unit: str, scale: str) -> str:
    if point.declares_unit:
        return ""
    return f"no unit given; if k{unit}, add scale.{scale} = 1000"


def _measurements(piece: Equipment, role: Role) -> Iterator[Entry]:
    if power := power_points(piece.domain, piece.nodes):
        references = tuple(point.reference for point in power)
        value = references if len(references) > 1 else references[0]
        yield Entry("power", value, _unit_note(power[0], "W", "power"))
    yield from _counters(piece, role)
    if role == "battery" and (charge := _first_reading(piece, *_CHARGE)):
        yield Entry("state_of_charge", charge.reference)


def _counters(piece: Equipment, role: Role) -> Iterator[Entry]:
    def entry(key: str, point: Point) -> Entry:
        return Entry(key, point.reference, _unit_note(point, "Wh", "energy"))

    forward, reverse = _first_reading(piece, *_DEMAND), _first_reading(piece, *_SUPPLY)
    net, generated = _first_reading(piece, *_NET), _first_reading(piece, *_GENERATED)
    if role == "pv":
        forward, reverse = reverse or generated, forward
    if forward and reverse:
        yield entry("forward_energy", forward)
        yield entry("reverse_energy", reverse)
    elif forward and role not in ("grid", "battery"):
        yield entry("forward_energy", forward)
    elif net:
        yield entry("net_energy", net)
    elif lone := forward or reverse or generated:
        key = "forward_energy" if forward else "reverse_energy"
        yield Entry(key, lone.reference, "counts one direction, so would miss energy", False)


def _controls(piece: Equipment, role: Role, protects: bool) -> Iterator[Entry]:
    setpoints = find_points(piece.domain, piece.nodes, *_SETPOINTS)
    setpoint = next((p for p in setpoints if p.takes_orders), None)
    if setpoint and role in ("battery", "heater"):
        note = _unit_note(setpoint, "W", "setpoint")
        if not setpoint.attribute("Oper"):
            note = "has a control model but no Oper; check that the device takes orders"
        yield Entry("setpoint", setpoint.reference, note)
    elif setpoint and role == "pv":
        yield Entry("setpoint", setpoint.reference, "the market does not curtail", False)
    if role not in ("heater", "switch"):
        return
    positions = [p for p in find_points(piece.domain, piece.nodes, *_POSITIONS) if p.is_position]
    if positions:
        yield Entry("position", positions[0].reference)
    switch = next((point for point in positions if point.takes_orders), None)
    if switch is None or (setpoint and role == "heater"):
        return
    if protects or any(node.ln_class == "XCBR" for node in piece.nodes):
        note = "switchgear that protects or isolates; the market must not operate it"
        yield Entry("switch", switch.reference, note, False)
    else:
        yield Entry("switch", switch.reference, "check what it switches")


def _battery_sign(piece: Equipment) -> Entry:
    if any(node.ln_class in ("DGEN", "DRCC", "DSTO", "DWGC", "DAGC") for node in piece.nodes):
        return Entry("invert", True, "a DER counts discharge as positive; check while it charges")
    return Entry("invert", False, "check that its power is positive while it charges")


def _rating(piece: Equipment) -> tuple[float, str] | None:
    for point in find_points(piece.domain, piece.nodes, *_RATINGS):
        value = point.number("setMag.f") or point.number("setMag.i") or point.number("setVal") or 0
        # Outside this range it is unset, in an undeclared unit, or more than a node accepts.
        if 0.1 <= (rated_kw := value * point.multiplier / 1000) <= 1000:
            return round(rated_kw, 3), point.reference
    return None
