"""One home's meter files, as its import and export over time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise, permutations
from pathlib import Path
from zoneinfo import ZoneInfo

from ...model.errors import InputError
from ...model.times import local_text
from ...model.wording import counted, quoted
from ..layout import Layout
from ..registers import listed
from ..steps import usual_step_s
from ..vocabulary import direction_of
from .flow import MICROJ_PER_KWH, Flow, common_edges
from .joining import filled, joined, zero_if_left_out
from .meter_file import DIRECTIONS, MeterFile, NotMeterFileError

__all__ = ["MeterData", "NotMeterFileError", "read_meter"]

_DONE = {"fill": "filled from the values around", "skip": "counted as no energy"}


@dataclass(frozen=True)
class MeterData:
    """A home's import and export. Interval `n` runs from `edges_s[n]` to `edges_s[n + 1]`."""

    edges_s: list[int]
    import_microj: list[int | None]  # None in a gap that was not mended
    export_microj: list[int | None]
    step_s: int  # the most common one
    directions: tuple[str, ...]  # those that the files hold; the other is zero
    gaps: tuple[tuple[int, int], ...]  # the start and end of each, mended or not
    meter_ids: tuple[str, ...]
    found: tuple[str, ...]  # a sentence for each series that was read
    warnings: tuple[str, ...]

    @property
    def start_s(self) -> int:
        return self.edges_s[0]

    @property
    def end_s(self) -> int:
        return self.edges_s[-1]

    @property
    def import_kwh(self) -> float:
        return sum(filter(None, self.import_microj)) / MICROJ_PER_KWH

    @property
    def export_kwh(self) -> float:
        return sum(filter(None, self.export_microj)) / MICROJ_PER_KWH

    def summary(self, zone: ZoneInfo) -> dict[str, object]:
        """What was found, for JSON."""
        return {
            "from": local_text(self.start_s, zone),
            "until": local_text(self.end_s, zone),
            "step_seconds": self.step_s,
            "rows": sum(
                pair != (None, None)
                for pair in zip(self.import_microj, self.export_microj, strict=True)
            ),
            "directions": list(self.directions),
            "import_kwh": round(self.import_kwh, 6),
            "export_kwh": round(self.export_kwh, 6),
            "gaps": [
                {"from": local_text(start_s, zone), "until": local_text(end_s, zone)}
                for start_s, end_s in self.gaps
            ],
            "found": list(self.found),
            "warnings": list(self.warnings),
        }


def read_meter(paths: Sequence[Path], zone: ZoneInfo, layout: Layout | None = None) -> MeterData:
    """Read one home's files, which may be split by direction or by period.

    A gap is never refused here. It is mended if `layout.gaps` says how, and is None otherwise.
    """
    layout = layout or Layout()
    flows, warnings = _read_flows(paths, zone, layout)
    edges_s = common_edges(flows)
    step_s = usual_step_s(max(flows, key=lambda flow: len(flow.microj)).edges_s)
    edges_s = _with_gaps_in_steps(edges_s, flows, step_s)
    energies = {
        direction: joined(own, edges_s, layout, zone, warnings)
        for direction in DIRECTIONS
        if (own := [flow for flow in flows if flow.direction == direction])
    }
    for direction, opposite in permutations(energies, 2):
        if zero_if_left_out(energies[direction], energies[opposite]):
            warnings.append(f"the {direction} has no value while there is {opposite}: read as zero")
    lacking = [None in values for values in zip(*energies.values(), strict=True)]
    gaps = _runs(span for span, lacks in zip(pairwise(edges_s), lacking, strict=True) if lacks)
    for flow in flows:
        if spans := _runs(flow.bridged):
            done = "the counter's rise is spread evenly there"
            warnings.append(f"{flow.path}: {quoted(flow.name)}: {_gaps_text(spans, zone)}: {done}")
    for direction, values in energies.items():
        if values[0] is None or values[-1] is None:
            known = [number for number, energy in enumerate(values) if energy is not None] or [0]
            first, last = (local_text(edges_s[n], zone) for n in (known[0], known[-1] + 1))
            rest = "" if layout.gaps == "refuse" else ", and is counted as zero at other times"
            warnings.append(f"the {direction} is only known from {first} until {last}{rest}")
    if gaps and layout.gaps != "refuse":
        warnings.append(f"{paths[0]}: {_gaps_text(gaps, zone)}: {_DONE[layout.gaps]}")
        for values in energies.values():
            is_fill = layout.gaps == "fill"
            values[:] = filled(values, edges_s) if is_fill else [energy or 0 for energy in values]
        lacking = [False] * len(lacking)
    nothing: list[int | None] = [None if lacks else 0 for lacks in lacking]
    return MeterData(
        edges_s,
        energies.get("import", nothing),
        energies.get("export", nothing),
        step_s,
        tuple(energies),
        gaps,
        tuple(dict.fromkeys(meter for flow in flows for meter in flow.meters)),
        tuple(f"{f.path.name}: {f.direction} is {quoted(f.name)} ({f.form})" for f in flows),
        tuple(dict.fromkeys(warnings)),
    )


def _read_flows(
    paths: Sequence[Path], zone: ZoneInfo, layout: Layout
) -> tuple[list[Flow], list[str]]:
    if not paths:
        raise InputError("name at least one meter file")
    files = [MeterFile(path, zone, layout) for path in dict.fromkeys(paths)]
    for direction in DIRECTIONS:
        stated = getattr(layout, f"{direction}_column")
        if stated is not None and not any(file.named(direction) for file in files):
            names = listed(channel.name for file in files for channel in file.channels)
            cause = f"the {direction}_column {quoted(stated)} is missing; there are {names}"
            raise InputError(f"{paths[0]}: {cause}")
    # Beside "import.csv", the name "export.csv" gives a direction.
    names_are_sure = {direction_of(path.name) for path in paths} >= set(DIRECTIONS)
    flows = [file.flows(name_is_sure=names_are_sure) for file in files]
    for number, path in enumerate(dict.fromkeys(paths)):
        if any(map(files[number].lacks_ends_of, files)):
            files[number] = MeterFile(path, zone, layout.model_copy(update={"stamps": "end"}))
            flows[number] = files[number].flows(name_is_sure=names_are_sure)
    return list(chain(*flows)), [text for file in files for text in file.warnings]


def _with_gaps_in_steps(edges_s: list[int], flows: list[Flow], step_s: int) -> list[int]:
    """Divide each gap into steps, so that it can be filled with the shape of a day."""
    whole = {
        start_s
        for flow in flows
        for start_s, energy in zip(flow.edges_s, flow.microj, strict=False)
        if energy is not None
    }
    # A mistyped year must not make millions of intervals.
    step_s = max(step_s, (edges_s[-1] - edges_s[0]) // (10**6 * step_s) * step_s)
    inner = (range(a, b, step_s) for a, b in pairwise(edges_s) if a not in whole)
    return sorted({*edges_s, *(edge for edges in inner for edge in edges)})


def _runs(spans: Iterable[tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    """The spans, with those that touch joined."""
    runs: list[tuple[int, int]] = []
    for start_s, end_s in spans:
        touches = bool(runs) and runs[-1][1] == start_s
        runs.append((runs.pop()[0] if touches else start_s, end_s))
    return tuple(runs)


def _gaps_text(gaps: Sequence[tuple[int, int]], zone: ZoneInfo) -> str:
    minutes = sum(end_s - start_s for start_s, end_s in gaps) / 60
    first = local_text(gaps[0][0], zone)
    return f"{counted(len(gaps), 'gap')}, {minutes:,.10g} minutes in all, the first at {first}"
