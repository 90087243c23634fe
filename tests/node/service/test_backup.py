import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from deltagrid.service.backup import back_up
from deltagrid.service.settings import load_node
from deltagrid.service.store import Store
from deltagrid.service.tariff_history import TariffHistory
from tests.node.service.test_settings import METER
from tests.runs import deltagrid, write_community


@pytest.fixture
def home(tmp_path):
    community = write_community(tmp_path, {"tank": (0, 1)})
    deltagrid("network", "init", community, "--out", tmp_path / "net", "--ledger", "embedded")
    home = tmp_path / "net/homes/tank"
    (home / "node.toml").write_text((home / "node.toml").read_text() + METER)
    (home / "data").mkdir()
    shutil.copy(Path(__file__).parents[2] / "formats/node-v1.db", home / "data/node.db")
    return home


def test_a_backup_brings_back_the_keys_and_the_store(home, tmp_path):
    key, backup = (home / "keys/member.key").read_text(), tmp_path / "backup"
    with closing(Store(home / "data")):  # as while the node runs
        for _ in range(2):
            assert deltagrid("node", "backup", home / "node.toml", "--out", backup).code == 0
    assert "is in use" in deltagrid("node", "restore", backup, home).err
    shutil.rmtree(home)
    assert deltagrid("node", "restore", backup, home).code == 0
    assert (home / "keys/member.key").read_text() == key
    assert {path.stat().st_mode & 0o777 for path in (backup, home / "keys/member.key")} == {0o600}
    with closing(Store(home / "data")) as store:
        assert len(store.slots(0, 2**32)) == 90


def test_a_restored_steward_remembers_its_earlier_tariffs(home, tmp_path):
    tariff = load_node(home / "node.toml").community.tariff
    TariffHistory(home / "data").note(tariff, 1000)
    back_up(home / "node.toml", tmp_path / "backup")
    shutil.rmtree(home)
    assert deltagrid("node", "restore", tmp_path / "backup", home).code == 0
    [seen] = TariffHistory(home / "data").seen
    assert (seen.since_s, seen.tariff.as_table()) == (1000, tariff.as_table())


def test_other_files_are_neither_replaced_nor_restored(home, tmp_path):
    other, backup = tmp_path / "prices.csv", tmp_path / "backup"
    before = other.read_text()
    assert deltagrid("node", "backup", home / "node.toml", "--out", other).code == 2
    assert other.read_text() == before
    deltagrid("node", "backup", home / "node.toml", "--out", backup)
    backup.write_bytes(backup.read_bytes()[:-900])
    for source in (other, backup):
        assert deltagrid("node", "restore", source, tmp_path / "new").code == 2
    assert not (tmp_path / "new").exists()


def test_a_failed_backup_leaves_no_draft_with_keys(home, tmp_path):
    (home / "data/node.db").write_text("not a database" * 100)
    with pytest.raises(sqlite3.DatabaseError):
        back_up(home / "node.toml", tmp_path / "backup")
    assert not list(tmp_path.glob("*backup*"))
