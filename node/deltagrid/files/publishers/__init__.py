"""Price files as their publishers write them, recognised by content."""

import csv
from collections.abc import Sequence
from contextlib import closing
from itertools import islice, pairwise
from pathlib import Path

from ...model.errors import InputError
from ...model.times import local_text
from ..text import read_lines
from .esios import is_esios_header, read_esios_csv, read_esios_json
from .omie import is_omie, read_omie
from .published import MADRID, PriceZone, Published
from .spans import Span

__all__ = ["join_published", "read_published"]

_HEAD_LINES = 50
_MAX_CHARACTERS = 64 << 20


def read_published(path: Path, zone: PriceZone) -> Published | None:
    """Read a price file from ESIOS or OMIE; None if the file is in neither's format."""
    try:
        with closing(read_lines(path)) as lines:
            head = list(islice(lines, _HEAD_LINES))
    except InputError:
        return None  # perhaps a workbook; the table reader knows, or says what is wrong
    try:
        if "".join(head).lstrip().startswith(("{", "[")):
            published = read_esios_json("".join(_all_lines(path)), zone)
        elif any(map(is_omie, head)):
            published = read_omie(_all_lines(path), zone)
        elif any(map(is_esios_header, head)):
            _all_lines(path)
            published = read_esios_csv(path, zone)
        else:
            return None
        return published._replace(spans=_in_order(published.spans))
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def join_published(paths: Sequence[Path], zone: PriceZone) -> Published:
    """Join files of one price series, in any order. They may overlap where they agree."""
    joined: Published | None = None
    for path in paths:
        if (part := read_published(path, zone)) is None:
            _all_lines(path)
            raise InputError(f"{path}: is not a price file from ESIOS or OMIE")
        if joined and joined.series != part.series:
            raise InputError(
                f"{path}: holds {part.series}, but {paths[0]} holds {joined.series}; "
                "import them separately"
            )
        try:
            joined = part._replace(spans=_in_order(part.spans + (joined.spans if joined else [])))
        except ValueError as error:
            raise InputError(f"{path}: with the files before it, {error}") from None
    assert joined
    return joined


def _all_lines(path: Path) -> list[str]:
    lines, characters = [], 0
    for line in read_lines(path):
        characters += len(line) + 16  # so that empty lines count too
        if characters > _MAX_CHARACTERS:
            raise InputError(f"{path}: holds over {_MAX_CHARACTERS >> 20} MB of text; split it")
        lines.append(line)
    return lines


def _in_order(spans: list[Span]) -> list[Span]:
    ordered = sorted({span[:3]: span for span in spans}.values())
    if not ordered:
        raise ValueError("holds no prices")
    for earlier, later in pairwise(ordered):
        if later.start_s < earlier.end_s:
            raise ValueError(f"there are two prices for {local_text(later.start_s, MADRID)}")
    return ordered
