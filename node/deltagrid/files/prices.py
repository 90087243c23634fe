"""A tariff and its files, as the grid's prices over a range of slots."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

from deltagrid_chaincode.units import PriceInterval

from ..model.errors import InputError
from ..model.times import local_text
from .community import Community
from .price_file import read_price_series, wholesale_doubt, zone_doubt
from .price_limit import PriceLimit
from .publishers.spans import SIDES, Side, Span, overlay

__all__ = ["check_whole_slots", "known_prices", "load_prices", "price_warnings", "read_price_file"]


class _Source(NamedTuple):
    name: object  # for messages
    spans: Sequence[Span]


def load_prices(community: Community, slots: range) -> list[PriceInterval]:
    """The tariff's prices, as ordered intervals that cover exactly `slots`."""
    limit, intervals = PriceLimit.of(community), []
    for terms, part in _stages(community, slots, limit):
        sources = _sources(terms, part, SIDES)
        for source in sources.values():
            _check_covered(source, terms, part)
        intervals += _intervals(sources, terms, part, limit)
    return intervals


def known_prices(
    community: Community,
    slots: range,
    received: Mapping[Side, Sequence[Span]] | None = None,
    awaited: Collection[Side] = (),
    limit: PriceLimit | None = None,
) -> list[PriceInterval]:
    """The prices of those `slots` that have both a buying and a selling price so far.

    A steward posts them as they appear. Prices that were `received` replace the tariff's, and an
    `awaited` side takes only received prices. Raises InputError if any price is beyond the limit.
    """
    limit, intervals = limit or PriceLimit.of(community), []
    for terms, part in _stages(community, slots, limit):
        sources = _sources(terms, part, [side for side in SIDES if side not in awaited])
        for side in SIDES:
            name, spans = sources.get(side, _Source("the received prices", []))
            sources[side] = _Source(name, overlay(spans, (received or {}).get(side, [])))
        intervals += _intervals(sources, terms, part, limit)
    return intervals


def price_warnings(community: Community, *, with_notes: bool = True) -> list[str]:
    """What is doubtful about the tariff's files, although they can be read. Raises InputError.

    The notes say what the readers left out or inferred.
    """
    tariff, warnings = community.tariff, []
    for side in SIDES:
        is_open = side in tariff.open_sides()
        if path := tariff.file if is_open else tariff.own_file(side):
            published = read_price_series(path, community, side)[side]
            doubts = zone_doubt(published, community), wholesale_doubt(published, side, community)
            warnings += [
                text if text.startswith(str(path)) else f"{path}: {text}"
                for text in (*doubts, *(published.notes if with_notes else ()))
                if text
            ]
    return list(dict.fromkeys(warnings))


def read_price_file(
    path: Path, community: Community, side: Side | None = None
) -> dict[Side | None, list[Span]]:
    """Read a file's prices, by side (buy or sell).

    A file with one series gives it under `side`, or under None if its side is not known.
    """
    return {key: series.spans for key, series in read_price_series(path, community, side).items()}


def check_whole_slots(name: object, spans: Sequence[Span], community: Community) -> None:
    """Raise InputError if the price changes inside a slot."""
    slot_s = community.market.slot_seconds
    for earlier, span in pairwise(spans):
        shares_slot = (earlier.end_s - 1) // slot_s == span.start_s // slot_s
        if shares_slot and earlier.micro_per_kwh != span.micro_per_kwh:
            raise _error(
                name,
                span,
                f"the price changes at {local_text(span.start_s, community.zone)}, inside a slot "
                f"of {slot_s} s; choose a market.slot_seconds that divides the prices' step",
            )


