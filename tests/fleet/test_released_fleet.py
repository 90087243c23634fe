"""A fleet that the released playbooks deployed on one LAN, from its upgrade to its handing over.

The tests follow it in order.
"""

import itertools
import json
import os
import re
import shutil
import subprocess
import sys
import time

import pytest

from deltagrid.books.auditing import verified_index
from deltagrid_chaincode.roster import NEVER
from tests.components import wait_until
from tests.fabric import need_fabric
from tests.fleet.checks import (
    Fleet,
    assert_all_trade,
    assert_every_bill_is_kept,
    assert_no_private_key_has_left,
    await_round,
    healthy_status,
    last_round,
    present_slot,
    roster,
)
from tests.fleet.hosts import Lan, new_key, run
from tests.fleet.images import PROJECT, gather
from tests.fleet.installer import PACKAGE_FOLDERS, SLOT_SECONDS, changes

pytestmark = [pytest.mark.fleet, pytest.mark.timeout(1500)]

RELEASED_COMMIT = "40ec88f"
HOME, OWNER = "/etc/deltagrid", "deltagrid-owner"


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    need_fabric()
    assert os.geteuid() == 0, "booting test hosts needs root"
    with Lan(tmp_path_factory.mktemp("released")) as lan:
        yield new_fleet(lan)


def new_fleet(lan):
    released = lan.folder / "released"
    run("git", "-C", PROJECT, "archive", "--output", lan.folder / "r.tar", RELEASED_COMMIT)
    released.mkdir()
    run("tar", "--extract", "--file", lan.folder / "r.tar", "--directory", released)
    fleet = Fleet(lan, released)
    fleet.released = released
    fleet.boot(1, 2, 3, 4)
    return fleet


def wheel_of_version_99(folder):
    for name in PACKAGE_FOLDERS:
        shutil.copytree(PROJECT / name, folder / name)
    for name in ("LICENSE", "README.md", "pyproject.toml"):
        text = (PROJECT / name).read_text()
        (folder / name).write_text(re.sub(r'(?m)^version = "\d+', 'version = "99', text))
    return gather.own_wheel(folder, folder)


def started_s(host, *programs):
    """When they started, in Unix time."""
    units = " ".join(f"deltagrid-{name}" for name in programs)
    shown = host.ssh(f"systemctl show --timestamp=unix -P ActiveEnterTimestamp {units}").stdout
    return [int(time_s) for time_s in re.findall(r"@(\d+)", shown)]


def orderer_certificate(host):
    return (host.root / "etc/deltagrid/fabric/orderer/tls.pem").read_text()


def in_force(host, command):
    """Whether the home finds that a change needs no proposal."""
    answer = host.ssh(f"deltagrid network {command} {HOME} --out /mnt/stick/{command}.json --json")
    (host.stick / f"{command}.json").unlink(missing_ok=True)
    return json.loads(answer.stdout)["done"]


def can_read(fleet, auditor):
    command = ["audit", "export", auditor / "client/connection.json", "--out", auditor / "export"]
    (auditor / "export").unlink(missing_ok=True)
    ran = subprocess.run([*fleet.lan.enter, sys.executable, "-m", "deltagrid", *command])
    return ran.returncode == 0


def test_the_released_playbook_gives_a_trading_community(fleet):
    fleet.play("deploy", checkout=fleet.released)
    assert_all_trade(fleet)
    assert roster(fleet).ledger_format() == 2


