"""A tariff from the user's options, the folder's price files, or else assumptions."""

from dataclasses import dataclass, field
from math import gcd
from pathlib import Path
from zoneinfo import ZoneInfo

from ...model.times import local_text
from ..publishers.spans import SIDES, Side, Span
from .contents import Contents

__all__ = ["FoundTariff", "find_tariff"]

# Round figures, near what households in Europe pay and earn.
_ASSUMED_PER_KWH = {"buy": 0.25, "sell": 0.08}
_ASSUMED_SURCHARGE_PER_KWH = 0.15
_LEAST_COVER = 0.9  # of the homes' period, which is cut to prices that cover this much


@dataclass
class FoundTariff:
    """The keys of `[tariff]`, and the part of the homes' period that they cover."""

    start_s: int
    end_s: int
    step_s: int = 3600  # no price changes inside a slot that divides this
    keys: dict[str, float | Path] = field(default_factory=dict)
    assumed: dict[str, str] = field(default_factory=dict)  # a sentence, by key


def find_tariff(
    contents: Contents, given: dict[Side, float | None], start_s: int, end_s: int, zone: ZoneInfo
) -> FoundTariff:
    """Choose each side's source. Price files that are not used join `contents.left`."""
    tariff = FoundTariff(start_s, end_s)
    offers: dict[Side | None, tuple[Path, list[Span]]] = {}
    for path, series in contents.prices.items():
        contents.left[path] = "holds prices, but the tariff has another source"
        for side, spans in series.items():
            inside = _longest_run([s for s in spans if s.end_s > start_s and s.start_s < end_s])
            covered_s = (
                min(inside[-1].end_s, end_s) - max(inside[0].start_s, start_s) if inside else 0
            )
            if covered_s >= _LEAST_COVER * (end_s - start_s):
                offers.setdefault(side or _side_in_name(path), (path, inside))
            else:
                contents.left[path] = (
                    f"its prices do not cover the time from {local_text(start_s, zone)} until "
                    f"{local_text(end_s, zone)}; `deltagrid prices import` joins several files"
                )
    for side in SIDES:
        if (price := given[side]) is not None:
            tariff.keys[f"{side}_per_kwh"] = price
        elif offer := offers.get(side) or offers.get(None):
            path, spans = offer
            contents.left.pop(path, None)
            tariff.keys[f"{side}_file"] = path
            tariff.start_s = max(tariff.start_s, spans[0].start_s)
            tariff.end_s = min(tariff.end_s, spans[-1].end_s)
            tariff.step_s = gcd(tariff.step_s, *(span.start_s for span in spans))
            if side == "buy" and side not in offers:
                tariff.keys["buy_surcharge_per_kwh"] = _ASSUMED_SURCHARGE_PER_KWH
                tariff.assumed["buy_surcharge_per_kwh"] = (
                    f"{path.name} holds wholesale prices: selling earns them, and buying costs "
                    f"{_ASSUMED_SURCHARGE_PER_KWH:g} per kWh more, for fees and taxes"
                )
        else:
            tariff.keys[f"{side}_per_kwh"] = price = _ASSUMED_PER_KWH[side]
            action = "buying from the grid costs" if side == "buy" else "selling to the grid earns"
            tariff.assumed[f"{side}_per_kwh"] = f"{action} {price:g} per kWh (--{side})"
    return tariff


def _side_in_name(path: Path) -> Side | None:
    return next((side for side in SIDES if side in path.name.casefold()), None)


def _longest_run(spans: list[Span]) -> list[Span]:
    runs: list[list[Span]] = [[]]
    for span in spans:
        if runs[-1] and span.start_s > runs[-1][-1].end_s:
            runs.append([])
        runs[-1].append(span)
    return max(runs, key=lambda run: run[-1].end_s - run[0].start_s if run else 0)
