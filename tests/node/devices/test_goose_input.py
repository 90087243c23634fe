"""GOOSE as a measurement."""

import math
from datetime import UTC, datetime
from types import SimpleNamespace
from uuid import uuid4

import pytest
from open61850 import data, goose

from deltagrid.devices.driver import DeviceError
from deltagrid.devices.mms.goose_input import GooseInput
from deltagrid.devices.mms.input_settings import GooseInputSettings
from deltagrid.devices.mms.reading import measurement_from
from deltagrid.iec61850 import cdc
from deltagrid.iec61850.binding import Dbpos, GooseMessage, GoosePublisher, Quality, Timestamp
from deltagrid.iec61850.binding._frames import decode_frame
from deltagrid.model.measurement import Measurement
from tests.components import need_raw_sockets, wait_until
from tests.node.devices.mms_bench import Bench, attempt

BLOCK = f"T{uuid4().hex}/LLN0$GO$Power"
STREAM = {"interface": "lo", "control_block": BLOCK, "revision": 3}
GOOD, BAD, TIME = Quality.GOOD, Quality.INVALID, Timestamp(5)
WYE = tuple((((watts,), (0.5,)), GOOD, TIME) for watts in (1.0, 2.0, 4.0))
FIRST = {"member": 1}


def frame(*values, **changes):
    return GooseMessage(BLOCK, "set", "id", 1, 3, 5, 0, 1000, 2000, False, values)._replace(
        **changes
    )


@pytest.fixture
def now():
    return SimpleNamespace(s=0)


@pytest.fixture
def listen(now):
    need_raw_sockets()
    opened = []

    def listen(**table):
        opened.append(GooseInput(GooseInputSettings(**STREAM | table), 0, lambda: now.s))
        return opened[-1]

    yield listen
    for each in opened:
        each.close()


def measured(stream):
    return measurement_from(stream.read(), invert=False)


@pytest.mark.parametrize(
    ("values", "table", "expected"),
    [
        ((1.5, GOOD), {"power": FIRST | {"scale": 1000}}, Measurement(1500)),
        ((1.5, BAD), {"power": FIRST}, Measurement()),
        ((1.5, Quality.TEST), {"power": FIRST}, Measurement()),
        ((1.5, GOOD, BAD), {"power": FIRST | {"quality": 2}}, Measurement(1.5)),
        ((math.nan,), {"power": FIRST}, Measurement()),
        ((((7, 1.5), GOOD, TIME), BAD), {"power": FIRST}, Measurement(1.5)),
        ((((1.5,), BAD, TIME), GOOD), {"power": {"member": [1, 1, 1]}}, Measurement()),
        ((((0.0,), (1.5,), GOOD, TIME),), {"power": FIRST}, Measurement(1.5)),
        ((WYE,), {"power": [{"member": [1, phase]} for phase in (1, 2, 3)]}, Measurement(7)),
        (((2**40, GOOD, TIME),), {"forward_energy": FIRST}, Measurement(None, 2**40)),
        ((((3, b""), 9, Dbpos.OFF, GOOD),), {"position": FIRST}, Measurement(closed=False)),
        ((Dbpos.INTERMEDIATE,), {"position": FIRST}, Measurement()),
    ],
)
def test_members_are_read_with_their_quality(listen, values, table, expected):
    stream = listen(**table)
    stream.hear(frame(*values))
    assert measured(stream) == expected


@pytest.mark.parametrize(
    ("message", "table", "cause"),
    [
        (frame(1.5, revision=4), FIRST, "its confRev is 4, not 3"),
        (frame(1.5, test=True), FIRST, "flagged as simulated"),
        (frame(1.5), {"member": 2}, "has no member 2"),
        (frame(1.5), {"member": [1, 1]}, r"has no member \[1, 1\]"),
        (frame(1.5, 0), FIRST | {"quality": 2}, "member 2 is not a quality"),
        *(
            (frame(value), FIRST, "member 1 is not one measured value")
            for value in (WYE, GOOD, TIME, True, Dbpos.ON, "1", None, (1.0, 2.0), ())
        ),
    ],
)
def test_a_stream_that_does_not_fit_is_an_error(listen, message, table, cause):
    stream = listen(power=table)
    stream.hear(message)
    with pytest.raises(DeviceError, match=cause):
        stream.read()


def test_a_value_lasts_for_its_time_to_live_and_only_new_frames_prolong_it(listen, now):
    stream = listen(power=FIRST)
    with pytest.raises(DeviceError, match="no frame has come"):
        stream.read()
    stream.hear(frame(1.0))
    now.s = 2
    stream.hear(frame(1.0, sq_num=1))
    now.s = 4
    for ignored in ({"sq_num": 1}, {"st_num": 4, "time_s": 990}, {"st_num": 6, "test": True}):
        stream.hear(frame(9.0, **ignored))
    assert measured(stream).power_w == 1
    now.s = 7
    stream.hear(frame(1.0, sq_num=1))
    with pytest.raises(DeviceError, match="outlived its time to live"):
        stream.read()


@pytest.mark.parametrize(("pause_s", "time_s"), [(1, 1001), (3, 0)])
def test_a_restarted_publisher_is_heard(listen, now, pause_s, time_s):
    stream = listen(power=FIRST)
    stream.hear(frame(1.0))
    now.s += pause_s
    stream.hear(frame(2.0, st_num=1, time_s=time_s))
    assert measured(stream).power_w == 2


@pytest.mark.parametrize(("test", "needs_commissioning"), [(True, False), (False, True)])
def test_another_stacks_flags_are_understood(test, needs_commissioning):
    when, values = datetime.fromtimestamp(1000, UTC), [data.FloatData(2.5)]
    pdu = goose.GoosePDU(BLOCK, 500, "s", "i", when, 1, 0, test, 3, needs_commissioning, 1, values)
    macs = {"dst_mac": "01:0c:cd:01:00:01", "src_mac": "02:00:00:00:00:01"}
    assert decode_frame(goose.encode_goose_frame(pdu, app_id=1, **macs)[14:]).test


@pytest.mark.parametrize("with_mms", [False, True])
def test_a_driver_follows_a_real_stream_until_it_stops(with_mms):
    need_raw_sockets()
    with Bench() as bench:
        bench.serve(cdc.bcr("Wh"))
        bench.set(Wh_actVal=7)
        table = {"forward_energy": ".Wh"} if with_mms else {"address": None}
        stream = STREAM | {"power": FIRST, "app_id": 0x3123}
        driver = bench.driver(goose_input=stream, invert=True, **table)
        settings = {"app_id": 0x3123, "mac": "01:0c:cd:01:01:23", "vlan_id": 5, "revision": 3}
        with GoosePublisher("lo", control=BLOCK, data_set="s", heartbeat_s=0.05, **settings) as out:
            for power_w in (4000.0, -250.0):
                out.publish([power_w, GOOD])
                expected = Measurement(-power_w, 7 if with_mms else None)
                wait_until(lambda expected=expected: attempt(driver) == expected)
        assert driver.reads_by == "GOOSE on lo" + ", and MMS polling" * with_mms
        assert "power_w" in driver.mapped
        wait_until(lambda: "outlived its time to live" in attempt(driver))
