"""Which meter files belong to one home, and which homes share a period."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate, combinations, count, pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

from deltagrid_chaincode.limits import MAX_NAME_CHARACTERS

from ...model.errors import InputError
from ..layout import Layout
from ..meters import MeterData, read_meter
from ..vocabulary import direction_of
from .contents import Contents

__all__ = ["Home", "as_name", "find_homes", "sharing_a_period"]

_ENDINGS = re.compile(r"(?:\.(?:csv|tsv|txt|xlsx|json|xml|dat|gz))+$", re.IGNORECASE)
_PERIOD_OR_COPY = re.compile(
    r"(?<!\d)(?:\d\d[-_.]\d\d[-_.]20\d\d"
    r"|20[0-4]\d(?:[-_.]?(?:0[1-9]|1[0-2])(?:[-_.]?[0-3]\d)?)?)(?!\d)"
    r"|\(\d+\)|(?<![^\W_])(?:[qh][1-4]|part[-_ ]?\d+|copy|kopie|copie|copia)(?![^\W_])",
    re.IGNORECASE,
)
_DAY_S = 86400
_HALF_WH_MICROJ = 1800 * 10**6


@dataclass
class Home:
    """One home's files and what they hold."""

    id: str
    paths: list[Path]
    data: MeterData
    warnings: list[str] = field(default_factory=list)
    left_out: str = ""  # the reason, if it cannot be a member


def find_homes(folder: Path, contents: Contents, zone: ZoneInfo, layout: Layout) -> list[Home]:
    """Group the meter files by subfolder, and else by name or by the meter's number."""
    by_folder: dict[str, list[Path]] = {}
    for path in contents.meters:
        parts = path.relative_to(folder).parts
        by_folder.setdefault(" ".join(parts[:-1]), []).append(path)
    groups: dict[str, list[Path]] = {}
    loose = by_folder.pop("", [])
    for name, paths in by_folder.items():
        # Folders such as "2025" or "export" name no home, but the files in them may.
        is_shelf = not _home_words(name) and (len(name) == 4 or not name.isdigit())
        if _clash(paths, contents) or (is_shelf and all(_home_words(_stem(p)) for p in paths)):
            loose += paths
        else:  # "ana/2024" and "ana/2025" are one home
            groups.setdefault(_home_words(name) or name, []).extend(paths)
    for path in loose:
        name = _home_name(path)
        known = (key for key in groups if key.casefold() == name.casefold())
        groups.setdefault(next(known, name), []).append(path)

    homes: list[Home] = []
    for name, paths in _joined_by_meter(_split(groups, contents), contents):
        folders = {path.parent for path in paths} - {folder}
        unread = [
            path
            for path in contents.refused
            if path.parent in folders or _home_name(path).casefold() == name.casefold()
        ]
        with suppress(InputError):
            if unread:  # beside "import.csv", the name "export.csv" settles a doubt
                read_meter([*paths, *unread], zone, layout)
                paths += unread
                for path in unread:
                    contents.refused.remove(path)
                    del contents.left[path]
                unread = []
        try:
            data = read_meter(paths, zone, layout) if paths[1:] else contents.meters[paths[0]]
        except InputError as error:
            for path in paths:
                contents.refuse(path, f"does not fit the other files of its home: {error}")
            continue
        homes.append(Home(_unused(as_name(name), homes), paths, data, [*data.warnings]))
        _doubt(homes[-1], unread)
    return sorted(homes, key=lambda home: home.id.casefold())


def sharing_a_period(homes: list[Home]) -> list[Home]:
    """The most homes that have a period in common. The others are given their reason."""
    usable = [home for home in homes if not home.left_out]
    if not usable:
        return []
    least_s = min(_DAY_S, *(home.data.end_s - home.data.start_s for home in usable))

    def present(start_s: int) -> list[Home]:
        return [h for h in usable if h.data.start_s <= start_s <= h.data.end_s - least_s]

    start_s = max(
        sorted({home.data.start_s for home in usable}),
        key=lambda s: (len(found := present(s)), min(home.data.end_s for home in found) - s),
    )
    members = present(start_s)
    for home in usable:
        if not any(home is member for member in members):
            home.left_out = "it shares no whole day with the other homes"
    return members


def as_name(text: str) -> str:
    """A file's name as one that a community or member may have."""
    printable = "".join(c if c.isprintable() else " " for c in unicodedata.normalize("NFKC", text))
    return " ".join(printable.split())[: MAX_NAME_CHARACTERS - 4].strip() or "home"


def _stem(path: Path) -> str:
    return _ENDINGS.sub("", path.name)


