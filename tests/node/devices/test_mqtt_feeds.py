"""Sums, retained values and damaged payloads of MQTT devices. Every payload is synthetic."""

import json
import random
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from deltagrid.devices.driver import DeviceError
from deltagrid.devices.mqtt.driver import MqttDriver
from deltagrid.devices.mqtt.feeds import Feeds
from deltagrid.devices.mqtt.settings import MqttSettings
from deltagrid.files.toml import check_table
from deltagrid.model.errors import InputError
from deltagrid.model.measurement import Measurement
from tests.components import wait_until
from tests.mosquitto import mosquitto

__all__ = ["mosquitto"]


def steady(topic, **more):
    return {"topic": topic, "change_only": True, **more}


BRIDGED = {
    "power_w": steady("power"),
    "forward_wh": steady("import"),
    "reverse_wh": steady("export"),
    "availability": {"topic": "status"},
}


class Heard:
    def __init__(self, **keys):
        self.feeds, self.now_s = Feeds(MqttSettings(**keys)), 0

    def live(self, retained=False, **payloads):
        for topic, payload in payloads.items():
            data = payload if isinstance(payload, bytes) else str(payload).encode()
            self.feeds.take(topic, data, retained, self.now_s)
        return self.feeds.current(self.now_s)

    def retained(self, **payloads):
        return self.live(True, **payloads)


class Clock:
    time_s = staticmethod(time.time)


def test_tariffs_are_added_and_export_is_subtracted():
    heard = Heard(
        power_w=[
            {"topic": "p1", "path": "in", "scale": 1000},
            {"topic": "p1", "path": "out", "scale": -1000},
        ],
        forward_wh=[{"topic": "p1", "path": name, "scale": 1000} for name in ("t1", "t2")],
    )
    values = heard.live(p1=json.dumps({"in": "0.000", "out": "1.250", "t1": "15.5", "t2": 18}))
    assert values == {"power_w": -1250, "forward_wh": 33_500}


def test_a_sum_has_all_its_terms_or_no_value():
    heard = Heard(forward_wh=[{"topic": "a"}, {"topic": "b"}])
    assert heard.live(a=100) == {}
    assert heard.feeds.why_silent() == "nothing has arrived on b"
    assert heard.live(b=20) == {"forward_wh": 120}
    assert heard.live(b="unavailable") == {}
    assert heard.feeds.why_silent().endswith("on b has no valid forward_wh: it says unavailable")
    assert heard.live(b=21) == {"forward_wh": 121}
    heard.now_s = 91
    assert heard.live(a=101) == {}


def test_a_sum_over_topics_falls_only_if_the_fall_lasts():
    heard = Heard(forward_wh=[steady("past"), steady("today")], availability={"topic": "status"})
    assert heard.live(status="online", past=1000, today=50) == {"forward_wh": 1050}
    heard.now_s = 5000
    assert heard.live(today=0) == {"forward_wh": 1050}
    assert heard.live(past=1050, today=1) == {"forward_wh": 1051}
    heard.now_s = 9000
    assert heard.live(past=0) == {"forward_wh": 1051}
    heard.now_s += 91
    assert heard.live(today=2) == {"forward_wh": 2}


def test_a_sum_never_falls_or_lacks_a_term_whatever_the_order_of_events():
    dice = random.Random(1)
    heard = Heard(forward_wh=[steady("a"), steady("b")], availability={"topic": "status"})
    counters, shown = {"a": 10_000, "b": 20_000}, []
    for _ in range(3000):
        heard.now_s += dice.choice([0, 1, 10, 200])
        name, event = dice.choice("ab"), dice.randrange(10)
        counters[name] += dice.randrange(3)
        if event == 0:
            heard.feeds.forget()
        elif event == 1:
            heard.live(status=dice.choice(["online", "online", "offline"]))
        elif event == 2:
            heard.retained(**{name: counters[name] - dice.randrange(500)})
        else:
            heard.live(**{name: "unknown" if event == 3 else counters[name]})
        if total := heard.live().get("forward_wh"):
            assert 29_000 < total <= sum(counters.values())
            shown.append(total)
    assert len(shown) > 1000
    assert shown == sorted(shown)


