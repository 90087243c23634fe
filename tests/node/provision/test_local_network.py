"""The commands on the folder that `init` writes, here under SmartBFT unless said."""

import json
import socket
from contextlib import contextmanager
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from deltagrid.provision.local_fabric import LocalFabric
from deltagrid_chaincode import drafts
from tests.fabric import need_fabric, write_members
from tests.node.provision.commands import attempt, costs, network, refusal, trade, trading
from tests.runs import deltagrid

pytestmark = [pytest.mark.fabric, pytest.mark.slow]

EXPIRED_AT_ONCE = "certificate_days = 1e-9"


@contextmanager
def made(folder, names, table):
    need_fabric()
    assert attempt("init", write_members(folder, names, table), "--out", folder / "net").code == 0
    try:
        yield folder / "net"
    finally:
        network("down", folder / "net")


def up_after_expiry(root):
    """The channel's configuration keeps the expired certificates for good."""
    assert "have expired" in refusal("up", root, code=1)
    assert network("renew", root, "--days", 30)["renewed"] == ["fabric"]
    assert network("up", root)["changed"]


def test_a_smartbft_networks_life(tmp_path):
    with made(tmp_path, "abcd", f'consensus = "smartbft"\n{EXPIRED_AT_ONCE}') as root:
        up_after_expiry(root)
        homes, majority = root / "homes", ("--signed-by", "a,b,c")
        trade(homes, "b")
        assert "smartbft needs 4" in refusal("remove-member", root, "d", *majority)

        write_members(tmp_path, "abcde", 'consensus = "smartbft"')
        short = network("add-member", root, "e", "--signed-by", "a,b", code=1)
        assert short["missing_signatures"] == 1
        assert not (homes / "e").exists()
        assert network("add-member", root, "e", "--orderer", *majority)["changed"]
        assert not network("add-member", root, "e", "--orderer", *majority)["changed"]
        billed = trade(homes, "e", through="e")

        assert network("remove-member", root, "d", "--cut-off", *majority)["done"]
        with trading(homes) as market:
            assert market.ask("community")["members"][3]["leave_slot"]
        assert network("upgrade", root, "--version", "2.0", *majority)["changed"]
        status = network("status", root, code=1)
        assert all("certificates expire in 30 days" in problem for problem in status["problems"])
        assert status["quorum"]["orderers"] == {"up": 4, "needed": 3, "of": 4}
        assert status["contract_version"] == "2.0"
        assert costs(homes) == billed
        trade(homes, "e")


def test_a_raft_network_of_format_1_is_renewed_restarted_and_upgraded(tmp_path, monkeypatch):
    monkeypatch.setattr(drafts, "LEDGER_FORMAT", 1)
    with made(tmp_path, "abc", EXPIRED_AT_ONCE) as root:
        up_after_expiry(root)
        assert not network("up", root)["changed"]
        billed = trade(root / "homes", "b")
        assert network("renew", root, "--days", 365)["changed"]
        assert not network("renew", root)["changed"]
        assert network("down", root)["changed"]
        assert "a's peer is not running" in network("status", root, code=1)["problems"]
        network("up", root)
        assert costs(root / "homes") == billed
        trade(root / "homes", "c")
        for home in network("status", root)["homes"]:
            assert all(home["processes"].values())
            assert home["height"] > 1
            assert home["certificate_days"] > 360
            assert home["disk_years"] > 0
        assert not any("\x1b" in log.read_text() for log in root.rglob("run/*.log"))
        adopt_and_correct(root)


def adopt_and_correct(root):
    homes, proposal = root / "homes", root / "adoption.json"
    billed = costs(homes)
    assert network("adopt-format", homes / "a", "--out", proposal, "--after-minutes", 0)["changed"]
    assert "adopt ledger format 3" in network("sign", proposal, homes / "a", "--yes")["effects"][0]
    assert network("submit", proposal, homes / "a", code=1)["missing_signatures"] == 1
    network("sign", proposal, homes / "b", "--yes")
    assert network("submit", proposal, homes / "a")["changed"]
    with trading(homes) as market:
        assert (market.ask("plant")["format"], market.costs()) == (1, billed)
        from_slot = market.roster().format_2_from_slot
    trade(homes, "b", slot=from_slot)
    with trading(homes) as market:
        assert market.ask("plant")["format"] == 3
    correct_the_first_slots(root, from_slot + 1)
    assert not network("adopt-format", root, "--signed-by", "a,b")["changed"]
    with (root.parent / "community.toml").open("a") as community:
        community.write("battery = { capacity_kwh = 5, power_kw = 2 }\n")
    declare = "declare-battery", root, "c", "--signed-by", "a,b"
    assert network(*declare)["changed"]
    with trading(homes) as market:
        assert market.roster().battery(2, 2**32).power_w == 2000
    assert not network(*declare)["changed"]


def correct_the_first_slots(root, end_slot):
    """All three trades, of which two settled in format 1, get twice their prices."""
    homes, proposal = root / "homes", root / "correction.json"
    billed, until = costs(homes), datetime.fromtimestamp(end_slot * 60, UTC).isoformat()
    terms = "--from", "2020-01-01", "--until", until, "--reason", "Half the tariff was typed"
    prices = "--buy-per-kwh", 0.4, "--sell-per-kwh", 0.1
    assert network("correct-prices", homes / "a", *terms, *prices, "--out", proposal)["changed"]
    for name in "bc":
        effects = network("sign", proposal, homes / name, "--yes")["effects"]
        assert effects[-1].startswith("  c: +0.0006 ")  # 5 Wh at 0.125 more
    assert network("submit", proposal, homes / "a")["changed"]
    assert costs(homes) == {name: 2 * cost for name, cost in billed.items()}
    lost = "correct-energy", root, "c", *terms, "--import-kwh", 1, "--signed-by", "a,b"
    assert network(*lost)["changed"]
    assert costs(homes)["c"] == 2 * billed["c"] + Decimal("0.4")
    export = root.parent / "blocks"
    profile = root / "auditor/client/connection.json"
    assert deltagrid("audit", "export", profile, "--out", export).code == 0
    assert deltagrid("audit", "verify", export).code == 0


def test_up_says_what_is_wrong(tmp_path, monkeypatch):
    with made(tmp_path, "a", "") as root:
        home = LocalFabric(root).homes[0]
        with socket.create_server(("127.0.0.1", home.placement.peer_port)):
            assert "a's peer cannot listen" in refusal("up", root, code=1)
        settings = home.folder / "orderer/orderer.yaml"
        settings.write_text(json.dumps(json.loads(settings.read_text()) | {"Nonsense": 1}))
        assert "a's orderer stopped" in refusal("up", root, code=1)
        monkeypatch.setenv("PATH", "")
        assert network("down", root)["changed"]
