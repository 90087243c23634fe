"""One meter file: choosing the series that are its import and export."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import filterfalse
from math import isnan
from pathlib import Path
from statistics import median
from zoneinfo import ZoneInfo

from ...model.errors import InputError
from ...model.wording import quoted
from ..columns import Readings, read_readings, require_columns
from ..layout import Layout
from ..mapping import parse_terms
from ..registers import listed
from ..rows import Register
from ..table import TIME, NoTableError, heading_key, open_table
from ..units import Unit
from ..vocabulary import Direction, direction_of, folded, meaning_of, says
from .channels import Channel, find_channels, read_notes
from .direction import Hints, check_not_gross, check_not_yield, directed, signed_flows
from .energy import energy_of, unit_of
from .flow import Flow, padded

__all__ = ["DIRECTIONS", "MeterFile", "NotMeterFileError"]

DIRECTIONS: tuple[Direction, Direction] = ("import", "export")

_KINDS = ("energy", "counter", "power")  # the first is the most exact
_FEW_VALUES = 100
_MOST_USUAL_KW = 100


class NotMeterFileError(InputError):
    """A file that holds no electricity over time, as opposed to one that leaves a doubt."""


class MeterFile:
    """The series of one file, which are read when they are needed."""

    def __init__(self, path: Path, zone: ZoneInfo, layout: Layout) -> None:
        try:
            self._table = table = open_table(path, [TIME], layout)
        except NoTableError:
            cause = "found no header with dated rows under it, as a meter file has"
            raise NotMeterFileError(f"{path}: {cause}") from None
        require_columns(table, [TIME])
        self._zone, self._layout, self._notes = zone, layout, read_notes(table)
        self.channels = find_channels(table, self._notes)
        if layout.meter_id and any(layout.meter_id in c.meters for c in self.channels):
            self.channels = [c for c in self.channels if layout.meter_id in c.meters]
        self._readings: dict[tuple[Register | None, int], Readings] = {}
        self.warnings = [f"{path}: {table.known.warning}"] if table.known.warning else []

    def named(self, direction: Direction) -> list[Channel]:
        """The channels that `import_column` or `export_column` names, if this file has them all."""
        if (text := getattr(self._layout, f"{direction}_column")) is None:
            return []
        by_key = {heading_key(channel.name): channel for channel in reversed(self.channels)}
        try:
            terms = [] if heading_key(text) in by_key else parse_terms(text)
        except ValueError as error:
            raise InputError(f"{direction}_column: {error}") from None
        if any(term.sign < 0 for term in terms):
            raise InputError(f"{direction}_column: may add columns, but not subtract them")
        keys = [heading_key(term.column) for term in terms] or [heading_key(text)]
        return [by_key[key] for key in keys] if by_key.keys() >= set(keys) else []

    def flows(self, *, name_is_sure: bool) -> list[Flow]:
        """The file's import and export. `name_is_sure` says to trust a direction in its name."""
        flows = self._stated_flows()
        stated = {channel for direction in DIRECTIONS for channel in self.named(direction)}
        rest = [c for c in self.channels if not c.meaning.is_other and c not in stated]
        if not stated:
            self._check_electricity(rest)
        done = {flow.direction for flow in flows}
        chosen = [c for d in DIRECTIONS if d not in done for c in self._choose(rest, d)]
        if not stated and not any(c.meaning.direction == "import" for c in chosen):
            # Beside an export, a bare "Energy" is the import.
            net = self._choose(rest, "net")
            chosen = net or [*self._choose(rest, None, needs_unit=bool(chosen)), *chosen]
        elif not stated and len({c.meaning.direction for c in chosen}) == 1:
            net = self._choose(rest, "net")  # it has the export too
            chosen = net if net and min(self._values(net[0])) < 0 else chosen
        if not chosen and not flows:
            names = listed(channel.name for channel in self.channels) or "no numbers"
            raise NotMeterFileError(
                f"{self._table.path}: found no values of import or export; it has {names}; "
                "to read one of those, set import_column or export_column"
            )
        is_alone = not stated and len({channel.meaning.direction for channel in chosen}) == 1
        found = {c: self._flow(c, chosen) for c in chosen}
        hints = self._hints(name_is_sure, list(found.values())) if is_alone else None
        self._check_choice(found, [] if stated else rest)
        for channel, flow in found.items():
            flows += directed(flow, channel.meaning, hints, self._zone, self.warnings)
        for direction in DIRECTIONS:
            if (
                len({flow.name for flow in flows if flow.direction == direction and not flow.part})
                > 1
            ):
                names = listed(flow.name for flow in flows if flow.direction == direction)
                raise InputError(
                    f"{self._table.path}: {names} both hold {direction}, since one has negative "
                    "values; set import_column to the one that has both directions, or correct it"
                )
        return [padded(flow, flows) for flow in flows]

    def lacks_ends_of(self, other: "MeterFile") -> bool:
        """Whether only the other, of the same layout, has the whole days that show end times."""
        ours, theirs = (next(iter(file._readings.values())) for file in (self, other))
        forms = {(len(t.headings), t.headings[t.places[TIME]]) for t in (self._table, other._table)}
        first = datetime.fromtimestamp(ours.seconds[0], self._zone)
        return (
            (ours.stamps, theirs.stamps) == ("start", "end")
            and len(forms) == 1
            and self._table.timing == other._table.timing
            and first.time() != datetime.min.time()
        )

    def _stated_flows(self) -> list[Flow]:
        imports, exports = map(self.named, DIRECTIONS)
        if set(imports) & set(exports):
            raise InputError("import_column and export_column name the same column; set only one")
        flows = []
        for direction, channels in zip(DIRECTIONS, (imports, exports), strict=True):
            for channel in channels:
                if not self._values(channel):
                    raise self._table.error(
                        "it has no values", self._table.header_line, channel.name
                    )
                flow = self._flow(channel, channels)
                flow = replace(flow, part=channel.name * (len(channels) > 1))
                if direction == "export" and max(self._values(channel)) <= 0 and imports:
                    flow = replace(flow, microj=[energy and -energy for energy in flow.microj])
                flows += signed_flows(flow, direction)
        return flows

    def _choose(
        self, channels: list[Channel], direction: str | None, *, needs_unit: bool = False
    ) -> list[Channel]:
        """The best series of a direction, or the tariffs or phases that add up to it."""
        found = [channel for channel in channels if channel.meaning.direction == direction]
        if direction is None:
            found = [channel for channel in found if channel.unit or not needs_unit]
            found = _best(found, lambda c: (not c.unit, not says(c.name, "value")))
        tiers = sorted({channel.meaning.certainty for channel in found}, reverse=True)
        for certainty in tiers:
            tier = [c for c in found if c.meaning.certainty == certainty and self._values(c)]
            if tier:
                break
        else:
            return []
        if len({channel.meters for channel in tier}) > 1 and len({c.meaning for c in tier}) < len(
            tier
        ):
            meters = listed(meter for channel in tier for meter in channel.meters)
            cause = f"it holds several meters: {meters}; set meter_id to the one of this home"
            raise InputError(f"{self._table.path}: {cause}")
        tier = _best(tier, lambda channel: not any(self._values(channel)))
        tier = _best(tier, lambda channel: bool(channel.meaning.part))
        tier = _best(tier, self._exactness)
        if len({channel.meaning.part for channel in tier}) < len(tier):
            what = direction if direction in DIRECTIONS else "import"
            raise InputError(
                f"{self._table.path}: {listed(channel.name for channel in tier)} may each be the "
                f'{what}; set {what}_column to the right one, or to a sum such as "a + b"'
                + ", and export_column likewise"
                * (direction is None)
            )
        return tier if tier[0].meaning.part else self._with_other_parts(tier[0], found)

    def _with_other_parts(self, whole: Channel, channels: list[Channel]) -> list[Channel]:
        """A series that a tariff often exceeds is no total. It is one more of the parts."""
        parts = {
            c.meaning.part: c
            for c in channels
            if c.meaning.part
            and not c.meaning.part.startswith("phase")  # a total may set phases against each other
            and (c.meaning.certainty == whole.meaning.certainty or says(c.name, "own_circuit"))
            and (c.unit, c.meters) == (whole.unit, whole.meters)
            and self._values(c)
            and self._exactness(c) == self._exactness(whole)
        }
        if not parts:
            return [whole]
        totals = self._by_time(whole)
        pairs = (pair for part in parts.values() for pair in self._by_time(part).items())
        over = sum(value > totals.get(time, value) >= 0 for time, value in pairs)
        if 100 * over <= len(totals):
            return [whole]
        names = listed(part.name for part in parts.values())
        self.warnings.append(
            f"{self._table.path}: added {names} to {quoted(whole.name)}, which is too low to be "
            "their total"
        )
        return [replace(whole, meaning=whole.meaning._replace(part="rest")), *parts.values()]

    def _by_time(self, channel: Channel) -> dict[int, float]:
        readings = self._read(channel)
        return dict(zip(readings.seconds, readings.values[channel.name], strict=True))

    def _exactness(self, channel: Channel) -> tuple[int, int]:
        readings = self._read(channel)
        try:
            unit = unit_of(self._table, readings, channel, self._zone)
        except InputError:  # it is told if this channel is chosen
            unit = Unit("counter", 0)
        is_daily = readings.seconds[-1] - readings.seconds[0] >= 80_000 * (
            len(readings.seconds) - 1
        )
        rank = _KINDS.index(unit.kind) if unit else len(_KINDS)
        return is_daily, rank + channel.is_named_counter * (rank == 0)

    def _flow(self, channel: Channel, chosen: Sequence[Channel]) -> Flow:
        table, readings = self._table, self._read(channel)
        # A counter that stands still looks like any number, but its neighbours show what it is.
        stands = len(set(self._values(channel))) < _FEW_VALUES
        others = [other for other in chosen if stands and other != channel and self._values(other)]
        beside_counter = any(self._exactness(other)[1] == 1 for other in others)
        unit = unit_of(table, readings, channel, self._zone, beside_counter)
        if unit is None:
            cause = (
                'nothing gives its unit; set unit to "kwh" or "wh" for energy per row, "kw" or '
                '"w" for power, or "total_kwh" or "total_wh" for a counter'
            )
            raise table.error(cause, table.header_line, channel.name)
        flow = energy_of(table, readings, channel, unit, self._zone, self.warnings)
        if unit.kind != "counter" or not any("of its interval" in w for w in readings.warnings):
            self.warnings += readings.warnings
        if all(energy is None for energy in flow.microj):
            raise table.error("one reading gives no energy", table.header_line, channel.name)
        spans = zip(flow.edges_s, flow.edges_s[1:], flow.microj, strict=False)
        usual_kw = median([abs(e) / (b - a) / 1e9 for a, b, e in spans if e] or [0])
        if usual_kw > _MOST_USUAL_KW:
            cause = f"its usual power would be {usual_kw:,.0f} kW, which is no home's"
            if not channel.unit and not self._layout.unit:
                raise table.error(f"{cause}; set unit", table.header_line, channel.name)
            self.warnings.append(f"{table.path}: {quoted(channel.name)}: {cause}; check its unit")
        return flow.trimmed()

    def _check_electricity(self, channels: list[Channel]) -> None:
        name = self._table.path.stem
        is_named_gas = "gas" in folded(name).split() and not says(name, "electricity")
        if channels and (is_named_gas or not self._notes.is_electricity):
            raise NotMeterFileError(
                f"{self._table.path}: its name or its first lines say that it is not active "
                f'electricity; if it is, set import_column = "{channels[0].name}" or export_column'
            )

    def _check_choice(self, found: dict[Channel, Flow], candidates: list[Channel]) -> None:
        by_direction = {channel.meaning.direction: channel for channel in found}
        use, generation = by_direction.get("import"), by_direction.get("export")
        if use and generation and generation.meaning.certainty == 2:
            if use.meaning.certainty == 2:
                check_not_gross(found[use], found[generation])
            elif not says(generation.name, "handed_over"):
                check_not_yield(found[use], found[generation])
        unknown = [
            c.name for c in candidates if c.unit and not c.meaning.direction and c not in found
        ]
        if use and use.meaning.certainty < 3:  # some suppliers call the export "Solar"
            unknown += [c.name for c in self.channels if _may_be_export(c)]
        if unknown and len(by_direction) == 1 and None not in by_direction:
            self.warnings.append(
                f"{self._table.path}: did not read {listed(unknown)}; "
                "if it is import or export, set import_column or export_column"
            )

    def _hints(self, name_is_sure: bool, parts: list[Flow]) -> Hints:
        name = self._table.path.name
        is_plain_word = not re.search(r"\b(?:export|import)", folded(name))
        is_sure = name_is_sure or (is_plain_word and meaning_of(name).certainty > 1)
        return Hints(self._notes.direction, direction_of(name), is_sure, parts)

    def _values(self, channel: Channel) -> list[float]:
        return list(filterfalse(isnan, self._read(channel).values[channel.name]))

    def _read(self, channel: Channel) -> Readings:
        """Read a channel, in one pass with those beside it that have a direction."""
        if (channel.register, channel.place) not in self._readings:
            together = {
                other.name: other.place
                for other in (*self.channels, channel)
                if other.register == channel.register
                and (other.meaning.direction or other == channel)
            }
            places = self._table.places | together
            table = replace(self._table, places=places, only=channel.register)
            readings = read_readings(table, self._zone, list(together), repeats_ok=True)
            for place in together.values():
                self._readings.setdefault((channel.register, place), readings)
        return self._readings[channel.register, channel.place]


def _may_be_export(channel: Channel) -> bool:
    return says(channel.name, "solar") and not says(channel.name, "other", "quality")


def _best(
    channels: list[Channel], rank: Callable[[Channel], int | tuple[int, ...]]
) -> list[Channel]:
    """The channels with the lowest rank."""
    if len(channels) < 2:
        return channels
    ranks = [found if isinstance(found := rank(c), tuple) else (found,) for c in channels]
    return [channel for channel, own in zip(channels, ranks, strict=True) if own == min(ranks)]
