"""Joining the series of one direction: files that follow each other, and parts that add up."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo

from ...model.errors import InputError
from ...model.times import local_text
from ...model.wording import counted
from ..layout import Layout
from ..repair import fill_gaps
from .flow import MICROJ_PER_KWH, Flow, common_edges

__all__ = ["filled", "joined", "zero_if_left_out"]

_DAY_S = 86400
_ROUNDING_MICROJ = MICROJ_PER_KWH // 1000
_LONGEST_SHORT_GAP_S = 2 * 3600

Energies = list[int | None]


def joined(
    flows: Sequence[Flow], edges_s: list[int], layout: Layout, zone: ZoneInfo, warnings: list[str]
) -> Energies:
    """The energy of one direction between the edges, which must include those of every flow."""
    parts: dict[str, Energies] = {}
    for part in dict.fromkeys(flow.part for flow in flows):
        same = [flow for flow in flows if flow.part == part]
        parts[part] = _overlaid(same, edges_s, layout, zone, warnings)
    total = parts.pop("", [None] * (len(edges_s) - 1))
    # A tariff has no value while another applies, but every phase must have one.
    is_whole = all if any(part.startswith("phase") for part in parts) else any
    if is_whole is all and len(parts) > 1:
        warnings.append(
            "the phases are added up in each direction; a meter that sets one phase's export "
            "against another's import counts less of both"
        )
    for number, energies in enumerate(zip(*parts.values(), strict=True)):
        if total[number] is None and is_whole(energy is not None for energy in energies):
            total[number] = sum(filter(None, energies))
    return total


def zero_if_left_out(energies: Energies, opposite: Energies) -> bool:
    """Put in the zeros that a file leaves out while energy flows the other way. True if it did."""
    lacking = [n for n, energy in enumerate(energies) if energy is None and opposite[n] is not None]
    if 0 in energies or 10 * len(lacking) < len(energies) or not all(opposite[n] for n in lacking):
        return False
    for number in lacking:
        energies[number] = 0
    return True


def filled(energies: Energies, edges_s: list[int]) -> list[int]:
    """A long gap takes the same times of the nearest day, and a short one the values around it.

    Nothing is invented before the first value or after the last.
    """
    result = [energy or 0 for energy in energies]
    number_at = {edges_s[n]: n for n, energy in enumerate(energies) if energy is not None}
    holes: set[int] = set()
    for is_gap, group in groupby(range(len(energies)), key=lambda n: energies[n] is None):
        run = list(group)
        if not is_gap or run[0] == 0 or run[-1] == len(energies) - 1:
            continue
        start_s, end_s = edges_s[run[0]], edges_s[run[-1] + 1]
        for number in run:
            time_s = edges_s[number]
            back, ahead = (time_s - start_s) // _DAY_S + 1, (end_s - time_s - 1) // _DAY_S + 1
            days = sorted((-back, ahead, -back - 1, ahead + 1), key=abs)
            likes = [n for day in days if (n := number_at.get(time_s + day * _DAY_S)) is not None]
            if likes and end_s - start_s > _LONGEST_SHORT_GAP_S:
                like, length_s = likes[0], edges_s[number + 1] - time_s
                result[number] = result[like] * length_s // (edges_s[like + 1] - edges_s[like])
            else:
                holes.add(number)
    fill_gaps(result, edges_s, holes)
    return result


def _overlaid(
    flows: list[Flow], edges_s: list[int], layout: Layout, zone: ZoneInfo, warnings: list[str]
) -> Energies:
    """Where files overlap, each time counts once. The file with the finer step gives it."""
    for number, later in enumerate(flows):
        for earlier in flows[:number]:
            _check_overlap(earlier, later, layout, zone, warnings)
    if layout.duplicates == "refuse":
        flows = sorted(flows, key=lambda f: (f.edges_s[-1] - f.edges_s[0]) // len(f.microj))
    result: Energies = [None] * (len(edges_s) - 1)
    place = {edge: number for number, edge in enumerate(edges_s)}
    for flow in reversed(flows) if layout.duplicates == "last" else flows:
        first, end = place[flow.edges_s[0]], place[flow.edges_s[-1]]
        for number, energy in enumerate(flow.on(edges_s[first : end + 1]), first):
            if result[number] is None:
                result[number] = energy
    return result


def _check_overlap(a: Flow, b: Flow, layout: Layout, zone: ZoneInfo, warnings: list[str]) -> None:
    if a.edges_s[0] >= b.edges_s[-1] or b.edges_s[0] >= a.edges_s[-1]:
        return
    shared = sorted(set(a.edges_s) & set(b.edges_s))
    edges = common_edges([a, b])
    place = {edge: number for number, edge in enumerate(edges)}
    ours, theirs = a.on(edges), b.on(edges)
    flowing, differing = 0, []
    for start_s, end_s in pairwise(shared):
        one, other = (energies[place[start_s] : place[end_s]] for energies in (ours, theirs))
        if None not in one and None not in other and any(one + other):
            flowing += 1
            if abs(sum(filter(None, one)) - sum(filter(None, other))) > _ROUNDING_MICROJ * len(one):
                differing.append(start_s)
    both = f"{a.path} and {b.path}"
    if a.meters and b.meters and not set(a.meters) & set(b.meters):
        raise InputError(
            f"{both} hold the {a.direction} of different meters at the same time; "
            "give the files of one home's meter"
        )
    if len(shared) < 2:
        raise InputError(f"{both} overlap, but their times do not match; keep one of them")
    if not differing:
        return
    cause = (
        f"{both} give different {a.direction} in {counted(len(differing), 'interval')}, "
        f"the first at {local_text(differing[0], zone)}"
    )
    if layout.duplicates != "refuse":
        warnings.append(f"{cause}; kept that of the {layout.duplicates} file")
    elif 2 * len(differing) > flowing >= 12:  # to keep only one of them would lose energy
        raise InputError(
            f"{cause}, so they seem to be of different meters or directions; give the files of "
            'one home, and put "import" and "export" in their names'
        )
    else:
        raise InputError(f'{cause}; if one corrects the other, set duplicates = "first" or "last"')
