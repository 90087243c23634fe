"""Each member's PV and demand, as energy per slot."""

from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from deltagrid_chaincode.units import milliwh_from_watts

from ..model.errors import InputError
from ..model.times import local_text, seconds_at
from ..model.wording import quoted
from .community import Community, Member
from .export_columns import flows_like_export
from .layout import Layout
from .mapping import DEMAND, EXPORT, IMPORT, PV
from .metered import Meter, with_yield
from .meters import read_meter
from .profile_table import ProfileTable, holds_profiles, read_profile_table
from .repair import SeriesMender
from .resample import slot_energies, slots_covering
from .run_size import size_fault

__all__ = ["MapHomes", "Profiles", "load_profiles"]

MapHomes = Callable[[Callable[[Member], Any], Sequence[Member]], Iterable[Any]]  # works as `map`


@dataclass(frozen=True)
class Profiles:
    """Each member's PV and demand in each slot, with the warnings from reading them."""

    slots: range
    pv_milliwh: "dict[str, array[int]]"
    demand_milliwh: "dict[str, array[int]]"
    ignored_columns: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    meter_only: tuple[str, ...] = ()  # these members have export for PV, and import for demand
    netted_milliwh: Sequence[int] = ()  # import that its own home's export cancels, by slot
    notes: tuple[str, ...] = ()  # warnings that belong in the results too


def load_profiles(path: Path, community: Community, *, map_homes: MapHomes = map) -> Profiles:
    """Read the tables and meter files that the community's file at `path` names."""
    with_files = [m for m in community.members if m.profile.meter or m.profile.file]
    meters = [meter for meter in map_homes(partial(_meter, community), with_files) if meter]
    metered = {meter.member.id for meter in meters}
    groups = _members_by_table(path, community, metered)
    sources = [
        read_profile_table(*key, group, community.zone, metered) for key, group in groups.items()
    ]
    warnings = [text for source in sources for text in source.readings.warnings]
    warnings += [text for meter in meters for text in meter.data.warnings]
    spans = {(g.edges_s[0], g.edges_s[-1]) for source in sources for g in source.grids.values()}
    spans |= {(meter.data.start_s, meter.data.end_s) for meter in meters}
    start_s, end_s = _period(path, community, spans, warnings)
    slot_seconds = community.market.slot_seconds
    slots = slots_covering(start_s, end_s, slot_seconds)
    if fault := size_fault(len(slots), len(community.members)):
        raise InputError(
            f"{path}: {fault}; "
            "choose a period with simulation.from and until, or raise market.slot_seconds"
        )
    limit_milliwh = milliwh_from_watts(round(community.market.max_power_kw * 1000), slot_seconds)
    in_slots = partial(slot_energies, slot_seconds=slot_seconds, limit_milliwh=limit_milliwh)
    series: dict[str, dict[str, array[int]]] = {member.id: {} for member in community.members}
    for source, members in zip(sources, groups.values(), strict=True):
        mender = SeriesMender(source, community, start_s, end_s)
        for member, kind in product(members, (PV, DEMAND, IMPORT, EXPORT)):
            if (member.id, kind) in source.terms:
                series[member.id][kind] = in_slots(mender.microj(member, kind), mender.edges_s)
        warnings += mender.warnings
    for meter in meters:
        edges_s, energies = meter.microj(community, start_s, end_s, warnings)
        series[meter.member.id] |= {kind: in_slots(e, edges_s) for kind, e in energies.items()}

    pv, demand, meter_only, netted = {}, {}, [], array("q")
    notes = [note for source in sources for note in source.notes]
    for member in community.members:
        name, own = member.id, series[member.id]
        is_mapped = member.profile.pv and member.profile.demand and DEMAND in own
        if is_mapped and flows_like_export(own[PV], own[DEMAND]):
            own = {IMPORT: own[DEMAND], EXPORT: own[PV]}
            notes.append(
                f"the demand of {quoted(name)} stops while its PV runs, so the two are read as "
                "import and export, and the roof's yield is unknown"
            )
        if DEMAND in own:
            pv[name], demand[name] = own.get(PV) or array("q", [0]) * len(slots), own[DEMAND]
            continue
        imports, exports = own[IMPORT], own.get(EXPORT) or array("q", [0]) * len(slots)
        if any(both := array("q", map(min, imports, exports))):
            netted = array("q", map(int.__add__, netted, both)) if netted else both
        if PV in own:
            both_ways = with_yield(name, imports, exports, own[PV], limit_milliwh, warnings)
            pv[name], demand[name] = both_ways
        else:
            pv[name], demand[name] = exports, imports
            meter_only.append(name)
    notes += _gap_notes(meters, start_s, end_s)
    ignored, said = _ignored_columns(sources), tuple(dict.fromkeys(warnings))
    return Profiles(slots, pv, demand, ignored, said, tuple(meter_only), netted, tuple(notes))


def _meter(community: Community, member: Member) -> Meter | None:
    """Read a member's meter files. Its own `file` is one, if that has no demand and no PV."""
    profile = member.profile
    layout, paths = profile.layout_over(community.simulation), profile.meter
    if not paths and profile.file and not profile.demand:
        is_named = layout.import_column or layout.export_column
        if (is_named and profile.pv) or not (
            profile.pv or holds_profiles(profile.file, layout, member)
        ):
            paths = (profile.file,)
    return (
        Meter(member, paths, layout, read_meter(paths, community.zone, layout)) if paths else None
    )


def _members_by_table(
    path: Path, community: Community, metered: set[str]
) -> dict[tuple[Path, Layout], list[Member]]:
    groups: dict[tuple[Path, Layout], list[Member]] = {}
    for member in community.members:
        if member.id in metered and not member.profile.pv:
            continue
        file = member.profile.file or community.simulation.profiles
        if file is None:
            raise InputError(
                f"{path}: simulation.profiles: is missing; a simulation needs profiles"
            )
        layout = member.profile.layout_over(community.simulation)
        # These choose a member's columns, and must not make it read the table by itself.
        layout = layout.model_copy(update={"import_column": None, "export_column": None})
        groups.setdefault((file, layout), []).append(member)
    return groups


def _gap_notes(meters: list[Meter], start_s: int, end_s: int) -> Iterator[str]:
    for remedy, done in ("fill", "filled by estimate"), ("skip", "counted as no energy"):
        homes = [
            f"{meter.member.id} ({gap_s / 3600:,.4g} h)"
            for meter in meters
            if meter.layout.gaps == remedy and (gap_s := meter.gap_s(start_s, end_s))
        ]
        if homes:
            yield f"gaps in the meter files are {done}: {', '.join(homes)}"


def _ignored_columns(sources: list[ProfileTable]) -> tuple[str, ...]:
    used = {
        (source.table.path, source.table.headings[place])
        for source in sources
        for place in source.table.places.values()
    }
    ignored = [(source.table.path, name) for source in sources for name in source.ignored_columns]
    return tuple(dict.fromkeys(name for path, name in ignored if (path, name) not in used))


def _period(
    path: Path, community: Community, spans: set[tuple[int, int]], warnings: list[str]
) -> tuple[int, int]:
    zone, simulation = community.zone, community.simulation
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
