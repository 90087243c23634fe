"""The sampled values of a MeterValues message, in watts and watt-hours."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ...model.wording import quoted
from .timing import parse_stamp

__all__ = [
    "CURRENT",
    "ENERGY",
    "MOST_WH",
    "POWER",
    "SOC",
    "VOLTAGE",
    "Sample",
    "is_used",
    "parse_samples",
]

ENERGY = "Energy.Active.Import.Register"
POWER = "Power.Active.Import"
CURRENT = "Current.Import"
VOLTAGE = "Voltage"
SOC = "SoC"
MOST_WH = 2e9  # below the largest 32-bit numbers, which meters send when they fail

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_TOTAL = ""
_LINES = {None: _TOTAL} | {f"L{n}{to}": f"L{n}" for n in (1, 2, 3) for to in ("", "-N")}
_IN_USE_A, _IN_USE_W = 3, 700  # half of the least that a charging phase carries
_LIVE_V = 90


class _Measurand(NamedTuple):
    factors: Mapping[str | None, int]  # by unit
    least: float  # a meter at rest may show a little under zero
    most: float


_MEASURANDS = {
    ENERGY: _Measurand({None: 1, "Wh": 1, "kWh": 1000}, 0, MOST_WH),
    POWER: _Measurand({None: 1, "W": 1, "kW": 1000}, -50, 1e6),
    CURRENT: _Measurand({None: 1, "A": 1}, -0.5, 1000),
    VOLTAGE: _Measurand({None: 1, "V": 1}, 0, 1000),
    SOC: _Measurand({None: 1, "Percent": 1}, 0, 100),
}


class Sample(NamedTuple):
    """What the wallbox measured at one moment of its own clock."""

    stamp_s: float
    energy_wh: float | None
    power_w: float | None
    state_of_charge: float | None
    phases: int  # those that are seen to carry a current
    is_repeat: bool  # of the start of the charge, whatever its timestamp says


def is_used(value: Mapping[str, Any]) -> bool:
    """Whether the node needs this sampled value. At `Inlet`, a wallbox may measure the home."""
    return (
        value.get("measurand", ENERGY) in _MEASURANDS
        and value.get("location") != "Inlet"
        and value.get("format") != "SignedData"
    )


def parse_samples(entries: Iterable[Mapping[str, Any]], voltage_v: float) -> list[Sample]:
    """The samples of a message that fits the schema, oldest first. Raises ValueError."""
    moments: dict[tuple[float, str], dict[str, dict[str, float]]] = {}
    seen: dict[object, float] = {}
    for entry in entries:
        if (stamp_s := parse_stamp(entry["timestamp"])) is None:
            raise ValueError(f"{quoted(entry['timestamp'])} is not a time")
        for value in filter(is_used, entry["sampledValue"]):
            name, line = value.get("measurand", ENERGY), _LINES.get(value.get("phase"))
            if line is not None and (number := _number(name, value)) is not None:
                moment = stamp_s, value.get("context", "Sample.Periodic")
                if seen.setdefault((moment, name, line, value.get("location")), number) != number:
                    raise ValueError(f"{name} has two different values for one moment")
                moments.setdefault(moment, defaultdict(dict))[name].setdefault(line, number)
    return [_sample(*moment, moments[moment], voltage_v) for moment in sorted(moments)]


def _number(name: str, value: Mapping[str, Any]) -> float | None:
    factors, least, most = _MEASURANDS[name]
    text, unit = value["value"].strip(), value.get("unit")
    if unit in factors and len(text) < 40 and _NUMBER.fullmatch(text):
        number = round(float(text) * factors[unit], 6)
        if least <= number <= most:
            return max(number, 0.0)
    if name == SOC:  # most wallboxes cannot know it, and send whatever they like
        return None
    raise ValueError(f"{name} cannot be {quoted(text)} {unit or ''}".strip())


def _sample(
    stamp_s: float, context: str, values: Mapping[str, dict[str, float]], voltage_v: float
) -> Sample:
    currents_a = {line: amperes for line, amperes in values[CURRENT].items() if line}
    power_w = _total(values[POWER])
    if power_w is None and currents_a:
        volts = {line: each for line, each in values[VOLTAGE].items() if each >= _LIVE_V}
        power_w = sum(amperes * volts.get(line, voltage_v) for line, amperes in currents_a.items())
    in_use = {line for line, amperes in currents_a.items() if amperes >= _IN_USE_A}
    in_use |= {line for line, watts in values[POWER].items() if line and watts >= _IN_USE_W}
    percent = values[SOC].get(_TOTAL)  # zero stands for unknown
    state_of_charge = percent / 100 if percent else None
    is_repeat = context == "Transaction.Begin"
    return Sample(stamp_s, _total(values[ENERGY]), power_w, state_of_charge, len(in_use), is_repeat)


def _total(lines: Mapping[str, float]) -> float | None:
    return lines.get(_TOTAL, sum(lines.values())) if lines else None
