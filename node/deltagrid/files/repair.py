"""Making a member's demand or PV from its columns.

Each gap or fault is either refused, or mended with a warning.
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import groupby, pairwise
from operator import sub
from typing import cast

from ..model.errors import InputError
from ..model.times import local_text
from ..model.wording import counted, quoted
from .columns import TIME
from .community import Community, Member
from .intervals import Intervals, intervals_of
from .mapping import Term
from .profile_table import PV, ProfileTable
from .resample import totals_at

__all__ = ["SeriesMender", "dips_text", "fill_gaps"]

_MICROW_PER_KW = 10**9
_MICROJ_PER_KWH = 3600 * 10**9
_MOST_PV_PER_RATING = 2  # no sunshine gives this much, so the counter jumped
_DONE = {"fill": "filled from the values around", "skip": "counted as no energy"}


class SeriesMender:
    """Makes series without gaps or faults from one table, over one period."""

    def __init__(
        self, source: ProfileTable, community: Community, start_s: int, end_s: int
    ) -> None:
        self._source, self._layout, self._zone = source, source.layout, community.zone
        self._limit_kw = community.market.max_power_kw
        self._grids = {key: grid.within(start_s, end_s) for key, grid in source.grids.items()}
        edges = {edge for grid in self._grids.values() for edge in grid.edges_s}
        self.edges_s = sorted({start_s, end_s} | {e for e in edges if start_s < e < end_s})
        self._lengths_s = list(map(sub, self.edges_s[1:], self.edges_s))
        self.warnings: list[str] = []

    def microj(self, member: Member, kind: str) -> list[int]:
        """The energy between each two of `edges_s`."""
        terms = self._source.terms[member.id, kind]
        limit_kw, limit = self._limit_kw, f"market.max_power_kw ({self._limit_kw:g} kW)"
        jump = limit_kw, limit
        if kind == PV and 0 < _MOST_PV_PER_RATING * member.pv_kw < limit_kw:
            jump = _MOST_PV_PER_RATING * member.pv_kw, f"twice the pv_kw of {quoted(member.id)}"
        to_fill: set[int] = set()
        to_skip: set[int] = set()
        total: list[int] = []
        for term in terms:
            part = self._column(term, *jump, to_fill, to_skip)
            total = [a + b for a, b in zip(total, part, strict=True)] if total else part
        for number in to_fill | to_skip:
            total[number] = 0
        if min(total) < 0:
            negative = [number for number, energy in enumerate(total) if energy < 0]
            self._out_of_bounds(member, kind, total, negative, "negative", limit, "counted as zero")
            for number in negative:
                total[number] = 0
        if over := _above(total, self._lengths_s, limit_kw):
            done = _DONE.get(self._layout.faults, "")
            self._out_of_bounds(member, kind, total, over, "out of range", limit, done)
            (to_fill if self._layout.faults == "fill" else to_skip).update(over)
            for number in over:
                total[number] = 0
        if to_fill:
            fill_gaps(total, self.edges_s, to_fill | to_skip)
        for number in to_skip:
            total[number] = 0
        return total

    def _column(
        self, term: Term, jump_kw: float, jump: str, to_fill: set[int], to_skip: set[int]
    ) -> list[int]:
        source, layout, name = self._source, self._layout, term.column
        is_counter = source.units[name].kind == "counter"
        grid = self._grids[is_counter]
        found = intervals_of(source.table, source.readings, name, source.units[name], grid)
        edges, energies = found.edges_s, cast(list[int], found.microj)
        holes = [n for n, e in enumerate(found.microj) if e is None] if None in found.microj else []
        if holes or found.bridged:
            self._report_gaps(name, found, sorted([*holes, *found.bridged]))
            energies = [energy or 0 for energy in found.microj]
            if layout.gaps == "fill":
                to_fill.update(self._numbers(edges, holes))
            else:
                to_skip.update(self._numbers(edges, [*holes, *found.bridged]))
        if found.dips:
            self._warn(f"column {quoted(name)}: {dips_text(source.readings.lines, found.dips)}")
        if is_counter:
            falls = [number for number, energy in enumerate(energies) if energy < 0]
            jumps = _above(energies, list(map(sub, edges[1:], edges)), jump_kw)
            for faults, what in (falls, "falls"), (jumps, f"jumps by more than {jump} allows"):
                if faults:
                    self._report_counter(name, edges, energies, faults, what)
                    remedied = to_fill if layout.faults == "fill" else to_skip
                    remedied.update(self._numbers(edges, faults))
        if edges != self.edges_s:
            energies = [b - a for a, b in pairwise(totals_at(energies, edges, self.edges_s))]
        return energies if term.sign > 0 else [-energy for energy in energies]

    def _numbers(self, edges_s: list[int], intervals: Sequence[int]) -> Sequence[int]:
        """A column's intervals, numbered as those of the result."""
        if edges_s == self.edges_s:
            return intervals
        wanted = set(intervals)
        starts = enumerate(self.edges_s[:-1])
        return [number for number, start in starts if bisect_right(edges_s, start) - 1 in wanted]

    def _report_gaps(self, name: str, found: Intervals, gaps: list[int]) -> None:
        edges, remedy = found.edges_s, self._layout.gaps
        minutes = sum(edges[number + 1] - edges[number] for number in gaps) / 60
        runs = sum(after != before + 1 for before, after in pairwise(gaps)) + 1
        count = f"{counted(runs, 'gap')}, {minutes:,.10g} minutes in all"
        first = local_text(edges[gaps[0]], self._zone)
        if remedy == "refuse":
            rows_lack = self._row(name, edges[gaps[0]]) < 0
            # A counter knows the energy in its gap, which "skip" would lose.
            choices = '"fill"' if found.bridged else '"fill" or "skip"'
            cause = (
                f"there is a gap from {first} ({count}); "
                f"set gaps = {choices}, or choose a period with from and until"
            )
            raise self._error(cause, name, edges[gaps[0]], TIME if rows_lack else name)
        self._warn(f"column {quoted(name)}: {count}, the first at {first}: {_DONE[remedy]}")

    def _report_counter(
        self, name: str, edges_s: list[int], microj: list[int], faults: list[int], what: str
    ) -> None:
        cause = f"the counter {what} {self._summary(edges_s, microj, faults)}"
        if self._layout.faults == "refuse":
            cause += '; set faults = "fill", or choose a period with from and until'
            raise self._error(cause, name, edges_s[faults[0]], name)
        self._warn(f"column {quoted(name)}: {cause}: {_DONE[self._layout.faults]}")

    def _out_of_bounds(
        self,
        member: Member,
        kind: str,
        microj: list[int],
        faults: list[int],
        fault: str,
        limit: str,
        done: str,
    ) -> None:
        summary = self._summary(self.edges_s, microj, faults)
        cause = f"the {kind} of {quoted(member.id)} is {fault} {summary}"
        if self._layout.faults == "refuse":
            terms = self._source.terms[member.id, kind]
            name = terms[0].column
            cause += f"; it must be from 0 to {limit}; "
            may_be_export = fault == "negative" and kind != PV and not terms[1:]
            if may_be_export:
                cause += "if negative values are export, name the file as profile.meter"
            # So much is no error of measurement, and either remedy would lose it.
            is_much = -50 * sum(microj[number] for number in faults) > sum(map(abs, microj))
            if not (may_be_export and is_much and len(faults) > 2):
                cause += "; otherwise " * may_be_export
                cause += 'correct it, or set faults = "fill" or "skip"'
            raise self._error(cause, name, self.edges_s[faults[0]], None if terms[1:] else name)
        self._warn(f"{cause}: {done}")

    def _summary(self, edges_s: list[int], microj: list[int], faults: list[int]) -> str:
        kwh = sum(abs(microj[number]) for number in faults) / _MICROJ_PER_KWH
        first = local_text(edges_s[faults[0]], self._zone)
        return f"in {counted(len(faults), 'interval')} ({kwh:,.3f} kWh), the first at {first}"

    def _row(self, name: str, seconds: int) -> int:
        grid = self._grids[self._source.units[name].kind == "counter"]
        return grid.rows[min(bisect_right(grid.edges_s, seconds), len(grid.rows)) - 1]

    def _error(self, cause: str, name: str, seconds: int, column: str | None) -> InputError:
        readings = self._source.readings
        if (row := self._row(name, seconds)) < 0:
            row = bisect_right(readings.seconds, seconds)
        return self._source.table.error(cause, readings.lines[row], column)

    def _warn(self, text: str) -> None:
        self.warnings.append(f"{self._source.table.path}: {text}")


def _above(microj: list[int], lengths_s: list[int], limit_kw: float) -> list[int]:
    limit_microw = round(limit_kw * _MICROW_PER_KW)
    if max(microj) <= limit_microw * min(lengths_s):
        return []
    return [n for n, energy in enumerate(microj) if energy > limit_microw * lengths_s[n]]


def dips_text(lines: Sequence[int], dips: Sequence[int]) -> str:
    """What to tell the user about a counter's wrong readings."""
    return (
        f"left out {counted(len(dips), 'reading')} that the counter's later readings contradict, "
        f"the first in line {lines[dips[0]]}; the total is not changed"
    )


def fill_gaps(microj: list[int], edges_s: list[int], holes: set[int]) -> None:
    """Give each run of holes the mean of the powers on its two sides."""
    for _, group in groupby(enumerate(sorted(holes)), key=lambda pair: pair[1] - pair[0]):
        run = [number for _, number in group]
        sides = [number for number in (run[0] - 1, run[-1] + 1) if 0 <= number < len(microj)]
        powers = [microj[side] // (edges_s[side + 1] - edges_s[side]) for side in sides]
        for number in run if powers else ():
            microj[number] = sum(powers) // len(powers) * (edges_s[number + 1] - edges_s[number])
