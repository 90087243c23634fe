import pytest

from deltagrid.iec61850 import cdc
from deltagrid.iec61850.model import Ied, LogicalDevice


def leaves(*objects):
    ied = Ied("A", (LogicalDevice("LD", (cdc.logical_node("GGIO", *objects),)),))
    return {reference.removeprefix("ALD/GGIO1."): leaf for reference, leaf in ied.leaves()}


def test_a_counter_has_its_unit_and_pulse_quantity():
    found = leaves(cdc.bcr("Cnt", cdc.Units(72, 3), 0.5))
    assert (found["Cnt.actVal"].type, found["Cnt.actVal"].fc) == ("INT64", "ST")
    assert found["Cnt.pulsQty"].value == 0.5
    for name, text in (("SIUnit", "Wh"), ("multiplier", "k")):
        attribute = found[f"Cnt.units.{name}"]
        assert dict(attribute.enum)[attribute.value] == text


@pytest.mark.parametrize(
    ("model", "services"),
    [
        (0, []),
        (1, ["Oper"]),
        (2, ["SBO", "Oper", "Cancel"]),
        (3, ["Oper"]),
        (4, ["SBOw", "Oper", "Cancel"]),
    ],
)
def test_a_control_has_the_structures_of_its_model(model, services):
    data = cdc.dpc("Pos", model)
    assert [child.name for child in data.children if child.fc == "CO"] == services
    assert leaves(data)["Pos.ctlModel"].value == model


def test_oper_is_in_the_order_that_clients_send():
    oper = next(child for child in cdc.apc("Set").children if child.name == "Oper")
    names = [child.name for child in oper.children]
    assert names == ["ctlVal", "origin", "ctlNum", "T", "Test", "Check"]


def test_a_node_gets_each_common_object_once():
    node = cdc.logical_node("MMXU", cdc.lpl(vendor="Other"), cdc.mv("TotW"))
    assert [data.name for data in node.objects] == ["Mod", "Beh", "Health", "NamPlt", "TotW"]
    assert (cdc.lln0().name, cdc.lphd().name) == ("LLN0", "LPHD1")