def test_an_upgrade_takes_one_home_at_a_time_while_the_rest_trade(fleet, tmp_path):
    fleet.variables["deltagrid_source"] = str(wheel_of_version_99(tmp_path))
    fleet.play("upgrade")
    for host in fleet.hosts.values():
        assert "deltagrid 99." in host.ssh("deltagrid --version").stdout
        host.ssh("systemctl is-active deltagrid-renew.timer")
    assert "99." in healthy_status(fleet.hosts["home04"])
    assert in_force(fleet.hosts["home01"], "secure-channel")
    assert_every_bill_is_kept(fleet)
    programs = "orderer", "chaincode", "peer", "node"
    restarts_s = [started_s(host, *programs) for host in fleet.hosts.values()]
    assert all(max(one) < min(next_) for one, next_ in itertools.pairwise(restarts_s))
    mixed = range(min(restarts_s[0]) // SLOT_SECONDS + 1, min(restarts_s[-1]) // SLOT_SECONDS)
    with verified_index(fleet.export()) as index:
        assert len(index.rounds(mixed, limit=len(mixed))) >= len(mixed) / 2 > 0


def test_after_the_upgrade_a_deployment_has_nothing_to_add(fleet):
    assert changes(fleet.play("deploy")) == 0


def test_the_new_format_is_agreed(fleet):
    """It takes effect during the next tests."""
    fleet.play("adopt-format", deltagrid_change_minutes=2)
    assert roster(fleet).ledger_format() == 3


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
    stalled_at = last_round(fleet).first_unsettled_slot
    time.sleep(3 * SLOT_SECONDS)
    assert last_round(fleet).first_unsettled_slot == stalled_at
    for host in west:
        host.ssh("nft delete table inet partition")
    assert_every_bill_is_kept(fleet)


def test_the_timers_service_renews_what_is_due_and_restarts_only_what_needs_it(fleet):
    host, programs = fleet.hosts["home02"], ("orderer", "peer", "chaincode", "node")
    before_s = started_s(host, *programs)
    host.ssh("systemctl start deltagrid-renew")
    assert started_s(host, *programs) == before_s
    host.ssh(f"deltagrid network renew {HOME} --within-days 2000 --days 30")
    due = orderer_certificate(host)
    host.ssh("systemctl start deltagrid-renew")
    assert orderer_certificate(host) != due
    restarted = [now > then for now, then in zip(started_s(host, *programs), before_s, strict=True)]
    assert restarted == [True, True, False, False]
    timers = json.loads(host.ssh("systemctl list-timers -o json deltagrid-renew.timer").stdout)
    assert 0 < timers[0]["next"] / 1e6 - time.time() <= 2 * 3600


def test_the_new_format_keeps_every_bill(fleet):
    agreed = roster(fleet)
    await_round(fleet, lambda last: agreed.ledger_format(last.first_unsettled_slot - 1) == 3)
    assert_every_bill_is_kept(fleet)


def test_certificates_are_renewed_while_a_neighbour_is_off(fleet):
    """home04 stays off until a later test."""
    fleet.hosts["home04"].power_off()
    before = orderer_certificate(fleet.hosts["home02"])
    assert changes(fleet.play("renew")) == 0
    printed = fleet.play("renew", deltagrid_renew_within_days=2000)
    assert "home04 does not answer, and is left out" in " ".join(printed.split())
    assert orderer_certificate(fleet.hosts["home02"]) != before


def test_the_terms_are_changed_while_a_home_is_off(fleet):
    fleet.variables["deltagrid_change_minutes"] = 2
    fleet.market = "max_price_per_kwh = 3"
    fleet.play("limit-prices")
    fleet.members["home04"] = "battery = { capacity_kwh = 5, power_kw = 2 }"
    fleet.play("declare-battery", home="home04")
    fleet.play("appoint-steward", home="home02")
    agreed = roster(fleet)
    assert agreed.max_price_micro_per_kwh(NEVER - 1) == 3_000_000
    assert agreed.battery(agreed.number("home04"), NEVER - 1).power_w == 2000
    assert agreed.steward(NEVER - 1) == agreed.number("home02")


def test_the_auditor_is_revoked_and_another_admitted_while_a_home_is_off(fleet, tmp_path):
    former = shutil.copytree(fleet.auditor, tmp_path / "former")
    assert can_read(fleet, former)
    fleet.play("revoke-auditor")
    assert not fleet.auditor.exists()
    fleet.play("admit-auditor")
    assert can_read(fleet, fleet.auditor)
    assert not can_read(fleet, former)


def test_a_minority_can_change_nothing(fleet):
    assert "More than half of the homes must sign" in " ".join(
        fleet.play("revoke-auditor", "--limit=home01,home02", succeeds=False).split()
    )
    assert can_read(fleet, fleet.auditor)


def test_a_home_moves_to_a_host_name_while_another_is_off(fleet):
    host = fleet.hosts["home03"]
    host.move(23)
    fleet.lan.resolve("three.test", host.address)
    fleet.host_variables["home03"]["ansible_host"] = "three.test"
    assert "run move-home.yml" in fleet.refusal("deploy", "--limit=home03")
    fleet.play("move-home", home="home03")
    moved_slot = present_slot()
    await_round(fleet, lambda last: last.slot > moved_slot and last.present[2])


def test_the_home_that_was_off_catches_up(fleet):
    fleet.hosts["home04"].boot()
    fleet.hosts["home04"].await_ssh()
    fleet.play("deploy", "--limit=home04")
    assert_every_bill_is_kept(fleet)


def test_the_firewalls_follow_a_name_whose_address_changes(fleet):
    host = fleet.hosts["home03"]
    former_address = host.address
    host.move(24)
    fleet.lan.resolve("three.test", host.address)
    assert_every_bill_is_kept(fleet)

    def follows():
        rules = fleet.hosts["home01"].ssh("nft list ruleset").stdout
        return (host.address in rules and former_address not in rules) or time.sleep(2)

    wait_until(follows, 60)


def test_each_member_takes_its_pi_and_the_laptop_can_neither_sign_nor_read(fleet, tmp_path):
    keys = {name: new_key(fleet.lan.folder / f"{name}-key") for name in fleet.hosts}
    assert "Set this host's deltagrid_owner_key" in fleet.refusal("hand-over")
    for name, key in keys.items():
        fleet.host_variables[name]["deltagrid_owner_key"] = key.with_suffix(".pub").read_text()
    first, former = fleet.hosts["home01"], shutil.copytree(fleet.auditor, tmp_path / "former")
    first.ssh("chpasswd", input="pi:raspberry\nroot:raspberry\n")
    first.ssh("cp -r /home/pi/.ssh /root/")
    first.ssh("true", login=("root", fleet.lan.key))
    assert fleet.lan.is_open(first.address, 7051)

    fleet.play("hand-over")
    assert "Nothing was changed" in first.ssh("deltagrid-take-over", check=False).stderr
    for name, host in fleet.hosts.items():
        host.login = OWNER, keys[name]
        host.ssh("deltagrid-take-over")
    for host in fleet.hosts.values():
        host.follow_reboot()
    for host in fleet.hosts.values():
        host.await_ssh()
        for user in ("pi", "root", OWNER):
            refused = host.ssh("true", check=False, login=(user, fleet.lan.key))
            assert "Permission denied (publickey)" in refused.stderr
    assert "$" not in (first.root / "etc/shadow").read_text()
    assert not list(first.root.glob("root/.ssh/*")) + list(first.root.glob("home/pi/.ssh/*"))
    assert not any(fleet.lan.is_open(first.address, port) for port in (7051, 3782))
    assert "The laptop cannot log in" in fleet.refusal("admit-auditor")
    healthy_status(first)
    assert_every_bill_is_kept(fleet)
    # The ledger itself refuses a copy of the auditor's keys, too.
    first.ssh("nft insert rule inet deltagrid input tcp dport 7051 accept")
    assert not can_read(fleet, former)
    first.ssh("systemctl restart deltagrid-firewall")


def test_members_then_run_the_playbooks_and_sign_for_themselves(fleet):
    first, *others = fleet.hosts.values()
    member = {"ansible_user": OWNER, "ansible_ssh_private_key_file": str(first.login[1])}
    fleet.variables["deltagrid_reader_networks"] = []
    printed = fleet.play("upgrade", "--limit=home01", **member)
    assert "a majority signs" in " ".join(printed.split())
    assert changes(printed) == 0
    fleet.play("deploy", "--limit=home01", **member)  # which brings back no auditor
    assert in_force(first, "revoke-auditor")
    proposal = "/mnt/stick/p.json"
    first.ssh(f"deltagrid network appoint-steward {HOME} home03 --out {proposal}")
    for signer, next_ in itertools.pairwise([first, *others]):
        signer.ssh(f"deltagrid network sign {proposal} {HOME} --yes")
        shutil.copy(signer.stick / "p.json", next_.stick)
    others[-1].ssh(f"deltagrid network submit {proposal} {HOME}")
    wait_until(lambda: roster(fleet).steward(NEVER - 1) == 2, 60)


def test_no_private_key_has_left_a_home_or_reached_a_log(fleet):
    assert_no_private_key_has_left(fleet)
