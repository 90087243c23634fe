"""Data sets and report blocks that are awkward, or that belong to others."""

from dataclasses import replace

import pytest
from open61850.server import IedModel, MmsServer

from deltagrid.devices.driver import DeviceError
from deltagrid.devices.mms import sources
from deltagrid.iec61850 import cdc
from deltagrid.iec61850.binding import Client, Iec61850Error
from deltagrid.iec61850.model import Attribute, DataObject, ReportControl
from deltagrid.iec61850.scl import write_scl
from deltagrid.model.measurement import Measurement
from deltagrid_network.addresses import LOOPBACK, Address, free_port
from tests.components import wait_until
from tests.node.devices.mms_bench import NODE, POWER, Bench, attempt, data_set

BLOCK = "DevLD/LLN0.Block01"
SETTINGS = "RptID", "RptEna", "Resv", "ResvTms", "OptFlds", "TrgOps", "IntgPd", "BufTm"
ODD = DataObject(
    "Odd", "VSS", (Attribute("stVal", "VisString64", "MX", value="UNUSUAL"), *POWER.children[1:3])
)


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


def settings_of(client, fc, block=BLOCK):
    state = {leaf.rpartition(".")[2]: v for leaf, v in client.read_leaves(block, fc).items()}
    return {name: state.get(name) for name in SETTINGS}


def configure(bench, fc):
    """Leave a block as another client would, and return its settings."""
    with Client(bench.address, request_timeout_s=20) as owner:
        owner.write(f"{BLOCK}.TrgOps", fc, 0b010000)
        owner.write(f"{BLOCK}.IntgPd", fc, 777_000)
        owner.write(*((f"{BLOCK}.Resv", fc, False) if fc == "RP" else (f"{BLOCK}.ResvTms", fc, 0)))
        return settings_of(owner, fc)


def serve_twins(bench):
    blocks = {
        "data_sets": (data_set("P", ("W", "MX")), data_set("U", ("V", "MX"))),
        "reports": tuple(ReportControl(f"Of{name}", name, report_id="Same") for name in "PU"),
    }
    bench.serve(POWER, cdc.mv("V", cdc.VOLT), blocks=blocks)
    bench.set(W_mag_f=4000, V_mag_f=230)


def test_blocks_with_one_report_id_keep_their_values_apart(bench, monkeypatch):
    serve_twins(bench)
    watcher = bench.client()
    before = settings_of(watcher, "RP", "DevLD/LLN0.OfU01")
    driver = bench.driver(power=".W", voltage=".V", poll_s=0.1)
    assert (driver.read(), driver.reads_by) == (Measurement(4000, voltage_v=230), "MMS reports")
    monkeypatch.setattr(sources, "_PATIENCE", 1e6)
    monkeypatch.setattr(Client, "read_data_set", lambda *_: {})
    for volts in (231, 232):
        bench.set(V_mag_f=volts)
        assert wait_until(lambda v=volts: (m := driver.read()).voltage_v == v and m).power_w == 4000
    driver.close()
    assert settings_of(watcher, "RP", "DevLD/LLN0.OfU01") == before


def test_a_block_whose_reports_cannot_be_told_apart_is_not_used(bench, monkeypatch):
    serve_twins(bench)
    write = Client.write

    def fixed_options(client, reference, *rest):
        if reference.endswith("OptFlds"):
            raise Iec61850Error(reference, "access denied")
        write(client, reference, *rest)

    monkeypatch.setattr(Client, "write", fixed_options)
    watcher = bench.client()
    before = settings_of(watcher, "RP", "DevLD/LLN0.OfU01")
    driver = bench.driver(power=".W", voltage=".V")
    assert driver.read() == Measurement(4000, voltage_v=230)
    assert driver.reads_by == "MMS reports and polling"
    assert settings_of(watcher, "RP", "DevLD/LLN0.OfU01") == before


@pytest.mark.parametrize(
    ("old", "new"),
    [(b"\x8a\x07UNUSUAL", b"\x8d\x07UNUSUAL"), (b"$MX$Odd", b"$MX$Odx")],
    ids=["a type that IEC 61850 lacks", "a member that does not exist"],
)
def test_a_member_that_cannot_be_decoded_spoils_no_other(bench, old, new):
    bench.serve(ODD, POWER, reported=[("Odd", "MX"), ("W", "MX")])
    bench.set(W_mag_f=4000)
    address = bench.relay(lambda data: data.replace(old, new))
    driver = bench.driver(power=".W", address=address)
    assert (driver.read().power_w, driver.reads_by) == (4000, "MMS reports")
    with Client(Address.parse(address), request_timeout_s=20) as client:
        leaves = client.read_data_set("DevLD/LLN0.Set")
    assert (leaves.get(f"{NODE}.Odd.stVal"), leaves[f"{NODE}.W.mag.f"]) == (None, 4000)


def test_an_attribute_that_cannot_be_decoded_does_not_spoil_its_object(bench):
    bench.serve(replace(POWER, children=(*POWER.children, ODD.children[0])), reported=[("W", "MX")])
    bench.set(W_mag_f=4000)
    address = bench.relay(lambda data: data.replace(b"\x8a\x07UNUSUAL", b"\x8d\x07UNUSUAL"))
    assert bench.driver(power=".W", address=address).read().power_w == 4000


