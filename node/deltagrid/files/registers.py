"""The series in a table that has a row for each time and register, entity or meter."""

from collections.abc import Callable, Hashable, Iterable
from contextlib import closing
from itertools import combinations

from ..model.wording import quoted
from .rows import DATE, END, TIME, Register, Table
from .vocabulary import meaning_of, says, unit_in

__all__ = ["find_registers", "listed"]

_MAX_REGISTERS = 1000
_MAX_LISTED = 6

_Key = tuple[str, ...]


def find_registers(table: Table) -> list[Register]:
    """The table's series, or none if no column names any. `meter_id` chooses among them.

    Rows that mean the same and never share a time, such as those of a day and a night tariff,
    are one series.
    """
    roles = {place: role for place in range(len(table.headings)) if (role := _role(table, place))}
    if not roles:
        return []
    times = _times_by_key(table, tuple(roles))

    def cells(key: _Key, *wanted: str) -> list[str]:
        return [c for c, role in zip(key, roles.values(), strict=True) if c and role in wanted]

    def meaning(key: _Key) -> Hashable:
        text = " ".join(cells(key, "register", "entity"))
        found = meaning_of(text)
        # Two counters are never one series, even if they are read at different times.
        counter = text if says(text, "counter") else cells(key, "entity")
        unit = " ".join(cells(key, "unit")).casefold()
        return found.direction, found.certainty, found.is_other, unit, str(counter)

    keys = list(times)
    if (wanted := table.layout and table.layout.meter_id) and "meter" in roles.values():
        meters = [_plain_id(cell) for key in keys for cell in cells(key, "meter")]
        keys = [key for key in keys if wanted in map(_plain_id, cells(key, "meter"))]
        if not keys:
            cause = f"no row has the meter_id {quoted(wanted)}; there are {listed(meters)}"
            raise table.error(cause, table.header_line)
    groups = _joined(keys, times, [meaning, lambda key: str(cells(key, "meter")), lambda key: key])
    texts = [_shared_words(" ".join(cells(k, "register", "entity")) for k in g) for g in groups]
    registers = []
    for group, text in zip(groups, texts, strict=True):
        ids = dict.fromkeys(_plain_id(cell) for key in group for cell in cells(key, "meter"))
        unit = " ".join(cells(group[0], "unit"))
        whole = " ".join(cells(group[0], "register", "entity"))
        if meaning_of(text)[:3] != meaning_of(whole)[:3]:
            text = whole
        name = text if texts.count(text) < 2 else " ".join([text, next(iter(ids), unit)]).strip()
        registers.append(Register(name, tuple(roles), frozenset(group), text, unit, tuple(ids)))
    return registers


def listed(names: Iterable[str]) -> str:
    """A few of the names, for a message."""
    distinct = list(dict.fromkeys(names))
    return ", ".join(map(quoted, distinct[:_MAX_LISTED])) + ", ..." * (len(distinct) > _MAX_LISTED)


def _role(table: Table, place: int) -> str | None:
    heading, kind = table.headings[place], table.kinds[place]
    if place in table.places.values() or kind not in ("text", "number"):
        return None
    cells = table.first_cells(place)
    if kind == "number" and (
        unit_in(heading)
        or says(heading, "value", "counter")
        or meaning_of(heading).direction
        or len(set(cells)) > max(len(cells) // 2, 1)
    ):
        return None
    if says(heading, "quality"):
        return None
    if says(heading, "unit"):
        return "unit"
    if says(heading, "entity"):
        return "entity"
    if says(heading, "meter"):
        is_id = not says(heading, "register") and any(map(str.isdigit, "".join(cells)))
        if is_id or (kind == "text" and not says(heading, "register")):
            return "meter"
        return "register" if any(meaning_of(cell).direction for cell in cells) else None
    if kind == "number":
        return "register" if says(heading, "register") and "." in cells[0][2:] else None
    if says(heading, "register") or any(meaning_of(cell).direction for cell in set(cells)):
        return "register"
    return None


def _times_by_key(table: Table, places: tuple[int, ...]) -> dict[_Key, set[int]]:
    time_places = [table.places[name] for name in (TIME, DATE, END) if name in table.places]
    times: dict[_Key, set[int]] = {}
    with closing(table.rows()) as rows:
        for line, cells in rows:
            key = tuple(cells[place].strip() for place in places)
            times.setdefault(key, set()).add(hash(tuple(cells[place] for place in time_places)))
            if len(times) > _MAX_REGISTERS:
                raise table.error(f"there are over {_MAX_REGISTERS:,} series; split the file", line)
    return times


def _joined(
    keys: list[_Key], times: dict[_Key, set[int]], splits: list[Callable[[_Key], Hashable]]
) -> list[list[_Key]]:
    """Split the keys in ever finer ways, until no two in a group share a time."""
    groups: dict[Hashable, list[_Key]] = {}
    for key in keys:
        groups.setdefault(splits[0](key), []).append(key)
    found = []
    for group in groups.values():
        is_one = all(times[a].isdisjoint(times[b]) for a, b in combinations(group, 2))
        found += [group] if is_one else _joined(group, times, splits[1:])
    return found


def _shared_words(texts: Iterable[str]) -> str:
    first, *others = (text.split() for text in texts)
    return " ".join(word for word in first if all(word in other for other in others))


def _plain_id(cell: str) -> str:
    """An id without the marks that keep a spreadsheet from reading it as a number."""
    return cell.strip("=\"' ")
