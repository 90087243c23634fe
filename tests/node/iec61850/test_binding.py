import ctypes
import gc
import math
import socket
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import pytest

from deltagrid.iec61850 import cdc
from deltagrid.iec61850.binding import (
    MAX_CLIENTS,
    AddCause,
    Client,
    Dbpos,
    Iec61850Error,
    Quality,
    RefusedError,
    Server,
)
from deltagrid.iec61850.model import (
    Attribute,
    DataObject,
    DataSet,
    GooseControl,
    Ied,
    LogicalDevice,
    ReportControl,
)
from deltagrid_network.addresses import LOOPBACK, Address, free_port
from tests.components import missing, wait_until

POWER = "TestLD/MMXU1.TotW"
ENERGY = "TestLD/MMTR1.SupWh"
LIMIT = "TestLD/GGIO1.Limit.setMag.f"
TOTALS = "TestLD/LLN0.Totals"
SAMPLES = {
    "BOOLEAN": [True, False],
    "INT8": [-128, 127],
    "INT32": [-(2**31), 2**31 - 1, 0],
    "INT64": [-(2**63), 2**63 - 1],
    "INT8U": [255],
    "INT32U": [2**32 - 1, 0],
    "FLOAT32": [-1.5],
    "FLOAT64": [0.1],
    "VisString64": ["x" * 64, ""],
    "Unicode255": ["Größe", "é" * 200, ""],
    "Octet64": [bytes(range(64)), b""],
    "Timestamp": [1_700_000_000.25, 0],
    "Quality": [Quality.INVALID | Quality.OLD_DATA, Quality.OPERATOR_BLOCKED],
    "Dbpos": [Dbpos.ON, Dbpos.OFF],
}


def model(*extra):
    kinds = tuple(Attribute(kind, kind, "SP") for kind in SAMPLES)
    point = (Attribute("x", "FLOAT32", "CF"), Attribute("y", "FLOAT32", "CF"))
    others = (
        Attribute("points", "Struct", "CF", point, count=2),
        Attribute("blkEna", "BOOLEAN", "BL"),
    )
    nodes = (
        cdc.lln0(
            data_sets=(DataSet("Totals", (("LD/MMXU1.TotW", "MX"), ("LD/MMTR1.SupWh", "ST"))),),
            reports=(
                ReportControl("urcb", "Totals", instances=2),
                ReportControl("brcb", "Totals", buffered=True, indexed=False, report_id="b"),
            ),
            gooses=(GooseControl("gcb", "Totals", 7, "01-0C-CD-01-00-07"),),
        ),
        cdc.logical_node("MMXU", cdc.mv("TotW", cdc.Units(38, 3))),
        cdc.logical_node("MMTR", cdc.bcr("SupWh", cdc.WATT_HOUR, 0.5)),
        cdc.logical_node(
            "GGIO",
            cdc.asg("Limit", 5),
            DataObject("Kinds", "ASG", kinds + others),
            *(cdc.apc(f"Set{ctl_model}", ctl_model=ctl_model) for ctl_model in range(1, 5)),
            cdc.dpc("Pos"),
            *extra,
        ),
    )
    return Ied("Test", (LogicalDevice("LD", nodes),))


def new_address():
    return Address(LOOPBACK, free_port())


@pytest.fixture
def server():
    with Server(model(), new_address()).start() as server:
        yield server


@pytest.fixture
def client(server):
    with Client(server.address, request_timeout_s=30) as client:
        yield client


def refuse(cause):
    def handler(*_):
        raise RefusedError(cause)

    return handler


def test_every_basic_type_survives_an_update_and_a_write(server, client):
    for kind, values in SAMPLES.items():
        reference, written = f"TestLD/GGIO1.Kinds.{kind}", []
        server.on_write(reference, lambda value, _, to=written: to.append(value))
        for value in values:
            server.update({reference: value})
            assert client.read(reference, "SP") == value
        for value in values:
            client.write(reference, "SP", value)
            assert server.get(reference) == value
        assert written == values


