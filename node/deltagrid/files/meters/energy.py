"""A channel's numbers as energy: their unit, whether they count up, and their faults."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from math import isnan
from statistics import median
from zoneinfo import ZoneInfo

from ...model.times import local_text
from ...model.wording import counted, quoted
from ..columns import Readings
from ..intervals import intervals_of, only_rises, row_grid
from ..layout import Layout
from ..repair import dips_text, fill_gaps
from ..resample import totals_at
from ..rows import Table
from ..steps import usual_step_s
from ..units import UNITS, Unit
from .channels import Channel
from .flow import MICROJ_PER_KWH, Flow

__all__ = ["energy_of", "unit_of"]

_HOUR_S = 3600
_MICROW_PER_KW = 10**9
_MOST_HOME_KW = 50  # no home draws this much for long
_JUMP_RATIO = 20  # to the highest usual power
_UNIT_NAMES = {10**6: "W", 10**9: "kW", 10**12: "MW"}


def unit_of(
    table: Table, readings: Readings, channel: Channel, zone: ZoneInfo, beside_counter: bool = False
) -> Unit | None:
    """The channel's unit, or None if nothing gives it. Its values show whether it is a counter."""
    layout, named = table.layout, channel.unit
    if layout and layout.unit:
        stated = UNITS[layout.unit]
        if named and (named.micro, named.kind == "power") != (stated.micro, stated.kind == "power"):
            cause = f'the file contradicts unit = "{layout.unit}"; leave the setting out'
            raise table.error(cause, table.header_line, channel.name)
        return stated
    unit = named or UNITS.get(table.known.unit or "")
    if unit is None or unit.kind == "power":
        return unit
    rows = [
        (time, value)
        for time, value in zip(readings.seconds, readings.values[channel.name], strict=True)
        if not isnan(value)
    ]
    values = [value for _, value in rows]
    moves = [(time, b > a) for (_, a), (time, b) in pairwise(rows) if a != b]
    falls = [time for time, is_rise in moves if not is_rise]
    # Read as energy per row, a counter gives a power that no home has.
    step_s = median(b - a for a, b in pairwise(readings.seconds)) if len(rows) > 1 else _HOUR_S
    high = sorted(values)[len(values) * 9 // 10]
    is_high = high * unit.micro * _HOUR_S / step_s > _MOST_HOME_KW * _MICROW_PER_KW
    is_named = channel.is_named_counter or unit.kind == "counter" or beside_counter
    is_level = (max(values) - min(values)) * 4 < max(values)
    if len(falls) <= len(moves) / 4 and (is_named or is_high):
        return Unit("counter", unit.micro)
    if is_level and is_high and len(falls) <= len(moves) / 2 and channel.is_named_counter:
        return Unit("counter", unit.micro)
    if unit.kind == "counter":
        return None
    is_daily = len(moves) > 20 and 0 < len(falls) <= len(moves) / 8
    is_daily = is_daily and all(_is_near_midnight(time, zone) for time in falls)
    if only_rises(values) or is_daily or len(moves) > 30 * max(len(falls), 1):
        name = _UNIT_NAMES[unit.micro].lower() + "h"
        cause = (
            "it keeps rising, as a counter does; "
            f'set unit to "total_{name}" for a counter, or "{name}" for energy per row'
        )
        raise table.error(cause, table.header_line, channel.name)
    return unit


def energy_of(
    table: Table,
    readings: Readings,
    channel: Channel,
    unit: Unit,
    zone: ZoneInfo,
    warnings: list[str],
) -> Flow:
    """The energy in each interval, which may be negative. Its direction is still to be found."""
    layout, name, is_counter = table.layout or Layout(), channel.name, unit.kind == "counter"
    grid = row_grid(table, readings, zone, counter=is_counter)
    # The unit is settled, and readings that later ones contradict are always left out.
    settled = replace(table, layout=layout.model_copy(update={"unit": "kwh", "faults": "fill"}))
    is_net = channel.meaning.direction == "net"
    found = intervals_of(settled, readings, name, unit, grid, signed=is_net)
    if found.dips:
        warnings.append(f"{table.path}: {quoted(name)}: {dips_text(readings.lines, found.dips)}")
    size = _UNIT_NAMES[unit.micro]
    flow = Flow(table.path, name, found.edges_s, found.microj, "import", channel.meaning.part)
    flow = replace(flow, meters=channel.meters)
    if not is_counter:
        what = f"mean power in {size}" if unit.kind == "power" else f"{size}h per row"
        times = f"each time the {readings.stamps} of its interval"
        times = "by the periods of each day" if table.timing.form == "number" else times
        return replace(flow, form=f"{what}, {times}")
    if not is_net:
        _mend_counter(table, flow, readings.lines[1:], zone, warnings)
    flow = replace(flow, form=f"a counter in {size}h")
    step_s = usual_step_s(flow.edges_s)
    if any(edge % 60 for edge in flow.edges_s) or 4 * _share(flow.edges_s, step_s) < 3:
        return _on_regular_grid(flow, readings.seconds)
    # A logger that writes only changes has no row while the counter stands.
    spans = ((flow.edges_s[n], flow.edges_s[n + 1]) for n in found.bridged if flow.microj[n])
    return replace(flow, bridged=tuple(spans))


def _mend_counter(
    table: Table, flow: Flow, lines: Sequence[int], zone: ZoneInfo, warnings: list[str]
) -> None:
    """Refuse or mend, in place, the falls and leaps that a new meter or a reset leaves."""
    energies, edges = [energy or 0 for energy in flow.microj], flow.edges_s
    # Over a few seconds, one step of the last digit looks like a great power.
    powers = [e / max(b - a, 900) for e, (a, b) in zip(energies, pairwise(edges), strict=True)]
    rising = sorted(power for power in powers if power > 0) or [0]
    limit = max(_MOST_HOME_KW * _MICROW_PER_KW, _JUMP_RATIO * rising[(len(rising) - 1) * 9 // 10])
    faults = [number for number, power in enumerate(powers) if not 0 <= power <= limit]
    if not faults:
        return
    remedy = table.layout.faults if table.layout else "refuse"
    cause = (
        f"the counter {'falls' if powers[faults[0]] < 0 else 'leaps'} at "
        f"{local_text(edges[faults[0]], zone)}, as after a reset "
        f"({counted(len(faults), 'such interval')})"
    )
    if remedy == "refuse":
        cause += '; set faults = "fill" to estimate those intervals'
        raise table.error(cause, lines[faults[0]], flow.name)
    for number in faults:
        energies[number] = 0
    if remedy == "fill":
        fill_gaps(energies, edges, set(faults))
    for number in faults:
        flow.microj[number] = energies[number]
    done = "filled from the values around" if remedy == "fill" else "counted as no energy"
    warnings.append(f"{table.path}: {quoted(flow.name)}: {cause}: {done}")


def _on_regular_grid(flow: Flow, seconds: Sequence[int]) -> Flow:
    """A counter that is read at odd times, spread over quarter-hours or hours."""
    step_s = 900 if median(b - a for a, b in pairwise(seconds)) < 1800 else _HOUR_S
    flow = flow.trimmed()
    edges = flow.edges_s
    regular = list(range(edges[0] // step_s * step_s, edges[-1] + step_s, step_s))
    totals = totals_at([energy or 0 for energy in flow.microj], edges, regular)
    long = (
        (start, end)
        for (start, end), energy in zip(pairwise(edges), flow.microj, strict=True)
        if end - start > 2 * _HOUR_S and (energy or 0) > MICROJ_PER_KWH
    )
    microj: list[int | None] = [after - before for before, after in pairwise(totals)]
    form = f"{flow.form}, read at odd times"
    return replace(
        flow, edges_s=regular, microj=microj, form=form, bridged=tuple(long), stands=True
    )


def _share(edges_s: list[int], step_s: int) -> float:
    """The share of the intervals that last a whole number of steps."""
    whole = sum((b - a) % min(step_s, 300) == 0 for a, b in pairwise(edges_s))
    return whole / (len(edges_s) - 1)


def _is_near_midnight(seconds: int, zone: ZoneInfo) -> bool:
    moment = datetime.fromtimestamp(seconds, zone)
    return moment.hour * 60 + moment.minute <= 60
