"""A week of whole nodes on a virtual clock, while a schedule's mishaps befall them."""

import json
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from random import Random
from unittest import mock
from zoneinfo import ZoneInfo

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from deltagrid.agent.market_view import read_books, read_roster
from deltagrid.files.community import load_community
from deltagrid.files.terms import applicant_for, charter_for
from deltagrid.service.describe import describe
from deltagrid.service.layout import make_homes
from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.drafts import sign_change, sign_charter
from deltagrid_chaincode.roster import first_unrecorded_slot
from deltagrid_chaincode.signing import Kind, public_bytes
from deltagrid_network.embedded import EmbeddedLedger
from tests.life.house import RATED_W, TICK_S, House
from tests.life.machine import Driver, Machine, Network
from tests.life.schedule import HOMES, HOUR, STEWARD, WEEK

ZONE = ZoneInfo("Europe/Madrid")
_ASSETS = {
    "pv": "pv_kw = 5",
    "heater": "heater = { power_kw = 1.5, capacity_kwh = 3.6 }",
    "battery": "battery = { capacity_kwh = 8, power_kw = 3, soc = 0.5 }",
}
_DOWN = {"kill", "stop", "power cut", "old backup", "lost store"}
_SETTLES_S = 3 * 3600  # for a node to believe a new meter, and save that


