"""One table of profiles: the columns that its members use, read once."""

from bisect import bisect_left
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from zoneinfo import ZoneInfo

from ..model.errors import InputError
from ..model.wording import closest, quoted, suggestion
from .column_unit import column_unit
from .columns import TIME, Readings, read_readings, require_columns
from .community import Member
from .export_columns import relabel_exports, unused_exports
from .intervals import Grid, row_grid
from .layout import Layout
from .mapping import DEMAND, EXPORT, IMPORT, PV, Term, Terms, parse_terms
from .table import Table, heading_key, open_table
from .units import UNITS, Unit, split_unit

__all__ = [
    "DEMAND",
    "EXPORT",
    "IMPORT",
    "PV",
    "ProfileTable",
    "holds_profiles",
    "read_profile_table",
]


_MISSPELLING_LIKENESS = 0.85
_NEIGHBOURS = 2  # on each side, in a sorted list of names
_TO_METER = "for a meter's import and export, list its files as profile.meter"


@dataclass(frozen=True)
class ProfileTable:
    """A table that has been read, with the columns that give each member's series."""

    table: Table
    layout: Layout
    readings: Readings
    terms: Terms  # by member, and PV, DEMAND, IMPORT or EXPORT
    units: dict[str, Unit]  # by column
    grids: dict[bool, Grid]  # by whether the column is a counter
    ignored_columns: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what a reader of the results must know


def holds_profiles(path: Path, layout: Layout, member: Member) -> bool:
    """Whether a member's own file has a column for demand or PV, or one misspelt for it."""
    names = [name for kind in (DEMAND, PV) for name in _usual_names(member, kind, layout, True)]
    try:
        table = open_table(path, [TIME, *names], layout)
    except InputError:
        return False
    stems = [split_unit(heading_key(heading))[0] for heading in table.headings]
    is_near = closest(DEMAND, [stem.rpartition("_")[2] for stem in stems], 0.8)
    return bool(is_near) or any(name in table.places for name in names)


def read_profile_table(
    path: Path,
    layout: Layout,
    members: Sequence[Member],
    zone: ZoneInfo,
    metered: Container[str] = (),
) -> ProfileTable:
    """Read the members' columns. Those in `metered` take only their PV from this table."""
    terms, choices = _wanted(members, layout, metered)
    mapped = [term.column for found in terms.values() for term in found]
    usual = [names[0] for names in choices.values()]
    names = list(dict.fromkeys([TIME, *usual, *mapped, *(n for c in choices.values() for n in c)]))
    table = open_table(path, names, layout)
    require_columns(table, [TIME])
    require_columns(table, mapped, _TO_METER if members[0].profile.file else "")
    _choose(table, members, terms, choices)
    notes = list(relabel_exports(path, terms, {m.id for m in members if m.profile.pv}))

    units = {
        t.column: column_unit(table, layout, t.column) for found in terms.values() for t in found
    }
    readings = read_readings(table, zone, list(units))
    counters = {unit.kind == "counter" for unit in units.values()}
    grids = {counter: row_grid(table, readings, zone, counter=counter) for counter in counters}
    notes += unused_exports(table, members, terms, zone)
    # Whoever maps columns has chosen among them.
    ignored = [] if mapped else table.other_headings()
    return ProfileTable(table, layout, readings, terms, units, grids, ignored, notes)


def _wanted(
    members: Sequence[Member], layout: Layout, metered: Container[str]
) -> tuple[Terms, dict[tuple[str, str], list[str]]]:
    """The columns that members name, and the usual names of the series for which they name none."""
    terms, choices = {}, {}
    for member in members:
        profile = member.profile
        named = {PV: profile.pv}
        if member.id not in metered:
            if not (profile.import_column or profile.export_column):
                named[DEMAND] = profile.demand
            if not profile.demand:
                named |= {IMPORT: profile.import_column, EXPORT: profile.export_column}
        for kind, text in named.items():
            if text is not None:
                terms[member.id, kind] = parse_terms(text)
            else:
                choices[member.id, kind] = _usual_names(member, kind, layout, len(members) == 1)
    return terms, choices


def _choose(
    table: Table, members: Sequence[Member], terms: Terms, choices: dict[tuple[str, str], list[str]]
) -> None:
    """Add to `terms` the usual columns that the table has. Demand comes before import."""
    absent, mapped = [], {term.column for found in terms.values() for term in found}
    for member in members:
        name = member.id
        for kind in (DEMAND, PV, IMPORT, EXPORT):
            found = [each for each in choices.get((name, kind), ()) if each in table.places]
            if kind in (IMPORT, EXPORT) and (name, DEMAND) in terms:
                for each in set(found) - mapped:
                    del table.places[each]  # so that it is listed as unused
                continue
            if len(found) > 1:
                both = " and ".join(map(quoted, found[:2]))
                setting = kind if kind in (PV, DEMAND) else f"{kind}_column"
                cause = f"{both} say the same; keep one, or set the member's profile.{setting}"
                raise table.error(cause, table.header_line)
            if found:
                terms[name, kind] = [Term(1, found[0])]
        needed = [PV] * bool(member.pv_kw) + [DEMAND, IMPORT] * ((name, DEMAND) not in terms)
        for kind in needed if (name, IMPORT) not in terms else ():
            if (name, kind) in choices and (name, kind) not in terms:
                setting = "import_column" if kind == IMPORT else kind
                advice = f"to use another, set the member's profile.{setting}; {_TO_METER}"
                require_columns(table, choices[name, kind][:1], advice)
        if (name, DEMAND) in choices and (name, PV) not in terms:
            absent.append(choices[name, PV][0])
    if any(kind == DEMAND for _, kind in choices):
        _check_other_columns(table, absent)


def _usual_names(member: Member, kind: str, layout: Layout, alone: bool) -> list[str]:
    stems = [f"{member.id}_{kind}"] + [kind] * (alone and member.profile.file is not None)
    endings = [f"_{ending}" for ending in sorted(UNITS, key=lambda ending: ending != "kw")]
    return [stem + ending for stem in stems for ending in endings + [""] * bool(layout.unit)]


def _check_other_columns(table: Table, absent: list[str]) -> None:
    """Refuse an unused column that may hold a member's energy under a wrong name."""
    others = {heading: split_unit(heading_key(heading)) for heading in table.other_headings()}
    stems = {stem for stem, _ in others.values()}
    forwards, backwards = (
        sorted(map(heading_key, absent)),
        sorted(heading_key(n)[::-1] for n in absent),
    )
    for heading, (stem, unit) in others.items():
        # Every member has its demand column by now, so one more is a home outside the community.
        if stem.endswith("_demand") or stem.removesuffix("_pv") + "_demand" in stems:
            continue
        key = heading_key(heading)
        # A misspelling shares its start or its end with the name, so the two sort side by side.
        near = [*_beside(key, forwards), *(name[::-1] for name in _beside(key[::-1], backwards))]
        if (unit and stem.endswith("_pv")) or closest(key, near, _MISSPELLING_LIKENESS):
            cause = f"the column {quoted(heading)} matches no member{suggestion(key, absent)}"
            raise table.error(cause, table.header_line)


def _beside(key: str, ordered: list[str]) -> list[str]:
    place = bisect_left(ordered, key)
    return ordered[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS]
