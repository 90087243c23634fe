"""Weather forecasts from a file, MQTT or Open-Meteo, and an archive of what they said."""

import json
import math
import urllib.parse
import urllib.request
from collections.abc import Mapping
from http.client import HTTPException
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from deltagrid.files.series import read_columns
from deltagrid.model.arrays import HOUR_S
from deltagrid.model.errors import InputError
from deltagrid.model.sun import Site

from .memory import Memory
from .method import Floats

__all__ = [
    "OPEN_METEO",
    "FeedError",
    "fetch_open_meteo",
    "parse_open_meteo",
    "read_file",
    "recall",
    "remember",
]

OPEN_METEO = "https://api.open-meteo.com/v1/forecast"

_BOUNDS = {"ghi": (0, 1500), "cloud_cover": (0, 1), "temperature": (-90, 60)}
_OPEN_METEO_KEYS = ("shortwave_radiation", "cloud_cover", "temperature_2m")  # in the same order
_MOST_HOURS_AHEAD = 96
_MAX_ANSWER_BYTES = 2**20

Hourly = Mapping[str, Mapping[int, float]]  # by quantity, and by hour of Unix time


class FeedError(Exception):
    """The weather feed gave nothing usable."""


def read_file(path: Path, zone: ZoneInfo) -> Hourly:
    """Read hourly weather from a table.

    It needs `time`, and any of `forecast_ghi`, `forecast_cloud_cover` and `forecast_temperature`.
    """
    try:
        columns = read_columns(path, zone, [], optional=[f"forecast_{name}" for name in _BOUNDS])
    except InputError as error:
        raise FeedError(str(error)) from None
    if not columns.values:
        raise FeedError(f"{path}: has no column such as forecast_ghi")
    hours, place = np.unique(np.array(columns.seconds) // HOUR_S, return_inverse=True)
    hourly = {}
    for heading, column in columns.values.items():
        name = heading.removeprefix("forecast_")
        means = np.bincount(place, column) / np.bincount(place)
        if name == "cloud_cover" and (means > 1.5).any():
            means /= 100
        hourly[name] = dict(zip(hours.tolist(), means.tolist(), strict=True))
    return hourly


def fetch_open_meteo(url: str, site: Site) -> Hourly:
    query = {
        # A kilometre is as much as a weather model needs to know of where someone lives.
        "latitude": round(site.latitude, 2),
        "longitude": round(site.longitude, 2),
        "hourly": ",".join(_OPEN_METEO_KEYS),
        "timeformat": "unixtime",
        "forecast_days": 3,
    }
    try:
        address = f"{url}{'&' if '?' in url else '?'}{urllib.parse.urlencode(query)}"
        with urllib.request.urlopen(address, timeout=20) as answer:
            return parse_open_meteo(answer.read(_MAX_ANSWER_BYTES))
    except (OSError, HTTPException) as error:
        raise FeedError(f"Open-Meteo does not answer ({error})") from None


def parse_open_meteo(payload: bytes) -> Hourly:
    """Read hourly means from an answer of Open-Meteo.

    Its radiation is the mean of the hour before each time. Its other values hold at that time.
    """
    try:
        table = json.loads(payload)["hourly"]
        hours = [math.ceil(time_s / HOUR_S) for time_s in table["time"]]
        hourly = {}
        for name, key in zip(_BOUNDS, _OPEN_METEO_KEYS, strict=True):
            if key in table:
                values = np.array(table[key], dtype=float)
                means = values[1:] if name == "ghi" else (values[:-1] + values[1:]) / 2
                means = means / 100 if name == "cloud_cover" else means
                hourly[name] = dict(zip(hours[:-1], means.tolist(), strict=True))
    except (ValueError, LookupError, TypeError, OverflowError):
        raise FeedError("the weather is not in Open-Meteo's form, with Unix times") from None
    return hourly


def remember(memory: Memory, hourly: Hourly, past: range) -> None:
    """Add a weather forecast to the archive.

    Past hours keep the value that they already have, because models must learn from real forecasts.
    """
    for name, values in hourly.items():
        memory.forget_before(name, past.start)
        kept, (lowest, highest) = memory[name], _BOUNDS[name]
        for hour, value in values.items():
            wanted = past.stop < hour < past.stop + _MOST_HOURS_AHEAD or (
                past.start <= hour <= past.stop and hour not in kept
            )
            if wanted and lowest <= value <= highest:
                kept[hour] = value


def recall(memory: Memory, hours: range) -> dict[str, Floats]:
    return {name: memory.between(name, hours) for name in _BOUNDS if memory[name]}
