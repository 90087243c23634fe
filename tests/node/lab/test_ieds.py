import math
from contextlib import ExitStack, closing

import pytest

from deltagrid.devices.driver import DeviceError
from deltagrid.devices.mms.driver import MmsDriver
from deltagrid.devices.mms.settings import MmsSettings
from deltagrid.iec61850.binding import Client
from deltagrid.iec61850.discovery import discover
from deltagrid.lab.ieds import KINDS, SimulatedIed
from deltagrid.model.measurement import Measurement
from deltagrid_network.addresses import LOOPBACK, Address, free_port
from tests.components import need_raw_sockets

EVERYTHING = Measurement(-1250.5, 987_654_321.001, 0.002, None, 0.25, True)


class Lab(ExitStack):
    now_s = 1_800_000_000.0
    interface = None

    def time_s(self):
        return self.now_s

    def ied(self, kind, listen=None):
        listen = listen or Address(LOOPBACK, free_port())
        return self.enter_context(
            SimulatedIed(
                kind, "Home", listen, clock=self, rated_w=2000.1, goose_interface=self.interface
            )
        )

    def driver(self, ied):
        settings = MmsSettings.model_validate(ied.settings() | {"timeout_s": 20})
        return self.enter_context(closing(MmsDriver(settings, clock=self, poll_s=1)))

    def order(self, driver, ied, power_w):
        driver.command(power_w, self.now_s + 600)
        assert ied.wait_for_setpoint(power_w, self.now_s + 600, 30)


@pytest.fixture
def lab():
    with Lab() as lab:
        yield lab


@pytest.fixture(params=["GOOSE", "MMS control"])
def path(request, lab):
    if request.param == "GOOSE":
        need_raw_sockets()
        lab.interface = "lo"
    return request.param


@pytest.mark.parametrize("kind", KINDS)
def test_what_is_published_is_read_to_the_milliwatt_hour(lab, kind):
    ied = lab.ied(kind)
    driver = lab.driver(ied)
    expected = Measurement(**{field: getattr(EVERYTHING, field) for field in driver.mapped})
    assert driver.read(fresh=True) == Measurement()
    for invalid in (Measurement(), Measurement(math.nan, math.inf, 1e30, None, 1e300)):
        ied.publish(EVERYTHING, lab.now_s)
        assert driver.read(fresh=True) == expected
        ied.publish(invalid, lab.now_s)
        assert driver.read(fresh=True) == Measurement()


@pytest.mark.parametrize("kind", KINDS)
def test_discovery_finds_the_kind_and_its_mapping(lab, kind):
    ied = lab.ied(kind)
    table = ied.settings()
    with Client(Address.parse(table.pop("address")), request_timeout_s=20) as client:
        browsed = client.browse()
    table.pop("release", None)
    for model in (ied.model, browsed):
        (proposal,) = discover(model).proposals
        assert proposal.role == {"meter": "grid"}.get(kind, kind)
        assert proposal.mapping == table


@pytest.mark.parametrize(
    ("kind", "power_w", "taken_w"),
    [("heater", 2000.1, 2000.1), ("battery", -0.1, -0.1), ("switch", 5, 2000.1), ("switch", 0, 0)],
)
def test_an_order_is_renewed_lapses_and_is_released(lab, path, kind, power_w, taken_w):
    ied = lab.ied(kind)
    driver = lab.driver(ied)
    assert driver.commands_by.startswith(path)
    assert ied.setpoint_w is None
    lab.order(driver, ied, power_w)
    lab.now_s += 60
    assert not ied.wait_for_setpoint(power_w, lab.now_s + 600, 0)
    lab.order(driver, ied, power_w)
    lab.now_s += 599
    assert ied.setpoint_w == pytest.approx(taken_w)
    lab.now_s += 1
    assert ied.setpoint_w is None
    lab.order(driver, ied, power_w)
    driver.release()
    assert ied.wait_for_release(30)


def test_a_control_outside_the_rating_is_refused(lab):
    for kind, power_w in (("heater", -1), ("heater", 2001), ("battery", -2001)):
        ied = lab.ied(kind)
        with pytest.raises(DeviceError, match="WSpt: inconsistent parameters"):
            lab.driver(ied).command(power_w, lab.now_s + 60)
        assert ied.setpoint_w is None


def test_either_end_may_restart_while_the_clock_stands_still(lab, path):
    ied = lab.ied("heater")
    first, second = lab.driver(ied), lab.driver(ied)
    for power_w in (1, 2, 3):
        lab.order(first, ied, power_w)
    first.close()
    ied.close()
    ied = lab.ied("heater", Address.parse(ied.settings()["address"]))
    lab.order(second, ied, 4)
    second.close()
    lab.order(lab.driver(ied), ied, 5)


def test_eighteen_heaters_of_one_name_keep_their_own_orders(lab, path):
    pairs = [(lab.driver(ied), ied) for ied in (lab.ied("heater") for _ in range(18))]
    for step in range(10):
        lab.now_s += 60
        for number, pair in enumerate(pairs):
            lab.order(*pair, 100 * number + step // 2)
        assert [ied.setpoint_w for _, ied in pairs] == [100 * n + step // 2 for n in range(18)]


def test_a_bad_kind_name_or_address_is_refused(lab):
    taken = Address.parse(lab.ied("pv").settings()["address"])
    with pytest.raises(OSError, match="cannot listen"):
        lab.ied("pv", taken)
    with pytest.raises(ValueError, match="one of meter"):
        lab.ied("kettle")
    with pytest.raises(ValueError, match="a name is"):
        SimulatedIed("pv", "my-home", taken, clock=lab, rated_w=1)