def _home_name(path: Path) -> str:
    return _home_words(_stem(path)) or path.parent.resolve().name


def _home_words(name: str) -> str:
    """A name without the words that tell one home's files apart: direction, dates and copies."""
    parts = re.split(r"([-_.\s]+)", _PERIOD_OR_COPY.sub(" ", name))
    pairs = zip(["", *parts[1::2]], parts[::2], strict=True)
    kept = [mark[-1:] + word for mark, word in pairs if word and not direction_of(word)]
    return "".join(kept).strip("-_. ")


def _clash(paths: Iterable[Path], contents: Contents) -> bool:
    """Whether two of the files give one direction at the same time, as only two homes can."""
    for pair in combinations(paths, 2):
        one, other = (contents.meters[path] for path in pair)
        is_named_pair = {direction_of(path.name) for path in pair} == {"import", "export"}
        if is_named_pair and len(one.directions) == len(other.directions) == 1:
            continue  # alone, the one of export may have passed for import
        if not set(one.directions) & set(other.directions):
            continue
        shared_s = min(one.end_s, other.end_s) - max(one.start_s, other.start_s)
        shorter_s = min(one.end_s - one.start_s, other.end_s - other.start_s)
        if 2 * shared_s > shorter_s and not _agree(one, other):
            return True
    return False


def _agree(one: MeterData, other: MeterData) -> bool:
    """Whether two files are downloads of the same readings."""
    kind = "import" if "import" in set(one.directions) & set(other.directions) else "export"
    shared_s = sorted(set(one.edges_s) & set(other.edges_s))  # their steps may differ
    first, second = (_energies(data, kind, shared_s) for data in (one, other))
    pairs = [(a, b) for a, b in zip(first, second, strict=True) if a or b]
    # Rows that are added up bring their rounding along.
    rows = max(one.step_s, other.step_s) // min(one.step_s, other.step_s)
    slack = (rows > 1) * rows * _HALF_WH_MICROJ
    return 2 * sum(abs(a - b) <= slack for a, b in pairs) > len(pairs)


def _energies(data: MeterData, kind: str, edges_s: list[int]) -> list[int]:
    """The energy of one direction between some of its edges."""
    rows = (energy or 0 for energy in getattr(data, f"{kind}_microj"))
    totals = dict(zip(data.edges_s, accumulate(rows, initial=0), strict=True))
    return [totals[end_s] - totals[start_s] for start_s, end_s in pairwise(edges_s)]


def _split(groups: dict[str, list[Path]], contents: Contents) -> Iterator[tuple[str, list[Path]]]:
    for name, paths in groups.items():
        if not _clash(paths, contents):
            yield name, paths
            continue
        # What looked like a date or a copy's number tells homes apart here.
        finer: dict[tuple[Path, str], list[Path]] = {}
        for path in paths:
            kept = (word for word in re.split(r"[-_\s]+", _stem(path)) if not direction_of(word))
            finer.setdefault((path.parent, "-".join(kept)), []).append(path)
        for (parent, words), own in finer.items():
            if _clash(own, contents):
                yield from ((_stem(path), [path]) for path in own)
            else:
                is_alone = sum(key[0] == parent for key in finer) == 1
                yield parent.name if is_alone or not words else words, own


def _joined_by_meter(
    groups: Iterable[tuple[str, list[Path]]], contents: Contents
) -> list[tuple[str, list[Path]]]:
    """Join groups that name the same meter, unless their readings show two homes."""
    joined: list[tuple[str, list[Path]]] = []
    by_id: dict[str, list[Path]] = {}
    for name, paths in groups:
        ids = [each for path in paths for each in contents.meters[path].meter_ids]
        earlier = next((by_id[each] for each in ids if each in by_id), None)
        if earlier is not None and not _clash([*earlier, *paths], contents):
            earlier += paths
        else:
            joined.append((name, paths))
            by_id |= dict.fromkeys(ids, paths)
    return joined


def _unused(name: str, homes: list[Home]) -> str:
    taken = {home.id.casefold() for home in homes}
    names = (name if number == 1 else f"{name}-{number}" for number in count(1))
    return next(each for each in names if each.casefold() not in taken)


def _doubt(home: Home, unread: list[Path]) -> None:
    if home.data.step_s > 3600:
        home.left_out = (
            "its rows last over an hour, so they cannot show when neighbours could trade; "
            "download hours or quarter-hours"
        )
    if "import" not in home.data.directions:
        home.warnings.append(
            f"{home.id} has export but no import; if its import is in another file, "
            "put the two in a folder of their own"
        )
    for path in unread:
        home.warnings.append(f"{home.id} may lack energy, since {path.name} could not be read")
