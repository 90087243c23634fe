import math
from types import SimpleNamespace

import pytest

from deltagrid.iec61850.binding import GooseMessage, Quality, Timestamp
from deltagrid.iec61850.orders import OrderInbox

BLOCK = "Node/LLN0$GO$Orders"
START_S = 1_800_000_000


@pytest.fixture
def now():
    return SimpleNamespace(s=START_S, steady_s=0)


def new_inbox(now):
    return OrderInbox(
        control_block=BLOCK,
        app_id=5,
        clock=SimpleNamespace(time_s=lambda: now.s),
        obey=lambda power_w: power_w if power_w <= 2000 else None,
        steady_s=lambda: now.steady_s,
    )


@pytest.fixture
def inbox(now):
    return new_inbox(now)


def frame(power_w, st_num=1, *, at_s=0, until_s=600, run=1, quality=Quality.GOOD, **changes):
    until = Timestamp(START_S + until_s)
    values = power_w is not None, float(power_w or 0), quality, until, Timestamp(run)
    message = GooseMessage(
        BLOCK, "Node/LLN0$Orders", BLOCK, 5, 1, st_num, 0, START_S + at_s, 3000, False, values
    )
    return message._replace(**changes)


@pytest.mark.parametrize(
    "bad",
    [
        frame(9, 4, at_s=200),
        frame(9, 5, at_s=200, sq_num=1),
        frame(9, 6, at_s=79),
        frame(9, 6, at_s=231),
        frame(9, 6, at_s=200, until_s=200),
        frame(9, 6, at_s=200, test=True),
        frame(9, 6, at_s=200, quality=Quality.TEST),
        frame(9, 6, at_s=200, quality=Quality.INVALID),
        frame(9, 6, at_s=200, control="Other/LLN0$GO$Orders"),
        frame(9, 6, at_s=200, data_set="Node/LLN0$Other"),
        frame(9, 6, at_s=200, app_id=6),
        frame(9, 6, at_s=200, revision=2),
        frame(9, 6, at_s=200, values=(True, 9.0)),
        frame(9, 6, at_s=200, values=(True, "9", Quality.GOOD, Timestamp(2e9), Timestamp(1))),
        frame(9, 99, at_s=199, run=0),
        frame(9, 99, at_s=200, run=0),
        frame(math.nan, 6, at_s=200),
        frame(2001, 6, at_s=200),
        frame(None, 4, at_s=200),
    ],
)
def test_a_bad_frame_changes_nothing(inbox, now, bad):
    now.s += 200
    assert inbox.hear(frame(100, 5, at_s=200))
    assert not inbox.hear(bad)
    assert inbox.power_w == 100
    assert inbox.hear(frame(300, 6, at_s=200))


def test_an_order_lapses_at_its_expiry_or_when_the_clock_steps_back(inbox, now):
    inbox.hear(frame(100, until_s=60))
    for offset_s, power_w in ((59.9, 100), (60, None), (-31, None)):
        now.s = START_S + offset_s
        assert inbox.power_w == power_w


def test_only_new_repeats_keep_an_order_alive(inbox, now):
    inbox.hear(frame(100))
    now.s += 300
    now.steady_s = 13
    assert inbox.hear(frame(100, sq_num=1))
    now.steady_s = 26
    assert not inbox.hear(frame(100, sq_num=1))
    assert inbox.power_w == 100
    now.steady_s = 27
    assert inbox.power_w is None
    assert inbox.hear(frame(100, sq_num=30))  # the link is back
    assert inbox.power_w == 100


def test_a_released_order_cannot_be_replayed(inbox):
    inbox.hear(frame(100))
    assert inbox.hear(frame(None, 2))
    assert not inbox.hear(frame(100, sq_num=9))
    assert inbox.power_w is None


@pytest.mark.parametrize(("at_s", "run"), [(0, 2), (1, 2), (1, 0)])
def test_a_restarted_publisher_is_heard_and_its_former_run_is_not(inbox, at_s, run):
    inbox.hear(frame(100, 50))
    assert inbox.hear(frame(200, 1, at_s=at_s, run=run))
    assert not inbox.hear(frame(100, 51))
    assert inbox.power_w == 200


def test_a_restarted_receiver_waits_for_a_new_order(now):
    now.s += 5
    inbox = new_inbox(now)
    assert not inbox.hear(frame(100, sq_num=7))
    assert inbox.hear(frame(100, 2, at_s=5))


@pytest.mark.parametrize("run", [0, 1])
def test_orders_go_on_after_both_clocks_step_back(inbox, now, run):
    inbox.hear(frame(100))
    now.s -= 3600
    assert inbox.hear(frame(200, 2, at_s=-3600, run=run))
    assert inbox.power_w == 200


def test_a_control_replaces_a_stream_and_lasts_ten_minutes(inbox, now):
    inbox.hear(frame(100, until_s=9000))
    assert inbox.control(200)
    assert not inbox.control(2001)
    inbox.hear(frame(100, until_s=9000, sq_num=1))
    now.s += 599
    now.steady_s += 599
    assert inbox.power_w == 200
    now.s += 1
    assert inbox.power_w is None


def test_waiting_tells_a_renewal_from_the_order_before(inbox, now):
    inbox.hear(frame(100, until_s=60))
    assert inbox.wait_for(100, START_S + 60, 0)
    assert not inbox.wait_for(100, START_S + 120, 0)
    assert not inbox.wait_for(101, START_S + 60, 0)
    inbox.control(100)
    assert inbox.wait_for(100, START_S + 120, 0)
    assert not inbox.wait_for(100, START_S + 180, 0)
    inbox.control(100)
    now.s += 60
    assert not inbox.wait_for(100, START_S + 180, 0)
