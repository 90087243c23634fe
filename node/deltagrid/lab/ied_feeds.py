"""What the equipment of `ied run` does while it has no order: a constant power, or a profile."""

import datetime as dt
import math
import time
from pathlib import Path
from zoneinfo import ZoneInfo

from ..files.scenario import load_scenario
from ..iec61850.discovery.mapping import GUESSED_KW
from ..model.errors import InputError
from ..model.local_time import local_day
from ..model.measurement import Role
from ..model.wording import quoted, suggestion

__all__ = ["ORDERED", "Feed", "ProfileFeed"]

ORDERED: tuple[Role, ...] = ("heater", "battery", "switch")

_DAY_S = 86_400
_DEFAULT_POWER_W = 1000.0
_HEATER_KWH = 6.0
_BATTERY_KWH = 10.0


class Feed:
    """What equipment does when it has no order, and how large it is."""

    step_s = 60  # nothing in it changes between multiples of this
    zone = ZoneInfo("UTC")

    def __init__(
        self,
        power_kw: float | None = None,
        rated_kw: float | None = None,
        capacity_kwh: float | None = None,
    ) -> None:
        self.start_s = time.time()
        self._power_w = None if power_kw is None else power_kw * 1000
        self._rated_kw = rated_kw
        self._capacity_kwh = capacity_kwh

    def power_w(self, role: Role, time_s: float) -> float:
        if self._power_w is None:
            return 0 if role in ORDERED else _DEFAULT_POWER_W
        return self._power_w if role in ("grid", "battery") else max(self._power_w, 0)

    def rated_kw(self, role: Role) -> float:
        return self._rated_kw or max(GUESSED_KW[role], abs(self._power_w or 0) / 1000)

    def capacity_kwh(self, role: Role) -> float:
        return self._capacity_kwh or (_HEATER_KWH if role == "heater" else _BATTERY_KWH)

    def modulates(self) -> bool:
        return True


class ProfileFeed(Feed):
    """A feed that replays a member's profiles in a loop, from a time on their first day."""

    def __init__(
        self,
        path: Path,
        member_id: str,
        start: str | None = None,
        rated_kw: float | None = None,
        capacity_kwh: float | None = None,
    ) -> None:
        super().__init__(None, rated_kw, capacity_kwh)
        self._scenario = scenario = load_scenario(path)
        community = scenario.community
        members = {member.id: member for member in community.members}
        if member_id not in members:
            first = quoted(community.members[0].id)
            advice = suggestion(member_id, members) or f"; the first is {first}"
            raise InputError(f"{path}: has no member {quoted(member_id)}{advice}")
        self._member = members[member_id]
        self.step_s, self.zone = community.market.slot_seconds, community.zone
        slot = scenario.slot_at(start or f"{dt.datetime.now(self.zone):%H:%M}")
        self.start_s = slot * self.step_s
        # Whole days, so that noon stays noon. The spare hour is that of a change of clocks.
        length_s = (scenario.end_slot - scenario.first_slot) * self.step_s
        self._period_slots = max(math.ceil((length_s - 3600) / _DAY_S), 1) * _DAY_S // self.step_s

    def power_w(self, role: Role, time_s: float) -> float:
        scenario, heater = self._scenario, self._member.heater
        if role == "heater" and heater:
            tops_up = time_s >= local_day(time_s, self.zone).at_s(heater.top_up_from)
            return self.rated_kw(role) * 1000 * tops_up
        index = (int(time_s // self.step_s) - scenario.first_slot) % self._period_slots
        if role in ORDERED or index >= scenario.end_slot - scenario.first_slot:
            return 0
        pv = scenario.pv_milliwh[self._member.id][index]
        demand = scenario.demand_milliwh[self._member.id][index]
        return {"pv": pv, "load": demand, "grid": demand - pv}[role] * 3.6 / self.step_s

    def rated_kw(self, role: Role) -> float:
        heater, market = self._member.heater, self._scenario.community.market
        own_kw = {
            "pv": self._member.pv_kw,
            "heater": heater.power_kw if heater else 0,
            "grid": min(market.max_power_kw, 1000),
        }
        return self._rated_kw or own_kw.get(role) or super().rated_kw(role)

    def capacity_kwh(self, role: Role) -> float:
        if role == "heater" and self._member.heater:
            return self._capacity_kwh or self._member.heater.capacity_kwh
        return super().capacity_kwh(role)

    def modulates(self) -> bool:
        return not self._member.heater or self._member.heater.modulating
