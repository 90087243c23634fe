"""Orders as charging profiles that expire, and how often one may be written."""

import math
from typing import Any, NamedTuple

from .timing import NEVER_S, is_within, stamp

__all__ = [
    "PROFILE_ID",
    "Form",
    "Order",
    "Pacing",
    "Profile",
    "current_deciamps",
    "profile_request",
]

PROFILE_ID = 1618

_LEAST_DECIAMPS = 60  # IEC 61851 cannot signal less to a car
_LEAD_S = 60  # so that a profile is in force at once on a clock that is a little behind
_RISE_GAP_S, _FALL_GAP_S = 30, 10
_LEAST_RISE_DECIAMPS = 5
_RENEWAL_SHARE, _LAST_SHARE = 0.45, 0.1  # of an order's life


class Order(NamedTuple):
    """The most that the car may take, as the node has asked it."""

    power_w: float
    given_s: float
    until_s: float


class Profile(NamedTuple):
    """A limit for each phase, and the state of the wallbox that it was made for."""

    deciamps: int
    until_s: float
    clock_ahead_s: float
    occasion: int


class Form(NamedTuple):
    """A way to write a profile. Wallboxes differ in which they accept."""

    unit: str
    stack_level: int
    names_phases: bool


def current_deciamps(power_w: float, phases: int, voltage_v: float) -> int:
    """The highest current within a power, in tenths of an ampere; zero below the minimum."""
    deciamps = math.floor(10 * power_w / (phases * voltage_v) + 1e-9)
    return deciamps if deciamps >= _LEAST_DECIAMPS else 0


def profile_request(
    profile: Profile, form: Form, *, connector: int, phases: int, voltage_v: float, now_s: float
) -> dict[str, Any]:
    """A SetChargingProfile request. Both `validTo` and `duration` end it, by the box's clock."""
    tenths = profile.deciamps
    if form.unit == "W":
        tenths = math.floor(tenths * phases * voltage_v + 1e-6)
    period = {"startPeriod": 0, "limit": tenths / 10}
    if form.names_phases:
        period["numberPhases"] = phases
    start_s = max(math.floor(now_s + min(profile.clock_ahead_s, 0)) - _LEAD_S, 0)
    end_s = max(math.floor(profile.until_s + profile.clock_ahead_s), start_s + 1)
    return {
        "connectorId": connector,
        "csChargingProfiles": {
            "chargingProfileId": PROFILE_ID,
            "stackLevel": form.stack_level,
            "chargingProfilePurpose": "TxDefaultProfile",
            "chargingProfileKind": "Absolute",
            "validFrom": stamp(start_s),
            "validTo": stamp(end_s),
            "chargingSchedule": {
                "startSchedule": stamp(start_s),
                "duration": end_s - start_s,
                "chargingRateUnit": form.unit,
                "chargingSchedulePeriod": [period],
            },
        },
    }


class Pacing:
    """Decides which profiles are worth a write, since a wallbox keeps each one in its flash.

    A lower limit always goes at once, because a fuse may depend on it.
    """

    def __init__(self) -> None:
        self.installed: Profile | None = None
        self._changed_at_s = self._fell_at_s = NEVER_S

    def due(
        self, wanted: Profile, order: Order, now_s: float, *, is_vacant: bool
    ) -> Profile | None:
        """The profile to write now, if any."""
        installed = self.installed
        if installed is None or installed.occasion != wanted.occasion:
            return wanted
        if installed.clock_ahead_s != wanted.clock_ahead_s:
            return wanted
        rise = wanted.deciamps - installed.deciamps
        if rise < 0 and is_within(_FALL_GAP_S, self._fell_at_s, now_s):
            # The order keeps falling, so get ahead of it by whole amperes.
            return wanted._replace(deciamps=wanted.deciamps // 10 * 10)
        added_s, life_s = wanted.until_s - installed.until_s, order.until_s - order.given_s
        if rise < 0 or added_s < -1:
            return wanted
        is_settled = not is_within(_RISE_GAP_S, self._changed_at_s, now_s)
        if rise >= _LEAST_RISE_DECIAMPS and is_settled:
            return wanted
        is_ending = added_s >= 1 and installed.until_s - now_s < _LAST_SHARE * life_s
        is_renewed = added_s >= _RENEWAL_SHARE * life_s or is_ending
        return wanted if is_renewed and not is_vacant else None

    def note_written(self, before: Profile | None, written: Profile, now_s: float) -> None:
        if before and written.deciamps != before.deciamps:
            self._changed_at_s = now_s
        if before and written.deciamps < before.deciamps:
            self._fell_at_s = now_s
        self.installed = written