def test_structures_arrays_and_data_sets_are_read_whole(server, client):
    power = {f"{POWER}.mag.f": 2.5, f"{POWER}.q": Quality.TEST, f"{POWER}.t": 100.5}
    energy = {f"{ENERGY}.actVal": 2**40, f"{ENERGY}.q": Quality.GOOD, f"{ENERGY}.t": 7}
    server.update(power | energy | {"TestLD/GGIO1.Kinds.points": ((1, 2), (3, 4))})
    assert client.read(POWER, "MX") == ((2.5,), Quality.TEST, 100.5)
    assert not client.read(f"{POWER}.q", "MX").is_good
    assert client.read_leaves(POWER, "MX") == power
    assert client.read_data_set(TOTALS) == power | energy
    assert client.read("TestLD/GGIO1.Kinds.points", "CF") == ((1, 2), (3, 4))


@pytest.mark.parametrize(
    "bad",
    [{"TestLD/MMXU1.Nothing": 1}, {f"{ENERGY}.actVal": 2**63}, {f"{POWER}.t": -1}, {LIMIT: "1"}],
)
def test_a_bad_update_changes_nothing(server, bad):
    with pytest.raises((KeyError, ValueError), match=next(iter(bad))):
        server.update({f"{POWER}.mag.f": 1} | bad)
    assert server.get(f"{POWER}.mag.f") == 0


def test_errors_name_the_reference_and_the_cause(client):
    for reference, fc, cause in (
        ("TestLD/MMXU1.Nothing", "MX", "no such object"),
        (POWER, "ST", "no such object"),
        ("nonsense", "MX", "invalid reference"),
        ("TestLD/" + "x" * 200, "MX", "invalid reference"),
    ):
        with pytest.raises(Iec61850Error, match=f"{reference}: {cause}"):
            client.read(reference, fc)
    with pytest.raises(Iec61850Error):
        client.read_data_set("TestLD/LLN0.Nothing")
    assert client.connected


def test_what_has_no_handler_cannot_be_changed(client):
    for reference, fc, value in (
        (LIMIT, "SP", 1),
        (f"{POWER}.mag.f", "MX", 1),
        (f"{ENERGY}.pulsQty", "CF", 1),
        ("TestLD/GGIO1.Set1.ctlModel", "CF", 0),
        ("TestLD/GGIO1.Kinds.blkEna", "BL", True),
        ("TestLD/LLN0.NamPlt.vendor", "DC", "x"),
        ("TestLD/LLN0.gcb.GoEna", "GO", True),
        ("TestLD/LLN0.urcb01.DatSet", "RP", "x"),
    ):
        with pytest.raises(Iec61850Error, match="access denied"):
            client.write(reference, fc, value)
    for ctl_model in range(1, 5):
        with pytest.raises(Iec61850Error):
            client.operate(f"TestLD/GGIO1.Set{ctl_model}", 1)


def test_a_write_is_refused_if_its_handler_refuses_or_fails(server, client):
    for handler, value, cause in (
        (refuse(AddCause.INCONSISTENT_PARAMETERS), 1, "invalid value"),
        (refuse(AddCause.NO_ACCESS_AUTHORITY), 1, "access denied"),
        (lambda *_: 1 / 0, 1, "access denied"),
        (lambda *_: None, math.nan, "invalid value"),
    ):
        server.on_write(LIMIT, handler)
        with pytest.raises(Iec61850Error, match=cause):
            client.write(LIMIT, "SP", value)
        assert server.get(LIMIT) == 5
    client.write("TestLD/GGIO1.Limit.setMag", "SP", 6)
    assert server.get(LIMIT) == 6


@pytest.mark.parametrize("ctl_model", range(1, 5))
def test_each_control_model_operates_and_tells_of_failure(server, client, ctl_model):
    control = f"TestLD/GGIO1.Set{ctl_model}"

    def follow(value, _):
        server.update({f"{control}.mxVal.f": value})

    blocked = AddCause.BLOCKED_BY_PROCESS
    for value, (handler, check, cause) in enumerate(
        (
            (refuse(blocked), None, blocked),
            (follow, refuse(AddCause.STEP_LIMIT), AddCause.STEP_LIMIT),
            (lambda *_: 1 / 0, None, AddCause.UNKNOWN),
        )
    ):
        server.on_control(control, handler, check=check)
        with pytest.raises(Iec61850Error) as failure:
            client.operate(control, 99)
        assert failure.value.add_cause == cause
        server.on_control(control, follow)
        client.operate(control, value)
        assert client.read(f"{control}.mxVal.f", "MX") == value


def test_a_switch_is_commanded_with_a_boolean(server, client):
    commands = []
    server.on_control(
        "TestLD/GGIO1.Pos", lambda value, caller: commands.append((value, caller.host))
    )
    client.operate("TestLD/GGIO1.Pos", True)
    assert commands == [(True, LOOPBACK)]


