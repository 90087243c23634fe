"""Commands for the grid's prices."""

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from ..model.errors import InputError
from .console import JsonFlag, argument, new_app, option, print_json, warn
from .output_files import write_all
from .reading import ReadingOption, layout_from

if TYPE_CHECKING:
    from zoneinfo import ZoneInfo

    from ..files.publishers.published import Published
    from ..files.tariff import Tariff

__all__ = ["app"]

app = new_app("Convert the grid's prices, or post corrected ones.")


@app.command("import")
def import_(
    files: Annotated[
        list[Path],
        argument("FILE...", "Read these files from ENTSO-E, OMIE, ESIOS or aWATTar, or tables."),
    ],
    out: Annotated[Path, option("CSV", "Write the table here. A failed run leaves it as it was.")],
    zone: Annotated[
        str | None,
        option("NAME", "Take this zone's prices, such as DE-LU, peninsula, canarias or portugal."),
    ] = None,
    json: JsonFlag = False,
    timezone: Annotated[
        str | None,
        option("ZONE", "Use this zone for times that name none, and to choose the price zone."),
    ] = None,
    column: Annotated[str | None, option("HEADING", "Take this column of a table.")] = None,
    unit: Annotated[
        str | None, option("UNIT", "A table whose heading gives no unit is in this, as ct/kWh.")
    ] = None,
    factor: Annotated[float | None, option("NUMBER", "Multiply each price by this.")] = None,
    markup_percent: Annotated[
        float | None, option("PERCENT", "Add this share of each price's size, also below zero.")
    ] = None,
    surcharge_per_kwh: Annotated[
        float | None, option("PRICE", "Add this for fees and taxes per kWh.")
    ] = None,
    tax_percent: Annotated[
        float | None, option("PERCENT", "Add this tax, such as VAT, to the sum of the rest.")
    ] = None,
    reading: ReadingOption = None,
) -> None:
    """Write a publisher's price files as one table of `time,price_per_kwh`."""
    from decimal import Decimal
    from zoneinfo import ZoneInfo

    from ..files.layout import check_timezone
    from ..files.publishers import join_published
    from ..files.publishers.price_table import Hints
    from ..files.publishers.price_units import check_unit
    from ..files.publishers.zones import check_zone, clock_of, is_foreign
    from ..model.times import local_text

    zone = _checked("--zone", check_zone, zone)
    timezone = _checked("--timezone", check_timezone, timezone)
    hints = Hints(column, _checked("--unit", check_unit, unit), layout=layout_from(reading))
    terms = _terms(
        factor=factor,
        markup_percent=markup_percent,
        surcharge_per_kwh=surcharge_per_kwh,
        tax_percent=tax_percent,
    )
    if out.exists() and any(path.exists() and out.samefile(path) for path in files):
        raise InputError(f"--out: {out} is one of the files to read")
    prices = join_published(files, zone, timezone, hints)
    clock = ZoneInfo(timezone or clock_of(prices.zone) or "UTC")
    billed = terms.additions("buy").billed_micro_per_kwh
    rows = (
        f"{local_text(span.start_s, clock)},{Decimal(billed(span.micro_per_kwh)).scaleb(-6):f}\n"
        for span in prices.spans
    )
    write_all({out: "".join(["time,price_per_kwh\n", *rows]).encode()})
    warnings = list(prices.notes)
    if prices.is_wholesale and not terms.states_buy_additions():
        warnings.append(
            "these are wholesale prices; for a buy price, add your fees and taxes with "
            "--surcharge-per-kwh and --tax-percent, or in the tariff"
        )
    if not zone and is_foreign(prices.zone, timezone):
        warnings.append(f"the zone {prices.zone} does not lie in the time zone {timezone}")
    _report(prices, clock, out, warnings, json)


def _checked(flag: str, check: Callable[[str], str], text: str | None) -> str | None:
    try:
        return None if text is None else check(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def _terms(**options: float | None) -> "Tariff":
    """The options as a tariff's buy side, so that they pass the same checks."""
    from pydantic import ValidationError

    from ..files.tariff import Tariff

    keys = {f"buy_{name}": value for name, value in options.items() if value is not None}
    try:
        return Tariff.model_validate(keys | {"buy_per_kwh": 0.0, "sell_per_kwh": 0.0})
    except ValidationError as error:
        fault = error.errors()[0]
        flag = str(fault["loc"][0]).removeprefix("buy_").replace("_", "-")
        cause = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(f"--{flag}: {cause}") from None


def _report(
    prices: "Published", clock: "ZoneInfo", out: Path, warnings: list[str], json: bool
) -> None:
    from ..model.times import local_text

    spans = prices.spans
    gaps = [
        {"from": local_text(earlier.end_s, clock), "until": local_text(later.start_s, clock)}
        for earlier, later in pairwise(spans)
        if earlier.end_s < later.start_s
    ]
    start, end = local_text(spans[0].start_s, clock), local_text(spans[-1].end_s, clock)
    if json:
        print_json(
            {"series": prices.series, "zone": prices.zone or None, "rows": len(spans)}
            | {"from": start, "until": end, "gaps": gaps, "currency": prices.currency or None}
            | {"wholesale": prices.is_wholesale, "warnings": warnings}
        )
        return
    money = f"in {prices.currency} " if prices.currency else ""
    print(f"Wrote {len(spans)} prices {money}per kWh to {out}")
    print(f"{prices._replace(currency='').title}, from {start} until {end}")
    for gap in gaps:
        warn(f"there are no prices from {gap['from']} until {gap['until']}")
    for warning in warnings:
        warn(warning)


@app.command()
def repost(
    node_file: Annotated[Path, argument("NODE.toml", "This file holds the steward's settings.")],
    start: Annotated[
        str, option("TIME", "Start at this local time, such as 2026-06-14T05:00.", "--from")
    ],
    json: JsonFlag = False,
) -> None:
    """Give slots that have begun, but not settled, the prices that the steward now has.

    The node never does this by itself. Only a majority's correction can change a settled slot.
    """
    import time

    from ..service.repost import repost_prices
    from ..service.settings import load_node

    done = repost_prices(load_node(node_file), start, time.time())
    if json:
        print_json(done._asdict())
    else:
        print(f"Posted new prices for {done.slots} slots.")
    if done.settled_until:
        warn(f"the slots until {done.settled_until} have settled, and need a correction")
