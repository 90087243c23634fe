"""Reserve prices and calls, from a file that may be replaced while the node runs."""

import math
from bisect import bisect_right
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from deltagrid.files.series import read_columns
from deltagrid.model.errors import InputError
from deltagrid.model.times import local_text

__all__ = ["ReserveFile", "Terms"]

_BOUNDS = {"band_per_kw_h": (0, 1000), "call_per_kwh": (0, 1000), "call": (-1, 1)}
_LONE_ROW_S = 3600


class Terms(NamedTuple):
    """The reserve market's prices and call for one span of time."""

    from_s: int
    until_s: int
    band_per_kw_h: float
    call_per_kwh: float
    call: float  # the share of the band that is activated; positive to export more


class ReserveFile:
    """The rows of a reserve file.

    A row holds for the file's shortest step. An empty cell takes the default value.
    """

    def __init__(
        self, path: Path, zone: ZoneInfo, band_per_kw_h: float, call_per_kwh: float
    ) -> None:
        self.problem = ""
        self._path, self._zone = path, zone
        self._defaults = {"band_per_kw_h": band_per_kw_h, "call_per_kwh": call_per_kwh, "call": 0}
        self._rows = self._read()
        self._changed_ns = path.stat().st_mtime_ns

    def refresh(self) -> None:
        """Read the file again if it has changed. If it is bad, the last good one stays in force."""
        try:
            if (changed_ns := self._path.stat().st_mtime_ns) != self._changed_ns:
                self._rows, self._changed_ns = self._read(), changed_ns
            self.problem = ""
        except (InputError, OSError) as error:
            self.problem = str(error)

    def between(self, from_s: float, until_s: float) -> list[Terms]:
        first = bisect_right(self._rows, from_s, key=lambda row: row.until_s)
        return self._rows[first : bisect_right(self._rows, until_s - 1, key=lambda row: row.from_s)]

    def _read(self) -> list[Terms]:
        columns = read_columns(self._path, self._zone, [], optional=list(_BOUNDS))
        if not columns.values:
            raise InputError(f"{self._path}: has none of the columns {', '.join(_BOUNDS)}")
        seconds = columns.seconds
        step_s = min(map(int.__sub__, seconds[1:], seconds), default=_LONE_ROW_S)
        rows = []
        for place, time_s in enumerate(seconds):
            values = dict(self._defaults)
            for name, column in columns.values.items():
                lowest, highest = _BOUNDS[name]
                if lowest <= column[place] <= highest:
                    values[name] = column[place]
                elif not math.isnan(column[place]):
                    raise InputError(
                        f"{self._path}: {name} at {local_text(time_s, self._zone)}: "
                        f"must be from {lowest} to {highest}, not {column[place]:g}"
                    )
            rows.append(Terms(time_s, time_s + step_s, **values))
        return rows
