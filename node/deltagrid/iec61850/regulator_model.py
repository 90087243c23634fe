"""ZRGL, the charge regulator of Tradacete et al. 2021 (doi:10.3390/s21041202), appendix A."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..files.community import Member
from ..model.backup import STATE_SERIES, Regulator, State
from ..model.measurement import DEADBAND_W, Measurement
from ..model.series import Series
from . import cdc
from .binding import Value
from .model import DataObject, DataSet, LogicalNode, ReportControl
from .site_model import stamped_values

__all__ = ["regulator_node", "regulator_values"]

_NODE = "ZRGL1"
_NAMESPACE = "deltagrid:2025A"
_HERTZ = cdc.Units(33)
_LATE_STEPS = 2  # for which a plugin's last value still counts
_UNKNOWN, _OTHER = (0, "unknown"), (99, "other")
_DISCONNECTED, _NOT_DELIVERING, _DELIVERING = 1, 2, 3

# A data object, its key in `Regulator`, and the names of its values from 1.
_TYPES = {
    "IsoTyp": ("isolation", "low-frequency", "high-frequency", "grounded", "isolated-source"),
    "VRegTyp": ("regulation", "fixed", "variable", "filtered", "unregulated"),
    "ConvTyp": ("conversion", "boost", "buck", "buck-boost"),
    "CoolTyp": ("cooling", "passive", "fan", "fluid", "heat-pipe"),
    "OutFilTyp": ("output_filter", "none", "L", "LC", "LCL"),
}
# A data object, and the series of the `backup-site` plugin that it shows.
_SENSORS = {
    "HeatSinkTm": ("heat_sink_temperature", cdc.CELSIUS),
    "EnclTmp": ("enclosure_temperature", cdc.CELSIUS),
    "AmbAirTem": ("air_temperature", cdc.CELSIUS),
    "FanSpdVal": ("fan_speed", _HERTZ),
}


def regulator_node(member: Member | None = None) -> LogicalNode:
    """The ZRGL logical node, with the member's settings.

    A setting has no quality, so one that is not known is 0.
    """
    modes = _UNKNOWN, *enumerate(("disconnected", "not-delivering", "delivering"), 1), _OTHER
    states = tuple((state.value, state.name.lower()) for state in State)
    status = (
        cdc.ens("GridModSt", modes, description="Off the grid; or on it, without or with PV"),
        cdc.sps("Stdby", description="Neither the panels nor the battery move any power"),
        cdc.sps("CurLev", description="The panels give current"),
        cdc.ens("CtlSt", states, description="The state of the site's controller"),
        cdc.sps("LodShd", description="The sheddable loads are off"),
    )
    measured = (
        *(cdc.mv(name, units) for name, (_, units) in _SENSORS.items()),
        cdc.mv("BatVol", cdc.VOLT, description="At the cells"),
        cdc.mv("BatAmp", cdc.AMPERE, description="Positive while the battery charges"),
        cdc.mv("SocPct", cdc.PERCENT, description="The charge that the node goes by"),
    )
    objects = cdc.lpl(lnNs=_NAMESPACE), *_settings(member), *status, *measured
    members = tuple((f"Site/{_NODE}.{data.name}", "ST") for data in status)
    return replace(
        cdc.logical_node("ZRGL", *objects, description="Charge regulator"),
        data_sets=(DataSet("Status", members),),
        reports=(ReportControl("Status", "Status", instances=2),),
    )


def regulator_values(
    time_s: float, devices: Mapping[str, Measurement], series: Sequence[Series]
) -> dict[str, Value]:
    """The values of the ZRGL node, by reference within the domain. Unknown ones are invalid."""
    pv, battery, tie, shed = (
        devices.get(role, Measurement()) for role in ("pv", "battery", "tie", "shed")
    )
    has_sun = None if pv.power_w is None else pv.power_w > DEADBAND_W
    stands_by = None
    if has_sun is not None and battery.power_w is not None:
        stands_by = not has_sun and abs(battery.power_w) <= DEADBAND_W
    state, soc = _latest(series, STATE_SERIES, time_s), battery.state_of_charge
    shown: dict[str, float | None] = {
        "GridModSt.stVal": _grid_mode(tie.closed, has_sun),
        "Stdby.stVal": stands_by,
        "CurLev.stVal": has_sun,
        "CtlSt.stVal": next((each.value for each in State if each.value == state), None),
        "LodShd.stVal": None if shed.closed is None else not shed.closed,
        **{f"{data}.mag.f": _latest(series, name, time_s) for data, (name, _) in _SENSORS.items()},
        "BatVol.mag.f": battery.voltage_v,
        "BatAmp.mag.f": battery.current_a,
        "SocPct.mag.f": None if soc is None else 100 * soc,
    }
    values: dict[str, Value] = {}
    for attribute, value in shown.items():
        data, _, path = attribute.partition(".")
        values |= stamped_values(f"{_NODE}.{data}", path, value, time_s)
    return values


def _settings(member: Member | None) -> list[DataObject]:
    plate = member.backup.regulator if member and member.backup else Regulator()
    rated_w = 1000 * (plate.power_kw or (member.pv_kw if member else 0))
    float_v = member.battery.float_voltage_v if member and member.battery else None
    ratings = (
        ("WRtg", rated_w, cdc.WATT),
        ("SwHz", plate.switching_hz, _HERTZ),
        ("OutWSet", rated_w, cdc.WATT),  # the node never asks for less
        ("InALim", plate.input_limit_a, cdc.AMPERE),
        ("InVLim", plate.input_limit_v, cdc.VOLT),
        ("OutVSet", float_v, cdc.VOLT),
        ("OutALim", plate.output_limit_a, cdc.AMPERE),
    )
    objects = [cdc.asg(name, value or 0.0, units) for name, value, units in ratings]
    for data, (key, *names) in _TYPES.items():
        enum = _UNKNOWN, *enumerate(names, 1), _OTHER
        ordinals = {name: ordinal for ordinal, name in enum}
        objects.append(cdc.eng(data, enum, ordinals[getattr(plate, key) or "unknown"]))
    return objects


def _grid_mode(is_on_grid: bool | None, has_sun: bool | None) -> int | None:
    if is_on_grid is False:
        return _DISCONNECTED
    if is_on_grid is None or has_sun is None:
        return None
    return _DELIVERING if has_sun else _NOT_DELIVERING


def _latest(series: Sequence[Series], name: str, time_s: float) -> float | None:
    for each in series:
        if each.name == name and each.values:
            place = int((time_s - each.start_s) // each.step_s)
            if 0 <= place < len(each.values) + _LATE_STEPS:
                return each.values[min(place, len(each.values) - 1)]
    return None