@pytest.mark.parametrize("buffered", [False, True])
def test_reports_start_complete_and_carry_each_batch_in_one(server, client, buffered):
    for stale in range(1, 20):
        server.update({f"{POWER}.mag.f": stale})
    reports = []
    client.subscribe(TOTALS, reports.append, buffered=buffered)
    wait_until(lambda: reports)
    assert reports[0].complete
    assert reports[0].values[f"{POWER}.mag.f"] == 19
    change = {f"{POWER}.mag.f": 50, f"{POWER}.q": Quality.INVALID, f"{POWER}.t": 9}
    server.update(change)
    wait_until(lambda: len(reports) > 1)
    assert reports[1] == (change, False)


def test_integrity_reports_come_unasked(client):
    reports = []
    client.subscribe(TOTALS, reports.append, integrity_ms=50)
    wait_until(lambda: len(reports) > 2)
    assert all(report.complete for report in reports)


def test_each_client_gets_a_block_of_its_own_until_none_is_free(server):
    with ExitStack() as stack:
        clients = [stack.enter_context(Client(server.address)) for _ in range(4)]
        blocks = [client.subscribe(TOTALS, lambda _: None) for client in clients[:3]]
        assert blocks == [f"TestLD/LLN0.{name}" for name in ("urcb01", "urcb02", "brcb")]
        with pytest.raises(Iec61850Error, match="no free report block"):
            clients[3].subscribe(TOTALS, lambda _: None)
        clients[0].close()
        wait_until(lambda: not clients[3].read("TestLD/LLN0.urcb01.RptEna", "RP"))
        assert clients[3].subscribe(TOTALS, lambda _: None) == blocks[0]


def test_a_request_in_a_report_handler_fails_and_does_not_hang(client, caplog):
    client.subscribe(TOTALS, lambda _: client.read(POWER, "MX"))
    wait_until(lambda: "cannot make requests" in caplog.text)
    assert client.read(POWER, "MX")


def test_browsing_finds_the_model_and_it_can_be_served_again(client):
    found = client.browse()
    leaves, given = dict(found.leaves()), dict(model().leaves())
    as_mms = {"Enum": "INT8", "ObjRef": "VisString129"}
    assert {r: (a.type, a.fc) for r, a in leaves.items()} == {
        r: (as_mms.get(a.type, a.type), a.fc) for r, a in given.items()
    }
    assert leaves[f"{POWER}.units.multiplier"].value == 3
    assert leaves[f"{ENERGY}.pulsQty"].value == 0.5
    assert found.manufacturer == "deltagrid"
    zero, expected = found.devices[0].nodes[0], model().devices[0].nodes[0]
    assert (zero.ln_class, zero.reports, zero.gooses) == ("LLN0", expected.reports, expected.gooses)
    assert zero.data_sets == (DataSet("Totals", ((POWER, "MX"), (ENERGY, "ST"))),)
    with Server(found, new_address()).start() as copy, Client(copy.address) as second:
        assert second.read_data_set(TOTALS) == client.read_data_set(TOTALS)


def test_what_mms_cannot_carry_is_left_out_of_a_foreign_model():
    odd = (
        DataObject("Empty", "SPS", ()),
        DataObject("L" * 200, "SPS", (Attribute("stVal", "BOOLEAN", "ST"),)),
        DataObject("Odd", "INS", (Attribute("a", "INT512", "ST"), Attribute("b", "INT8", "XX"))),
        DataObject("Group", "ING", tuple(Attribute("setVal", "INT32", fc) for fc in ("SG", "SE"))),
        DataObject("Wrong", "INS", (Attribute("stVal", "INT8", "ST", value="text"),)),
    )
    zero, *nodes = model(*odd).devices[0].nodes
    members = (("LD/MMXU1.TotW", "MX"), ("LD/GGIO1.Odd", "ST"), ("Other/MMXU1.TotW", "MX"))
    reports = (ReportControl("lost", "Missing"),)
    zero = replace(zero, data_sets=(DataSet("Totals", members),), reports=reports)
    ied = Ied("Test", (LogicalDevice("LD", (zero, *nodes)),))
    with Server(ied, new_address()).start() as server, Client(server.address) as client:
        server.update({"TestLD/GGIO1.Group.setVal": 4})
        assert client.read("TestLD/GGIO1.Group.setVal", "SG") == 4
        assert client.members_of(TOTALS) == ((POWER, "MX"),)
        assert client.browse()
    with pytest.raises(ValueError, match="not a name"):
        Server(replace(ied, name="N" * 70), new_address())


