"""What the node makes of a wallbox's messages. All of them are synthetic."""

import json
import random
from contextlib import suppress

import pytest

from deltagrid.devices.driver import DeviceError
from deltagrid.devices.ocpp.frames import FrameError, read_frame
from deltagrid.devices.ocpp.link import answer_request
from deltagrid.devices.ocpp.settings import OcppSettings
from deltagrid.devices.ocpp.wallbox import Wallbox
from tests.node.devices.ocpp_box import energy, iso, meter_values, power

NOW_S = 1_780_000_000
PHASES = ("L1", "L2-N", "L3")


class Desk:
    """A wallbox's state, fed with frames as its connection would feed it."""

    def __init__(self, status="Charging", **settings):
        table = {"charger_id": "garage", "password": "x" * 16, "phases": 3, "cards": ["04ab"]}
        self.wallbox, self.now_s = Wallbox(OcppSettings(**table | settings)), NOW_S
        self.wallbox.note_connection(NOW_S)
        self.wallbox.note_asked(NOW_S)
        if status:
            self.status(status)

    def send(self, text):
        try:
            frame = read_frame(text)
        except FrameError as error:
            return json.loads(error.answer)
        is_call = frame.message_type_id == 2
        return json.loads(answer_request(self.wallbox, frame, self.now_s)) if is_call else None

    def call(self, action, request):
        frame = self.send(json.dumps([2, "1", action, request]))
        assert frame[:2] == [3, "1"], frame
        return frame[2]

    def status(self, status, **more):
        request = {"connectorId": 1, "errorCode": "NoError", "status": status}
        self.call("StatusNotification", request | more)

    def sample(self, *values, after_s=10, ahead_s=0, **more):
        self.now_s += after_s
        self.call("MeterValues", meter_values(self.now_s + ahead_s, *values, **more))

    def start(self, energy_wh, card="04AB", ahead_s=0, connector=1):
        request = {"connectorId": connector, "idTag": card, "meterStart": energy_wh}
        return self.call("StartTransaction", request | {"timestamp": iso(self.now_s + ahead_s)})

    def stop(self, energy_wh, transaction=7, ahead_s=0):
        request = {"transactionId": transaction, "meterStop": energy_wh}
        return self.call("StopTransaction", request | {"timestamp": iso(self.now_s + ahead_s)})

    def read(self):
        return self.wallbox.measure(self.now_s)

    @property
    def values(self):
        return self.read().power_w, self.read().forward_wh


def other(measurand, value, **more):
    return {"measurand": measurand, "value": str(value), **more}


@pytest.mark.parametrize(
    "values",
    [
        [power(6900, unit="W"), energy(12_600, unit="Wh")],
        [power(" 6.9", unit="kW"), energy("12.600", unit="kWh")],
        [power(6900), {"value": "12600"}],
        [*(power(2300, phase=p) for p in PHASES), *(energy(4200, phase=p) for p in PHASES)],
        [
            *(power(2290, phase=p) for p in PHASES),
            power(6900),
            energy(12_600),
            energy(1, phase="L1"),
        ],
        [power(6900), power(9000, location="Inlet"), power(5, phase="N"), energy(12_600)],
        [power(6900), energy(12_600), energy("3045ab", format="SignedData")],
        [power(6900), energy(12_600), energy(9000, context="Transaction.Begin")],
        [
            power(6900),
            energy(12_600),
            other("Power.Offered", 11_000),
            other("Temperature", 9, unit="C"),
        ],
        [power(6900), energy(12_600), other("Energy.Active.Import.Interval", 20), other("SoC", "")],
        [*(other("Current.Import", 10, phase=p) for p in (*PHASES, "N")), energy(12_600)],
        [
            *(other("Current.Import", 12.5, phase=p) for p in PHASES),
            *(other("Voltage", 184, phase=p) for p in PHASES),
            other("Voltage", 400, phase="L1-L2"),
            energy(12_600),
        ],
    ],
)
def test_each_way_to_write_a_sample_gives_the_same_values(values):
    desk = Desk()
    desk.sample(*values)
    assert desk.values == (6900, 12_600)


