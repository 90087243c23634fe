"""Which way a series' energy flows: by its names, checked against the sun."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ...model.errors import InputError
from ...model.wording import quoted
from ..vocabulary import Direction, Meaning
from .flow import Flow

__all__ = ["Hints", "check_not_gross", "check_not_yield", "directed", "signed_flows"]

_NIGHT_HOURS = (23, 0, 1, 2, 3)
_LEAST_NIGHT_S = 4 * 3600


class Hints(NamedTuple):
    """What else says which way the only series of a file flows."""

    noted: str | None = None  # by the lines above the header
    named: str | None = None  # by the file's name
    name_is_sure: bool = False  # a name such as "export.csv" may only mean a download
    parts: Sequence[Flow] = ()  # all its tariffs: that of the day never flows at night


class _Nights(NamedTuple):
    """How much of a series' positive and negative energy falls at night."""

    is_seen: bool
    positive: int
    negative: int


def signed_flows(flow: Flow, positive: Direction) -> list[Flow]:
    """The series as one flow, or as two if it has negative values."""
    if all(energy is None or energy >= 0 for energy in flow.microj):
        return [replace(flow, direction=positive)]
    negative: Direction = "export" if positive == "import" else "import"
    return [
        replace(
            flow,
            direction=direction,
            microj=[energy and max(sign * energy, 0) for energy in flow.microj],
            form=f"the {word} values, {flow.form}",
        )
        for direction, sign, word in ((positive, 1, "positive"), (negative, -1, "negative"))
    ]


def directed(
    flow: Flow, meaning: Meaning, hints: Hints | None, zone: ZoneInfo, warnings: list[str]
) -> list[Flow]:
    """The series as import or export, or as both. `hints` are given if it is alone in its file."""
    values = list(filter(None, flow.microj))
    has_positive, has_negative = any(v > 0 for v in values), any(v < 0 for v in values)
    nights, said = _nights(flow, zone), meaning.direction
    if has_negative and not has_positive and said == "export":
        return [replace(flow, direction="export", microj=[e and -e for e in flow.microj])]
    if has_negative or said == "net":
        return signed_flows(flow, _positive_direction(flow, said, nights))
    if hints is None or (said and meaning.certainty == 3):
        return signed_flows(flow, "export" if said == "export" else "import")
    if len(hints.parts) > 1:
        values = [energy for part in hints.parts for energy in part.microj if energy]
        seen, positive, negative = zip(*(_nights(part, zone) for part in hints.parts), strict=True)
        nights = _Nights(any(seen), sum(positive), sum(negative))
    is_sunny = nights.is_seen and 200 * nights.positive < sum(values)
    is_named_export = hints.named == "export" and (hints.name_is_sure or is_sunny or not values)
    if said == "export" or is_named_export or (said is None and hints.noted == "export"):
        if said == "export" and nights.is_seen and 10 * nights.positive > sum(values) > 0:
            raise _unclear(flow, "it is named as generation, but it also flows at night")
        return signed_flows(flow, "export")
    if is_sunny and not (hints.named == "import" and hints.name_is_sure):
        if said:
            raise _unclear(flow, "it is named as consumption, but it only flows by day")
        warnings.append(
            f"{flow.path}: {quoted(flow.name)} is read as export, since it only flows by day; "
            f'if it is import, set import_column = "{flow.name}"'
        )
        return signed_flows(flow, "export")
    if not (said or hints.noted or hints.named == "import"):
        warnings.append(
            f"{flow.path}: nothing names the direction of {quoted(flow.name)}, so it is read as "
            f'import; if it is export, set export_column = "{flow.name}"'
        )
    return signed_flows(flow, "import")


def check_not_gross(use: Flow, generation: Flow) -> None:
    """Refuse a home's whole use and its roof's whole yield, which are not the grid's flows.

    At a grid meter, import all but stops while export is at its highest.
    """
    pairs = [(g, u) for g, u in zip(generation.on(use.edges_s), use.microj, strict=True) if g]
    sunniest = [u or 0 for _, u in sorted(pairs, key=lambda pair: pair[0])[-(len(pairs) // 4) :]]
    known = [energy for energy in use.microj if energy is not None]
    if (
        len(pairs) >= 8
        and min(sunniest) > 0
        and 2 * sum(sunniest) * len(known) > sum(known) * len(sunniest)
    ):
        raise InputError(
            f"{use.path}: {quoted(use.name)} goes on while {quoted(generation.name)} is at its "
            "highest, so they seem to be the home's demand and the roof's yield; name them as "
            "profile.demand and profile.pv, or if they are the grid's flows, set import_column "
            "and export_column"
        )


def check_not_yield(imported: Flow, generation: Flow) -> None:
    """Refuse a generation that flows beside the import, as the roof's yield does at dawn."""
    pairs = zip(generation.on(imported.edges_s), imported.microj, strict=True)
    if any(made and bought for made, bought in pairs):
        raise InputError(
            f"{generation.path}: {quoted(generation.name)} may be the export or the roof's yield; "
            f'if it is the export, set export_column = "{generation.name}"; '
            "if not, download a file that has the export"
        )


def _positive_direction(flow: Flow, said: str | None, nights: _Nights) -> Direction:
    """A home draws from the grid at night, so the sign that it has then is that of import."""
    by_night: Direction | None = None
    if nights.positive > 4 * nights.negative:
        by_night = "import"
    elif nights.negative > 4 * nights.positive:
        by_night = "export"
    if said in ("import", "export") and by_night in (None, said):
        return "export" if said == "export" else "import"
    if said in ("import", "export"):
        raise _unclear(flow, f"it is named as {said}, but its sign at night says otherwise")
    if by_night is None:
        raise _unclear(flow, "nothing shows which sign is import")
    return by_night


def _nights(flow: Flow, zone: ZoneInfo) -> _Nights:
    seen_s = positive = negative = 0
    for start_s, end_s, energy in zip(flow.edges_s, flow.edges_s[1:], flow.microj, strict=False):
        is_short = end_s - start_s <= 3600
        if (
            energy is not None
            and is_short
            and datetime.fromtimestamp(start_s, zone).hour in _NIGHT_HOURS
        ):
            seen_s += end_s - start_s
            positive, negative = positive + max(energy, 0), negative + max(-energy, 0)
    return _Nights(seen_s >= _LEAST_NIGHT_S, positive, negative)


def _unclear(flow: Flow, cause: str) -> InputError:
    return InputError(
        f'{flow.path}: {quoted(flow.name)}: {cause}; set import_column = "{flow.name}" if its '
        "positive values come from the grid, or export_column if they go to it"
    )
