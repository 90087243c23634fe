"""The hourly series of PVGIS, as CSV or JSON, and the yield of 1 kW of panels that it gives."""

import gzip
import json
import math
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from datetime import UTC, date, datetime
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from ..model.errors import InputError
from ..model.wording import quoted
from .text import read_lines

__all__ = ["Pvgis", "is_pvgis", "read_pvgis"]

_MAX_BYTES = 64 * 10**6  # all the years that PVGIS has, as JSON, take a third of this
_HEAD_BYTES = 4000
_HOUR_S, _DAY_S = 3600, 86400
_MARK = re.compile(r'Latitude \(decimal degrees\)|"radiation_db"|"pv_module"|\b\d{8}:\d{4}\W.*\d')
_STAMP = re.compile(r"(\d{4})(\d\d)(\d\d):(\d\d)\d\d")
_FACTS = {"latitude": "Latitude", "longitude": "Longitude", "rating_kw": "Nominal power"}
_IRRADIANCE_PARTS = ("Gb(i)", "Gd(i)", "Gr(i)")
_PERFORMANCE_RATIO = 0.8  # what heat, reflection and PVGIS's usual 14% of losses leave
_MOST_KW_PER_KW = 1.5
_WANTED = 'download "Hourly data" from PVGIS, with "PV power" ticked'

_Row = tuple[str, Mapping[str, Any]]  # its place in the file, and its cells by heading


class Pvgis(NamedTuple):
    """A PVGIS series. Its hours are keyed by their starts in Unix time."""

    path: Path
    kw_per_kw: dict[int, float]
    rating_kw: float | None  # of the system that PVGIS was asked about
    latitude: float | None
    longitude: float | None
    warnings: tuple[str, ...]

    def hours(self, start_s: int, end_s: int) -> list[float]:
        """The yield of 1 kW in each hour of UTC that a period touches, in kWh.

        A day that the file lacks takes the same date of the nearest year that has it, or else a
        date next to it. Years are not averaged, since even weather would overstate how much of its
        PV a home uses.
        """
        known = self.kw_per_kw
        first, last = (datetime.fromtimestamp(edge(known), UTC).year for edge in (min, max))
        found = []
        for day_s in range(start_s - start_s % _DAY_S, end_s, _DAY_S):
            day = datetime.fromtimestamp(day_s, UTC).date()
            years = sorted(range(first, last + 1), key=lambda year: abs(year - day.year))
            twins_s = [_same_date_s(day, year) for year in years]
            twins_s += [twin_s + days * _DAY_S for days in (-1, 1) for twin_s in twins_s]
            from_s = max(day_s, start_s - start_s % _HOUR_S)
            for hour_s in range(from_s, min(day_s + _DAY_S, end_s), _HOUR_S):
                twins = (twin_s + hour_s - day_s for twin_s in twins_s)
                if (twin := next((each for each in twins if each in known), None)) is None:
                    raise InputError(
                        f"{self.path}: has no hour {hour_s % _DAY_S // _HOUR_S:02}:00 UTC on "
                        f"{day.day} {day:%B} of any year; download a whole year from PVGIS"
                    )
                found.append(known[twin])
        return found


def is_pvgis(path: Path) -> bool:
    """Whether a file begins as those of PVGIS do."""
    try:
        return bool(_MARK.search(_head(path)))
    except InputError:
        return False


def read_pvgis(path: Path) -> Pvgis:
    """Read an hourly series. A stamp such as 20200614:0010 stands for the hour from 00:00 UTC."""
    is_json = _head(path).lstrip().startswith("{")
    with closing(read_lines(path, _MAX_BYTES)) as lines:
        try:
            return _series(path, *(_json(path) if is_json else _csv(lines)))
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None


