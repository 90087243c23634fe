"""`[tariff]`: where the grid's prices come from, and which of its periods holds when."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from math import gcd
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from deltagrid_chaincode.limits import MAX_PRICE_MICRO_PER_KWH
from deltagrid_chaincode.units import MICRO_PER_UNIT

from ..model.section import KeyValueError, RelativePath, Section
from ..model.times import parse_clock, parse_datetime
from ..model.wording import quoted
from .publishers.price_units import check_unit
from .publishers.spans import SIDES, Side, Span
from .publishers.zones import check_zone
from .supplier import Additions, SupplierKeys

__all__ = ["MAX_PRICE_PER_KWH", "Tariff"]

MAX_PRICE_PER_KWH = MAX_PRICE_MICRO_PER_KWH // MICRO_PER_UNIT
_DAY_S = 86_400
_CALENDAR_CYCLE_DAYS = 28 * 366  # every date falls on every weekday

_Price = Annotated[float, Field(ge=-MAX_PRICE_PER_KWH, le=MAX_PRICE_PER_KWH)]
_Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday"]
_DAYS: tuple[_Day, ...] = get_args(_Day)
_Month = Annotated[int, Field(ge=1, le=12)]


def _clock_s(value: object) -> int:
    clock = parse_clock(str(value)) if isinstance(value, str | time) else None
    if clock is None or clock.seconds % 60:
        raise ValueError(f'must be a time from "00:00" to "24:00", not {quoted(str(value))}')
    return int(clock.total_seconds())


def _holiday(value: object) -> str:
    text = str(value)
    full = f"2000-{text}" if len(text) == len("12-25") else text
    with suppress(ValueError):
        if date.fromisoformat(full).isoformat() == full:
            return text
    raise ValueError(f'must be a date such as 2026-04-03, or "12-25", not {quoted(text)}')


def _day_name(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


def _start_text(value: object) -> str:
    text = value.isoformat() if isinstance(value, date) else value
    if not isinstance(text, str):
        raise ValueError("must be a date such as 2027-01-01, or a date and time")
    return parse_datetime(text).isoformat()


_ClockS = Annotated[int, BeforeValidator(_clock_s)]


class _Period(Section):
    """A time of use that has its own prices. Where periods overlap, the first with a price wins."""

    from_s: _ClockS = Field(default=0, alias="from")
    """The period starts at this local time."""
    until_s: _ClockS = Field(default=_DAY_S, alias="until")
    """The period ends at this local time. If it is earlier than `from`, it is on the next day."""
    days: tuple[Annotated[_Day, BeforeValidator(_day_name)], ...] = Field(
        default=_DAYS, strict=False, min_length=1
    )
    """The period starts on these days. A holiday does not count as its day of the week."""
    months: tuple[_Month, ...] = Field(default=tuple(range(1, 13)), strict=False, min_length=1)
    """The period starts in these months."""
    buy_per_kwh: _Price | None = None
    """In the period, buying from the grid costs this. Give this, `sell_per_kwh` or both."""
    sell_per_kwh: _Price | None = None
    """In the period, selling to the grid earns this."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.buy_per_kwh is None and self.sell_per_kwh is None:
            raise ValueError("give buy_per_kwh, sell_per_kwh or both")
        if self.from_s in (self.until_s, _DAY_S):
            raise KeyValueError(["from"], "must differ from until, and be before 24:00")
        return self

    def per_kwh(self, side: Side) -> float | None:
        return self.buy_per_kwh if side == "buy" else self.sell_per_kwh


