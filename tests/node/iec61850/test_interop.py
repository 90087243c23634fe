"""Our IEDs and driver against another stack, against Wireshark, and across processes."""

import json
import queue
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace
from uuid import uuid4

import pytest
from open61850 import goose, mms
from open61850.data import FloatData, StructureData
from open61850.mms import rcb
from open61850.server import IedModel, MmsServer

from deltagrid.devices.mms.driver import MmsDriver
from deltagrid.devices.mms.settings import MmsSettings
from deltagrid.iec61850.binding import can_use_goose
from deltagrid.iec61850.scl import write_scl
from deltagrid.lab.ieds import KINDS, SimulatedIed, build_model
from deltagrid.model.measurement import Measurement
from deltagrid_network.addresses import LOOPBACK, Address, free_port
from tests.components import missing, need_raw_sockets, program, wait_until

CLOCK = SimpleNamespace(time_s=time.time)
MEASURED = Measurement(750, 9_000_000.001, 2, None, 0.5, True)

NODE = """
import json, sys, time, types
from deltagrid.devices.mms.driver import MmsDriver, MmsSettings
settings = MmsSettings.model_validate(json.loads(sys.argv[1]))
driver = MmsDriver(settings, clock=types.SimpleNamespace(time_s=time.time), poll_s=1)
driver.command(1200, 4e9)
print(driver.commands_by, flush=True)
sys.stdin.read()
"""
HEATER = """
import json, time, types
from deltagrid.lab.ieds import SimulatedIed
from deltagrid_network.addresses import Address
clock, listen = types.SimpleNamespace(time_s=time.time), Address("127.0.0.1", 10102)
ied = SimulatedIed("heater", "Far", listen, clock=clock, rated_w=2000, goose_interface="device")
print(json.dumps(ied.settings()), flush=True)
print(ied.wait_for_setpoint(1200, 4e9, 60), ied.setpoint_w, flush=True)
"""


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def start_ied(stack, kind, interface=None):
    listen = Address(LOOPBACK, free_port())
    name = f"T{uuid4().hex[:8]}"
    ied = SimulatedIed(kind, name, listen, clock=CLOCK, rated_w=2000, goose_interface=interface)
    stack.enter_context(ied).publish(MEASURED, time.time())
    return ied, listen


def start_driver(stack, table):
    settings = MmsSettings.model_validate(table | {"timeout_s": 20})
    return stack.enter_context(closing(MmsDriver(settings, clock=CLOCK, poll_s=0.2)))


def start_process(stack, *command):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    process = stack.enter_context(subprocess.Popen(command, **pipes))
    stack.callback(process.terminate)
    return process


@pytest.mark.parametrize("kind", KINDS)
def test_open61850_browses_and_reads_an_ied(stack, kind):
    ied, listen = start_ied(stack, kind)
    table = ied.settings()
    with mms.MmsClient.connect(*listen) as client:
        model = mms.discover(client)
        for reference, _ in ied.model.leaves():
            model.resolve(reference)
        power = client.read(f"{table['power']}.mag.f[MX]").value
        assert power == (-750 if table.get("invert") else 750)
        assert client.read(f"{table['forward_energy']}.actVal[ST]").value == 9_000_000_001


@pytest.mark.parametrize("block", ["RP$Unbuffered01", "BR$Buffered01"])
def test_open61850_gets_reports_and_commands_a_heater(stack, block):
    ied, listen = start_ied(stack, "heater")
    messages = queue.Queue()
    with mms.MmsClient.connect(*listen, on_information_report=messages.put) as client:
        rcb.enable(client, mms.ObjectName(f"LLN0${block}", f"{ied.model.name}Heater"))
        ied.publish(Measurement(12.5), time.time())
        wait_until(lambda: "12.5" in str(mms.decode_report(messages.get(timeout=30)).entries))
        mms.operate(client, ied.settings()["setpoint"], StructureData([FloatData(500)]))
    assert ied.setpoint_w == 500


def test_open61850_decodes_an_order(stack):
    need_raw_sockets()
    table = start_ied(stack, "heater", "lo")[0].settings()
    raw = stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
    raw.bind(("lo", 0x88B8))
    raw.settimeout(30)
    start_driver(stack, table).command(1200, 4e9)
    while table["goose"]["control_block"].encode() not in (frame := raw.recv(2000)):
        pass
    active, power, _, until, _ = goose.decode_goose_frame(frame, strict=True)[1].all_data
    assert (active.value, power.value, until.value.timestamp()) == (True, 1200, 4e9)


