"""The playbooks, over SSH, on hosts that boot systemd. The tests follow one fleet, in order."""

import os
import re
import shutil
import subprocess
import sys
import time
from decimal import Decimal

import pytest

from deltagrid.books.auditing import verified_index
from tests.components import wait_until
from tests.fabric import need_fabric
from tests.fleet.hosts import Host, Lan
from tests.fleet.installer import PROJECT, SLOT_SECONDS, Installer, changes

pytestmark = [pytest.mark.fleet, pytest.mark.timeout(1500)]

POWER_KW = {"home01": -3.6, "home02": 1.8, "home03": 0.72, "home04": 2.88, "home05": 1.08}


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    need_fabric()
    assert os.geteuid() == 0, "booting test hosts needs root"
    with Lan(tmp_path_factory.mktemp("fleet")) as lan:
        installer = Installer(lan)
        installer.bills, installer.metered_from = {}, {}
        boot(installer, 1, 2, 3, 4)
        yield installer


def boot(fleet, *numbers):
    hosts = [Host(fleet.lan, number, debian=12 + number % 2) for number in numbers]
    for host in hosts:
        host.boot()
        fleet.add(host, POWER_KW[host.name])
    for host in hosts:
        host.await_ssh()


def settled_slot(fleet):
    with verified_index(fleet.export()) as index:
        return index.last_round.first_unsettled_slot


