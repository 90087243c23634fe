"""Catching a column of export that a member's settings take for PV, or leave out."""

from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from itertools import compress
from math import isnan
from pathlib import Path
from zoneinfo import ZoneInfo

from ..model.errors import InputError
from ..model.wording import quoted
from .columns import TIME, read_readings, require_columns
from .community import Member
from .mapping import DEMAND, EXPORT, IMPORT, PV, Terms
from .table import Table, open_table
from .vocabulary import direction_of, without_direction

__all__ = ["flows_like_export", "relabel_exports", "unused_exports"]

_LEAST_SUNNY_SLOTS = 6


def flows_like_export(pv: Sequence[int], demand: Sequence[int]) -> bool:
    """Whether the demand mostly stops while the PV runs. Import does that, and no real use does."""
    sunny = list(compress(demand, pv))
    return len(sunny) >= _LEAST_SUNNY_SLOTS and 2 * sunny.count(0) > len(sunny) and any(demand)


def _is_export(heading: str) -> bool:
    # An operator may call export "production", but in a user's own table that is the roof's.
    return direction_of(heading, certain=True) == EXPORT


def relabel_exports(path: Path, terms: Terms, mapped: Container[str]) -> Iterator[str]:
    """Turn a member of `mapped` whose `pv` names its export into one of import and export."""
    for name, kind in list(terms):
        if kind != PV or not all(t.sign > 0 and _is_export(t.column) for t in terms[name, PV]):
            continue
        if name in mapped and (name, DEMAND) in terms:
            terms[name, IMPORT] = terms.pop((name, DEMAND))
            terms[name, EXPORT] = terms.pop((name, PV))
            yield (
                f"the profile.pv of {quoted(name)} names export in {quoted(path.name)}, which is "
                "not the roof's yield, so the home is read as import and export; write "
                "profile.import_column and profile.export_column in place of demand and pv"
            )


def unused_exports(
    table: Table, members: Sequence[Member], terms: Terms, zone: ZoneInfo
) -> Iterator[str]:
    """Name each column of export that stands unused beside a member's import."""
    imports = {
        member.id: found[0].column
        for member in members
        if (member.profile.demand or member.profile.import_column or (member.id, PV) not in terms)
        and (member.id, EXPORT) not in terms
        and (found := terms.get((member.id, DEMAND)) or terms.get((member.id, IMPORT)))
        and all(term.sign > 0 for term in found)
    }
    others = table.other_headings() if imports else []
    exports = {without_direction(heading): heading for heading in others if _is_export(heading)}
    has_other_homes = any(direction_of(heading) == IMPORT for heading in others)
    if len(members) == 1 and (members[0].profile.file or not has_other_homes):
        unused = [(name, heading) for name in imports for heading in exports.values()]
    else:
        stems = {name: without_direction(column) for name, column in imports.items()}
        unused = [(name, exports[stem]) for name, stem in stems.items() if stem in exports]
    headings = list(dict.fromkeys(heading for _, heading in unused))
    empty = set()
    with suppress(InputError):  # the warning then stands, since the column may hold energy
        if headings:
            again = open_table(table.path, [TIME, *headings], table.layout)
            require_columns(again, headings)
            for heading, values in read_readings(again, zone, headings).values.items():
                if not any(value and not isnan(value) for value in values):
                    empty.add(heading)
    for name, heading in unused:
        if heading not in empty:
            yield (
                f"the export in the column {quoted(heading)} of {quoted(table.path.name)} is left "
                f"out, so the bill of {quoted(name)} may be too high; to count it, set "
                "profile.import_column and profile.export_column in place of demand"
            )