def test_the_driver_meters_and_commands_an_open61850_server(stack, tmp_path):
    path, port = tmp_path / "switch.icd", free_port()
    path.write_text(write_scl(build_model("switch", "Peer", 2000)))
    model = IedModel.from_scl(path)
    stack.enter_context(MmsServer(model, host=LOOPBACK, port=port)).start()
    table = {key: f"PeerSwitch/{name}" for key, name in KINDS["switch"].mapping.items()}
    model.set(f"{table['power']}.mag.f[MX]", 1500.0)
    model.set(f"{table['forward_energy']}.actVal[ST]", 5_000_000_001)
    driver = start_driver(stack, table | {"address": f"{LOOPBACK}:{port}"})
    assert driver.read(fresh=True) == Measurement(1500, 5_000_000.001)
    driver.command(1, time.time() + 60)
    model.set(f"{table['power']}.mag.f[MX]", 20.0)
    wait_until(lambda: driver.read() == Measurement(20, 5_000_000.001, closed=True))
    assert driver.reads_by == "MMS reports"


def test_tshark_finds_no_malformed_frame(stack, tmp_path):
    need_raw_sockets()
    tshark, path = program("tshark"), tmp_path / "ours.pcap"
    started = [start_ied(stack, kind, "lo") for kind in ("battery", "switch")]
    ports = [listen.port for _, listen in started]
    ours = [f"tcp port {port}" for port in ports]
    for stream in (ied.settings()["goose"] for ied, _ in started):
        ours.append(f"(ether dst {stream['mac']} and ether[14:2] = {stream['app_id']})")
    command = program("dumpcap"), "-q", "-P", "-i", "lo", "-f", " or ".join(ours), "-w", path
    capture = start_process(stack, *command)

    def captured_bytes():
        assert capture.poll() is None
        return path.read_bytes() if path.exists() else b""

    wait_until(captured_bytes)
    for ied, _ in started:
        for table in (ied.settings(), ied.settings() | {"goose": None}):
            driver = start_driver(stack, table)
            driver.read()
            driver.read(fresh=True)
            driver.command(100, time.time() + 60)
            driver.release()
    last = start_driver(stack, ied.settings())
    last.command(100, 0xFEEDFACE)
    wait_until(lambda: bytes.fromhex("feedface") in captured_bytes())
    capture.terminate()
    capture.wait()
    decode_as = [part for port in ports for part in ("-d", f"tcp.port=={port},tpkt")]
    fields = "-T", "fields", "-e", "frame.protocols", "-e", "_ws.malformed", "-e", "_ws.col.Info"
    lines = subprocess.check_output([tshark, "-n", "-r", path, *decode_as, *fields], text=True)
    assert [line for line in lines.splitlines() if "malformed" in line.lower()] == []
    assert lines.count(":goose") > 4
    assert lines.count(":mms") > 100


def test_goose_crosses_a_veth_pair(stack):
    ip, spaces = program("ip"), {end: f"dg{uuid4().hex[:8]}" for end in ("node", "device")}
    for space in spaces.values():
        if subprocess.run([ip, "netns", "add", space], check=False).returncode:
            missing("network namespaces cannot be made")
        stack.callback(subprocess.check_call, [ip, "netns", "delete", space])
    pair = f"link add name node type veth peer name device netns {spaces['device']}"
    subprocess.check_call([ip, "-n", spaces["node"], *pair.split()])
    for end, space in spaces.items():
        for link in (end, "lo"):
            subprocess.check_call([ip, "-n", space, "link", "set", "dev", link, "up"])

    def python(end, *arguments):
        command = ip, "netns", "exec", spaces[end], sys.executable, "-c", *arguments
        return start_process(stack, *command).stdout

    heater = python("device", HEATER)
    table = json.loads(heater.readline())
    table["goose"]["interface"] = "node"
    assert python("node", NODE, json.dumps(table)).readline() == "GOOSE on node\n"
    assert heater.readline() == "True 1200.0\n"


def test_a_process_without_the_right_to_goose_uses_mms_control(stack):
    ied, _ = start_ied(stack, "heater", "lo")
    drop = [program("setpriv"), "--bounding-set=-net_raw", "--inh-caps=-net_raw"]
    python = sys.executable, "-c", NODE, json.dumps(ied.settings() | {"timeout_s": 20})
    node = start_process(stack, *drop * can_use_goose(), *python)
    assert node.stdout.readline() == "MMS control (no CAP_NET_RAW)\n"
    assert ied.setpoint_w == 1200
