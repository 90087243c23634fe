"""A new fleet whose homes have their own internet connections. The tests follow it in order.

home01 can be reached. The other homes are behind NATs, and the community has no auditor.
"""

import os
import re
import time
from decimal import Decimal

import pytest

from tests.components import wait_until
from tests.fabric import need_fabric
from tests.fleet.checks import (
    Fleet,
    assert_all_trade,
    assert_every_bill_is_kept,
    assert_no_private_key_has_left,
    healthy_status,
)
from tests.fleet.hosts import BEHIND_NAT, SUBNET, Host, Lan
from tests.fleet.installer import SLOT_SECONDS, changes

pytestmark = [pytest.mark.fleet, pytest.mark.timeout(1500)]

TUNNEL = "198.19.0"  # reserved for testing
MEETING_NAME = "meeting.test"


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    need_fabric()
    assert os.geteuid() == 0, "booting test hosts needs root"
    with Lan(tmp_path_factory.mktemp("new")) as lan:
        yield new_fleet(lan)


def new_fleet(lan):
    fleet = Fleet(lan)
    fleet.boot(1)
    fleet.boot(2, 3, behind_nat=True)
    for number, variables in enumerate(fleet.host_variables.values(), 1):
        variables["deltagrid_address"] = f"{TUNNEL}.{number}"
    fleet.variables["deltagrid_auditor"] = False
    fleet.meeting_point = "home01"
    return fleet


def reach_through_the_tunnel(fleet, name):
    """The home's router lets nothing in any more, so the laptop jumps over the meeting point."""
    fleet.hosts[name].router.forward_ssh(False)
    fleet.host_variables[name] |= {
        "ansible_host": "{{ deltagrid_address }}",
        "ansible_ssh_common_args": f"-F {fleet.lan.ssh_config} -o ProxyJump={MEETING_NAME}",
    }


def tunnel_peers(fleet):
    listed = fleet.server.ssh("wg show deltagrid allowed-ips").stdout
    return sorted(map(int, re.findall(rf"{TUNNEL}\.(\d+)/32", listed)))


def orderers(fleet):
    return re.search(r"Orderers: (\d of \d) up", healthy_status(fleet.hosts["home01"]))[1]


@pytest.mark.parametrize(
    ("variables", "advice"),
    [
        ({"deltagrid_least_free_gb": 10**6}, "set deltagrid_data_dir to a folder on a larger disk"),
        ({"deltagrid_devices": []}, 'one device must have role = "grid"'),
        ({"deltagrid_address": "a; b"}, "as an IPv4 address or a host name"),
        (
            {"deltagrid_address": f"{SUBNET}.2{{{{ inventory_hostname[-2:] }}}}"},
            "The tunnel's addresses overlap this host's own network",
        ),
    ],
)
def test_checks_say_what_to_do_before_anything_changes(fleet, variables, advice):
    assert advice in fleet.refusal("deploy", **variables)


def test_one_playbook_gives_homes_behind_separate_nats_a_trading_community(fleet):
    fleet.play("deploy")
    assert not fleet.auditor.exists()
    assert_all_trade(fleet)
    endpoints = fleet.hosts["home01"].ssh("wg show deltagrid endpoints").stdout
    assert set(re.findall(r"\t([\d.]+):", endpoints)) == {f"{SUBNET}.12", f"{SUBNET}.13"}
    home02 = fleet.hosts["home02"]
    assert BEHIND_NAT in home02.ssh("ip address show eth0").stdout
    assert home02.ssh("wg show deltagrid persistent-keepalive").stdout.endswith("\t25\n")


def test_the_ports_are_open_only_on_the_tunnel(fleet):
    """Even to the laptop, which is in deltagrid_reader_networks."""
    address = fleet.hosts["home01"].address
    assert [port for port in (22, 7050, 7051, 3782) if fleet.lan.is_open(address, port)] == [22]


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
    tunnel_key = (host.root / "etc/deltagrid/tunnel/private.key").stat()
    assert (tunnel_key.st_uid, tunnel_key.st_mode & 0o777) == (0, 0o600)


