"""The part of a node that needs no ledger: its clock, devices, metering and store."""

import heapq
import logging
import sqlite3
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import replace
from operator import itemgetter
from typing import Any

from ..agent.backlog import Energy, MeteredSlot
from ..agent.metering import SlotMeter
from ..agent.packed_slots import packed
from ..devices.clock import GuardedClock, SteadyClock
from ..devices.device import Device
from ..devices.site import Metering, Site
from ..model.daylight import Daylight
from ..model.errors import InputError
from ..model.local_time import local_day
from .assembly import new_home
from .clock_watch import ClockWatch
from .equipment import open_broker, open_devices
from .settings import NodeConfig, NodeSettings
from .store import Checkpoint, Store, encode

__all__ = ["LocalHome"]

_log = logging.getLogger(__name__)


class LocalHome:
    """A home with its clock, devices and store. It works without the ledger."""

    def __init__(self, config: NodeConfig, clock: SteadyClock, cleanup: ExitStack) -> None:
        settings, community = config.settings, config.community
        self.slot_seconds = community.market.slot_seconds
        self.store = Store(settings.data, durable=settings.ledger.durable)
        cleanup.callback(self.store.close)
        saved = self._load(settings.member)
        self.community_id = saved.community_id if saved else ""
        self.clock = GuardedClock(
            clock, saved.time_s if saved else 0, settings.timing.synchronized_file
        )
        heater = community.member(settings.member).heater
        metering = saved.metering if saved else Metering(SlotMeter(self.slot_seconds))
        self.site = Site(metering, self.clock, relay_heater=not (heater and heater.modulating))
        self.home = new_home(community, settings.member, self.site)
        self.store_problem: str | None = None
        self.started_at_s = clock.steady_s()
        self._member = settings.member
        self._zone = community.zone
        self._save_s = settings.timing.save_minutes * 60
        self._unsaved: list[MeteredSlot] = []
        self._saved_at_s = clock.steady_s()
        for asset in self.home.assets:
            if saved and asset.role in saved.assets:
                asset.remember(saved.assets[asset.role])
        self._saved_outline = self._outline()
        if saved:
            saved.backlog.limit_milliwh = self.home.backlog.limit_milliwh
            self.home.backlog = saved.backlog
            self._unsaved = [] if saved.stored_slots else list(saved.backlog.slots)
            self._recall_day(saved.time_s)
        daylight = Daylight(community.zone, community.latitude, community.longitude)
        metering.slots.daylight = daylight
        self.home.backlog.daylight = lambda slot: daylight.strength(
            (slot + 0.5) * self.slot_seconds
        )
        self.home.backlog.twilight = lambda slot: daylight.twilight(
            (slot + 0.5) * self.slot_seconds
        )
        # From here on, the ledger may hold slots that this node had reported before it stopped.
        self._inherited_slots = range(self.home.backlog.end_slot, 0)
        self._saving = threading.Lock()
        self._clock_watch = ClockWatch(self.clock, self.slot_seconds, self.home.backlog)
        self.broker = open_broker(settings)
        if self.broker:
            cleanup.callback(self.broker.close)
        cleanup.callback(self._close)
        self.change_devices(settings)

    @property
    def slot(self) -> int:
        return int(self.clock.time_s() // self.slot_seconds)

    def change_devices(self, settings: NodeSettings) -> list[Device]:
        """Use the devices in `settings`. Returns the removed ones, for the caller to close."""
        running = list(self.site.devices.values())
        wanted = open_devices(settings, self.clock, self.broker, running)
        self.site.replace_devices(wanted)
        has_device = any(device.role == "battery" for device in settings.devices)
        self.site.scrutiny.has_unread_battery = bool(self.home.battery) and not has_device
        return [device for device in running if device not in wanted]

    def meter(self) -> None:
        with self.home.lock:
            self._note_changed_slots()
            self._unsaved += self.home.meter()
            self._clock_watch.check(self.home.backlog)

    def reconcile(
        self, unrecorded_slot: int, recorded: Energy, exported_milliwh: int | None
    ) -> bool:
        """Agree with the ledger's totals. False until the slots that they cover are metered."""
        with self.home.lock, self.site.lock:
            backlog, inherited = self.home.backlog, self._inherited_slots
            if not inherited.stop:
                inherited = self._inherited_slots = range(inherited.start, unrecorded_slot)
            # A new store compares at once, so that even its first backup knows the ledger's totals.
            backlog.end_slot = backlog.end_slot or self.site.metering.slots.next_slot or 0
            if backlog.end_slot < unrecorded_slot:
                return False
            backlog.counters = self.site.grid_counters()
            backlog.forget_before(unrecorded_slot)
            if backlog.before and backlog.gaps.has_loss(backlog.agreed_slot, unrecorded_slot):
                net = recorded.net_milliwh - backlog.before.net_milliwh
                ours, exported = backlog.exported_before_milliwh, max(net, 0)
                if exported_milliwh is not None and ours is not None:
                    exported = exported_milliwh - ours
                self.site.note_reported(exported - net, exported)
            backlog.reconcile(unrecorded_slot, recorded, exported_milliwh)
            backlog.gaps.drop_recorded(inherited.start, inherited.stop)
            return True

    def history(self, first_slot: int, end_slot: int) -> Sequence[MeteredSlot]:
        """The metered slots in a range, saved or not."""
        with self.home.lock:
            unsaved = {m.slot: m for m in self._unsaved if first_slot <= m.slot < end_slot}
        stored = (row for row in self.store.rows(first_slot, end_slot) if row[0] not in unsaved)
        rest = ((*metered, metered.others_milliwh) for metered in sorted(unsaved.values()))
        return packed(heapq.merge(stored, rest, key=itemgetter(0)))

    def step_back(self) -> None:
        """Believe a clock that went back, and reopen the slots that it had closed too early."""
        with self.home.lock, self.site.lock:
            self.clock.accept_step_back()
            metering, backlog = self.site.metering, self.home.backlog
            if (metering.slots.next_slot or 0) >= self.slot:
                # The true time of the last reading is unknown, but not before the first open slot.
                first_slot = min(backlog.end_slot - len(backlog) or self.slot, self.slot)
                metering.slots.rewind(first_s := first_slot * self.slot_seconds)
                metering.read_at_s = dict.fromkeys(metering.read_at_s, first_s)
                backlog.take_back(first_slot)
                self._clock_watch.guess_again(range(first_slot, self.slot))
            self._recall_day(self.clock.time_s())

    def save_if_due(self) -> None:
        """Save at the set interval, or at once when a counter has a new baseline."""
        if self.clock.steady_s() - self._saved_at_s >= self._save_s:
            self.save()
        self.save_new_baseline()

    def save_new_baseline(self) -> None:
        """Without a counter's baseline, energy could not be found again after a crash."""
        if self._outline() != self._saved_outline:
            self.save()

    def save(self) -> None:
        with self._saving:
            self._saved_outline = self._write_checkpoint()

    def _write_checkpoint(self) -> object:
        """Returns the outline of what it has tried to write."""
        with self.home.lock, self.site.lock:
            self._saved_at_s, outline = self.clock.steady_s(), self._outline()
            self._note_changed_slots()
            slots, latest_s = list(self._unsaved), self.clock.latest_s
            backlog = self.home.backlog
            parts = self.site.metering, replace(backlog, slots=[]), len(backlog), self._memories()
            encoded = encode(Checkpoint(self._member, self.community_id, latest_s, *parts))
        try:
            self.store.save(encoded, slots)
        except sqlite3.Error as error:
            self.store_problem = f"{self.store.path} cannot be written: {error}"
            _log.error("%s", self.store_problem)
            return outline
        self.store_problem = None
        with self.home.lock:
            del self._unsaved[: len(slots)]
        return outline

    def _note_changed_slots(self) -> None:
        self._unsaved += self.home.backlog.changed
        self.home.backlog.changed = []

    def _outline(self) -> object:
        with self.home.lock, self.site.lock:
            backlog = self.home.backlog
            # Until the ledger has agreed past a loss, a restored store could not check its guesses.
            is_unsure = backlog.gaps.has_loss(backlog.agreed_slot, backlog.end_slot)
            counters = {
                name: [counter.former is None for counter in tally.counters.values()]
                for name, tally in self.site.metering.tallies.items()
            }
            channels = list(self.site.metering.slots.channels)
            return counters, channels, backlog.before is None, is_unsure, self._memories()

    def _memories(self) -> dict[str, dict[str, Any]]:
        memories = {asset.role: asset.memory() for asset in self.home.assets}
        return {role: deepcopy(it) for role, it in memories.items() if it is not None}

    def _load(self, member_id: str) -> Checkpoint | None:
        saved = self.store.load()
        if saved and saved.member != member_id:
            raise InputError(f"{self.store.path}: holds the records of {saved.member!r}")
        if saved and (seconds := saved.metering.slots.slot_seconds) != self.slot_seconds:
            raise InputError(f"{self.store.path}: has slots of {seconds} s, and the community not")
        return saved

    def _recall_day(self, time_s: float) -> None:
        first_slot = int(local_day(time_s, self._zone).start_s // self.slot_seconds)
        for asset in self.home.assets:
            from_slot = first_slot - asset.recalls_s // self.slot_seconds
            asset.recall(self.history(from_slot, self.home.backlog.end_slot))

    def _close(self) -> None:
        self.meter()
        self.save()
        for device in self.site.devices.values():
            device.close()
