"""A home that is known by its import and export, as the PV and demand that a market takes."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from deltagrid_chaincode.units import MILLIWH_PER_KWH

from ..model.errors import InputError
from ..model.times import local_text
from ..model.wording import counted, quoted
from .community import Community, Member
from .layout import Layout
from .mapping import EXPORT, IMPORT
from .meters import MeterData
from .repair import fill_gaps
from .resample import totals_at

__all__ = ["Meter", "with_yield"]


class Meter(NamedTuple):
    """A member's meter files, as they were read."""

    member: Member
    paths: Sequence[object]
    layout: Layout
    data: MeterData

    def microj(
        self, community: Community, start_s: int, end_s: int, warnings: list[str]
    ) -> tuple[list[int], dict[str, list[int]]]:
        """The edges of its intervals in a period, and each direction's energy between them."""
        data, zone = self.data, community.zone
        first, last = bisect_right(data.edges_s, start_s) - 1, bisect_left(data.edges_s, end_s)
        edges_s = data.edges_s[first : last + 1]
        cut_s = [start_s, *edges_s[1:-1], end_s]
        name = f"{', '.join(map(str, self.paths))} (of {quoted(self.member.id)})"
        limit_kw, energies = community.market.max_power_kw, {}
        limits = [round(limit_kw * 10**9) * (end - start) for start, end in pairwise(edges_s)]
        for kind, whole in (IMPORT, data.import_microj), (EXPORT, data.export_microj):
            part = whole[first:last]
            if None in part:
                raise InputError(
                    f"{name}: there is a gap from {local_text(edges_s[part.index(None)], zone)}; "
                    'set gaps = "fill" or "skip", or choose a period with from and until'
                )
            microj = [energy or 0 for energy in part]
            if over := [n for n, energy in enumerate(microj) if energy > limits[n]]:
                cause = (
                    f"{name}: the {kind} is over market.max_power_kw ({limit_kw:g} kW) in "
                    f"{counted(len(over), 'interval')}, the first at "
                    f"{local_text(edges_s[over[0]], zone)}"
                )
                if self.layout.faults == "refuse":
                    raise InputError(f"{cause}; check the unit, or raise that limit")
                for number in over:
                    microj[number] = 0
                if fills := self.layout.faults == "fill":
                    fill_gaps(microj, edges_s, set(over))
                warnings.append(f"{cause}: {'filled' if fills else 'counted as no energy'}")
            if cut_s != edges_s:
                microj = [b - a for a, b in pairwise(totals_at(microj, edges_s, cut_s))]
            energies[kind] = microj
        return cut_s, energies

    def gap_s(self, start_s: int, end_s: int) -> int:
        """How much of a period its files lack."""
        return sum(max(min(end, end_s) - max(start, start_s), 0) for start, end in self.data.gaps)


def with_yield(
    name: str,
    imports: "array[int]",
    exports: "array[int]",
    measured: "array[int]",
    limit_milliwh: int,
    warnings: list[str],
) -> "tuple[array[int], array[int]]":
    """The PV and demand of a home whose yield was measured too. Their difference is the meter's."""
    nets = array("q", map(int.__sub__, exports, imports))
    pv = array("q", map(max, measured, nets))
    if (raised_kwh := (sum(pv) - sum(measured)) / MILLIWH_PER_KWH) >= 0.001:
        warnings.append(
            f"{quoted(name)} exports more than its PV makes, so the PV is raised by "
            f"{raised_kwh:,.3f} kWh in all; a battery does that, and so do clocks that differ"
        )
    demand = array("q", map(int.__sub__, pv, nets))
    if max(demand) > limit_milliwh:
        raise InputError(f"the demand of {quoted(name)} is over market.max_power_kw; raise that")
    return pv, demand
