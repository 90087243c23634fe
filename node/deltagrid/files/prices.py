"""`prices.csv` or a constant tariff, as the grid's prices over a range of slots."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

from deltagrid_chaincode.units import MICRO_PER_UNIT, PriceInterval

from .columns import TIME, Quantity, read_time_series, require_columns
from .community import Community
from .table import open_table
from .tariff import MAX_PRICE_PER_KWH
from .times import local_text

__all__ = ["known_prices", "load_prices"]

_BUY, _SELL = "buy_per_kwh", "sell_per_kwh"
_HOUR_SECONDS = 3600
_PRICE = Quantity(
    MICRO_PER_UNIT, -MAX_PRICE_PER_KWH, MAX_PRICE_PER_KWH, f"within {MAX_PRICE_PER_KWH} of zero"
)


def load_prices(community: Community, slots: range) -> list[PriceInterval]:
    """Ordered intervals that cover exactly `slots`."""
    tariff = community.tariff
    if tariff.file is not None:
        return _read_prices(tariff.file, slots, community.market.slot_seconds, community.zone)
    assert tariff.buy_per_kwh is not None and tariff.sell_per_kwh is not None
    buy, sell = (
        round(price * MICRO_PER_UNIT) for price in (tariff.buy_per_kwh, tariff.sell_per_kwh)
    )
    return [PriceInterval(slots.start, slots.stop, buy, sell)]


def known_prices(community: Community, slots: range) -> list[PriceInterval]:
    """As much of `slots` as the tariff covers, for a steward that posts prices as they appear."""
    path, seconds = community.tariff.file, community.market.slot_seconds
    if path is None:
        return load_prices(community, slots)
    table = open_table(path, [TIME, _BUY, _SELL])
    require_columns(table, [TIME, _BUY, _SELL])
    series = read_time_series(table, community.zone, [_BUY, _SELL], _PRICE)
    intervals = []
    for row, (start, end) in enumerate(_row_spans(series.seconds, community.zone)):
        first_slot = max(-(-start // seconds), slots.start)
        if first_slot < (end_slot := min(-(-end // seconds), slots.stop)):
            prices = series.values[_BUY][row], series.values[_SELL][row]
            intervals.append(PriceInterval(first_slot, end_slot, *prices))
    return intervals


def _read_prices(
    path: Path, slots: range, slot_seconds: int, zone: ZoneInfo
) -> list[PriceInterval]:
    table = open_table(path, [TIME, _BUY, _SELL])
    require_columns(table, [TIME, _BUY, _SELL])
    series = read_time_series(table, zone, [_BUY, _SELL], _PRICE)
    covered_until, needed_until = slots.start * slot_seconds, slots.stop * slot_seconds
    intervals: list[PriceInterval] = []
    for row, (start, end) in enumerate(_row_spans(series.seconds, zone)):
        line = series.lines[row]
        if end <= covered_until:
            continue
        if start > covered_until:
            break
        prices = series.values[_BUY][row], series.values[_SELL][row]
        if covered_until % slot_seconds and prices != intervals[-1][2:]:
            cause = (
                f"the price changes at {local_text(start, zone)}, inside a slot of "
                f"{slot_seconds} s; choose a market.slot_seconds that divides the prices' step"
            )
            raise table.error(cause, line)
        first_slot = intervals[-1].end_slot if intervals else slots.start
        covered_until = min(end, needed_until)
        if (end_slot := -(-covered_until // slot_seconds)) > first_slot:
            intervals.append(PriceInterval(first_slot, end_slot, *prices))
        if covered_until == needed_until:
            return intervals
    if covered_until < series.seconds[0]:
        fault = "the prices start too late"
    elif covered_until < series.seconds[-1]:
        fault = "there is a gap before this row"
    else:
        fault = "the prices end too early"
    raise table.error(f"{fault}: there is no price for {local_text(covered_until, zone)}", line)


def _row_spans(seconds: Sequence[int], zone: ZoneInfo) -> Iterator[tuple[int, int]]:
    """When each row's prices start and end. A missing row leaves a hole, not a stale price.

    Markets move between hours and quarter-hours, so the step may change on the hour. Then no row
    lasts over an hour, and one coarse hour between finer ones is taken to have lost rows.
    """
    steps = [later - earlier for earlier, later in pairwise(seconds)] or [_HOUR_SECONDS]
    if len(set(steps)) == 1:
        yield from ((start, start + steps[0]) for start in seconds)
        return
    hours = [_hour_start(start, zone) for start in seconds]
    shortest: dict[int, int] = {}
    for hour, step in zip(hours, steps, strict=False):
        shortest[hour] = min(step, shortest.get(hour, _HOUR_SECONDS))
    shortest.setdefault(hours[-1], shortest[hours[-2]])
    for start, hour in zip(seconds, hours, strict=True):
        neighbours = (shortest.get(hour + way * _HOUR_SECONDS, _HOUR_SECONDS) for way in (-1, 1))
        yield start, start + min(shortest[hour], max(neighbours))


def _hour_start(seconds: int, zone: ZoneInfo) -> int:
    moment = datetime.fromtimestamp(seconds, zone)
    return seconds - moment.minute * 60 - moment.second
