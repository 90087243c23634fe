"""Sorting a folder's files into meter files, prices, PVGIS series and the rest."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from zoneinfo import ZoneInfo

from ...model.errors import InputError
from ..community import Community
from ..layout import Layout
from ..meters import MeterData, NotMeterFileError, read_meter
from ..prices import read_price_file
from ..publishers import read_published
from ..publishers.spans import Side, Span
from ..pvgis import Pvgis, is_pvgis, read_pvgis

__all__ = ["NO_TABLE", "Contents", "list_files", "read_contents"]

NO_TABLE = "is not a table"

_MAX_FILES = 20_000
_RUN_MARKER = ".deltagrid-run"
_NO_TABLES = (".toml", ".md", ".pdf", ".png", ".jpg", ".jpeg", ".html", ".py", ".docx", ".bak")


@dataclass
class Contents:
    """What each file of a folder is. `left` gives the reason for each that is not used."""

    meters: dict[Path, MeterData] = field(default_factory=dict)
    prices: dict[Path, dict[Side | None, list[Span]]] = field(default_factory=dict)
    currencies: dict[Path, str] = field(default_factory=dict)  # of prices whose file names one
    suns: list[Pvgis] = field(default_factory=list)
    left: dict[Path, str] = field(default_factory=dict)
    refused: list[Path] = field(default_factory=list)  # those of `left` that may be meter files

    def refuse(self, path: Path, cause: object) -> None:
        self.left[path] = str(cause).removeprefix(f"{path}: ")
        self.refused.append(path)


def list_files(folder: Path) -> list[Path]:
    """The files in a folder and below it, without hidden ones and the results of runs."""
    if not folder.is_dir():
        raise InputError(
            f"{folder}: {'is not a' if folder.exists() else 'there is no such'} folder"
        )
    paths: list[Path] = []
    for path in _walk(folder):
        paths.append(path)
        if len(paths) > _MAX_FILES:
            raise InputError(f"{folder}: holds over {_MAX_FILES:,} files; keep only the meters'")
    return paths


def read_contents(
    paths: list[Path], zone: ZoneInfo, layout: Layout, advance: Callable[[], object]
) -> Contents:
    """Read every file as what it is. `advance` is called for each."""
    contents = Contents()
    tariff = {"buy_per_kwh": 0, "sell_per_kwh": 0}
    reader = Community.model_validate(
        {"name": "init", "timezone": zone.key, "tariff": tariff, "member": [{"id": "init"}]}
    )
    for path in paths:
        if path.suffix.casefold() in _NO_TABLES or not path.is_file():
            contents.left[path] = NO_TABLE
        elif any(each < " " or "\ud800" <= each <= "\udfff" for each in str(path)):
            contents.refuse(path, "its name cannot be written in community.toml; rename it")
        else:
            try:
                _read(path, reader, layout, contents)
            except NotMeterFileError as error:
                contents.left[path] = str(error).removeprefix(f"{path}: ")
            except InputError as error:
                contents.refuse(path, error)
        advance()
    return contents


def _read(path: Path, reader: Community, layout: Layout, contents: Contents) -> None:
    if is_pvgis(path):
        contents.suns.append(read_pvgis(path))
        return
    with suppress(InputError):
        if (published := read_published(path, None, reader.timezone)) is not None:
            contents.prices[path] = {published.side: published.spans}
            if published.currency:
                contents.currencies[path] = published.currency
            return
    try:
        contents.meters[path] = read_meter([path], reader.zone, layout)
    except InputError:
        with suppress(InputError):
            contents.prices[path] = read_price_file(path, reader)
            return
        raise


def _walk(folder: Path) -> Iterator[Path]:
    def fail(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}")

    for place, folders, names in os.walk(folder, onerror=fail):
        links = [name for name in folders if Path(place, name).is_symlink()]
        folders[:] = sorted(
            name
            for name in folders
            if not (name.startswith((".", "__")) or Path(place, name, _RUN_MARKER).exists())
        )
        for name in sorted(names + links):
            if not name.startswith((".", "~$")):
                yield Path(place, name)
