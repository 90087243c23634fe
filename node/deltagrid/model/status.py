"""A home's present state, as its aggregator, MQTT, metrics and pages show it."""

from dataclasses import dataclass
from itertools import chain, repeat

from .problems import Problem

__all__ = ["DeviceStatus", "HomeStatus"]


@dataclass(frozen=True)
class DeviceStatus:
    id: str
    role: str
    online: bool
    reads_by: str
    commands_by: str | None = None
    problem: str | None = None
    power_w: float | None = None  # forward, as in Measurement
    commanded_w: float | None = None
    state_of_charge: float | None = None  # 0 to 1
    closed: bool | None = None
    temperature_c: float | None = None
    ready: bool | None = None
    distrust: str | None = None  # why its values are not believed; `problem` ends with it
    activity: str | None = None  # what its control is doing, in a sentence


@dataclass(frozen=True)
class HomeStatus:
    """None is not known at present. Money is in the currency, and a positive cost is paid."""

    member: str
    currency: str
    time_s: float
    devices: tuple[DeviceStatus, ...] = ()
    pv_w: float | None = None
    demand_w: float | None = None
    flex_w: float | None = None
    net_w: float | None = None  # positive when the home exports
    imported_wh: float = 0  # since the node first ran, and never falling
    exported_wh: float = 0
    pv_wh: float = 0
    heater_fill: float | None = None  # 0 to 1
    ledger_reachable: bool = False
    rounds: int = 0
    unrecorded_slots: int = 0
    order_w: int = 0
    max_power_w: int | None = None  # the community's limit
    buy_per_kwh: float | None = None
    sell_per_kwh: float | None = None
    local_per_kwh: float | None = None  # of the slot that settled last
    cost: float | None = None  # since joining
    problems: tuple[str, ...] = ()  # none when the node is healthy
    problem_kinds: tuple[str, ...] = ()  # one for each problem
    certificates_expire_s: tuple[tuple[str, float], ...] = ()  # a name, and a Unix time

    def problems_with_kinds(self) -> list[Problem]:
        return list(map(Problem, chain(self.problem_kinds, repeat("other")), self.problems))
