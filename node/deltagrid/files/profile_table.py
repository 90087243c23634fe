"""One table of profiles: the columns that its members use, read once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from zoneinfo import ZoneInfo

from ..model.wording import closest, quoted, suggestion
from .columns import TIME, Readings, read_readings, require_columns
from .community import Member
from .intervals import Grid, row_grid
from .layout import Layout
from .mapping import Term, parse_terms
from .table import Table, heading_key, open_table
from .units import UNITS, Unit, split_unit

__all__ = ["DEMAND", "PV", "ProfileTable", "read_profile_table"]

PV, DEMAND = "pv", "demand"

_MISSPELLING_LIKENESS = 0.85


@dataclass(frozen=True)
class ProfileTable:
    """A table that has been read, with the columns that give each member's PV and demand."""

    table: Table
    layout: Layout
    readings: Readings
    terms: dict[tuple[str, str], list[Term]]  # by member, and PV or DEMAND
    units: dict[str, Unit]  # by column
    grids: dict[bool, Grid]  # by whether the column is a counter
    ignored_columns: list[str] = field(default_factory=list)


def read_profile_table(
    path: Path, layout: Layout, members: Sequence[Member], zone: ZoneInfo
) -> ProfileTable:
    terms, choices = {}, {}
    for member in members:
        for kind in (PV, DEMAND):
            if (text := getattr(member.profile, kind)) is not None:
                terms[member.id, kind] = parse_terms(text)
            else:
                choices[member.id, kind] = _usual_names(member, kind, layout, len(members) == 1)
    mapped = [term.column for found in terms.values() for term in found]
    usual = [names[0] for names in choices.values()]
    names = list(dict.fromkeys([TIME, *usual, *mapped, *(n for c in choices.values() for n in c)]))
    table = open_table(path, names, layout)
    require_columns(table, [TIME, *mapped])

    rated = {member.id for member in members if member.pv_kw}
    absent = []
    for (member_id, kind), options in choices.items():
        found = [name for name in options if name in table.places]
        if len(found) > 1:
            both = " and ".join(map(quoted, found[:2]))
            cause = f"{both} say the same; keep one, or set the member's profile.{kind}"
            raise table.error(cause, table.header_line)
        if found:
            terms[member_id, kind] = [Term(1, found[0])]
        elif kind == DEMAND or member_id in rated:
            require_columns(table, options[:1], f"to use another, set the member's profile.{kind}")
        elif (member_id, DEMAND) in choices:
            absent.append(options[0])
    if any(kind == DEMAND for _, kind in choices):
        _check_other_columns(table, absent)

    units = {t.column: _unit(table, layout, t.column) for found in terms.values() for t in found}
    readings = read_readings(table, zone, list(units))
    counters = {unit.kind == "counter" for unit in units.values()}
    grids = {counter: row_grid(table, readings, zone, counter=counter) for counter in counters}
    # Whoever maps columns has chosen among them.
    ignored = [] if mapped else table.other_headings()
    return ProfileTable(table, layout, readings, terms, units, grids, ignored)


def _usual_names(member: Member, kind: str, layout: Layout, alone: bool) -> list[str]:
    stems = [f"{member.id}_{kind}"] + [kind] * (alone and member.profile.file is not None)
    endings = [f"_{ending}" for ending in sorted(UNITS, key=lambda ending: ending != "kw")]
    return [stem + ending for stem in stems for ending in endings + [""] * bool(layout.unit)]


def _unit(table: Table, layout: Layout, name: str) -> Unit:
    named = split_unit(heading_key(table.headings[table.places[name]]))[1]
    stated = UNITS[layout.unit] if layout.unit else None
    if named and stated and named != stated:
        # A counter's heading often says just kWh.
        if (named.kind, stated.kind, named.micro) == ("energy", "counter", stated.micro):
            return stated
        cause = f'the heading contradicts unit = "{layout.unit}"; change one of them'
        raise table.error(cause, table.header_line, name)
    if unit := named or stated:
        return unit
    cause = 'its name gives no unit; set unit to "w", "kw", "wh", "kwh", "total_wh" or "total_kwh"'
    raise table.error(cause, table.header_line, name)


def _check_other_columns(table: Table, absent: list[str]) -> None:
    """Refuse an unused column that may hold a member's energy under a wrong name."""
    others = {heading: split_unit(heading_key(heading)) for heading in table.other_headings()}
    stems = {stem for stem, _ in others.values()}
    for heading, (stem, unit) in others.items():
        # Every member has its demand column by now, so one more is a home outside the community.
        if stem.endswith("_demand") or stem.removesuffix("_pv") + "_demand" in stems:
            continue
        key = heading_key(heading)
        if (unit and stem.endswith("_pv")) or closest(key, absent, _MISSPELLING_LIKENESS):
            cause = f"the column {quoted(heading)} matches no member{suggestion(key, absent)}"
            raise table.error(cause, table.header_line)