def assert_every_bill_is_kept(fleet):
    """The market settles up to now, earlier bills stand, and no energy is lost or doubled."""
    now_slot = int(time.time() // SLOT_SECONDS)
    wait_until(lambda: settled_slot(fleet) > now_slot or time.sleep(3), 300)
    assert fleet.deltagrid("audit", "verify", fleet.export())["verified"]
    with verified_index(fleet.export()) as index:
        end_slot, members = index.last_round.first_unsettled_slot, range(len(index.roster))
        for slots, totals in fleet.bills.items():
            stated = index.totals(slots)
            assert [stated[member] for member in members] == [totals[member] for member in members]
        fleet.bills[range(end_slot)] = index.totals(range(end_slot))
        for name in fleet.hosts:
            member = index.roster.number(name)
            first_slot = max(now_slot, index.roster.join_slots[member])
            slots = range(fleet.metered_from.setdefault(name, first_slot), end_slot)
            account = index.totals(slots)[member].account
            imported_wh = (account.demand_milliwh - account.pv_milliwh) / 1000
            expected_wh = POWER_KW[name] * len(slots) * SLOT_SECONDS / 3.6
            # The meter shows its counter about once a second, so each end may be that much off.
            assert imported_wh == pytest.approx(expected_wh, abs=abs(POWER_KW[name]) * 3 / 3.6)
            assert account.late_milliwh == 0


@pytest.mark.parametrize(
    ("variables", "advice"),
    [
        ({"deltagrid_least_free_gb": 10**6}, "set deltagrid_data_dir to a folder on a larger disk"),
        ({"deltagrid_devices": []}, 'one device must have role = "grid"'),
    ],
)
def test_checks_say_what_to_do_before_anything_changes(fleet, variables, advice):
    printed = fleet.play("deploy", succeeds=False, **variables)
    assert advice in " ".join(printed.split())
    assert changes(printed) == 0


def test_one_playbook_gives_a_trading_community(fleet):
    fleet.play("deploy")
    releases = {host.ssh("cat /etc/debian_version").stdout[:2] for host in fleet.hosts.values()}
    assert releases == {"12", "13"}
    assert_every_bill_is_kept(fleet)
    stated = fleet.deltagrid("audit", "statement", fleet.export())["members"]
    assert Decimal(stated[0]["local_sold_kwh"]) > 0 < Decimal(stated[3]["local_bought_kwh"])


def test_a_second_run_changes_nothing(fleet):
    assert changes(fleet.play("deploy")) == changes(fleet.play("health")) == 0


def test_each_program_has_its_own_user_no_capability_and_only_its_own_keys(fleet):
    host = fleet.hosts["home01"]
    for name, keys in {
        "peer": "peer",
        "orderer": "orderer",
        "chaincode": "chaincode",
        "node": "client|keys",
    }.items():
        pid = host.ssh(f"systemctl show -P MainPID deltagrid-{name}").stdout.strip()
        assert re.search(r"CapBnd:\s+0+\n", host.ssh(f"cat /proc/{pid}/status").stdout)
        assert host.ssh(f"stat -c %U /proc/{pid}").stdout.strip() == f"deltagrid-{name}"
        search = f"-u deltagrid-{name} grep -rls 'PRIVATE KEY' /etc/deltagrid"
        readable = host.ssh(search, check=False).stdout.split()
        assert readable
        assert all(re.match(f"/etc/deltagrid/(fabric/)?({keys})/", path) for path in readable)


def test_a_rebooted_host_rejoins_by_itself(fleet):
    host = fleet.hosts["home01"]
    host.power_off()
    host.boot()
    host.await_ssh()
    assert_every_bill_is_kept(fleet)
    assert "policy drop" in host.ssh("nft list table inet deltagrid").stdout


def test_a_partition_heals_with_nothing_lost(fleet):
    """Two against two, so that neither side has a majority."""
    west, east = (list(fleet.hosts.values())[side::2] for side in (0, 1))
    addresses = ", ".join(host.address for host in east)
    rules = (
        "table inet partition { chain input { type filter hook input priority -10; "
        f"ip saddr {{ {addresses} }} drop; }}; }}\n"
    )
    for host in west:
        host.ssh("nft -f -", input=rules)
    time.sleep(SLOT_SECONDS)
    stalled_at = settled_slot(fleet)
    time.sleep(3 * SLOT_SECONDS)
    assert settled_slot(fleet) == stalled_at
    for host in west:
        host.ssh("nft delete table inet partition")
    assert_every_bill_is_kept(fleet)


def test_a_wiped_home_is_restored_from_its_own_backup(fleet):
    fleet.play("backup")
    time.sleep(2 * SLOT_SECONDS)  # so that the ledger is ahead of the backup
    host = fleet.hosts["home03"]
    host.eject_card()
    host.flash()
    host.boot()
    host.await_ssh()
    assert "Run add-home.yml for a new member, or restore.yml" in " ".join(
        fleet.play("deploy", succeeds=False).split()
    )
    fleet.play("restore", home="home03")
    assert_every_bill_is_kept(fleet)


def test_a_home_is_added(fleet):
    boot(fleet, 5)
    fleet.play("add-home", home="home05")
    wait_until(lambda: newcomers_kwh(fleet) or time.sleep(3), 300)
    assert_every_bill_is_kept(fleet)


def newcomers_kwh(fleet):
    stated = fleet.deltagrid("audit", "statement", fleet.export(), "--member", "home05")
    return Decimal(stated["total"]["demand_kwh"])


def test_an_upgrade_keeps_every_bill(fleet, tmp_path):
    for name in ("chaincode", "network", "node"):
        shutil.copytree(PROJECT / name, tmp_path / name)
    for name in ("LICENSE", "README.md", "pyproject.toml"):
        text = (PROJECT / name).read_text()
        (tmp_path / name).write_text(re.sub(r'(?m)^version = "\d+', 'version = "99', text))
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "."], cwd=tmp_path, check=True
    )
    fleet.play("upgrade", deltagrid_source=str(next(tmp_path.glob("*.whl"))))
    for host in fleet.hosts.values():
        assert "deltagrid 99." in host.ssh("deltagrid --version").stdout
    assert "99." in fleet.hosts["home04"].ssh("deltagrid network status /etc/deltagrid").stdout
    assert_every_bill_is_kept(fleet)


def test_a_home_is_removed(fleet):
    fleet.play("remove-home", home="home05")
    leaver = fleet.hosts.pop("home05")
    assert leaver.ssh("systemctl is-active deltagrid-node", check=False).returncode
    assert_every_bill_is_kept(fleet)


def test_certificates_are_renewed(fleet):
    certificate = fleet.hosts["home02"].root / "etc/deltagrid/fabric/orderer/tls.pem"
    before = certificate.read_text()
    assert changes(fleet.play("renew")) == 0
    fleet.play("renew", deltagrid_renew_within_days=2000)
    assert certificate.read_text() != before
    assert_every_bill_is_kept(fleet)


def test_no_private_key_has_left_a_home_or_reached_a_log(fleet):
    state = fleet.folder / "state"
    public = [path for path in state.rglob("*.json") if state / "auditor" not in path.parents]
    journals = [host.ssh("journalctl --no-pager").stdout for host in fleet.hosts.values()]
    everything = "".join([fleet.log, *journals, *(path.read_text() for path in public)])
    assert "BEGIN CERTIFICATE" in everything
    assert "PRIVATE KEY-----" not in everything
    for host in fleet.hosts.values():
        for key in (host.root / "etc/deltagrid").rglob("*.key"):
            assert key.read_text().splitlines()[1] not in everything