def test_a_wallbox_that_gives_only_its_counter_has_its_power_from_that():
    desk = Desk()
    for step in range(6):
        desk.sample({"value": str(1000 + 20 * step)})
    assert desk.values == (7200, 1100)


def test_the_state_of_charge_leaves_with_the_car_and_zero_is_unknown():
    desk = Desk()
    desk.sample(power(1), other("SoC", 0))
    assert desk.read().state_of_charge is None
    desk.sample(power(1), other("SoC", 64, unit="Percent", location="EV"))
    assert desk.read().state_of_charge == 0.64
    desk.status("Available")
    assert (desk.read().state_of_charge, desk.read().ready) == (None, False)


def test_other_sockets_and_the_main_meter_are_not_the_car():
    desk = Desk()
    desk.sample(power(4200), energy(500))
    for connector in (0, 2):
        desk.sample(power(22_000), energy(90_000), connectorId=connector)
        desk.status("Available", connectorId=connector)
    desk.stop(91_000, desk.start(90_000, connector=2)["transactionId"])
    assert (*desk.values, desk.read().ready) == (4200, 500, True)


def test_old_values_are_not_the_present_power_and_do_not_lower_the_counter():
    desk = Desk()
    desk.sample(power(4200), energy(9000))
    desk.start(100, ahead_s=-4000)
    for age_s in range(3600, 20, -60):
        desk.sample(power(11_000), energy(9000 - age_s), after_s=0.1, ahead_s=-age_s)
        assert desk.values == (4200, 9000)


def test_a_backlog_reaches_the_counter_whole():
    desk = Desk("SuspendedEV")
    for age_s in range(7200, 600, -600):
        desk.sample(power(11_000), energy(50_000 - 3 * age_s), after_s=1, ahead_s=-age_s)
        assert desk.values == (0, None)
    desk.stop(48_000, ahead_s=-500)
    desk.now_s += 5
    assert desk.values == (0, 48_000)


def test_a_charge_with_no_present_values_is_an_error_and_not_zero():
    desk = Desk()
    desk.sample(power(11_000), ahead_s=-900)
    with pytest.raises(DeviceError, match="not the present time"):
        desk.read()
    desk.sample(power(4200))
    desk.now_s += 151
    with pytest.raises(DeviceError, match="no present meter values"):
        desk.read()


def test_the_power_ends_with_the_charge_though_no_sample_says_so():
    desk = Desk("Preparing")
    desk.status("Charging")
    assert desk.read().power_w == 0
    desk.sample(power(11_000))
    desk.status("SuspendedEV")
    desk.sample(power(11_000), after_s=1, ahead_s=-1)
    assert (desk.read().power_w, desk.read().ready) == (0, True)


@pytest.mark.parametrize("ahead_s", [7200, -3600, 45, 100 - NOW_S])
def test_a_wrong_clock_is_learnt_from_its_pace_and_unlearnt_at_once(ahead_s):
    desk = Desk()
    desk.sample(power(1500), energy(10), ahead_s=ahead_s)
    desk.sample(power(4200), energy(20), ahead_s=ahead_s)
    assert (*desk.values, desk.wallbox.clock.ahead_s) == (4200, 20, ahead_s)
    desk.sample(power(9000), energy(5), after_s=1, ahead_s=ahead_s - 60)
    assert desk.values == (4200, 20)
    desk.sample(power(5000), energy(30))
    assert (*desk.values, desk.wallbox.clock.ahead_s) == (5000, 30, 0)


def test_a_stored_status_does_not_replace_the_present_one():
    desk = Desk(None)
    desk.status("SuspendedEVSE", timestamp=iso(NOW_S))
    desk.status("Available", timestamp=iso(NOW_S - 3600))
    assert desk.read().ready


