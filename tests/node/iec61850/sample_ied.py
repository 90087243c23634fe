"""An IED with every kind of data, for the tests of the binding."""

from deltagrid.iec61850 import cdc
from deltagrid.iec61850.binding import (
    Dbpos,
    Quality,
    RefusedError,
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


def refuse(cause):
    def handler(*_):
        raise RefusedError(cause)

    return handler
