"""Orders that fail late, that a restarting device forgets, or that must survive a lost frame."""

import socket
from queue import SimpleQueue
from types import SimpleNamespace
from uuid import uuid4

import pytest
from open61850 import goose

from deltagrid.devices.driver import DeviceError
from deltagrid.iec61850 import cdc
from deltagrid.iec61850.binding import AddCause, GooseSubscriber, RefusedError
from deltagrid.iec61850.binding._library import lib
from tests.components import need_raw_sockets, wait_until
from tests.node.devices.mms_bench import CLOCK, NODE, POWER, UNTIL_S, Bench, attempt

INFORMATION_REPORT = b"\xa3"


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


@pytest.fixture
def stream():
    need_raw_sockets()
    return {"interface": "lo", "app_id": 7, "control_block": f"T{uuid4().hex}/LLN0$GO$Orders"}


@pytest.mark.parametrize("model", [3, 4])
@pytest.mark.parametrize("cause", [AddCause.UNKNOWN, AddCause.NONE, AddCause.BLOCKED_BY_PROCESS])
def test_a_negative_termination_is_a_failure_whatever_it_says(bench, monkeypatch, model, cause):
    def fail(*_):
        raise RefusedError(cause)

    # Like the library's own examples, this server then sends a LastApplError with "no error".
    monkeypatch.setattr(lib, "ControlAction_setError", lambda *_: None)
    bench.serve(cdc.apc("X", ctl_model=model))
    bench.server.on_control(f"{NODE}.X", fail)
    driver = bench.driver(setpoint=".X")
    with pytest.raises(DeviceError, match=r"X: (the command failed|blocked by process)"):
        driver.command(100, UNTIL_S)
    received = bench.commands("X")
    driver.command(200, UNTIL_S)
    assert received == [200]


@pytest.mark.slow
def test_a_missing_termination_is_a_failure_and_a_late_one_is_not_the_next_ones(bench):
    held = SimpleQueue()

    def delay_terminations(data):
        """Each termination is passed on in place of the one that follows it."""
        passed = b""
        while data:
            size = int.from_bytes(data[2:4])  # of a TPKT
            packet, data = data[:size], data[size:]
            if packet[20:21] == INFORMATION_REPORT and b"$Oper" in packet:
                passed += b"" if held.empty() else held.get()
                held.put(packet)
            else:
                passed += packet
        return passed

    bench.serve(cdc.apc("X", ctl_model=3))
    received = bench.commands("X")
    driver = bench.driver(setpoint=".X", address=bench.relay(delay_terminations), timeout_s=1)
    for power_w in (100, 200):
        with pytest.raises(DeviceError, match="never terminated"):
            driver.command(power_w, UNTIL_S)
    assert received == [100, 200]


def restart(bench, driver):
    bench.server.close()
    wait_until(lambda: "refused" in attempt(driver))
    bench.serve(POWER, cdc.apc("X"))


@pytest.mark.parametrize("state", ["in force", "expired", "released", "replaced by a failure"])
def test_only_an_order_in_force_is_sent_again_after_a_restart(bench, state):
    bench.serve(POWER, cdc.apc("X"))
    now = SimpleNamespace(s=CLOCK.time_s())
    driver = bench.driver(power=".W", setpoint=".X", clock=SimpleNamespace(time_s=lambda: now.s))
    received = bench.commands("X")
    driver.command(1500, UNTIL_S)
    driver.read()
    assert received == [1500]
    if state == "released":
        driver.release()
    now.s += 60 * (state == "expired")
    restart(bench, driver)
    if state == "replaced by a failure":
        with pytest.raises(DeviceError):
            driver.command(0, UNTIL_S)
    assert driver.read().power_w == 0  # while it still refuses orders
    received = bench.commands("X")
    driver.read()
    driver.read()
    assert received == [1500] * (state == "in force")


def test_a_goose_order_is_issued_anew_after_a_restart(bench, stream):
    heard = []
    bench.enter_context(GooseSubscriber("lo", heard.append, control=stream["control_block"]))
    bench.serve(POWER)
    driver = bench.driver(power=".W", goose=stream)
    driver.read()
    driver.command(1500, UNTIL_S)
    driver.read()
    restart(bench, driver)
    driver.read()
    driver.release()
    wait_until(lambda: heard and not heard[-1].values[0])
    assert {m.st_num: m.values[:2] for m in heard} == {1: (1, 1500), 2: (1, 1500), 3: (0, 0)}


@pytest.mark.parametrize("power_w", [2000, 0])
def test_a_forgotten_start_is_not_repeated_but_a_hold_is(bench, stream, power_w):
    heard, others = [], []
    witness = stream | {"control_block": f"W{stream['control_block']}", "heartbeat_s": 0.1}
    for into, each in ((heard, stream), (others, witness)):
        bench.enter_context(GooseSubscriber("lo", into.append, control=each["control_block"]))
    driver = bench.driver(power=".W", goose=stream | {"heartbeat_s": 0.1})
    driver.command(power_w, UNTIL_S)
    driver.forget_order()
    bench.driver(power=".W", goose=witness).command(0, UNTIL_S)  # its frames tell the time
    wait_until(lambda: len(others) >= 5)
    count = len(heard)
    wait_until(lambda: len(others) >= 10)
    assert (len(heard) > count, {m.values[:2] for m in heard}) == (not power_w, {(1, power_w)})
    driver.command(700, UNTIL_S)
    wait_until(lambda: heard[-1].values[1] == 700)


def test_a_release_is_repeated_though_the_node_stops_at_once(bench, stream):
    heard = []
    bench.enter_context(GooseSubscriber("lo", heard.append, control=stream["control_block"]))
    driver = bench.driver(power=".W", goose=stream)
    driver.command(1500, UNTIL_S)
    driver.release()
    driver.close()
    wait_until(lambda: {m.sq_num for m in heard if not m.values[0]} >= {0, 1, 2, 3})


def test_orders_carry_their_vlan_and_priority(bench, stream):
    heard = []
    bench.enter_context(GooseSubscriber("lo", heard.append, control=stream["control_block"]))
    raw = bench.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
    raw.bind(("lo", 3))  # every protocol, so that frames are seen as they leave, with their tag
    raw.settimeout(30)
    bench.driver(power=".W", goose=stream | {"vlan_id": 300, "vlan_priority": 6}).command(
        1, UNTIL_S
    )
    while stream["control_block"].encode() not in (frame := raw.recv(2000)) or frame[12] != 0x81:
        pass
    assert frame[12:18] == bytes.fromhex("8100 c12c 88b8")
    assert goose.decode_goose_frame(frame, strict=True)[1].all_data[1].value == 1
    wait_until(lambda: heard)