def test_a_server_names_the_address_that_it_cannot_take():
    with socket.create_server((LOOPBACK, 0)) as taken:
        server = Server(model(), Address(*taken.getsockname()))
        with pytest.raises(OSError, match=f"{server.address}: Address already in use"):
            server.start()
    with server.start(), Client(server.address) as client:
        assert client.read(LIMIT, "SP") == 5


def test_a_full_server_rejects_one_more(server):
    with ExitStack() as stack:
        for _ in range(MAX_CLIENTS):
            stack.enter_context(Client(server.address))
        with pytest.raises(Iec61850Error, match=r"connection (rejected|lost)"):
            Client(server.address)


def test_connecting_fails_with_its_cause():
    with pytest.raises(Iec61850Error, match="connection refused"):
        Client(new_address())
    with socket.create_server((LOOPBACK, 0)) as silent, pytest.raises(Iec61850Error, match="timed"):
        Client(Address(*silent.getsockname()), connect_timeout_s=0.1)


@pytest.mark.parametrize("cause", ["timed out", "closed"])
def test_a_request_that_gets_no_answer_ends_with_the_connection(server, cause):
    asked, release = threading.Event(), threading.Event()
    server.on_read(lambda *_: (asked.set(), release.wait(30)))
    client = Client(server.address, request_timeout_s=0.1 if cause == "timed out" else 30)
    if cause == "closed":
        threading.Thread(target=lambda: (asked.wait(30), client.close())).start()
    with pytest.raises(Iec61850Error, match=cause):
        client.read(POWER, "MX")
    release.set()
    assert not client.connected
    client.close()


def test_closing_twice_and_amid_calls_is_safe():
    def repeat(action):
        with pytest.raises((Iec61850Error, ValueError)):
            while True:
                action()
                time.sleep(0)  # or the update, which never waits, starves the rest

    for turn in range(10):
        server = Server(model(), new_address()).start()
        client = Client(server.address)
        server.on_control("TestLD/GGIO1.Set4", lambda *_: None)
        client.subscribe(TOTALS, lambda _: None)
        actions = (
            lambda c=client: c.read_data_set(TOTALS),
            lambda c=client: c.operate("TestLD/GGIO1.Set4", 1),
            lambda s=server: s.update({f"{POWER}.mag.f": s.get(f"{POWER}.mag.f") + 1}),
        )
        threads = [threading.Thread(target=repeat, args=(action,)) for action in actions]
        closers = [client.close, server.close][:: 1 if turn % 2 else -1] * 2
        threads += [threading.Timer(0.01, close) for close in closers]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join(30)
            assert not thread.is_alive()


class _MallocInfo(ctypes.Structure):
    _fields_ = [(f"field{number}", ctypes.c_size_t) for number in range(10)]


def allocated_bytes():
    """By malloc, which unlike the resident size does not depend on what ran before."""
    function = getattr(ctypes.CDLL(None), "mallinfo2", None) or missing("needs glibc 2.33")
    function.restype = _MallocInfo
    gc.collect()
    info = function()
    return info.field4 + info.field7  # mapped, and in use


def test_memory_and_descriptors_stay_flat(server):
    server.on_control("TestLD/GGIO1.Set4", lambda *_: None)
    server.on_write(LIMIT, lambda *_: None)

    def work(connections):
        for _ in range(connections):
            with Client(server.address) as client:
                client.subscribe(TOTALS, lambda _: None)
                client.operate("TestLD/GGIO1.Set4", 1)
                client.write(LIMIT, "SP", 1)
                for _ in range(50):
                    client.read(POWER, "MX")
                    client.read_data_set(TOTALS)
                server.update({f"{POWER}.mag.f": connections})
            Server(model(), server.address).close()
        # By its second answer the server has dropped the last connection.
        with Client(server.address) as client:
            client.read(POWER, "MX")
            client.read(POWER, "MX")
            return allocated_bytes(), len(list(Path("/proc/self/fd").iterdir()))

    bytes_before, descriptors_before = work(5)
    bytes_after, descriptors_after = work(40)
    assert bytes_after - bytes_before < 100_000  # one value leaked a read would be 250 kB
    assert descriptors_after <= descriptors_before