def test_a_set_larger_than_a_pdu_is_read_object_by_object(bench):
    curve = (Attribute("points", "FLOAT64", "MX", count=1024),)
    curves = [DataObject(f"Curve{number}", "HST", curve) for number in range(7)]
    bench.serve(POWER, *curves, reported=[(data.name, "MX") for data in (POWER, *curves)])
    bench.set(W_mag_f=4000)
    with pytest.raises(Iec61850Error):
        bench.client().read_data_set("DevLD/LLN0.Set")
    driver = bench.driver(power=".W")
    assert (driver.read().power_w, driver.reads_by) == (4000, "MMS polling")


def test_a_set_that_makes_the_device_hang_up_is_not_asked_for_again(bench):
    def hang_up(data):
        if b"UNUSUAL" in data:
            raise ConnectionError
        return data

    bench.serve(ODD, POWER, reported=[("Odd", "MX"), ("W", "MX")])
    driver = bench.driver(power=".W", address=bench.relay(hang_up))
    assert "connection lost" in attempt(driver)
    assert [attempt(driver), attempt(driver)] == [Measurement(0)] * 2


def test_the_segments_of_a_report_are_joined(bench, tmp_path):
    meters = [cdc.mv(f"M{number}") for number in range(30)]
    bench.serve(*meters, reported=[(meter.name, "MX") for meter in meters])
    path, address = tmp_path / "peer.icd", Address(LOOPBACK, free_port())
    path.write_text(write_scl(bench.model))
    model = IedModel.from_scl(path)
    bench.enter_context(MmsServer(model, *address, max_pdu_size=400)).start()
    for number in range(30):
        model.set(f"{NODE}.M{number}.mag.f[MX]", float(number))
    reports = []
    with Client(address, request_timeout_s=20) as client:
        client.subscribe("DevLD/LLN0.Set", reports.append)
        [first, *_] = wait_until(lambda: reports)
    assert first.complete
    assert [first.values[f"{NODE}.M{number}.mag.f"] for number in range(30)] == list(range(30))


def test_a_buffered_block_and_its_backlog_are_left_alone(bench):
    bench.serve(POWER, reported=[("W", "MX")], buffered=True)
    bench.set(W_mag_f=5)
    watcher = bench.client()
    before = watcher.read_leaves(BLOCK, "BR")
    assert any(before[f"{BLOCK}.EntryID"])
    driver = bench.driver(power=".W")
    assert (driver.read().power_w, driver.reads_by) == (5, "MMS polling")
    assert watcher.read_leaves(BLOCK, "BR") == before


def test_a_block_that_is_reserved_for_a_client_that_is_away_is_never_taken(bench):
    bench.serve(POWER, reported=[("W", "MX")], buffered=True)
    with Client(bench.address, request_timeout_s=20) as owner:
        owner.write(f"{BLOCK}.ResvTms", "BR", 600)
    driver = bench.driver(power=".W", buffered_reports=True)
    assert (driver.read().power_w, driver.reads_by) == (0, "MMS polling")


@pytest.mark.parametrize("fc", ["RP", "BR"])
@pytest.mark.parametrize("ending", ["closed", "lost", "lost and regained", "refused"])
def test_a_block_is_left_as_it_was_found(bench, fc, ending):
    spoil = {"lost": False}

    def edit(data):
        if spoil["lost"]:
            raise ConnectionError
        return data.replace(b"$RptEna", b"$ConfRe") if ending == "refused" else data

    bench.serve(POWER, reported=[("W", "MX")], buffered=fc == "BR")
    before, watcher = configure(bench, fc), bench.client()
    driver = bench.driver(power=".W", buffered_reports=True, address=bench.relay(edit))
    driver.read()
    assert (settings_of(watcher, fc) == before) == (ending == "refused")
    if ending.startswith("lost"):
        spoil["lost"] = True
        with pytest.raises(DeviceError):
            driver.read(fresh=True)
        wait_until(lambda: not settings_of(watcher, fc)["RptEna"])
        spoil["lost"] = False
    if ending == "lost and regained":
        assert (driver.read().power_w, driver.reads_by) == (0, "MMS reports")
    driver.close()
    assert settings_of(watcher, fc) == before


def test_a_block_that_cannot_be_restored_is_logged(bench, caplog):
    bench.serve(POWER, reported=[("W", "MX")])
    configure(bench, "RP")
    driver = bench.driver(power=".W")
    driver.read()
    bench.server.close()
    driver.close()
    assert (
        "could not restore 'DevLD/LLN0.Block01' (TrgOps was 16, IntgPd was 777000)" in caplog.text
    )


def both_values(is_complex):
    steady, *rest = POWER.children
    if is_complex:
        steady = Attribute("cVal", "Struct", "MX", (steady,))
    inner = replace(POWER.children[0], triggers=frozenset())
    inner = replace(inner, children=(replace(inner.children[0], triggers=frozenset()),))
    instant = replace(inner, name="instMag")
    if is_complex:
        instant = Attribute("instCVal", "Struct", "MX", (inner,))
    return DataObject("W", "CMV" if is_complex else "MV", (instant, steady, *rest))


@pytest.mark.parametrize("paths", [("instMag_f", "mag_f"), ("instCVal_mag_f", "cVal_mag_f")])
def test_the_instantaneous_value_is_read_though_it_triggers_no_report(bench, paths):
    instant, steady = (f"W_{path}" for path in paths)
    bench.serve(both_values("cVal" in steady), reported=[("W", "MX")])
    driver = bench.driver(power=".W")
    bench.set(**{steady: 1000})
    assert driver.read().power_w == 1000  # the device may never fill in the other
    for power_w in (1040, 960, 0):
        bench.set(**{instant: power_w})
        assert driver.read().power_w == power_w
    assert driver.reads_by == "MMS polling"