def _bytes(path: Path, most: int) -> bytes:
    """A file's first bytes, unpacked. PVGIS writes JSON as one line, too long for `read_lines`."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        with path.open("rb") as file:
            is_gzip = file.peek(2).startswith(b"\x1f\x8b")
            return (gzip.GzipFile(fileobj=file) if is_gzip else file).read(most)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None


def _head(path: Path) -> str:
    return _bytes(path, _HEAD_BYTES).decode("ascii", "ignore").replace("\0", "")


def _same_date_s(day: date, year: int) -> int:
    try:
        moment = datetime(year, day.month, day.day, tzinfo=UTC)
    except ValueError:
        moment = datetime(year, 2, 28, tzinfo=UTC)
    return int(moment.timestamp())


def _json(path: Path) -> tuple[dict[str, Any], Iterator[_Row]]:
    if len(content := _bytes(path, _MAX_BYTES + 1)) > _MAX_BYTES:
        raise ValueError(f"holds over {_MAX_BYTES // 10**6} MB; download fewer years")
    try:
        document = json.loads(content)
        inputs, hours = document.get("inputs", {}), document["outputs"]["hourly"]
        place = inputs.get("location", {})
        facts = {name: place.get(name) for name in ("latitude", "longitude")}
        facts["rating_kw"] = inputs.get("pv_module", {}).get("peak_power")
        return facts, iter([(f"hour {number}", {**row}) for number, row in enumerate(hours, 1)])
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise ValueError(f"is not an hourly series in JSON; {_WANTED}") from None


def _csv(lines: Iterable[str]) -> tuple[dict[str, Any], Iterator[_Row]]:
    facts: dict[str, Any] = {}
    numbered = enumerate((line.replace('"', "").strip() for line in lines), 1)
    for _, line in numbered:
        if header := re.match(r"time\s*([,;\t])", line, re.IGNORECASE):
            break
        for name, title in _FACTS.items():
            if match := re.match(rf"{title}[^:]*:[\s,;]*(-?\d+(?:[.,]\d+)?)", line):
                facts[name] = match[1]
    else:
        raise ValueError(f"is not an hourly series; {_WANTED}")
    mark = header[1]
    headings = ["time", *map(str.strip, line.split(mark)[1:])]
    return facts, (
        (f"line {number}", dict(zip(headings, text.split(mark), strict=False)))
        for number, text in numbered
        if text[:1].isdigit()  # a legend follows the rows
    )


def _series(path: Path, facts: Mapping[str, Any], rows: Iterator[_Row]) -> Pvgis:
    rating_kw, latitude, longitude = (
        None if facts.get(name) is None else _number(facts[name], name)
        for name in ("rating_kw", "latitude", "longitude")
    )
    if (first := next(rows, None)) is None:
        raise ValueError(f"has no hours; {_WANTED}")
    columns, warnings = ["P"], []
    if rating_kw and "P" in first[1]:
        scale = 1 / (1000 * rating_kw)
    else:
        columns = ["G(i)"] if "G(i)" in first[1] else list(_IRRADIANCE_PARTS)
        lacking = "the system's nominal power" if "P" in first[1] else "the PV power"
        if columns[0] not in first[1]:
            raise ValueError(f"lacks {lacking}; {_WANTED}")
        scale = _PERFORMANCE_RATIO / 1000
        warnings.append(
            f"{path}: lacks {lacking}, so the yield is taken as {_PERFORMANCE_RATIO:.0%} of what "
            "its irradiance would give at the panels' rating"
        )
    hours: dict[int, float] = {}
    for place, cells in chain([first], rows):
        hour_s = _hour_s(str(cells.get("time", "")), place)
        if hour_s in hours:
            raise ValueError(f"{place}: its hour appears twice")
        power = scale * sum(_number(cells.get(name, ""), f"{place}, {name}") for name in columns)
        if power > _MOST_KW_PER_KW:
            raise ValueError(f"{place}: 1 kW of panels cannot give {power:.3g} kW")
        hours[hour_s] = max(power, 0)
    return Pvgis(path, hours, rating_kw, latitude, longitude, tuple(warnings))


def _hour_s(text: str, place: str) -> int:
    try:
        if match := _STAMP.fullmatch(text.strip()):
            year, month, day, hour = map(int, match.groups())
            return int(datetime(year, month, day, hour, tzinfo=UTC).timestamp())
    except ValueError:
        pass
    raise ValueError(f"{place}: {quoted(text)} is not a time such as 20200614:0010")


def _number(value: object, place: str) -> float:
    try:
        if math.isfinite(number := float(str(value).replace(",", "."))):
            return number
    except ValueError:
        pass
    raise ValueError(f"{place}: {quoted(str(value))} is not a number")
