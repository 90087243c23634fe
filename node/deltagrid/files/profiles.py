"""`profiles.csv`: each member's PV and demand, as energy per slot."""

from array import array
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

from deltagrid_chaincode.units import milliwh_from_watts

from ..errors import InputError
from .columns import TIME, Quantity, TimeSeries, read_time_series, require_columns
from .community import Community
from .resample import slot_energies, slots_covering
from .table import Table, heading_key, open_table
from .times import local_text
from .wording import closest, quoted, suggestion

__all__ = ["Profiles", "load_profiles"]

_PV, _DEMAND = "_pv_kw", "_demand_kw"
_MICROW_PER_KW = 10**9
_MAX_MEMBER_SLOTS = 100_000_000  # 1.6 GB; a year of 180 homes at one minute fits
_MISSPELLING_LIKENESS = 0.85


@dataclass(frozen=True)
class Profiles:
    slots: range
    pv_milliwh: "dict[str, array[int]]"
    demand_milliwh: "dict[str, array[int]]"
    ignored_columns: tuple[str, ...]


def load_profiles(path: Path, community: Community) -> Profiles:
    ids = [member.id for member in community.members]
    names = [member_id + suffix for member_id in ids for suffix in (_PV, _DEMAND)]
    table = open_table(path, [TIME, *names])
    _check_columns(table, community, names)

    limit_kw, slot_seconds = community.market.max_power_kw, community.market.slot_seconds
    bounds_text = f"from 0 to market.max_power_kw ({limit_kw:g} kW)"
    series = read_time_series(
        table,
        community.zone,
        [name for name in names if name in table.places],
        Quantity(_MICROW_PER_KW, 0, limit_kw, bounds_text),
    )
    step_seconds = _regular_step(table, series, community.zone)
    slots = slots_covering(series.seconds[0], series.seconds[-1] + step_seconds, slot_seconds)
    if len(slots) * len(ids) > _MAX_MEMBER_SLOTS:
        raise InputError(
            f"{path}: {len(slots):,} slots of {len(ids)} members are too many to hold; "
            "split the file, or raise market.slot_seconds"
        )

    def energies(name: str) -> "array[int]":
        if name not in series.values:
            return array("q", [0]) * len(slots)
        return slot_energies(
            series.values.pop(name),  # freed as we go
            start_seconds=series.seconds[0],
            step_seconds=step_seconds,
            slot_seconds=slot_seconds,
            limit_milliwh=milliwh_from_watts(round(limit_kw * 1000), slot_seconds),
        )

    return Profiles(
        slots,
        {member_id: energies(member_id + _PV) for member_id in ids},
        {member_id: energies(member_id + _DEMAND) for member_id in ids},
        tuple(table.other_headings()),
    )


def _check_columns(table: Table, community: Community, names: list[str]) -> None:
    """Other columns are let through only if they cannot be a member's energy gone astray."""
    required = [TIME]
    for member in community.members:
        required += [member.id + _PV, member.id + _DEMAND][0 if member.pv_kw else 1 :]
    require_columns(table, required)

    absent = [name for name in names if name not in table.places]
    others = {heading: heading_key(heading) for heading in table.other_headings()}
    # Every member has its demand column by now, so one more is a home outside the community.
    outsiders = {key.removesuffix(_DEMAND) for key in others.values() if key.endswith(_DEMAND)}
    for heading, key in others.items():
        if key.endswith(_DEMAND) or (key.endswith(_PV) and key.removesuffix(_PV) in outsiders):
            continue
        if key.endswith(_PV) or closest(key, absent, _MISSPELLING_LIKENESS):
            cause = f"the column {quoted(heading)} matches no member{suggestion(key, absent)}"
            raise table.error(cause, table.header_line)


def _regular_step(table: Table, series: TimeSeries, zone: ZoneInfo) -> int:
    seconds, lines = series.seconds, series.lines
    if len(seconds) < 2:
        raise table.error("one row does not show how long a row lasts; give two or more", lines[0])
    steps = Counter(later - earlier for earlier, later in pairwise(seconds))
    step = min(steps, key=lambda candidate: (-steps[candidate], candidate))
    for row, (earlier, later) in enumerate(pairwise(seconds), 1):
        if later - earlier != step:
            fault = "there is a gap" if later - earlier > step else "the step changes"
            cause = (
                f"{fault}: rows are {step} s apart, so {local_text(earlier + step, zone)} "
                f"should come next, not {local_text(later, zone)}"
            )
            raise table.error(cause, lines[row], TIME)
    return step
