"""The words for each disagreement, with the settings that would mend it."""

from ..settings import DeviceSettings
from .comparison import Disagreement

__all__ = ["for_counter", "for_counters", "for_night_export", "for_response"]

_MAINS_V = ((105, 130), (207, 253), (360, 440))
_DIRECTIONS = {
    "grid": ("importing", "exporting"),
    "pv": ("producing", "consuming"),
    "battery": ("charging", "discharging"),
}


def for_counters(settings: DeviceSettings, found: Disagreement) -> str:
    """The words for a power and counters that disagree."""
    shown = f"its power showed {found.shown_w:,.0f} W while its counters"
    if found.kind == "reversed":
        ways = _DIRECTIONS.get(settings.role, ("consuming", "producing"))
        counted, other = ways[found.counted_w < 0], ways[found.counted_w > 0]
        return (
            f"its power and its counters disagree in sign: {shown} counted "
            f"{found.counted_w:,.0f} W. If it was {counted}, {_turn(settings, power=True)}. "
            f"If it was {other}, {_turn(settings, counters=True)}"
        )
    advice = "Check the scale of each, and that each covers all phases, tariffs and directions"
    if found.kind == "standing":
        advice = (
            "Map the sum of the counters of all tariffs, and check that both are fresh. If the "
            "counter has large steps, set resolution_wh"
        )
    if any(least <= found.shown_w <= most for least, most in _MAINS_V):
        advice += ". That power could also be a voltage that was mapped by mistake"
    counted = "stood still" if found.kind == "standing" else f"counted {found.counted_w:,.0f} W"
    return f"{shown} {counted}. {advice}"


def for_counter(name: str, *, is_negative: bool) -> str:
    """The words for a counter that should only rise."""
    return (
        f"its counter {name} {'is negative' if is_negative else 'counts down'}. Check its type, "
        "and give it a negative scale if it falls as energy flows. A counter for both directions "
        "is net_wh"
    )


def for_response(settings: DeviceSettings, *, counters_agree: bool) -> str:
    """The words for a grid meter that answers the loads' steps the wrong way round."""
    seen = "its power has the wrong sign: the import fell as a load started, and rose as it stopped"
    backwards = _turn(settings, power=True, counters=True)
    if counters_agree:
        return f"{seen}. Its counters agree, so it may be mounted backwards: {backwards}"
    return (
        f"{seen}. If its counters are right, {_turn(settings, power=True)}. If the meter is "
        f"mounted backwards, {backwards}"
    )


def for_night_export(settings: DeviceSettings, exported_w: float) -> str:
    """The words for a grid meter that shows more export in the dark than any device supplies."""
    return (
        f"it showed an export of {exported_w:,.0f} W at night, which no device supplied. If the "
        f"meter is mounted backwards, {_turn(settings, power=True, counters=True)}. If the home "
        "has a battery or a generator, add it as a device"
    )


def _turn(settings: DeviceSettings, *, power: bool = False, counters: bool = False) -> str:
    """How to turn the sign of the power, of the counters, or of both."""
    if (modbus := settings.modbus) and modbus.sunspec:
        # `invert` turns both, and `invert_power` only the power.
        keys = {"invert": counters, "invert_power": power != counters}
        changes = (
            f"{key} = {'false' if getattr(modbus, key) else 'true'}" for key in keys if keys[key]
        )
        return f"set {' and '.join(changes)}"
    steps = ["turn the sign of the power's scale"] * power
    if (mms := settings.mms) and power:
        steps = [f"set invert = {'false' if mms.invert else 'true'}"]
        if mms.net_energy:  # `invert` turns that counter too
            return steps[0] if counters else "correct the sign in the device"
    return " and ".join(steps + ["swap the two counters"] * counters)
