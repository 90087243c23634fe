"""ZRGL, as an operator's MMS client finds it."""

import math
import re
from contextlib import closing

import pytest

from deltagrid.files.community import load_community
from deltagrid.iec61850.aggregator import Aggregator
from deltagrid.iec61850.binding import Client, Quality, Tls
from deltagrid.iec61850.certificates import new_identity
from deltagrid.iec61850.regulator_model import regulator_node, regulator_values
from deltagrid.iec61850.scl import write_scl
from deltagrid.iec61850.site_model import domain, site_model
from deltagrid.model.measurement import Measurement
from deltagrid.plugins import Series
from deltagrid_network.addresses import LOOPBACK, Address, free_port
from tests.components import wait_until

ZRGL = f"{domain('mast')}/ZRGL1"
STATES = [Series("backup_state", "state", 600, 60, (4, 5))]


@pytest.fixture
def served(example):
    own, operator = new_identity("mast"), new_identity("scada")
    address = Address(LOOPBACK, free_port())
    node = regulator_node(load_community(example).member("mast"))
    aggregator = Aggregator("mast", address, own, on_collected=print, extra_nodes=[node])
    with closing(aggregator):
        aggregator.trust({}, {"scada": operator.certificate_pem})
        tls = Tls(operator.certificate_pem, operator.key_pem, {"mast": own.certificate_pem})
        with Client(address, tls=tls, request_timeout_s=30) as client:
            yield aggregator, client


def test_it_has_every_data_object_of_the_papers_appendix(shared):
    paper = (shared / "papers" / "tradacete-2021-backup-site-ems.txt").read_text()
    appendix = paper[paper.rindex("Appendix A") :]
    appendix = appendix.replace("WRta", "WRtg").replace("TTALE", "IsoTyp")  # faults of the scan
    appendix = appendix.replace("ConvTvp", "ConvTyp")
    first_cells = re.findall(r"^([A-Z]\w+)(?:\t| MV )", appendix, re.MULTILINE)
    listed = set(first_cells) - {"Data", "Settings"}
    assert len(listed) == 19
    scl = write_scl(site_model("mast", [regulator_node()]))
    assert [name for name in listed if f'<DO name="{name}"' not in scl] == []


def test_the_settings_are_the_members(served):
    settings = served[1].read_leaves(ZRGL, "SP")
    expected = {"WRtg.setMag.f": 3000, "OutVSet.setMag.f": 54, "SwHz.setMag.f": 0}
    expected |= {"ConvTyp.setVal": 2, "CoolTyp.setVal": 1, "IsoTyp.setVal": 0}
    assert {key: settings[f"{ZRGL}.{key}"] for key in expected} == expected


def test_a_change_of_state_is_reported(served):
    (aggregator, client), reports = served, []
    client.subscribe(f"{ZRGL}.Status", reports.append)
    aggregator.set_values(regulator_values(660, {}, STATES))
    wait_until(lambda: any(each.values.get(f"{ZRGL}.CtlSt.stVal") == 5 for each in reports))


def test_what_is_not_known_is_invalid(served):
    aggregator, client = served
    battery = Measurement(voltage_v=math.nan, current_a=1e39, state_of_charge=0.5)
    aggregator.set_values(regulator_values(840, {"battery": battery}, STATES))  # two steps late
    leaves = client.read_leaves(ZRGL, "ST") | client.read_leaves(ZRGL, "MX")
    good = {k.split(".")[1] for k, q in leaves.items() if k.endswith(".q") and q == Quality.GOOD}
    assert good == {"Mod", "Beh", "Health", "SocPct"}
