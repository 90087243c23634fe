"""Reading and checking the file and options of a forecast command.

No repair of the data looks at a later row, so that a backtest cannot see the future.
"""

from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from deltagrid.files.layout import Layout
from deltagrid.files.series import Columns
from deltagrid.model.errors import InputError
from deltagrid.model.sun import Site, sun_at
from deltagrid.model.times import local_text, parse_datetime, possible_seconds

from .backtest import Issue
from .calendars import calendar_of
from .kind import Kind
from .method import Floats, Known
from .reading import WEATHER, read_measurements

__all__ = ["Job", "issues_from", "prepare"]

_COLUMNS = {"day-ahead": "ghi", "intra-day": "ghi", "load": "load_kw", "pv": "pv_kw"}
_MOST_YEARS = 30
_POSSIBLE = {"ghi": (-50, 1600), "cloud_cover": (0, 1.05), "temperature": (-90, 65)}
_SPIKE_FACTOR = 5
_NEVER_A_SPIKE_KW = 25  # a quiet home may start to charge a car, or its panels shed their snow


class Job(NamedTuple):
    """A forecast command's checked options and data."""

    name: str
    kind: Kind
    method: str
    confidence: float
    path: Path
    data: Known
    notes: list[str]

    @property
    def unit(self) -> str:
        return "W/m2" if _COLUMNS[self.name] == "ghi" else "kW"

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.data.site.timezone)


def prepare(
    name: str,
    path: Path,
    out: Path | None,
    lat: float | None,
    lon: float | None,
    method: str,
    confidence: float,
    timezone: str,
    *,
    layout: Layout | None = None,
    column: str | None = None,
    holidays: str | None = None,
) -> Job:
    if name not in _COLUMNS:
        raise InputError(f"KIND: must be one of {', '.join(_COLUMNS)}, not {name!r}")
    for option, degrees, limit in (("--lat", lat, 90), ("--lon", lon, 180)):
        if degrees is None and name != "load":
            raise InputError(f"{option}: is needed to place the sun; give --lat and --lon")
        if degrees is not None and not abs(degrees) <= limit:
            raise InputError(f"{option}: must be from -{limit} to {limit}, not {degrees:g}")
    if not 0 < confidence < 1:
        raise InputError(f"--confidence: must be between 0 and 1, such as 0.8, not {confidence:g}")
    try:
        ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone: {timezone!r} is not a zone such as Europe/Madrid") from None
    kind: Kind = import_module(f".{name.replace('-', '_')}", __package__).KIND
    if method not in kind.methods:
        raise InputError(f"--method: must be one of {', '.join(kind.methods)}, not {method!r}")
    if out is not None and out.exists():
        if not out.is_file():
            raise InputError(f"--out: {out} is not a file")
        if path.exists() and out.samefile(path):
            raise InputError(f"--out: {out} is the file to read")
    if holidays is not None and name != "load":
        raise InputError("--holidays: only a forecast of load uses them")
    try:
        calendar = None if holidays is None else calendar_of(holidays)
    except ValueError as error:
        raise InputError(f"--holidays: {error}") from None
    site = Site(lat or 0, lon or 0, timezone)
    table = read_measurements(path, ZoneInfo(timezone), _COLUMNS[name], layout or Layout(), column)
    data, notes = _on_steps(path, table, _COLUMNS[name], kind.step_s, site)
    return Job(name, kind, method, confidence, path, replace(data, calendar=calendar), notes)