class _Change(SupplierKeys):
    """New prices from a date. What it leaves out stays as it was."""

    start: Annotated[str, BeforeValidator(_start_text)] = Field(alias="from")
    """The change applies from this local date, or date and time. List the changes in order."""
    buy_per_kwh: _Price | None = None
    """From then on, buying from the grid costs this outside the periods."""
    sell_per_kwh: _Price | None = None
    """From then on, selling to the grid earns this outside the periods."""
    buy_surcharge_per_kwh: _Price | None = None
    """From then on, this is added to every buy price."""
    sell_surcharge_per_kwh: _Price | None = None
    """From then on, this is added to every sell price."""
    periods: Annotated[tuple[_Period, ...], Field(strict=False)] | None = Field(
        default=None, alias="period"
    )
    """From then on, these periods replace all the earlier ones. They have the keys of
    `[[tariff.period]]`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.news():
            raise ValueError("give a price, a surcharge, a markup, a tax or periods")
        return self

    def news(self) -> dict[str, object]:
        return {key: value for key, value in self if key != "start" and value is not None}

    def start_s(self, zone: ZoneInfo) -> int:
        """In an hour that clocks repeat, the first time; in one that they skip, an hour later."""
        moment = datetime.fromisoformat(self.start)
        return int((moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp())


def _as_table(section: Section) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if isinstance(value, tuple):
            value = [_as_table(each) if isinstance(each, Section) else each for each in value]
        elif isinstance(value, Path):
            value = str(value.absolute())
        elif name in ("from_s", "until_s"):
            value = f"{value // 3600:02}:{value // 60 % 60:02}"
        if value is not None:
            table[field.alias or name] = value
    return table


class Tariff(SupplierKeys):
    """The grid's prices for buying and for selling, in the community's currency.

    Each of the two prices has one source: its own file, or a constant and periods, or else `file`.
    """

    file: RelativePath | None = None
    """This file holds both prices. It may hold just one, if the other has its own source."""
    buy_file: RelativePath | None = None
    """The buy price comes from this file. It is a publisher's file, or a table with a column
    of prices per kWh or MWh."""
    sell_file: RelativePath | None = None
    """The sell price comes from this file, which has one of the same forms."""
    buy_column: str | None = None
    """In a table with several columns of prices, the one with this heading is the buy price."""
    sell_column: str | None = None
    """In such a table, the column with this heading is the sell price."""
    unit: Annotated[str, AfterValidator(check_unit)] | None = None
    """A table's prices are in this unit, such as `"EUR/MWh"` or `"ct/kWh"`, if its headings give
    none."""
    zone: Annotated[str, AfterValidator(check_zone)] = "peninsula"
    """The prices of this zone are taken from a publisher's file. It is `peninsula`, `canarias`,
    `baleares`, `ceuta`, `melilla`, `portugal`, or a bidding zone such as `DE-LU`. If you leave the
    key out, the time zone first chooses among the zones that the file has."""
    buy_per_kwh: _Price | None = None
    """Buying from the grid costs this, at all times outside the periods."""
    sell_per_kwh: _Price | None = None
    """Selling to the grid earns this, at all times outside the periods."""
    buy_surcharge_per_kwh: _Price = 0.0
    """This is added to every buy price, also to those that reach the steward later."""
    sell_surcharge_per_kwh: _Price = 0.0
    """This is added to every sell price, also to those that reach the steward later."""
    holidays: tuple[Annotated[str, BeforeValidator(_holiday)], ...] = Field((), strict=False)
    """These days are holidays. Write `2026-04-03` for one day, or `"12-25"` for every year."""
    periods: tuple[_Period, ...] = Field(default=(), alias="period", strict=False)
    """Each of these tables gives the prices for a time of use."""
    changes: tuple[_Change, ...] = Field(default=(), alias="change", strict=False)
    """Each of these tables gives new prices from a date."""

    @property
    def stages(self) -> list[Self]:
        """The tariff as it is at first, and after each of its changes."""
        stages = [self.model_copy(update={"changes": ()})]
        for change in self.changes:
            stages.append(stages[-1].model_copy(update=change.news()))
        return stages

    def change_times_s(self, zone: ZoneInfo) -> list[int]:
        return [change.start_s(zone) for change in self.changes]

    def as_table(self) -> dict[str, Any]:
        """Plain values that read back as this tariff."""
        table = _as_table(self)
        return table if self.stated_zone else {key: table[key] for key in table if key != "zone"}

    @property
    def stated_zone(self) -> str | None:
        return self.zone if "zone" in self.model_fields_set else None

    def stated_prices(self, side: Side) -> dict[str, float]:
        """One side's constant and its periods' prices, by their keys."""
        prices = {f"{side}_per_kwh": self._constant(side)}
        for number, period in enumerate(self.periods):
            prices[f"period[{number}].{side}_per_kwh"] = period.per_kwh(side)
        return {key: price for key, price in prices.items() if price is not None}

    def own_file(self, side: Side) -> RelativePath | None:
        return self.buy_file if side == "buy" else self.sell_file

    def is_scheduled(self, side: Side) -> bool:
        return self._constant(side) is not None or bool(self._periods(side))

    def open_sides(self) -> list[Side]:
        """The sides, buy or sell, that have no source of their own and so come from `file`."""
        return [side for side in SIDES if not (self.own_file(side) or self.is_scheduled(side))]

    def surcharge_micro_per_kwh(self, side: Side) -> int:
        per_kwh = self.buy_surcharge_per_kwh if side == "buy" else self.sell_surcharge_per_kwh
        return round(per_kwh * MICRO_PER_UNIT)

    def additions(self, side: Side) -> Additions:
        factor, markup, tax = (
            getattr(self, f"{side}_{key}") for key in ("factor", "markup_percent", "tax_percent")
        )
        return Additions(factor, markup, self.surcharge_micro_per_kwh(side), tax)

    def states_buy_additions(self) -> bool:
        """Whether the tariff says what the supplier adds to a buy price, even if that is zero."""
        is_plain = self.additions("buy") == Additions()
        return not is_plain or "buy_surcharge_per_kwh" in self.model_fields_set

    def scheduled_spans(self, side: Side, start_s: int, end_s: int, zone: ZoneInfo) -> list[Span]:
        """One side's prices between two times, from its periods and its constant.

        The wall clock decides, so an hour that clocks repeat has its price twice.
        """
        step_s = gcd(900, *self._edges_s(side))  # offsets from UTC are whole quarter-hours
        starts = range(start_s - start_s % step_s, end_s, step_s)
        spans: list[Span] = []
        for time_s in starts if self._periods(side) else starts[:1]:
            local = datetime.fromtimestamp(time_s, zone)
            per_kwh = self._per_kwh(side, local.date(), local.hour * 3600 + local.minute * 60)
            assert per_kwh is not None
            price = round(per_kwh * MICRO_PER_UNIT)
            if not spans or spans[-1].micro_per_kwh != price:
                spans[-1:] = [span._replace(end_s=time_s) for span in spans[-1:]]
                spans.append(Span(time_s, end_s, price))
        return spans

    def _constant(self, side: Side) -> float | None:
        return self.buy_per_kwh if side == "buy" else self.sell_per_kwh

    def _periods(self, side: Side) -> list[_Period]:
        return [period for period in self.periods if period.per_kwh(side) is not None]

    def _edges_s(self, side: Side) -> list[int]:
        edges = (s % _DAY_S for p in self._periods(side) for s in (p.from_s, p.until_s))
        return sorted({0, *edges})

    def _kind(self, day: date) -> tuple[_Day, int]:
        text = day.isoformat()
        is_holiday = text in self.holidays or text[5:] in self.holidays
        return "holiday" if is_holiday else _DAYS[day.weekday()], day.month

    def _per_kwh(self, side: Side, day: date, clock_s: int) -> float | None:
        for period in self._periods(side):
            if (clock_s - period.from_s) % _DAY_S < (
                (period.until_s - period.from_s) % _DAY_S or _DAY_S
            ):
                # The hours after midnight belong to the day on which the period began.
                name, month = self._kind(day - timedelta(days=clock_s < period.from_s))
                if name in period.days and month in period.months:
                    return period.per_kwh(side)
        return self._constant(side)

    def _unlike_days(self) -> Iterator[date]:
        """One sample day for each combination of a kind of day and the kind of day before it."""
        cycle = (date(2024, 1, 1) + timedelta(days=n) for n in range(_CALENDAR_CYCLE_DAYS))
        dated = (date.fromisoformat(text) for text in self.holidays if text[4] == "-")
        near = (day + timedelta(days=n) for day in dated if 1970 < day.year < 2100 for n in (0, 1))
        seen = set()
        for day in (*cycle, *near):
            if (kinds := (self._kind(day - timedelta(days=1)), self._kind(day))) not in seen:
                seen.add(kinds)
                yield day

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        missing = self.open_sides()
        for side in SIDES:
            if self.own_file(side) and self.is_scheduled(side):
                raise ValueError(
                    f"give either {side}_file or {side}_per_kwh, but not both; "
                    f"{side}_surcharge_per_kwh adds to a file's prices"
                )
        if self.file and not missing:
            raise ValueError("give either file, or a buy and a sell price, but not both")
        if not self.file and len(missing) == 2:
            raise ValueError("give either file, or buy_per_kwh and sell_per_kwh")
        if not self.file and missing:
            cause = f"is missing; give it, or {missing[0]}_file"
            raise KeyValueError([f"{missing[0]}_per_kwh"], cause)
        return self

    @model_validator(mode="after")
    def _check_gaps(self) -> Self:
        self._refuse_gaps()
        return self

    def _refuse_gaps(self) -> None:
        for side in SIDES:
            if self._periods(side) and self._constant(side) is None:
                for day in self._unlike_days():
                    for clock_s in self._edges_s(side):
                        if self._per_kwh(side, day, clock_s) is None:
                            raise KeyValueError(
                                ["period"],
                                f"none gives a {side} price at {clock_s // 3600:02}:"
                                f"{clock_s // 60 % 60:02} on {day} ({self._kind(day)[0]}); add "
                                f"one, or tariff.{side}_per_kwh for all other times",
                            )

    @model_validator(mode="after")
    def _check_changes(self) -> Self:
        times_s = self.change_times_s(ZoneInfo("UTC"))  # the community's zone is not known here
        for number, (earlier_s, later_s) in enumerate(pairwise(times_s), 1):
            if later_s <= earlier_s:
                raise KeyValueError(["change", number, "from"], "must be after the change before")
        for number, stage in enumerate(self.stages[1:]):
            if any(stage.is_scheduled(side) != self.is_scheduled(side) for side in SIDES):
                cause = "a price cannot move between a file and a constant or periods"
                raise KeyValueError(["change", number], cause)
            try:
                stage._refuse_gaps()
            except KeyValueError as error:
                raise KeyValueError(["change", number, "period"], str(error)) from None
        return self