def test_a_counter_that_starts_each_charge_at_zero_goes_on():
    desk = Desk()
    desk.sample(power(1), energy(8000))
    desk.stop(8010)
    desk.now_s += 60
    desk.start(0)
    desk.sample(power(1), energy(30))
    assert desk.read().forward_wh == 8040


def test_a_start_and_a_stop_that_count_from_zero_do_not_disturb_a_lifetime_counter():
    desk = Desk()
    desk.sample(power(1), energy(8000))
    desk.start(0)
    desk.sample(power(1), energy(8030))
    desk.stop(30)
    assert desk.read().forward_wh == 8030


def test_a_counter_falls_only_if_it_stays_down():
    desk, shown = Desk(), []
    for value in (8000, 0, 8020, 10, 20, 30):
        desk.sample(power(1), energy(value))
        shown.append(desk.read().forward_wh)
    assert shown == [8000, 8000, 8020, 8020, 8020, 30]


def test_a_charge_that_began_while_the_node_was_down_is_taken_over():
    desk = Desk(None)
    with pytest.raises(DeviceError, match="not yet said"):
        desk.read()
    desk.sample(power(7000), energy(500), transactionId=41)
    assert (*desk.values, desk.read().ready) == (7000, 500, True)
    assert desk.stop(520, transaction=41) == {}
    assert desk.values == (0, 520)


def test_transactions_get_new_numbers_after_a_restart_and_a_repeat_gets_the_same():
    numbers = [Desk().start(100)["transactionId"] for _ in range(20)]
    assert len(set(numbers)) == 20
    assert all(0 < number < 2**31 for number in numbers)
    desk = Desk()
    assert desk.start(100) == desk.start(100) != desk.start(200)


def test_only_the_owners_cards_may_charge_and_a_refused_one_is_named():
    desk = Desk("Preparing")
    assert desk.call("Authorize", {"idTag": "77\x1bC"}) == {"idTagInfo": {"status": "Invalid"}}
    assert desk.start(5, card="77\x1bC")["idTagInfo"] == {"status": "Invalid"}
    desk.now_s += 3600
    with pytest.raises(DeviceError, match=r"'77\\x1bC' was refused"):
        desk.read()
    assert desk.start(5)["idTagInfo"] == {"status": "Accepted"}
    assert desk.read().ready
    assert Desk(cards=[]).start(5)["idTagInfo"] == {"status": "Invalid"}
    assert Desk(cards=[], free_charging=True).start(5, "any")["idTagInfo"] == {"status": "Accepted"}


def test_a_fault_is_named_until_it_ends():
    desk = Desk("Available")
    desk.status("Faulted", errorCode="GroundFailure")
    with pytest.raises(DeviceError, match=r"Faulted \('GroundFailure'\)"):
        desk.read()
    desk.status("Available")
    assert desk.read().ready is False


def test_the_other_requests_get_their_answers():
    desk = Desk()
    boot = {"chargePointVendor": "A name that is too long for OCPP", "chargePointModel": "", "x": 1}
    now = "2026-05-28T20:26:40Z"
    assert desk.call("BootNotification", boot) == {
        "status": "Accepted",
        "currentTime": now,
        "interval": 60,
    }
    assert desk.call("Heartbeat", {}) == {"currentTime": now}
    assert desk.call("DataTransfer", {"vendorId": "a"}) == {"status": "UnknownVendorId"}
    assert desk.call("FirmwareStatusNotification", {"status": "Idle"}) == {}
    assert desk.send('[2,"9","../Reset",{}]')[:3] == [4, "9", "NotImplemented"]
    assert desk.send('[2,"9","Authorize",{}]')[:3] == [4, "9", "ProtocolError"]