class World:
    def __init__(self, schedule, folder):
        self.schedule, self.folder, self.slot_s = schedule, folder, schedule.slot_s
        start = datetime.fromisoformat(schedule.day).replace(tzinfo=ZONE)
        self.start_s = self.time_s = int(start.timestamp())
        self.machines, self.ledger, self.ledger_path = {}, None, folder / "ledger"
        self.complaints = []
        self.prices_at_start = {}  # by slot: the buying price that the ledger had when it began
        self.blind_spells = {name: [] for name in HOMES}  # [from, until] that no record covers
        self._meter_changed_s = dict.fromkeys(HOMES, 0)
        self._active, self._tariff, self._tariff_is_new = [], None, False
        self._edited_per_kwh, self._starting = 0.2, None

    def slot_of(self, tick):
        return (self.start_s + tick * TICK_S) // self.slot_s

    def run(self):
        with ExitStack() as cleanup:
            for name in ("node.open_ledger", "node.Aggregator", "node.MmsNeighbours"):
                wires = lambda *_, **__: Network(self._starting)  # noqa: E731
                cleanup.enter_context(mock.patch(f"deltagrid.service.{name}", wires))
            drivers = lambda settings, *_: Driver(self._starting, settings.role)  # noqa: E731
            cleanup.enter_context(mock.patch("deltagrid.service.equipment.open_driver", drivers))
            self._write_tariff()
            self.ledger = cleanup.enter_context(closing(self._found()))
            for machine in self.machines.values():
                cleanup.callback(machine.stop, killed=False)
            for tick in range(WEEK + HOUR + 1):
                self.time_s = self.start_s + tick * TICK_S
                self._tick(tick)

    def _tick(self, tick):
        is_edge = self.time_s % self.slot_s == 0
        local = datetime.fromtimestamp(self.time_s, ZONE)
        hour = local.hour + local.minute / 60
        for machine in self.machines.values() if is_edge else ():
            machine.house.begin_slot(hour)
        started = self._befall(tick)
        running = [machine for machine in self.machines.values() if machine.node]
        for machine in running:
            site = machine.node.local.site
            for device in site.devices.values():
                site.poll(device, fresh=True)
            if is_edge or machine in started:
                machine.node.meter()
                if "ledger" in machine.node.problems or machine.is_cut_off:
                    self._follow(machine)
        self._note_blindness(started)
        if self.machines[STEWARD].node and (self._tariff_is_new or tick % (24 * HOUR) == 0):
            self._post_prices()
        if is_edge:
            self._trade(running)
            self._end_edge(running, hour)
        for machine in self.machines.values():
            machine.house.run_tick(self.time_s)

    def _follow(self, machine):
        self._starting = machine  # it may open its ledger only now
        machine.node.follow()

    def _trade(self, running):
        for machine in running:
            machine.node.publish_reading()
        able = [m for m in running if m.node.agent and not m.node.local.clock.problem()]
        turns = [
            (t.time_s - m.clock_error_s, m.name, t) for m in able if (t := m.node.agent.turn())
        ]
        any(self.machines[name].node.agent.lead(turn.cause) for _, name, turn in sorted(turns))
        for machine in running:
            self._follow(machine)

    def _end_edge(self, running, hour):
        for machine in running:
            node = machine.node
            node.control()
            for device in node.local.site.devices.values():
                device.send()
            node.local.save_if_due()
            if not machine.is_disk_full and not node.local.clock.problem():
                machine.saved_s = self.time_s
            status = describe(node)
            problems, machine.last_problem_kinds = status.problems, set(status.problem_kinds)
            machine.problems.update(problems)
            self._check_price_gaps_are_told(machine, problems)
        for machine in self.machines.values():
            machine.house.obey(self.time_s, hour)
        slot = self.time_s // self.slot_s
        if (price := self._posted_per_kwh(slot)) is not None:
            self.prices_at_start[slot] = price

    def _befall(self, tick):
        """Begin and end mishaps. Returns the machines that have just started."""
        for number, mishap in enumerate(self.schedule.mishaps):
            machine = self.machines[mishap.home]
            if mishap.kind == "old backup" and tick == mishap.detail:
                machine.back_up(number)
            if tick == mishap.start:
                self._begin(number, mishap, machine)
        self._active = active = [m for m in self.schedule.mishaps if m.start <= tick < m.end]
        started = []
        for name, machine in self.machines.items():
            own = [mishap for mishap in active if mishap.home == name]
            kinds = {mishap.kind for mishap in own}
            machine.house.silent = {m.detail for m in own if m.kind == "silent meter"}
            machine.house.glitching = {m.detail for m in own if m.kind == "zero glitch"}
            machine.is_cut_off = bool(kinds & {"partition", "lost quorum"}) or any(
                mishap.kind == "lost quorum" and mishap.detail == name for mishap in active
            )
            machine.clock_error_s = next((m.detail for m in own if m.kind == "clock jump"), 0)
            for cut in self.schedule.mishaps:  # it boots with the time at which it went down
                if cut.kind == "power cut" and cut.home == name and cut.end <= tick < cut.end + 4:
                    machine.clock_error_s = (
                        (cut.start - cut.end) * TICK_S * (cut.end - cut.start > 8)
                    )
            if machine.is_disk_full != ("full disk" in kinds):
                machine.fill_disk("full disk" in kinds)
            if not (machine.node or kinds & _DOWN or tick < self.schedule.joins.get(name, 0)):
                self._starting = machine
                machine.start()
                started.append(machine)
                self._tariff_is_new |= name == STEWARD
        self._write_tariff(tick)
        return started

    def _begin(self, number, mishap, machine):
        match mishap.kind:
            case "kill" | "power cut" | "stop":
                machine.stop(killed=mishap.kind != "stop")
            case "old backup":
                machine.restore(number)
            case "lost store":
                machine.lose_store()
            case "swapped meter" | "reset meter":
                house = machine.house
                (house.swap_meter if "swapped" in mishap.kind else house.reset_meter)(mishap.detail)
                if mishap.detail == "grid":
                    self._meter_changed_s[machine.name] = self.time_s
                    self._go_blind(machine.name)
            case "tariff edit":
                self._edited_per_kwh = mishap.detail

    def _recorded_s(self, name):
        roster, last = read_roster(self.ledger), read_books(self.ledger).last_round
        return first_unrecorded_slot(roster, last, roster.number(name)) * self.slot_s

    def _go_blind(self, name):
        """From the ledger's last slot on, some energy may be in no record and on no counter."""
        self.blind_spells[name].append([self._recorded_s(name), self.time_s])

    def _note_blindness(self, started):
        for name, machine in self.machines.items():
            is_late = machine.clock_error_s or machine.house.silent or machine.house.glitching
            if machine in started and (is_late or self.time_s > self._recorded_s(name)):
                changed_s = self._meter_changed_s[name]
                if machine.saved_s is None or machine.saved_s < changed_s + _SETTLES_S:
                    self._go_blind(name)
            if machine.node and machine.clock_error_s % self.slot_s:
                machine.skewed_slots.add(self.time_s // self.slot_s)
            house = machine.house
            sees = machine.node and "grid" not in house.silent | house.glitching
            for spell in self.blind_spells[name]:
                is_open = spell[1] + _SETTLES_S > self.time_s
                if is_open and (
                    not sees or machine.clock_error_s or machine.node.local.clock.problem()
                ):
                    spell[1] = self.time_s + TICK_S

    def _missing_hours_s(self):
        """An hour has no price from the week's start, until its mishap ends."""
        tick = (self.time_s - self.start_s) // TICK_S
        gaps = (m for m in self.schedule.mishaps if m.kind == "price gap" and tick < m.end)
        return sorted({self.start_s + mishap.start // HOUR * 3600 for mishap in gaps})

    def _write_tariff(self, tick=0):
        """The buying price is a constant that people edit, and a file can have gaps."""
        has_typo = any(mishap.kind == "typo" for mishap in self._active)
        tariff = self._edited_per_kwh * (100 if has_typo else 1), self._missing_hours_s()
        if tariff == self._tariff:
            return
        self._tariff, self._tariff_is_new = tariff, True
        hours_s = range(self.start_s, self.start_s + 11 * 86_400, 3600)
        rows = (f"{hour_s},0.05\n" for hour_s in hours_s if hour_s not in tariff[1])
        has_gaps = any(mishap.kind == "price gap" for mishap in self.schedule.mishaps)
        (self.folder / "sell.csv").write_text("time,price_per_kwh\n" + "".join(rows))
        members = (
            f'[[member]]\nid = "{name}"\n' + "".join(f"{_ASSETS[role]}\n" for role in roles)
            for name, roles in HOMES.items()
        )
        (self.folder / "community.toml").write_text(
            'name = "life"\ntimezone = "Europe/Madrid"\n'
            + "latitude = 40.4\nlongitude = -3.7\n" * self.schedule.is_placed
            + f"[market]\nslot_seconds = {self.slot_s}\n[simulation]\nsynthetic = true\n"
            + f"[tariff]\nbuy_per_kwh = {tariff[0]:.2f}\n"
            + ('sell_file = "sell.csv"\n' if has_gaps else "sell_per_kwh = 0.05\n")
            + "".join(members)
        )

    def _post_prices(self):
        steward = self.machines[STEWARD]
        if self._tariff_is_new:  # as the service does when the file changes
            community = load_community(self.folder / "community.toml")
            steward.node.config = replace(steward.node.config, community=community)
        is_done = steward.node.post_prices() and not steward.clock_error_s
        self._tariff_is_new, wanted = not is_done, Decimal(f"{self._tariff[0]:.2f}")
        posted = self._posted_per_kwh(self.time_s // self.slot_s + 1)
        if is_done and wanted < 1 and posted not in (None, wanted):
            self.complaints.append(f"the next slot costs {posted} where the tariff says {wanted}")

    def _posted_per_kwh(self, slot):
        posted = json.loads(self.ledger.evaluate("grid-prices", str(slot), str(slot + 1)))
        return Decimal(posted[0]["buy_per_kwh"]) if posted else None

    def _check_price_gaps_are_told(self, machine, problems):
        """Once the first such hour holds settlement up, every node that can know it names it."""
        gaps_s, agent = self._tariff[1], machine.node.agent
        if not (gaps_s and agent) or machine.is_cut_off or machine.node.local.clock.problem():
            return
        last = agent.market.last_round
        is_stalled = last.first_unsettled_slot * self.slot_s == gaps_s[0]
        if is_stalled and last.slot * self.slot_s > gaps_s[0] + 3 * 3600:
            hour = f"{datetime.fromtimestamp(gaps_s[0], ZONE):%H:%M}"
            if not any(hour in problem and "price" in problem for problem in problems):
                self.complaints.append(f"{machine.name} does not name {hour}, which has no price")

    def _found(self):
        schedule, path = self.schedule, self.folder / "community.toml"
        community, folders = load_community(path), make_homes(self.folder, HOMES)
        for name, folder in folders.items():
            house = House(Random(f"{schedule.seed} {name}"), HOMES[name], self.slot_s)
            unused = {"address": "127.0.0.1:1", "power": "Unused/MMXU1.TotW"}
            node_file = folder.write_settings(
                path,
                ledger={"file": str(self.ledger_path), "key": "unused", "durable": False},
                timing={"order_seconds": self.slot_s},
                device=[
                    {"id": role, "role": role, "rated_kw": RATED_W[role] / 1000, "mms": unused}
                    for role in house.roles
                ],
            )
            self.machines[name] = Machine(self, name, house, node_file)
        keys = {name: folder.credentials.signing_key for name, folder in folders.items()}
        founders = [name for name in HOMES if name not in schedule.joins]
        signers, ledger_key = dict(enumerate(map(keys.get, founders))), Ed25519PrivateKey.generate()
        charter = charter_for(
            community, self.slot_of(0), {n: public_bytes(keys[n]) for n in founders}
        )
        charter.ledger_key = public_bytes(ledger_key)
        signed = sign_charter(charter, signers)
        ledger = EmbeddedLedger.create(self.ledger_path, signed, ledger_key, durable=False)
        changes = [
            pb.Change(
                from_slot=self.slot_of(tick),
                join=applicant_for(community, n, public_bytes(keys[n])),
            )
            for n, tick in schedule.joins.items()
        ] + [
            pb.Change(from_slot=self.slot_of(tick), leave=founders.index(name))
            for name, tick in schedule.leaves.items()
        ]
        for number, change in enumerate(changes, 1):
            change.sequence = number
            ledger.submit(Kind.CHANGE, sign_change(read_roster(ledger).id, change, signers))
        return ledger
