"""Each member's bill in each local month, summed as a ledger's slots are billed."""

import csv
from collections import defaultdict
from datetime import date, datetime, timedelta
from typing import TextIO
from zoneinfo import ZoneInfo

from deltagrid_chaincode.books import Account, BilledSlot
from deltagrid_chaincode.roster import Roster
from deltagrid_chaincode.units import MILLIWH_PER_KWH, PICO_PER_UNIT, decimal_text

from ...books.alone import grid_cost_pico
from ...files.csv_text import text_cell
from ...web.report.data import Month

__all__ = ["Months"]

_ENERGIES = ("local_bought", "local_sold", "grid_bought", "grid_sold")


class Months:
    """The accounts of each month, by its first day. A slot is in the month in which it starts."""

    def __init__(self) -> None:
        self._accounts: dict[date, defaultdict[int, Account]] = {}
        self._unshared_pico: dict[date, defaultdict[int, int]] = {}
        self._slots: dict[date, range] = {}
        self._latest = date.min

    def __len__(self) -> int:
        return len(self._slots)

    def add(self, billed: BilledSlot, roster: Roster) -> None:
        if billed.slot not in self._slots.get(self._latest, ()):
            self._turn_to(billed.slot, roster)
        billed.post_to(self._accounts[self._latest])
        unshared_pico = self._unshared_pico[self._latest]
        buy, sell = billed.buy_micro_per_kwh, billed.sell_micro_per_kwh
        for member, net in zip(billed.members, billed.net_milliwh, strict=True):
            unshared_pico[member] += grid_cost_pico(net, buy, sell)

    def for_report(self, members: int, slots: range) -> list[Month]:
        months = []
        for day, whole in sorted(self._slots.items()):
            accounts, unshared_pico = self._accounts[day], self._unshared_pico[day]
            costs_pico = [accounts[member].cost_pico for member in range(members)]
            traded = sum(account.local_bought_milliwh for account in accounts.values())
            months.append(
                Month(
                    day,
                    is_part=whole.start < slots.start or whole.stop > slots.stop,
                    cost=sum(costs_pico) / PICO_PER_UNIT,
                    traded_kwh=traded / MILLIWH_PER_KWH,
                    saved=[
                        (unshared_pico[n] - c) / PICO_PER_UNIT for n, c in enumerate(costs_pico)
                    ],
                )
            )
        return months

    def write(self, file: TextIO, roster: Roster) -> None:
        writer = csv.writer(file, lineterminator="\n")
        energies = [f"{name}_kwh" for name in _ENERGIES]
        writer.writerow(["month", "member", "cost", "cost_unshared", "saved", *energies])
        for day in sorted(self._slots):
            for member, name in enumerate(roster.member_ids):
                account, unshared = self._accounts[day][member], self._unshared_pico[day][member]
                money = account.cost_pico, unshared, unshared - account.cost_pico
                cells = [decimal_text(pico, PICO_PER_UNIT) for pico in money]
                for energy in _ENERGIES:
                    milliwh = getattr(account, f"{energy}_milliwh")
                    cells.append(decimal_text(milliwh, MILLIWH_PER_KWH))
                writer.writerow([f"{day:%Y-%m}", text_cell(name), *cells])

    def _turn_to(self, slot: int, roster: Roster) -> None:
        seconds = roster.slot_seconds
        moment = datetime.fromtimestamp(slot * seconds, ZoneInfo(roster.charter.timezone))
        start = moment.replace(day=1, hour=0, minute=0, second=0, fold=0)
        end = (start + timedelta(days=31)).replace(day=1)
        self._latest = day = start.date()
        self._slots[day] = range(*(-(-int(edge.timestamp()) // seconds) for edge in (start, end)))
        self._accounts.setdefault(day, defaultdict(Account))
        self._unshared_pico.setdefault(day, defaultdict(int))