@pytest.mark.parametrize(
    "value",
    [
        *(power(text) for text in ("NaN", "inf", "1e99", "7,2", "1_000", "", "-900", "\u0663")),
        *(power(7, unit="kWh"), power(7, unit="MW"), power(7, unti="kW"), {"value": 7}),
        *(energy(4_294_967_295), energy(-1), energy(9, unit="W"), energy(600)),
    ],
)
def test_a_sample_with_a_bad_value_is_refused_whole(value):
    desk = Desk()
    desk.sample(power(4200), energy(500))
    request = meter_values(desk.now_s + 1, energy(510), value)
    assert desk.send(json.dumps([2, "1", "MeterValues", request]))[0] == 4
    assert desk.values == (4200, 500)


def requests():
    time = iso(NOW_S + 11)
    values = [power(2.3, unit="kW", phase=phase) for phase in PHASES]
    return {
        "Authorize": {"idTag": "04AB"},
        "BootNotification": {"chargePointVendor": "a", "chargePointModel": "b"},
        "DataTransfer": {"vendorId": "a", "data": "b"},
        "MeterValues": meter_values(NOW_S + 11, *values, energy(0.52, unit="kWh"), transactionId=3),
        "StartTransaction": {
            "connectorId": 1,
            "idTag": "04AB",
            "meterStart": 520,
            "timestamp": time,
        },
        "StatusNotification": {
            "connectorId": 1,
            "errorCode": "NoError",
            "status": "Charging",
            "timestamp": time,
        },
        "StopTransaction": {"transactionId": 3, "meterStop": 520, "timestamp": time},
    }


def charging_desk():
    desk = Desk()
    desk.sample(power(4200), energy(500))
    return desk


@pytest.mark.parametrize("action", requests())
def test_a_cut_frame_gets_an_error_and_changes_nothing(action):
    desk, text = charging_desk(), json.dumps([2, "17", action, requests()[action]])
    for length in range(len(text)):
        assert desk.send(text[:length])[:3] == [
            4,
            "17" if length >= 8 else "-1",
            "FormationViolation",
        ]
    assert desk.values == (4200, 500)


def with_odd_part(node, chance):
    """A copy in which one part, at any depth, is of another type or absurd."""
    odd = [None, True, -1, 2**70, 1.5, float("nan"), "", "x\ud800", [], [[]], {}, {"a": {}}]
    if not isinstance(node, list | dict) or not node or chance.random() < 0.1:
        return chance.choice(odd)
    copy, key = (
        node.copy(),
        chance.choice(list(node if isinstance(node, dict) else range(len(node)))),
    )
    copy[key] = with_odd_part(node[key], chance)
    return copy


def with_odd_letter(text, chance):
    """Digits are left, and none is put in, since another number would be a valid message."""
    place = chance.choice([n for n, letter in enumerate(text) if not letter.isdigit()])
    return text[:place] + chance.choice('xQ"{}[],\\\0\xe9') + text[place + 1 :]


@pytest.mark.parametrize("seed", range(3))
def test_an_altered_frame_gives_an_error_or_the_right_values(seed):
    chance, frames, errors = random.Random(seed), requests(), 0
    for _ in range(400):
        desk, action = charging_desk(), chance.choice([*frames, *["MeterValues"] * 6])
        frame = [2, "17", action, frames[action]]
        is_by_letter = chance.random() < 0.5
        text = (
            with_odd_letter(json.dumps(frame), chance)
            if is_by_letter
            else json.dumps(with_odd_part(frame, chance))
        )
        answer = desk.send(text)
        if answer is None or answer[0] == 4:
            errors += 1
            assert desk.values == (4200, 500), text
            continue
        with suppress(DeviceError):
            power_w, forward_wh = desk.values
            assert power_w in ((4200, 0) if action == "StopTransaction" else (4200, 6900)), text
            assert forward_wh in (500, 520), text
    assert 250 < errors < 400


@pytest.mark.parametrize(
    "text", ["[" * 100_000, "[2," + "9" * 5000 + "]", b"\xff\xfe", "{}", "[]"], ids=len
)
def test_what_is_no_frame_at_all_gets_an_error(text):
    assert Desk().send(text)[:3] == [4, "-1", "FormationViolation"]
