"""Guessing the time zone of a folder's files, when the user names none."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from datetime import datetime
from importlib.resources import files
from itertools import islice
from math import cos, hypot, radians
from pathlib import Path
from zoneinfo import ZoneInfo

from ...model.errors import InputError
from ..layout import Layout, check_timezone
from ..meters import MeterData, read_meter
from ..pvgis import is_pvgis, read_pvgis
from ..text import read_lines
from .contents import Contents, read_contents

__all__ = ["guess_zone", "usual_currency"]

_COMMON_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "Australia/Sydney", "Australia/Adelaide"),
    *("Australia/Brisbane", "Australia/Perth", "Pacific/Auckland", "Asia/Kolkata", "Asia/Tokyo"),
)
# Currencies in which prices are some tenths per kWh, as the assumed ones are.
_CURRENCIES = {"GB": "GBP", "US": "USD", "CH": "CHF", "CA": "CAD", "AU": "AUD", "NZ": "NZD"}
_WITH_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?[+-]\d\d:\d\d")
_SUNDAY = 6


def guess_zone(
    paths: list[Path], layout: Layout, advance: Callable[[], object]
) -> tuple[ZoneInfo, str, Contents]:
    """The likeliest zone, the reason for it, and the files as read in that zone."""
    reasons = dict(_candidates(paths))
    reasons |= {key: "" for key in _COMMON_ZONES if key not in reasons}
    stamps = [stamp for path in paths if (stamp := _first_stamp(path)) and stamp.utcoffset()]
    zones = [
        zone
        for zone in map(ZoneInfo, reasons)
        if all(stamp.astimezone(zone).utcoffset() == stamp.utcoffset() for stamp in stamps)
    ] or list(map(ZoneInfo, reasons))
    zone, reason = zones[0], reasons[zones[0].key] or "its offsets from UTC are those in the files"
    contents = read_contents(paths, zone, layout, advance)
    doubtful = [path for path, data in contents.meters.items() if _skips_an_hour(data, zone)]
    for path in (*doubtful, *contents.refused):
        if better := _fitting_zone(path, contents.left.get(path), zones[1:], layout):
            other = read_contents(paths, better, layout, lambda: None)
            if len(other.meters) >= len(contents.meters):
                return better, "its clocks change when those in the files do", other
    return zone, reason, contents


def usual_currency(zone: ZoneInfo) -> str:
    countries = (country for country, _, _, key in _zone_table() if key == zone.key)
    return _CURRENCIES.get(next(countries, ""), "EUR")


def _candidates(paths: list[Path]) -> Iterator[tuple[str, str]]:
    for path in filter(is_pvgis, paths):
        with suppress(InputError):
            sun = read_pvgis(path)
            if sun.latitude is not None and sun.longitude is not None:
                yield _nearest_zone(sun.latitude, sun.longitude), "it is nearest to PVGIS's place"
                break
    own = os.environ.get("TZ") or os.path.realpath("/etc/localtime")
    own = own.lstrip(":").rpartition("zoneinfo/")[2]
    with suppress(ValueError):
        if "/" in own and not own.startswith("Etc/"):
            yield check_timezone(own), "it is this computer's"
    yield "UTC", "nothing shows another"


def _first_stamp(path: Path) -> datetime | None:
    with suppress(InputError, ValueError), closing(read_lines(path)) as lines:
        # The lines above a table may give the time of the download, in the portal's own zone.
        for line in islice(lines, 20, 40):
            if match := _WITH_OFFSET.search(line):
                return datetime.fromisoformat(match[0])
    return None


def _skips_an_hour(data: MeterData, zone: ZoneInfo) -> bool:
    """Whether a gap looks like a change to summer time that the zone does not have."""
    starts = (datetime.fromtimestamp(a, zone) for a, b in data.gaps if b - a == 3600)
    return any(start.weekday() == _SUNDAY and start.hour <= 3 for start in starts)


def _fitting_zone(
    path: Path, refusal: str | None, zones: list[ZoneInfo], layout: Layout
) -> ZoneInfo | None:
    for zone in zones:
        try:
            if not _skips_an_hour(read_meter([path], zone, layout), zone):
                return zone
        except InputError as error:
            # The same words in another zone clear the zones, unless the two share an offset.
            if refusal and str(error).endswith(refusal) and not _WITH_OFFSET.search(refusal):
                break
    return None


def _nearest_zone(latitude: float, longitude: float) -> str:
    scale = cos(radians(latitude))
    distances = (
        (hypot(north - latitude, (east - longitude) * scale), key)
        for _, north, east, key in _zone_table()
    )
    return min(distances)[1]


def _zone_table() -> Iterator[tuple[str, float, float, str]]:
    """Each zone's country, the latitude and longitude of its city, and its name."""
    text = (files("tzdata") / "zoneinfo" / "zone.tab").read_text(encoding="utf-8")
    for country, north, east, key in re.findall(
        r"^(\w\w)\t([+-]\d{4})\d*([+-]\d{5})\d*\t(\S+)", text, re.MULTILINE
    ):
        degrees = [int(f[:-2]) + int(f[0] + f[-2:]) / 60 for f in (north, east)]
        yield country, degrees[0], degrees[1], key