def _stages(
    community: Community, slots: range, limit: PriceLimit
) -> Iterator[tuple[Community, range]]:
    """The community with each stage of its tariff, and the slots that begin under that stage."""
    if fault := limit.tariff_fault(community):
        raise InputError(fault)
    tariff, slot_s = community.tariff, community.market.slot_seconds
    starts = (-(-time_s // slot_s) for time_s in tariff.change_times_s(community.zone))
    edges = accumulate(
        [slots.start, *(min(start, slots.stop) for start in starts), slots.stop], max
    )
    for stage, (first_slot, end_slot) in zip(tariff.stages, pairwise(edges), strict=True):
        if first_slot < end_slot:
            yield community.model_copy(update={"tariff": stage}), range(first_slot, end_slot)


def _sources(community: Community, slots: range, sides: Collection[Side]) -> dict[Side, _Source]:
    tariff, slot_s = community.tariff, community.market.slot_seconds
    sources: dict[Side, _Source] = {}
    if tariff.file and set(sides) & set(tariff.open_sides()):
        sources = _main_file(tariff.file, community)
    for side in sides:
        if path := tariff.own_file(side):
            sources[side] = _Source(path, read_price_file(path, community, side)[side])
        elif tariff.is_scheduled(side):
            times_s = slots.start * slot_s, slots.stop * slot_s
            spans = tariff.scheduled_spans(side, *times_s, community.zone)
            sources[side] = _Source("tariff.period", spans)
    return {side: sources[side] for side in sides}


def _main_file(path: Path, community: Community) -> dict[Side, _Source]:
    wanted = community.tariff.open_sides()
    prices = read_price_file(path, community, wanted[0] if len(wanted) == 1 else None)
    if len(prices) < len(wanted):
        other = "buy" if "sell" in prices else "sell"
        raise InputError(
            f"{path}: holds one price, and a tariff needs two; "
            f"add tariff.{other}_per_kwh or tariff.{other}_file"
        )
    if len(prices) > len(wanted):
        raise InputError(
            f"{path}: holds both prices, and the tariff gives one of them too; "
            f"to take only the other from it, name it as tariff.{wanted[0]}_file"
        )
    return {side: _Source(path, prices[side]) for side in wanted}


def _check_covered(source: _Source, community: Community, slots: range) -> None:
    slot_s = community.market.slot_seconds
    covered_s, fault = slots.start * slot_s, "the prices end too early"
    for span in source.spans:
        if span.start_s > covered_s:
            is_first = span is source.spans[0]
            fault = "the prices start too late" if is_first else "there is a gap before this row"
            break
        covered_s = max(covered_s, span.end_s)
    if covered_s < slots.stop * slot_s:
        time = local_text(covered_s, community.zone)
        raise _error(source.name, span, f"{fault}: there is no price for {time}")


def _intervals(
    sources: Mapping[Side, _Source], community: Community, slots: range, limit: PriceLimit
) -> list[PriceInterval]:
    # As lists, so that prices are checked even where the other side has none yet.
    buys, sells = (iter([*_slot_runs(sources[s], s, community, slots, limit)]) for s in SIDES)
    intervals = []
    buy, sell = next(buys, None), next(sells, None)
    while buy and sell:
        first_slot, end_slot = max(buy[0], sell[0]), min(buy[1], sell[1])
        if first_slot < end_slot:
            intervals.append(PriceInterval(first_slot, end_slot, buy[2], sell[2]))
        buy = next(buys, None) if buy[1] == end_slot else buy
        sell = next(sells, None) if sell[1] == end_slot else sell
    return intervals


def _slot_runs(
    source: _Source, side: Side, community: Community, slots: range, limit: PriceLimit
) -> Iterator[tuple[int, int, int]]:
    """The first slot, end slot and price of each span. A slot with a hole in it is left out."""
    slot_s = community.market.slot_seconds
    start_s, end_s = slots.start * slot_s, slots.stop * slot_s
    spans = [span for span in source.spans if span.end_s > start_s and span.start_s < end_s]
    check_whole_slots(source.name, spans, community)
    additions = community.tariff.additions(side)
    covered_s, first_slot = start_s, slots.start
    for span in spans:
        if span.start_s > covered_s:
            first_slot = -(-span.start_s // slot_s)
        covered_s = span.end_s
        if first_slot < (end_slot := min(covered_s // slot_s, slots.stop)):
            added = additions.added_micro_per_kwh(span.micro_per_kwh)
            if fault := limit.fault(span.micro_per_kwh, added):
                time = local_text(span.start_s, community.zone)
                raise _error(source.name, span, f"at {time}, {fault}")
            yield first_slot, end_slot, span.micro_per_kwh + added
            first_slot = end_slot


def _error(name: object, span: Span, cause: str) -> InputError:
    return InputError(f"{name}: line {span.line}: {cause}" if span.line else f"{name}: {cause}")
