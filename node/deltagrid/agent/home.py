"""Everything that a home does with no ledger: metering, and running its own assets."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import PriceInterval, milliwh_from_watts

from ..model.measurement import COMMANDED_ROLES, DEADBAND_W, Measurement
from .asset import NO_ORDER, Asset, BatteryOrder, Step
from .backlog import Backlog, MeteredSlot
from .battery import BatteryControl
from .comfort import ComfortControl
from .heater import HeaterControl
from .offers import JointOffer
from .own_sun import OwnSun
from .ports import Devices
from .supply import SupplyControl

__all__ = ["Home", "Position", "Shape"]

_Asset = TypeVar("_Asset", bound=Asset)
_NAMED_KINDS = {
    "heater": HeaterControl,
    "battery": BatteryControl,
    "supply": SupplyControl,
    "thermostats": ComfortControl,
}

Shape = frozenset[tuple[Asset, bool]]  # the loads in an offer, and whether each is all or nothing


class Position(NamedTuple):
    """What a home brings to a round."""

    balance_milliwh: int
    offer: pb.Offer | None


class Home:
    """A home's meters and its list of assets. Threads that share it must hold `lock`.

    `heater`, `battery`, `supply` and `thermostats` are released ways to give and find four kinds.
    """

    def __init__(
        self,
        devices: Devices,
        slot_seconds: int,
        backlog: Backlog,
        heater: HeaterControl | None = None,
        *,
        battery: BatteryControl | None = None,
        supply: SupplyControl | None = None,
        thermostats: Mapping[str, ComfortControl] = {},
        assets: Iterable[Asset] = (),
    ) -> None:
        self.lock = threading.RLock()
        self.backlog = backlog
        self.assets = list(assets)
        self.heater, self.battery = (
            heater or self.find(HeaterControl),
            battery or self.find(BatteryControl),
        )
        self.supply = supply or self.find(SupplyControl)
        self.thermostats = thermostats or {
            a.role: a for a in self.assets if isinstance(a, ComfortControl)
        }
        self._on_grid = True
        self._devices = devices
        self._slot_seconds = slot_seconds
        self._crumb_milliwh = milliwh_from_watts(DEADBAND_W, slot_seconds)
        self._last_slot: MeteredSlot | None = None
        self._own_sun = OwnSun(slot_seconds)
        self._offer, self._offered_slot = JointOffer(), -1

    def __setattr__(self, name: str, value: Any) -> None:
        """Keep `assets` in step with the four attributes, which programs may assign."""
        if kind := _NAMED_KINDS.get(name):
            by_role = value if name == "thermostats" else {value.role: value} if value else {}
            for role, asset in by_role.items():
                asset.role = role
            kept = [a for a in self.assets if not isinstance(a, kind) or a in by_role.values()]
            self.assets = kept + [asset for asset in by_role.values() if asset not in kept]
            self._buyers = [asset for asset in self.assets if asset.takes_orders]
            # A battery that is not under the agent's control has the surplus before any load.
            self._leads_battery = any(asset.role == "battery" for asset in self.assets)
            if battery := self.find(BatteryControl):
                battery.keeps_reserve = self.find(SupplyControl) is not None
        super().__setattr__(name, value)

    @property
    def has_loads(self) -> bool:
        return bool(self.assets)

    def find(self, kind: type[_Asset]) -> _Asset | None:
        return next((asset for asset in self.assets if isinstance(asset, kind)), None)

    def note_panels(self, pv_kw: float) -> None:
        """Tell the battery the rating of the home's panels, which is 0 if it has none."""
        if self.battery:
            self.battery.interest.pv_kw = pv_kw

    def take_prices(self, prices: Sequence[PriceInterval]) -> None:
        """Replace the grid's prices, by which its assets judge what pays their owner."""
        self._own_sun.prices = prices
        for asset in self.assets:
            if asset.needs_prices:
                asset.take_prices(prices)

    def meter(self) -> list[MeteredSlot]:
        """Take in the slots that the devices have completed, and return them."""
        metered = []
        for flows in self._devices.take_slots():
            self._last_slot = self.backlog.append(flows)
            metered.append(self._last_slot)
            for asset in self.assets:
                asset.note_slot(flows, self._last_slot)
            if self.heater:
                self._own_sun.note_slot(self.heater, self._last_slot)
        return metered

    def declines_order(self, time_s: float) -> bool:
        """Whether the one load that takes the market's orders has proved unable to."""
        return len(self._buyers) == 1 and self._buyers[0].declines_orders(time_s)

    def offer_shape(self, slot: int) -> Shape | None:
        """Which loads make an offer. None if that is not known, or `declines_order` says enough."""
        buyers = self._buyers
        can_change = len(buyers) > 1 or (buyers and buyers[0].comes_and_goes)
        if not (can_change and (slot == self._offered_slot or self._gather_offers(slot))):
            return None
        return frozenset((load, offer.all_or_nothing) for load, offer in self._offer.parts.items())

    def has_metered(self, slot: int) -> bool:
        return self._last_slot is not None and self._last_slot.slot >= slot

    def balance_milliwh(self, slot: int) -> int | None:
        """PV less demand and local use in the slot before `slot`; None if that is not metered.

        Power drawn on an order is left out, so that orders cannot start rounds.
        """
        last = self._last_slot
        if last is None or last.slot != slot - 1:
            return None
        if self._is_distrusted:
            return 0
        local_use = sum(self._own_uses_milliwh(last)) if self.assets else 0
        balance = last.surplus_milliwh - local_use
        for asset in self.assets:
            balance = asset.adjusted_balance_milliwh(last, balance)
        # A load follows the surplus only to within a few watts. That crumb is no surplus.
        return 0 if local_use and 0 < balance <= self._crumb_milliwh else balance

    def position(self, slot: int) -> Position:
        """The balance, and one offer for all the loads."""
        if not self.assets:
            return Position(self.balance_milliwh(slot) or 0, None)
        # The contract refuses a reading that offers more than the community's limit.
        most_w = int((self.backlog.limit_milliwh - 1) * 3.6 / self._slot_seconds)
        offer = self._offer.whole(most_w) if self._gather_offers(slot) else None
        return Position(self.balance_milliwh(slot) or 0, offer)

    def battery_offer(self, slot: int) -> pb.BatteryOffer | None:
        last, seconds = self._last_slot, self._slot_seconds
        if not (self._leads_battery and last and last.slot == slot - 1 and self._can_trade):
            return None
        surplus_w = (last.pv_milliwh - last.demand_milliwh) * 3.6 / seconds
        own_w = sum(self._own_uses_milliwh(last)) * 3.6 / seconds
        offers = (asset.storage_offer(slot * seconds, surplus_w, own_w) for asset in self.assets)
        return next(filter(None, offers), None)

    def sense(self, time_s: float) -> None:
        """Bring what the assets know of their devices up to date."""
        for asset in self.assets:
            asset.observe(time_s, self._devices)

    def measurements(self) -> dict[str, Measurement]:
        """What the devices that answer say now, by role, as the assets understand it."""
        # Devices that were written for a heater alone have no such method.
        measure = getattr(self._devices, "measurement", lambda role: None)
        found = {role: it for role in ("grid", "pv", *COMMANDED_ROLES) if (it := measure(role))}
        return found | {a.role: a.corrected(found[a.role]) for a in self.assets if a.role in found}

    def control(self, time_s: float, order_w: int, battery_order: BatteryOrder = NO_ORDER) -> None:
        """Run every asset by its own rule and the orders in force."""
        if not self.assets:
            return
        power, surplus_w = self._devices.power(), 0.0
        if power:
            # What such a battery gives is no surplus, or a load would keep itself running on it.
            unled_w = 0 if self._leads_battery else max(power.battery_w, 0)
            surplus_w = power.pv_w - power.demand_w - unled_w
        self.sense(time_s)
        step = Step(time_s, self._devices, power, surplus_w, battery_order, self._on_grid)
        for asset in self.assets:
            asset.prepare(step)
        orders_w = self._shares_w(time_s, order_w) if order_w and self._on_grid else {}
        for asset in self.assets:
            asset.claim(step, orders_w.get(asset, 0))
        for asset in self.assets:
            asset.switch(step)
        self._on_grid = step.on_grid
        for asset in self.assets:
            asset.command(step)

    @property
    def _is_distrusted(self) -> bool:
        return bool(getattr(self._devices, "is_distrusted", False))

    @property
    def _can_trade(self) -> bool:
        return self._on_grid and not self._is_distrusted

    def _gather_offers(self, slot: int) -> bool:
        """Ask the loads what they could take. False while the slot before is not metered."""
        last, time_s, offers = self._last_slot, slot * self._slot_seconds, {}
        if last is None or last.slot != slot - 1:
            return False
        for asset, own_use in zip(self.assets, self._own_uses_milliwh(last), strict=True):
            offer = asset.load_offer(time_s, own_use) if self._can_trade else None
            if offer and self.heater and asset is self.heater:
                offer = self._own_sun.narrowed(self.heater, time_s, offer)
            if offer:
                offers[asset] = offer
        self._offer.gather(time_s, offers)
        self._offered_slot = slot
        return True

    def _shares_w(self, time_s: float, order_w: int) -> Mapping[Asset, int]:
        if len(self._buyers) < 2:
            return dict.fromkeys(self._buyers, order_w)
        if (slot := int(time_s // self._slot_seconds)) != self._offered_slot:
            self._gather_offers(slot)
        return self._offer.share(time_s, order_w)

    def _own_uses_milliwh(self, metered: MeteredSlot) -> list[int]:
        left_milliwh = metered.surplus_milliwh + self._leads_battery * metered.battery_milliwh
        uses: list[int] = []
        for asset in self.assets:
            uses.append(asset.own_use_milliwh(metered, left_milliwh))
            left_milliwh -= uses[-1]
        return uses
