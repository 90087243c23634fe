"""Each member's PV and demand, as energy per slot."""

from array import array
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from deltagrid_chaincode.units import milliwh_from_watts

from ..model.errors import InputError
from ..model.times import local_text, seconds_at
from .community import Community, Member
from .layout import Layout
from .profile_table import DEMAND, PV, ProfileTable, read_profile_table
from .repair import SeriesMender
from .resample import slot_energies, slots_covering

__all__ = ["Profiles", "load_profiles"]

_MAX_MEMBER_SLOTS = 100_000_000  # 1.6 GB; a year of 180 homes at one minute fits


@dataclass(frozen=True)
class Profiles:
    """Each member's PV and demand in each slot, with the warnings from reading them."""

    slots: range
    pv_milliwh: "dict[str, array[int]]"
    demand_milliwh: "dict[str, array[int]]"
    ignored_columns: tuple[str, ...]
    warnings: tuple[str, ...] = ()


def load_profiles(path: Path, community: Community) -> Profiles:
    """Read the tables that the community's file at `path` names."""
    groups = _members_by_table(path, community)
    sources = [read_profile_table(*key, group, community.zone) for key, group in groups.items()]
    warnings = [text for source in sources for text in source.readings.warnings]
    start_s, end_s = _period(path, community, sources, warnings)
    slot_seconds, count = community.market.slot_seconds, len(community.members)
    slots = slots_covering(start_s, end_s, slot_seconds)
    if len(slots) * count > _MAX_MEMBER_SLOTS:
        raise InputError(
            f"{path}: {len(slots):,} slots of {count} members are too many to hold; "
            "choose a period with simulation.from and until, or raise market.slot_seconds"
        )
    limit_milliwh = milliwh_from_watts(round(community.market.max_power_kw * 1000), slot_seconds)
    energies: dict[tuple[str, str], array[int]] = {}
    for source, members in zip(sources, groups.values(), strict=True):
        mender = SeriesMender(source, community, start_s, end_s)
        for member in members:
            for kind in (PV, DEMAND):
                if (member.id, kind) in source.terms:
                    energies[member.id, kind] = slot_energies(
                        mender.microj(member, kind),
                        mender.edges_s,
                        slot_seconds=slot_seconds,
                        limit_milliwh=limit_milliwh,
                    )
        warnings += mender.warnings
    zero = array("q", [0])
    ids = [member.id for member in community.members]
    return Profiles(
        slots,
        {name: energies.get((name, PV)) or zero * len(slots) for name in ids},
        {name: energies[name, DEMAND] for name in ids},
        _ignored_columns(sources),
        tuple(dict.fromkeys(warnings)),
    )


def _members_by_table(path: Path, community: Community) -> dict[tuple[Path, Layout], list[Member]]:
    groups: dict[tuple[Path, Layout], list[Member]] = {}
    for member in community.members:
        file = member.profile.file or community.simulation.profiles
        if file is None:
            raise InputError(
                f"{path}: simulation.profiles: is missing; a simulation needs profiles"
            )
        layout = member.profile.layout_over(community.simulation)
        groups.setdefault((file, layout), []).append(member)
    return groups


def _ignored_columns(sources: list[ProfileTable]) -> tuple[str, ...]:
    used = {
        (source.table.path, source.table.headings[place])
        for source in sources
        for place in source.table.places.values()
    }
    ignored = [(source.table.path, name) for source in sources for name in source.ignored_columns]
    return tuple(dict.fromkeys(name for path, name in ignored if (path, name) not in used))


def _period(
    path: Path, community: Community, sources: list[ProfileTable], warnings: list[str]
) -> tuple[int, int]:
    zone, simulation = community.zone, community.simulation
    spans = {(g.edges_s[0], g.edges_s[-1]) for source in sources for g in source.grids.values()}
    first_s, last_s = max(start for start, _ in spans), min(end for _, end in spans)
    if first_s >= last_s:
        raise InputError(f"{path}: the members' profiles have no time in common")
    span = f"from {local_text(first_s, zone)} until {local_text(last_s, zone)}"

    def bound(key: str, text: str | None, default_s: int, day_s: int) -> int:
        if text is None:
            return default_s
        try:
            seconds = seconds_at(text, datetime.fromtimestamp(day_s, zone).date(), zone)
        except ValueError as cause:
            raise InputError(f"{path}: simulation.{key}: {cause}") from None
        if not first_s <= seconds <= last_s:
            raise InputError(f"{path}: simulation.{key}: is outside the profiles, which run {span}")
        return seconds

    start_s = bound("from", simulation.start, first_s, first_s)
    end_s = bound("until", simulation.until, last_s, start_s)
    if end_s <= start_s:
        raise InputError(f"{path}: simulation.until: must be after {local_text(start_s, zone)}")
    if len(spans) > 1 and None in (simulation.start, simulation.until):
        warnings.append(f"the profiles cover different times, and share only that {span}")
    return start_s, end_s
