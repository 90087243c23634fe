"""Commands for the grid's prices."""

from pathlib import Path
from typing import Annotated

from ..model.errors import InputError
from .console import JsonFlag, argument, new_app, option, print_json, warn
from .output_files import write_all

__all__ = ["app"]

app = new_app("Convert the grid's prices, or post corrected ones.")

_ZONES = "peninsula, canarias, baleares, ceuta, melilla or portugal"


@app.command("import")
def import_(
    files: Annotated[list[Path], argument("FILE...", "Read these files from ESIOS or OMIE.")],
    out: Annotated[Path, option("CSV", "Write the table here. A failed run leaves it as it was.")],
    zone: Annotated[str, option("NAME", f"Take the prices of {_ZONES}.")] = "peninsula",
    json: JsonFlag = False,
) -> None:
    """Write a publisher's price files as one table of `time,price_per_kwh`."""
    from decimal import Decimal
    from itertools import pairwise
    from zoneinfo import ZoneInfo

    from ..files.publishers import join_published
    from ..files.publishers.published import MADRID, PRICE_ZONES, folded
    from ..model.times import local_text

    chosen = next((name for name in PRICE_ZONES if name == folded(zone)), None)
    if chosen is None:
        raise InputError(f"--zone: must be {_ZONES}, not {zone!r}")
    if out.exists() and any(path.exists() and out.samefile(path) for path in files):
        raise InputError(f"--out: {out} is one of the files to read")
    series, _, spans = join_published(files, chosen)
    clock = ZoneInfo(
        {"canarias": "Atlantic/Canary", "portugal": "Europe/Lisbon"}.get(chosen, MADRID.key)
    )
    rows = (
        f"{local_text(span.start_s, clock)},{Decimal(span.micro_per_kwh).scaleb(-6):f}\n"
        for span in spans
    )
    if out.exists() and not out.is_file():
        raise InputError(f"--out: {out} is not a file")
    write_all({out.resolve(): "".join(["time,price_per_kwh\n", *rows]).encode()})
    gaps = [
        {"from": local_text(earlier.end_s, clock), "until": local_text(later.start_s, clock)}
        for earlier, later in pairwise(spans)
        if earlier.end_s < later.start_s
    ]
    start, end = local_text(spans[0].start_s, clock), local_text(spans[-1].end_s, clock)
    if json:
        summary = {"series": series, "zone": chosen, "rows": len(spans)}
        print_json(summary | {"from": start, "until": end, "gaps": gaps})
        return
    print(f"Wrote {len(spans)} prices in EUR per kWh to {out}")
    print(f"{series}, zone {chosen}, from {start} until {end}")
    for gap in gaps:
        warn(f"there are no prices from {gap['from']} until {gap['until']}")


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
