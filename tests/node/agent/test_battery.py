from types import SimpleNamespace

import pytest

from deltagrid.agent.backlog import MeteredSlot
from deltagrid.agent.battery import BatteryControl, BatteryOrder
from deltagrid.agent.metering import SlotMeter
from deltagrid.devices.device import Device
from deltagrid.devices.settings import DeviceSettings
from deltagrid.devices.site import Metering, Site
from deltagrid.files.community import load_community
from deltagrid.lab.battery import SimulatedBattery
from deltagrid.model.battery import Battery
from deltagrid.model.measurement import Measurement
from deltagrid.plugins import BatteryOffer, BatteryPlan, Bid
from deltagrid.service.assembly import new_home
from tests.runs import HEATER, between, bills, deltagrid, read_csv, simulate, write_community

BID = Bid(0.02, 0.03)


def control_at(soc, plan=None, offer=None):
    control = BatteryControl(Battery(capacity_kwh=10, power_kw=3), 60)
    control.soc = soc
    control.plans = [BatteryPlan(0, 1e9, **plan)] if plan else []
    control.offers = [BatteryOffer(0, 1e9, **offer)] if offer else []
    return control


@pytest.mark.parametrize(
    ("soc", "plan", "surplus_w", "heating_w", "power_w"),
    [
        (0.5, None, 1000, 0, 1000),
        (0.5, None, 1000, 600, 400),
        (0.5, None, -500, 1500, -500),
        (0.5, None, -9000, 0, -3000),
        (0.85, None, 1000, 0, 0),
        (0.1, None, -1000, 0, 0),
        (0.5, {"least_w": 2000}, -500, 0, 2000),
        (0.5, {"least_w": 2000, "import_limit_w": 1500}, -500, 0, 1000),
        (0.5, {"floor_soc": 0.6}, -2000, 0, 0),
        (0.5, {"floor_soc": 0.6, "import_limit_w": 1500}, -2000, 0, -500),
        (None, None, 1000, 0, None),
    ],
)
def test_the_fast_loop(soc, plan, surplus_w, heating_w, power_w):
    assert control_at(soc, plan).setpoint_w(0, surplus_w, heating_w) == power_w


def test_only_a_call_that_it_bid_for_takes_it_into_its_reserve():
    call, sharing = BatteryOrder(-1000, serves_call=True), BatteryOrder(-1000)
    bids = {"up": BID, "down": BID, "give_above_soc": 0}
    assert control_at(0.15, offer=bids).setpoint_w(0, 0, 0, call) == -1000
    assert control_at(0.15, offer=bids).setpoint_w(0, 0, 0, sharing) == 0
    assert control_at(0.05, offer=bids).setpoint_w(0, 0, 0, call) == 0
    assert control_at(0.5).setpoint_w(0, 0, 0, call) == 0


def test_one_plugins_sharing_leaves_anothers_bids():
    control = control_at(0.5, offer={"take_below_soc": 0})
    control.offers.append(BatteryOffer(0, 1e9, up=BID, down=BID))
    offer = control.offer(0, 0, 0)
    assert (offer.charge_w, offer.up.most_w, offer.down.most_w) == (0, 3000, 3000)


def test_what_an_order_added_is_counted_by_the_second():
    control = control_at(0.5)
    for time_s, order_w in (30, 1200), (45, 600), (61, 0):
        control.setpoint_w(time_s, 500, 0, BatteryOrder(order_w))
    own_milliwh = round(500 * 30 / 3.6)
    taken = [
        control.ordered_milliwh(MeteredSlot(0, 0, 0, 0, own_milliwh + more))
        for more in (9000, 3000, -50)
    ]
    assert taken == [7500, 3000, 0]  # of what its meter shows, and never more than was ordered


def test_a_battery_that_ignores_its_orders_earns_nothing_and_leaves_the_call_to_another(
    tmp_path, monkeypatch
):
    obey = SimulatedBattery.run

    def run(self, duration_s, setpoint_w, *more, **named):
        return obey(self, duration_s, 0 if self.battery.soc == 0.8 else setpoint_w, *more, **named)

    monkeypatch.setattr(SimulatedBattery, "run", run)
    homes, extra = {"deaf": (0, 0), "good": (0, 0)}, {"deaf": battery(0.8), "good": battery(0.5)}
    path = write_community(tmp_path / "in", homes, market="slot_seconds = 1800", extra=extra)
    simulate(path, tmp_path, "--plugin", "vpp", "--set-point", "2@10:00-11:00")
    assert bills(tmp_path, "plant_revenue")["deaf"] == 0
    second = [row for row in read_csv(tmp_path / "flows.csv") if "T10:30" in row["time"]]
    assert [float(row["flex_wh"]) for row in second] == [0, -1000]


