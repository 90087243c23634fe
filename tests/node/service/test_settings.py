import shutil
from contextlib import closing
from pathlib import Path

import pytest

from deltagrid.service.price_runs import differing, unpriced, within
from deltagrid.service.store import Store
from deltagrid_chaincode.units import PriceInterval
from deltagrid_network.cards import Card, file_name
from tests.runs import deltagrid, write_community

METER = """
[[device]]
id = "meter"
role = "grid"
rated_kw = 10
[device.mms]
address = "127.0.0.1:1"
power = "LD0/MMXU1.TotW"
"""


@pytest.fixture
def node_file(tmp_path):
    community = write_community(tmp_path, {"a": (0, 1), "../<b>": (0, 1)})
    init = ["network", "init", community, "--out", tmp_path / "net", "--ledger", "embedded"]
    assert deltagrid(*init).code == 0
    assert "is in use" in deltagrid(*init).err
    return tmp_path / "net" / "homes" / "a" / "node.toml"


def test_keys_are_private_and_any_id_gets_a_safe_folder(node_file):
    root = node_file.parents[2]
    assert {path.stat().st_mode & 0o777 for path in root.rglob("*.key")} == {0o600}
    assert {path.name for path in (root / "homes").iterdir()} == {"a", file_name("../<b>")}
    assert {Card.read(path).id for path in (root / "cards").iterdir()} == {"a", "../<b>"}
    assert len({file_name(name) for name in ("a", "A", "a.", "a/", "")}) == 5


@pytest.mark.parametrize(
    ("devices", "cause"),
    [
        ("", 'one device must have role = "grid"'),
        (METER * 2, "another device has this id"),
        (METER.replace("rated_kw", "rated_w"), "rated_kw"),
        (METER.split("[device.mms]")[0], "give exactly one of"),
    ],
)
@pytest.mark.parametrize("command", ["run", "check"])
def test_bad_settings_are_named(node_file, devices, cause, command):
    node_file.write_text(node_file.read_text() + devices)
    ran = deltagrid("node", command, node_file)
    assert ran.code == 2
    assert str(node_file) in ran.err
    assert cause in ran.err


@pytest.mark.slow
def test_the_self_test_names_what_does_not_answer(node_file):
    node_file.write_text(node_file.read_text() + METER)
    ran = deltagrid("node", "check", node_file, "--json")
    assert ran.code == 1
    failed = {
        finding["subject"]: finding["detail"] for finding in ran.json if not finding["passed"]
    }
    failed.pop("problem price-gap", None)  # only if a slot has ended since the ledger was made
    problems = {"problems", "problem device", "problem no-present-price"}
    assert failed.keys() == {"device meter", "neighbours", *problems}
    assert "../<b>" in failed["neighbours"]
    assert 'lnClass="SHCT"' in deltagrid("node", "icd", node_file).out


def test_a_damaged_store_is_named_and_kept(node_file):
    node_file.write_text(node_file.read_text() + METER)
    store = node_file.parent / "data" / "node.db"
    store.parent.mkdir()
    store.write_text("not a database" * 100)
    ran = deltagrid("node", "run", node_file)
    assert (ran.code, store.read_text()) == (2, "not a database" * 100)
    assert str(store) in ran.err


def test_a_store_of_format_1_opens_whole(tmp_path):
    shutil.copy(Path(__file__).parents[2] / "formats" / "node-v1.db", tmp_path / "node.db")
    with closing(Store(tmp_path)) as store:
        saved, slots = store.load(), store.slots(0, 2**32)
    assert [slot.demand_milliwh for slot in slots] == [5000] * 90
    assert (saved.member, saved.backlog.before.net_milliwh) == ("tank", -90 * 5000)
    assert saved.metering.tallies["meter"].counters["forward_wh"].trusted.value_wh == 450


def test_a_steward_posts_only_what_is_new_or_changed():
    posted = [PriceInterval(0, 10, 1, 0), PriceInterval(10, 15, 1, 0), PriceInterval(20, 40, 2, 0)]
    wanted = [PriceInterval(0, 20, 1, 0), PriceInterval(20, 30, 2, 0), PriceInterval(30, 40, 3, 0)]
    new, changed = within(wanted, *unpriced(posted, range(40))), differing(wanted, posted)
    assert [*new, *changed] == [(15, 20, 1, 0), (30, 40, 3, 0)]