def test_a_list_of_currents_gives_the_highest_phase_except_for_a_battery():
    phases = [{"topic": topic} for topic in "abc"]
    heard = Heard(current_a=phases)
    assert heard.live(a=3, b=-20, c=7) == {"current_a": 7}
    heard.feeds = Feeds(MqttSettings(current_a=phases), adds_currents=True)
    assert heard.live(a=3, b=-20, c=7) == {"current_a": -10}


def test_a_retained_counter_counts_once_the_device_is_online():
    heard = Heard(**BRIDGED)
    assert heard.retained(export=900) == {}
    assert heard.retained(status="online") == {"reverse_wh": 900}
    heard.now_s = 50_000
    assert heard.live(power=1000) == {"reverse_wh": 900, "power_w": 1000}
    assert heard.feeds.unconfirmed == {"reverse_wh"}
    assert heard.live(export=901)["reverse_wh"] == 901
    assert not heard.feeds.unconfirmed
    assert heard.retained(export=900)["reverse_wh"] == 901  # another device has subscribed


def test_live_values_stand_in_for_a_status_that_is_not_retained():
    heard = Heard(**BRIDGED)
    assert heard.retained(export=900) == {}
    assert heard.live(power=5) == {"reverse_wh": 900, "power_w": 5}
    heard.now_s = 91
    assert heard.live() == {}
    assert heard.live(power=6) == {"reverse_wh": 900, "power_w": 6}


def test_a_retained_power_needs_a_sign_of_life_unless_it_is_zero():
    assert Heard(**BRIDGED).retained(status="online", power=0) == {"power_w": 0}
    heard = Heard(**BRIDGED)
    assert heard.retained(status="online", power=1500) == {}
    assert heard.live(export=1) == {"power_w": 1500, "reverse_wh": 1}


def test_of_a_device_that_reports_regularly_only_retained_counters_count_and_they_lapse():
    keys = {"power_w": {"topic": "power"}, "forward_wh": {"topic": "energy"}}
    heard = Heard(**keys, availability={"topic": "status"})
    assert heard.retained(status="online", power=0, energy=7) == {"forward_wh": 7}
    heard.now_s = 91
    assert heard.live() == {}
    assert Heard(**keys).retained(power=0, energy=7) == {}


@pytest.mark.parametrize("word", ["unavailable", "unknown", ""])
def test_a_counter_without_a_state_has_no_value_even_after_an_outage(word):
    heard = Heard(**BRIDGED)
    assert heard.retained(status="online", export=word) == {}
    assert heard.live(export=900) == {"reverse_wh": 900}
    assert heard.live(export=word) == {}
    heard.live(status="offline")
    assert heard.live(status="online") == {}


def test_after_an_outage_only_counters_and_a_power_of_zero_return():
    for power_w, back in ((1500, {}), (0, {"power_w": 0})):
        heard = Heard(**BRIDGED, closed=steady("relay"))
        heard.live(status="online", power=power_w, export=900, relay="on")
        assert heard.live(status="offline") == {}
        heard.live(status="online")
        assert heard.live(**{"import": 4}) == {"forward_wh": 4, "reverse_wh": 900, **back}
        assert "reverse_wh" in heard.feeds.unconfirmed


def test_a_broker_that_returns_with_an_older_counter_does_not_turn_it_back():
    heard = Heard(**BRIDGED)
    heard.live(status="online", export=900)
    heard.feeds.forget()
    assert heard.live() == {}
    assert heard.retained(export=850, status="online") == {"reverse_wh": 900}


