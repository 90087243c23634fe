"""What must hold of a fleet, whatever has been done to it."""

import time
from decimal import Decimal

import pytest

from deltagrid.books.auditing import verified_index
from tests.components import wait_until
from tests.fleet.installer import POWER_KW, SLOT_SECONDS, Installer


class Fleet(Installer):
    """An installer who remembers every bill that it has seen."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.bills, self.metered_from = {}, {}


def present_slot():
    return int(time.time() // SLOT_SECONDS)


def last_round(fleet):
    with verified_index(fleet.export()) as index:
        return index.last_round


def roster(fleet):
    with verified_index(fleet.export()) as index:
        return index.roster


def healthy_status(host):
    """What `network status` prints in that home, once it finds no problem."""

    def status():
        ran = host.ssh("deltagrid network status /etc/deltagrid", check=False)
        return time.sleep(2) if ran.returncode else ran.stdout

    return wait_until(status, 300)


def await_round(fleet, condition):
    """Looks once in each slot, soon after its round is due."""

    def holds():
        time.sleep(SLOT_SECONDS - (time.time() - 3) % SLOT_SECONDS)
        return condition(last_round(fleet))

    wait_until(holds, 300)


def assert_every_bill_is_kept(fleet):
    """The market settles up to now, earlier bills stand, and no energy is lost or doubled."""
    # A new node may have started within the present slot, and then metered only a part of it.
    now_slot = present_slot() + (not fleet.hosts.keys() <= fleet.metered_from.keys())
    await_round(fleet, lambda last: last.first_unsettled_slot > now_slot)
    export = fleet.export()
    assert fleet.deltagrid("audit", "verify", export)["verified"]
    with verified_index(export) as index:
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
            slack_wh = abs(POWER_KW[name]) * 3 / 3.6
            assert imported_wh == pytest.approx(expected_wh, abs=slack_wh), (name, slots, account)
            assert account.late_milliwh == 0


def assert_all_trade(fleet):
    """The first home sells to all the others."""
    releases = {host.ssh("cat /etc/debian_version").stdout[:2] for host in fleet.hosts.values()}
    assert releases == {"12", "13"}
    assert_every_bill_is_kept(fleet)
    seller, *buyers = fleet.deltagrid("audit", "statement", fleet.export())["members"]
    assert Decimal(seller["local_sold_kwh"]) > 0
    assert [Decimal(buyer["local_bought_kwh"]) > 0 for buyer in buyers] == [True] * len(buyers)


def assert_no_private_key_has_left(fleet, *other_hosts):
    hosts, state = [*fleet.hosts.values(), *other_hosts], fleet.folder / "state"
    public = [
        path.read_text()
        for path in state.rglob("*")
        if path.is_file() and not {fleet.auditor, state / "bundles"}.intersection(path.parents)
    ]
    journals = [host.ssh("journalctl --no-pager").stdout for host in hosts]
    everything = "".join([fleet.log, *journals, *public])
    assert "BEGIN CERTIFICATE" in everything
    assert "PRIVATE KEY-----" not in everything
    for host in hosts:
        keys = list((host.root / "etc/deltagrid").rglob("*.key"))
        assert keys
        for key in keys:
            secret = next(line for line in key.read_text().splitlines() if "-----" not in line)
            assert secret not in everything
