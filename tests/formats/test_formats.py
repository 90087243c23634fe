"""What users stored with a release opens whole in every later one.

The files here hold synthetic homes. They are never regenerated: a new format adds a new file.
"""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from deltagrid.plugins.forecast.storage import load_arrays
from deltagrid.service.credentials import Credentials, read_peers
from deltagrid.service.settings import load_node
from deltagrid.service.store import Store
from deltagrid_chaincode.signing import public_bytes
from deltagrid_network.cards import Card
from tests.node.plugins.forecast.test_plugin import named, start, view
from tests.runs import deltagrid, simulate

HERE = Path(__file__).parent
LEDGERS = [
    "embedded-v1.ledger",
    "embedded-v2.ledger",
    "embedded-v3.ledger",
    "fabric-raft-v1.blocks",
    "fabric-raft-v2.blocks",
    "fabric-raft-v3.blocks",
    "fabric-smartbft-v1.blocks",
    "fabric-smartbft-v2.blocks",
]
# The estimate `cost_alone` is no part of a bill, and was wrong for these.
_STATED_A_DRAINED_BATTERY_AS_A_SAVING = {"embedded-v2.ledger", "fabric-raft-v2.blocks"}


@pytest.mark.parametrize("name", LEDGERS)
def test_a_stored_ledger_verifies_and_gives_the_same_statement(name):
    ledger = HERE / name
    stated = json.loads(ledger.with_suffix(".json").read_text())
    assert deltagrid("audit", "verify", ledger, "--expect-head", stated["head"]).code == 0
    lines = deltagrid("audit", "statement", ledger, "--json").json["members"]
    for line, stated_line in zip(lines, stated["members"], strict=True):
        if name in _STATED_A_DRAINED_BATTERY_AS_A_SAVING:
            del stated_line["cost_alone"], stated_line["rounded"]["cost_alone"]
        assert as_far_as(stated_line, line) == stated_line


def as_far_as(stored, now):
    """`now`, without the keys that a later release has added."""
    if isinstance(stored, dict) and isinstance(now, dict):
        return {key: as_far_as(stored[key], now[key]) for key in stored if key in now}
    if isinstance(stored, list) and len(stored) == len(now):
        return list(map(as_far_as, stored, now))
    return now


def test_a_stored_configuration_means_the_same_with_its_defaults(monkeypatch):
    monkeypatch.chdir(HERE / "home-v1")
    config, stored = load_node(Path("node.toml")), json.loads(Path("expected.json").read_text())
    read = {"node": config.settings, "community": config.community}
    now = {
        name: settings.model_dump(mode="json", warnings=False) for name, settings in read.items()
    }
    assert as_far_as(stored, now) == stored


def test_a_stored_backup_gives_back_its_settings_keys_cards_and_store(tmp_path):
    assert deltagrid("node", "restore", HERE / "home-v1.backup", tmp_path).code == 0
    settings = load_node(tmp_path / "node.toml").settings
    card, key = Card.read(settings.cards / "tank.json"), Credentials.read(settings.keys).signing_key
    assert public_bytes(key).hex() == card.public_key
    assert sorted(read_peers(settings.cards)) == ["flat", "tank"]
    with closing(Store(settings.data)) as store:
        assert len(store.slots(0, 2**32)) == 90


def test_stored_models_give_the_same_forecast_with_no_new_training(tmp_path):
    shutil.copytree(HERE / "forecast-v1", tmp_path, dirs_exist_ok=True)
    trained_hour = 45 * 24 + 12
    series = named(start(tmp_path).step(view(trained_hour)))
    for name, stored in json.loads((tmp_path / "expected.json").read_text()).items():
        assert series[name].note == stored["note"]
        assert series[name].values == pytest.approx(stored["values"], abs=0.2)
    start(tmp_path).step(view(trained_hour + 1))
    for name in ("pv.npz", "demand.npz"):  # models that had not opened would be trained again
        assert (tmp_path / name).read_bytes() == (HERE / "forecast-v1" / name).read_bytes()
    assert load_arrays(tmp_path / "memory.npz")


def test_a_summary_keeps_the_keys_and_types_of_a_stored_one(tmp_path):
    stored = json.loads((HERE / "summary-v1.json").read_text())
    options = "--set-point", "5@19:00-19:30"
    summary = simulate(HERE.parents[1] / "examples/plant/community.toml", tmp_path, *options)
    only_in_a_testbed = {"orders_by"}
    assert {key: type(summary.get(key)) for key in stored.keys() - only_in_a_testbed} == {
        key: type(value) for key, value in stored.items() if key not in only_in_a_testbed
    }