def test_retained_values_from_a_real_broker(mosquitto):
    peer = mosquitto.peer()
    for topic, payload in {"status": "online", "t1": "15", "t2": "18", "plug": "on"}.items():
        peer.publish(topic, payload, retain=True)
    keys = {"forward_wh": [steady("t1"), steady("t2")], "ready": steady("plug")}
    settings = MqttSettings(**keys, availability={"topic": "status"}, timeout_s=60)
    driver = MqttDriver(settings, broker=mosquitto.broker(), clock=Clock)
    measured = driver.read(fresh=True)
    assert (measured.forward_wh, measured.ready) == (33, True)
    assert driver.mapped == driver.unconfirmed == {"forward_wh", "ready"}
    peer.publish("status", "offline")
    wait_until(lambda: driver.patience_s == 0)
    with pytest.raises(DeviceError, match="offline"):
        driver.read()


def test_a_refresh_waits_for_every_term(mosquitto):
    broker, peer = mosquitto.broker(), mosquitto.peer()
    keys = {"power_w": [{"topic": "a"}, {"topic": "b"}], "refresh": {"topic": "get"}}
    driver = MqttDriver(MqttSettings(**keys, timeout_s=60), broker=broker, clock=Clock)
    peer.catch_up(broker)
    peer.publish("b", "1")
    peer.catch_up(broker)
    with ThreadPoolExecutor() as pool:
        reading = pool.submit(driver.read, fresh=True)
        wait_until(lambda: peer.heard("get"))
        peer.publish("a", "20")
        peer.catch_up(broker)
        peer.publish("b", "3")
        assert reading.result() == Measurement(23)


def test_patience_covers_the_slowest_topics_period(mosquitto):
    def patience_s(**keys):
        return MqttDriver(MqttSettings(**keys), broker=broker, clock=Clock).patience_s

    broker, power = mosquitto.broker(), {"topic": "power"}
    assert patience_s(power_w=power, max_age_s=30) == 23
    assert patience_s(power_w=[power, {"topic": "slow", "max_age_s": 900}]) == 603
    assert patience_s(power_w=power, refresh={"topic": "get"}) == 3


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ([], "power_w: "),
        (
            [{"topic": "a"}, {"topik": "b"}],
            r"power_w\[1\].topik: unknown key; did you mean 'topic'",
        ),
        ({"topic": "a", "scale": 0}, "power_w.scale: must not be 0"),
        ([{"topic": "a"}, {"topic": "a"}], "twice"),
    ],
)
def test_a_bad_sum_is_named(tmp_path, terms, message):
    with pytest.raises(InputError, match=message):
        check_table(tmp_path, (), {"power_w": terms}, MqttSettings)


def test_a_cut_payload_gives_no_number():
    for path, payload in (("E.1", b'{"E": [7, 1234.5], "V": 230}'), (None, b'"1234.5"')):
        heard = Heard(power_w={"topic": "a", "path": path})
        for cut in range(1, len(payload)):
            for part in (payload[:cut], payload[cut:]):
                assert heard.live(a=payload) == {"power_w": 1234.5}
                assert heard.live(a=part) == {}, part
                assert "no valid power_w" in heard.feeds.why_silent()


def test_an_altered_payload_gives_the_number_that_it_holds_or_a_cause():
    dice, payload = random.Random(2), b'{"E":{"a":-12.5,"b":["7",1e2]},"s":"ON"}'
    terms = [{"topic": "a", "path": path} for path in ("E.a", "E.b.0", "E.b.1")]
    refused = 0
    for _ in range(2000):
        heard, at = Heard(power_w=terms), dice.randrange(len(payload))
        junk = dice.choice([b"", b"null", b"NaN", b"[", b'"', b"e999", b"true", dice.randbytes(1)])
        altered = payload[:at] + junk + payload[at + dice.randrange(5) :]
        if values := heard.live(a=altered):
            held = json.loads(altered)["E"]
            total = held["a"] + float(held["b"][0]) + held["b"][1]
            assert values == {"power_w": pytest.approx(total)}, altered
        else:
            refused += 1
            assert "the last message on a has no" in heard.feeds.why_silent()
    assert 1000 < refused < 2000