def issues_from(job: Job, test_from: str) -> list[Issue]:
    data = job.data
    try:
        from_s = possible_seconds(parse_datetime(test_from), job.zone)[0]
    except (ValueError, OverflowError) as error:
        raise InputError(f"--test-from: {error}") from None
    if not data.start_s < from_s < data.issued_s:
        start, end = (local_text(time_s, job.zone) for time_s in (data.start_s, data.issued_s))
        raise InputError(
            f"--test-from: must be after the first measurement, {start}, and before {end}"
        )
    first = -((data.start_s - from_s) // data.step_s)
    # The first day's solar forecast is issued on the evening before.
    earliest = max(first - 24, 1) if job.name in ("day-ahead", "pv") else first
    issues = [
        issue
        for issue in job.kind.issues(data, earliest)
        if issue.known_steps + (issue.skipped + issue.steps) // 2 >= first
    ]
    if not issues:
        cause = "the sun does not rise" if job.name == "intra-day" else "no whole day begins"
        raise InputError(f"{job.path}: nothing to forecast, since {cause} from {test_from} on")
    return issues


def _on_steps(
    path: Path, table: Columns, column: str, step_s: int, site: Site
) -> tuple[Known, list[str]]:
    """The data, with notes on what was repaired. The weather may outlast the measurements."""
    seconds = np.array(table.seconds, dtype=np.int64)
    if seconds[-1] - seconds[0] > _MOST_YEARS * 366 * 86_400:
        raise InputError(
            f"{path}: the times span over {_MOST_YEARS} years; check the first and last"
        )
    measured = np.array(table.values[column])
    if not (given := np.isfinite(measured)).any():
        raise InputError(f"{path}: the column {column} has no values")
    row_s = _usual_step_s(seconds[given], step_s)
    if row_s > step_s:
        raise InputError(
            f"{path}: {column} comes every {row_s / 60:g} minutes; "
            f"this forecast needs it every {step_s // 60} minutes or more often"
        )
    notes = list(table.warnings)
    start_s = int(seconds[0])
    if row_s < step_s:
        notes.append(f"rows {row_s / 60:g} minutes apart were averaged over {step_s // 60} minutes")
        start_s -= start_s % step_s
    # A row counts in the step where it ends, give or take a logger's jitter, and never sooner.
    steps = np.maximum(seconds + row_s - 1 - row_s // 20 - start_s, 0) // step_s

    def tidy(heading: str, values: Floats, possible: NDArray[np.bool_]) -> Floats:
        if dropped := int((np.isfinite(values) & ~possible).sum()):
            notes.append(f"{heading}: impossible values were left out: {dropped}")
        sums = np.bincount(steps, np.where(possible, values, 0))
        counts = np.bincount(steps, possible)
        return np.asarray(sums / np.where(counts, counts, np.nan))

    possible = given & _is_possible(column, measured, seconds.astype(np.float64) + row_s / 2, site)
    if column == "ghi" and (measured[given & ~possible] > 0).sum() > max(given.sum() / 10, 24):
        raise InputError(
            f"{path}: ghi is often brighter than the sun allows; check that it is in W/m2, "
            "and check --lat, --lon (east is positive) and --timezone"
        )
    means = tidy(column, measured if column == "load_kw" else measured.clip(0), possible)
    # A step that is still running is not yet measured.
    means = means[: (seconds[given][-1] + row_s + row_s // 20 - start_s) // step_s]
    if not np.isfinite(means).any():
        raise InputError(f"{path}: {column} has no usable value for a whole step")
    if gaps := int(np.isnan(means).sum()):
        notes.append(f"{column}: {gaps} of {len(means)} steps have no value")

    weather = {}
    for heading, name in WEATHER.items():
        if heading in table.values and np.isfinite(raw := np.array(table.values[heading])).any():
            values, unit = _in_our_unit(name, raw)
            if unit:
                notes.append(f"{heading} was read as {unit}")
            low, high = _POSSIBLE[name]
            weather[name] = tidy(heading, values, (low <= values) & (values <= high))
    return Known(site, start_s, step_s, means, weather), notes


def _usual_step_s(seconds: NDArray[np.int64], step_s: int) -> int:
    if len(seconds) < 2:
        return step_s
    usual_s = int(np.quantile(np.diff(seconds), 0.5, method="lower"))
    return step_s if abs(usual_s - step_s) <= step_s // 20 else usual_s


def _is_possible(column: str, values: Floats, middles_s: Floats, site: Site) -> NDArray[np.bool_]:
    if column == "ghi":
        # Cloud edges can brighten the ground well beyond a clear sky.
        limit = 1.5 * sun_at(site, middles_s).extraterrestrial_w_m2 + 150
        return np.asarray((values >= _POSSIBLE["ghi"][0]) & (values <= limit.clip(max=1600)))
    # Power has no fixed limit, so each day is held to the peaks of the year before it.
    days = ((middles_s - middles_s[0]) // 86_400).astype(np.int64)
    peaks = np.zeros(days[-1] + 1)
    np.fmax.at(peaks, days, np.abs(values))
    limits = np.full(len(peaks), np.inf)
    for day in range(7, len(peaks)):
        if (earlier := peaks[max(day - 365, 0) : day]).any():
            limits[day] = max(_SPIKE_FACTOR * np.sort(earlier)[-3], _NEVER_A_SPIKE_KW)
    return np.asarray(np.abs(values) <= limits[days])


def _in_our_unit(name: str, values: Floats) -> tuple[Floats, str]:
    if name == "temperature" and (kelvin := (values > 170) & (values < 340)).any():
        return np.where(kelvin, values - 273.15, values), "kelvin"
    if name == "cloud_cover":
        # A 1 is overcast or nearly clear, as most of the rows so far suggest.
        large = values > 1.05
        percent = large | (2 * np.cumsum(large) > np.cumsum(values > 0))
        if (large & (values <= 100)).any():
            return np.where(percent, values / 100, values), "percent"
    return values, ""