def test_a_server_becomes_the_meeting_point(fleet):
    fleet.server = Host(fleet.lan, 30, 13, name="server")
    fleet.server.boot()
    fleet.server.await_ssh()
    fleet.lan.resolve(MEETING_NAME, fleet.server.address)
    variables = {"ansible_host": MEETING_NAME, "deltagrid_address": f"{TUNNEL}.254"}
    fleet.host_variables["server"], fleet.meeting_point = variables, "server"
    fleet.play("deploy")
    assert tunnel_peers(fleet) == [1, 2, 3]
    assert not (fleet.server.root / "opt/deltagrid").exists()
    reach_through_the_tunnel(fleet, "home02")


def test_a_second_run_changes_nothing_and_admits_no_auditor(fleet):
    assert changes(fleet.play("deploy", deltagrid_auditor=True)) == 0
    assert changes(fleet.play("health")) == 0
    assert not fleet.auditor.exists()


def test_rebooted_hosts_rejoin_by_themselves_though_the_meeting_point_has_moved(fleet):
    rebooted = fleet.hosts["home02"], fleet.server
    for host in rebooted:
        host.power_off()
    fleet.server.move(31)
    fleet.lan.resolve(MEETING_NAME, fleet.server.address)
    for host in rebooted:
        host.boot()
    for host in rebooted:
        host.await_ssh()
    assert_every_bill_is_kept(fleet)
    assert all("policy drop" in h.ssh("nft list table inet deltagrid").stdout for h in rebooted)


def test_a_wiped_home_is_restored_from_its_own_backup(fleet):
    fleet.play("backup")
    time.sleep(2 * SLOT_SECONDS)  # so that the ledger is ahead of the backup
    host = fleet.hosts["home03"]
    public_key = host.ssh("wg show deltagrid public-key").stdout
    reflash(host)
    assert "Run add-home.yml for a new member, or restore.yml" in fleet.refusal("deploy")
    fleet.play("restore", home="home03")
    assert host.ssh("wg show deltagrid public-key").stdout == public_key
    assert_every_bill_is_kept(fleet)
    reach_through_the_tunnel(fleet, "home03")


def reflash(host):
    host.eject_card()
    host.flash()
    host.boot()
    host.await_ssh()


def test_a_wiped_meeting_point_comes_back_although_the_laptop_reaches_no_home(fleet):
    reflash(fleet.server)
    fleet.play("deploy", "--limit=server")
    assert tunnel_peers(fleet) == [1, 2, 3]
    assert_every_bill_is_kept(fleet)


def test_a_home_is_added(fleet):
    fleet.boot(4, behind_nat=True)
    fleet.host_variables["home04"]["deltagrid_address"] = f"{TUNNEL}.4"
    fleet.play("add-home", home="home04")
    assert tunnel_peers(fleet) == [1, 2, 3, 4]
    wait_until(lambda: newcomers_kwh(fleet) or time.sleep(5), 300)
    assert_every_bill_is_kept(fleet)


def newcomers_kwh(fleet):
    stated = fleet.deltagrid("audit", "statement", fleet.export(), "--member", "home04")
    return Decimal(stated["total"]["demand_kwh"])


def test_a_home_gains_an_orderer_and_another_gives_one_up(fleet):
    fleet.orderers.append("home04")
    fleet.host_variables["home04"]["deltagrid_address"] = f"{TUNNEL}.44"
    fleet.play("move-home", home="home04")
    assert (orderers(fleet), tunnel_peers(fleet)) == ("4 of 4", [1, 2, 3, 44])
    fleet.orderers.remove("home03")
    fleet.play("move-home", home="home03")
    assert orderers(fleet) == "3 of 3"
    assert fleet.hosts["home03"].ssh("systemctl cat deltagrid-orderer", check=False).returncode


def test_a_home_is_removed(fleet):
    fleet.play("remove-home", home="home03")
    leaver = fleet.hosts.pop("home03")
    for unit in ("node", "renew.timer"):
        assert leaver.ssh(f"systemctl is-active deltagrid-{unit}", check=False).returncode
    assert tunnel_peers(fleet) == [1, 2, 44]
    assert f"{TUNNEL}.3" not in fleet.hosts["home01"].ssh("nft list ruleset").stdout
    assert_every_bill_is_kept(fleet)


def test_no_private_key_has_left_a_host_or_reached_a_log(fleet):
    assert_no_private_key_has_left(fleet, fleet.server)