class Lagging:
    """A driver whose values are `age_s` old, and are renewed every `period_s`."""

    mapped, reads_by, commands_by = frozenset({"power_w"}), "test", "test"

    def __init__(self, powers_w, period_s, age_s, **more):
        self.powers_w, self.period_s, self.age_s, self.more = powers_w, period_s, age_s, more
        self.order_w = 0

    def read(self, fresh=False):
        second = (len(self.powers_w) - 1) // self.period_s * self.period_s
        return Measurement(self.powers_w[max(second - self.age_s, 0)], **self.more)

    def command(self, power_w, until_s):
        self.order_w = power_w


@pytest.mark.parametrize(
    ("meter", "inverter"),
    [((1, 0), (1, 0)), ((3, 0), (1, 0)), ((10, 2), (1, 0)), ((60, 0), (1, 0)), ((1, 0), (5, 1))],
)
def test_the_loop_settles_whichever_device_is_slow(tmp_path, meter, inverter):
    community = load_community(write_community(tmp_path, {"a": (0, 0)}, extra={"a": battery(0.5)}))
    grid_w, battery_w = [500.0], [0.0]
    clock = SimpleNamespace(
        time_s=lambda: 1.8e9 + len(grid_w), steady_s=lambda: len(grid_w), problem=lambda: None
    )
    drivers = {
        "grid": Lagging(grid_w, *meter),
        "battery": Lagging(battery_w, *inverter, state_of_charge=0.5),
    }
    table = {"rated_kw": 4, "mms": {"address": "127.0.0.1:1", "power": "A/MMXU1.TotW"}}
    site = Site(Metering(SlotMeter(60)), clock, relay_heater=False)
    site.replace_devices(
        Device(DeviceSettings(id=role, role=role, **table), driver, clock, order_s=180)
        for role, driver in drivers.items()
    )
    home = new_home(community, "a", site)
    for _ in range(400):
        for device in site.devices.values():
            site.poll(device)
        home.control(clock.time_s(), 0)
        site.devices["battery"].send()
        battery_w.append(drivers["battery"].order_w)
        grid_w.append(500 + battery_w[-1])
    assert min(battery_w) > -1000
    assert battery_w[-100:] == pytest.approx([-500] * 100, abs=10)


def battery(soc):
    return f"battery = {{ capacity_kwh = 10, power_kw = 3, soc = {soc} }}\n"


@pytest.mark.parametrize("command", ["simulate", "testbed"])
def test_a_neighbours_surplus_brings_two_batteries_level(tmp_path, command):
    homes = {"sun": (between(1, 4, 2), 0), "low": (0, 0), "high": (0, 0)}
    extra = {"low": battery(0.2), "high": battery(0.4)}
    path = write_community(tmp_path / "in", homes, market="slot_seconds = 900", extra=extra)
    path.write_text(path.read_text().replace("pv_kw = 10\nbattery", "battery"))  # no panels
    summary = deltagrid(command, path, "--out", tmp_path, "--json").json
    low, high = (float(row["soc"]) for row in read_csv(tmp_path / "devices.csv")[-2:])
    assert low == pytest.approx(high, abs=0.01)
    assert low + high == pytest.approx(0.6 + 6 * 0.9 / 10, abs=1e-3)
    assert summary["rounds"] <= 26  # no order starts another round


def test_a_home_alone_pays_its_cost_alone_and_fills_its_heater(tmp_path):
    homes = {"a": (between(10, 13, 2.5), 0.4)}
    simulate(write_community(tmp_path / "in", homes, extra={"a": battery(0.3) + HEATER}), tmp_path)
    assert float(bills(tmp_path)["a"]) == pytest.approx(
        float(bills(tmp_path, "cost_alone")["a"]), abs=1e-4
    )
    rows = read_csv(tmp_path / "devices.csv")
    assert sum(float(row["heater_wh"]) for row in rows) == pytest.approx(3600)
    assert max(float(row["battery_wh"]) for row in rows) > 0


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("battery = { capacity_kwh = 5, power_kw = 2, min_soc = 0.9 }", "must be under max_soc"),
        ("battery = { capacity_kwh = 5, power_kw = 2, hard_min_soc = 0.2 }", "above min_soc"),
        ("battery = { capacity_kwh = 5, power_kw = 200 }", "over market.max_power_kw"),
        ("battery = { capacity_kwh = 5, power_kw = 2, soc = 50 }", "soc"),
        ("backup = {}", "needs a battery"),
    ],
)
def test_a_senseless_battery_is_refused(tmp_path, table, cause):
    ran = deltagrid(
        "simulate",
        write_community(tmp_path, {"a": (0, 1)}, extra={"a": table}),
        "--out",
        tmp_path / "out",
    )
    assert (ran.code, cause in ran.err) == (2, True), ran.err
