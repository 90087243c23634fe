"""A made-up kind of asset: a pool's pump, which runs on spare sun until its day's work is done.

In the product, each of these classes would be a file in its wing.
"""

from deltagrid.agent.asset import Asset
from deltagrid.lab.part import Part
from deltagrid.model.section import AssetSettings, PowerKw
from deltagrid_chaincode import records_pb2 as pb


class Pump(AssetSettings):
    power_kw: PowerKw
    daily_kwh: float


class Control(Asset):
    role, takes_orders = "pump", True

    def __init__(self, pump, slot_seconds):
        self.rated_w, self.slot_seconds = pump.power_kw * 1000, slot_seconds
        self.left_milliwh = round(pump.daily_kwh * 1e6)
        self.wanted_w = 0

    @classmethod
    def build(cls, key, place, slot_seconds):
        return cls(place.assets[key], slot_seconds)

    @property
    def most_w(self):
        return min(self.rated_w, self.left_milliwh * 3.6 / self.slot_seconds)

    def note_slot(self, flows, metered):
        self.left_milliwh -= flows.others_milliwh.get(self.role, 0)

    def claim(self, step, order_w):
        own_w = min(max(step.surplus_w - step.own_w, 0), self.most_w)
        self.wanted_w = min(own_w + order_w, self.most_w)
        step.own_w += own_w
        step.claimed_w += self.wanted_w

    def command(self, step):
        step.devices.command(self.role, self.wanted_w if step.loads_on else 0)

    def own_use_milliwh(self, metered, surplus_milliwh):
        return min(metered.others_milliwh.get(self.role, 0), max(surplus_milliwh, 0))

    def load_offer(self, time_s, own_use_milliwh):
        spare_w = int(self.most_w - own_use_milliwh * 3.6 / self.slot_seconds)
        return (
            pb.Offer(spare_w=spare_w, capacity_milliwh=self.left_milliwh) if spare_w > 0 else None
        )


class Motor(Part):
    def __init__(self, pump):
        self.rated_w = pump.power_kw * 1000

    @classmethod
    def build(cls, key, place):
        return cls(place.assets[key])

    def draw(self, time_s, duration_s, order_w):
        return round(min(order_w or 0, self.rated_w) * duration_s / 3.6)
