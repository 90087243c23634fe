"""The example, from end to end: in `simulate`, and on whole nodes over IEC 61850."""

import json
import shutil
import urllib.request
from contextlib import closing
from dataclasses import replace
from itertools import groupby

import pytest

from deltagrid.files.scenario import load_scenario
from deltagrid.iec61850.binding import Client, Quality, Tls
from deltagrid.iec61850.site_model import domain
from deltagrid.lab.options import narrowed
from deltagrid.lab.outages import parse_outage
from deltagrid.lab.plugins import LabPlugins
from deltagrid.lab.testbed import open_testbed
from deltagrid.plugins.registry import choose
from deltagrid.service.pages import serve_node
from tests.components import wait_until
from tests.mosquitto import mosquitto  # noqa: F401
from tests.runs import deltagrid, read_csv, simulate

ZRGL = f"{domain('mast')}/ZRGL1"
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def changes(rows, *columns):
    """The local time of each change, and the values from then on."""
    runs = groupby(rows, lambda row: "".join(row[column] for column in columns))
    return {next(run)["time"][11:16]: values for values, run in runs}


def edited(example, folder, old, new):
    path = shutil.copytree(example.parent, folder) / example.name
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path


def test_on_the_testbed_a_cloud_causes_no_reconnection_and_an_outage_sheds(example, tmp_path):
    span = "--from", "13:10", "--until", "14:20", "--outage", "mast@13:50-14:05"
    ran = deltagrid("testbed", example, "--out", tmp_path, *span, "--json")
    assert (ran.json["unserved_kwh"], ran.json["plugin_problems"]) == (0, [])
    assert changes(read_csv(tmp_path / "devices.csv"), "on_grid", "loads_on") == {
        "13:10": "01",
        "13:30": "00",  # the cloud
        "13:35": "01",
        "13:50": "00",  # the outage
        "14:06": "11",
        "14:12": "01",
    }
    flows = [row for row in read_csv(tmp_path / "flows.csv") if row["member"] == "mast"]
    served_w = [60 * float(r["demand_wh"]) for r in flows if "13:50" <= r["time"][11:16] < "14:05"]
    assert served_w == pytest.approx([2000] * 15, abs=10)


def test_a_simulated_day_goes_through_every_state_within_the_batterys_limits(example, tmp_path):
    path = edited(example, tmp_path / "in", "[tariff]", "[market]\nslot_seconds = 300\n[tariff]")
    summary = simulate(path, tmp_path, "--outage", "mast@09:00-10:00")
    series, truth = read_csv(tmp_path / "series.csv"), read_csv(tmp_path / "devices.csv")
    assert {row["member"] for row in series} == {"mast"}
    states = changes([row for row in series if row["series"] == "backup_state"], "value")
    assert "".join(state[0] for state in states.values()) == "12012454534321"
    assert (summary["unserved_kwh"], states["12:00"], states["22:00"]) == (0, "4.0", "1.0")
    socs = [float(row["soc"]) for row in truth]
    assert (min(socs), max(socs)) == (pytest.approx(0.355, abs=0.005), pytest.approx(0.95))
    counted = [float(row["value"]) / 100 for row in series if row["series"] == "backup_charge"]
    assert counted[49:] == pytest.approx(socs[48:-1], abs=0.01)  # once it has floated


def test_zrgl_and_the_page_show_the_state_and_the_weather(example, tmp_path, mosquitto):  # noqa: F811
    sensor = 'sensors.air_temperature = { topic = "roof", path = "air_c" }'
    path = edited(example, tmp_path / "in", "charge_kw = 1.5", sensor)
    scenario = narrowed(load_scenario(path), "11:56", "12:06", None)
    scenario = replace(scenario, power_cuts=(parse_outage("mast@12:03-12:30", scenario),))
    mosquitto.peer().publish("roof", json.dumps({"air_c": 31.5}), retain=True)
    seen = []
    with (
        LabPlugins(choose(scenario.community.plugin, path)) as plugins,
        open_testbed(scenario, path, tmp_path / "ledger", plugins=plugins) as bed,
    ):
        plugins.check(scenario)  # which starts their processes
        mast, reader = bed.nodes["mast"], bed.nodes["house"].credentials.identity
        mast.local.broker = mosquitto.broker("mast")  # a testbed's nodes have none
        wait_until(lambda: mast.surroundings.messages(["roof"]))
        trusted = {"mast": mast.credentials.identity.certificate_pem}
        tls = Tls(reader.certificate_pem, reader.key_pem, trusted)
        with closing(Client(mast.config.settings.aggregator.listen, tls=tls)) as client:

            def read():
                leaves = client.read_leaves(ZRGL, "ST") | client.read_leaves(ZRGL, "MX")
                seen.append({key.removeprefix(f"{ZRGL}."): v for key, v in leaves.items()})

            bed.run(read)
        with serve_node(mast):
            url = f"http://{mast.config.settings.web.listen}/home"
            page = wait_until(lambda: _page(url))
    assert [each["CtlSt.stVal"] for each in seen] == [1] * 4 + [4] * 3 + [0] * 3
    first, last = seen[0], seen[-1]
    assert (first["GridModSt.stVal"], first["LodShd.stVal"]) == (3, False)
    assert (last["GridModSt.stVal"], last["LodShd.stVal"]) == (1, True)
    assert (last["AmbAirTem.mag.f"], last["AmbAirTem.q"]) == (31.5, Quality.GOOD)
    assert last["EnclTmp.q"] == Quality.INVALID
    assert seen[2]["BatAmp.mag.f"] > 0 > seen[6]["BatAmp.mag.f"]
    assert 47 < last["BatVol.mag.f"] < 54
    assert last["SocPct.mag.f"] == pytest.approx(
        100 * bed.wirings["mast"].log[-2].soc - 5, abs=0.05
    )
    for text in "Backup since 12:03", "saves 153 EUR a year", "air_temperature":
        assert text in page


def _page(url):
    """Empty until the pages have indexed the ledger."""
    with _DIRECT.open(url, timeout=30) as answer:
        page = answer.read().decode()
    return page if "backup_state" in page else ""
