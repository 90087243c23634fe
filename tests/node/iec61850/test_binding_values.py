"""Reading, writing and browsing over MMS."""

import math
from dataclasses import replace

import pytest

from deltagrid.iec61850.binding import (
    AddCause,
    Client,
    Iec61850Error,
    Quality,
    Server,
)
from deltagrid.iec61850.model import (
    Attribute,
    DataObject,
    DataSet,
    Ied,
    LogicalDevice,
    ReportControl,
)
from tests.node.iec61850.sample_ied import (
    ENERGY,
    LIMIT,
    POWER,
    SAMPLES,
    TOTALS,
    model,
    new_address,
    refuse,
)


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
