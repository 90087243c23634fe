"""A battery's physics. Power is at its terminals to the home, and positive while it charges."""

from .files.assets import Battery

__all__ = ["clamp", "power_range_w", "soc_after"]


def clamp(value: float, lowest: float, highest: float) -> float:
    return max(lowest, min(value, highest))


def power_range_w(
    battery: Battery, soc: float, duration_s: float, floor_soc: float, ceiling_soc: float
) -> tuple[float, float]:
    """The least and most power that it can hold for this long. Zero always lies between them."""
    rated_w, whole_w = battery.power_kw * 1000, battery.capacity_kwh * 3.6e6 / duration_s
    return (
        -clamp((soc - floor_soc) * whole_w * battery.efficiency, 0, rated_w),
        clamp((ceiling_soc - soc) * whole_w / battery.efficiency, 0, rated_w),
    )


def soc_after(battery: Battery, soc: float, power_w: float, duration_s: float) -> float:
    stored_w = power_w * battery.efficiency if power_w > 0 else power_w / battery.efficiency
    return soc + stored_w * duration_s / (battery.capacity_kwh * 3.6e6)
