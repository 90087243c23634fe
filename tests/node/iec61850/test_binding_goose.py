import socket
from contextlib import ExitStack
from datetime import UTC, datetime
from itertools import pairwise
from uuid import uuid4

import pytest
from open61850 import data, goose

from deltagrid.iec61850.binding import (
    Dbpos,
    GoosePublisher,
    GooseSubscriber,
    Iec61850Error,
    Quality,
    Timestamp,
    can_use_goose,
)
from tests.components import need_raw_sockets, wait_until

MAC = "01-0C-CD-01-01-F1"
APP_ID = 0x31F1
VALUES = (
    True,
    -300,
    2**40,
    1.5,
    "on",
    b"\0\1",
    Quality.INVALID,
    Dbpos.ON,
    Timestamp(5.5),
    (1, (2,)),
)


class Stream:
    """Has a control block of its own, since other tests share the loopback interface."""

    def __init__(self, stack):
        self.stack = stack
        self.control = f"T{uuid4().hex}/LLN0$GO$Orders"

    def publisher(self, **settings):
        settings = {"control": self.control, "data_set": "set", "app_id": APP_ID} | settings
        return self.stack.enter_context(GoosePublisher("lo", mac=MAC, **settings))

    def subscribe(self, on_message):
        return self.stack.enter_context(
            GooseSubscriber("lo", on_message, control=self.control, app_id=APP_ID, mac=MAC)
        )

    def raw(self):
        raw = self.stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
        raw.bind(("lo", 0x88B8))
        raw.settimeout(30)
        return raw


@pytest.fixture
def stream():
    need_raw_sockets()
    assert can_use_goose()
    with ExitStack() as stack:
        yield Stream(stack)


def test_a_change_is_sent_at_once_and_repeated_ever_more_slowly(stream):
    heard = []
    stream.subscribe(heard.append)
    publisher = stream.publisher(heartbeat_s=0.1, revision=3)
    assert publisher.publish(VALUES, time_s=1000.25) == 1
    wait_until(lambda: len(heard) > 7)
    first = heard[:8]
    assert [m.sq_num for m in first] == list(range(8))
    assert {(m.st_num, m.time_s, m.revision, m.test, m.values) for m in first} == {
        (1, 1000.25, 3, False, VALUES)
    }
    assert all(a.time_to_live_ms <= b.time_to_live_ms for a, b in pairwise(first))
    assert first[-1].time_to_live_ms == 300
    publisher.publish([False], test=True)
    second = wait_until(lambda: [m for m in heard if m.st_num == 2])[0]
    assert (second.sq_num, second.test, second.values) == (0, True, (False,))


def test_other_streams_and_a_failing_handler_do_not_disturb_a_subscriber(stream):
    heard = []
    subscriber = stream.subscribe(lambda message: (heard.append(message.values), 1 / 0))
    stream.publisher(app_id=APP_ID + 1).publish([1])
    stream.publisher(control="Other/LLN0$GO$Orders").publish([2])
    stream.publisher().publish([3])
    wait_until(lambda: len(heard) > 1)
    subscriber.close()
    assert set(heard) == {(3,)}


def test_open61850_decodes_our_frames_strictly(stream):
    raw = stream.raw()
    stream.publisher().publish(VALUES, time_s=1000)
    while stream.control.encode() not in (frame := raw.recv(2000)):
        pass
    _, pdu = goose.decode_goose_frame(frame, strict=True)
    assert (pdu.gocb_ref, pdu.st_num, pdu.timestamp.timestamp()) == (stream.control, 1, 1000)
    assert [item.value for item in pdu.all_data[:4]] == list(VALUES[:4])


def test_a_frame_of_open61850_is_heard_and_no_cut_short_copy_of_it_is(stream):
    heard = []
    stream.subscribe(heard.append)

    def frame(st_num):
        when, values = datetime.fromtimestamp(1000, UTC), [data.FloatData(2.5)]
        pdu = goose.GoosePDU(
            stream.control, 500, "set", "id", when, st_num, 4, False, 1, False, 1, values
        )
        return goose.encode_goose_frame(
            pdu, dst_mac=MAC.replace("-", ":"), src_mac="02:00:00:00:00:01", app_id=APP_ID
        )

    raw, spoiled = stream.raw(), frame(1)
    for size in range(16, len(spoiled), 2):
        raw.send(spoiled[:size])
    wait_until(lambda: raw.send(frame(2)) and heard)
    assert {(m.st_num, m.sq_num, m.time_to_live_ms, m.values) for m in heard} == {
        (2, 4, 500, (2.5,))
    }


def test_values_that_do_not_fit_a_frame_are_refused(stream):
    publisher = stream.publisher()
    with pytest.raises(ValueError, match="one frame"):
        publisher.publish(["x" * 255] * 6)
    assert publisher.publish([1]) == 1


@pytest.mark.parametrize("interface", ["", "no-such-link"])
def test_the_interface_must_be_named(interface):
    with pytest.raises(Iec61850Error, match="no such network interface"):
        GooseSubscriber(interface, print)
