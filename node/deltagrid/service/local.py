"""The part of a node that needs no ledger: its clock, devices, metering and store."""

import logging
import sqlite3
from contextlib import ExitStack

from ..agent.backlog import MeteredSlot
from ..agent.metering import SlotMeter
from ..devices.clock import GuardedClock, SteadyClock
from ..devices.device import Device
from ..devices.site import Metering, Site
from ..model.errors import InputError
from ..model.local_time import local_day
from .assembly import new_home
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
        self._saved_outline = self._outline()
        if saved:
            saved.backlog.limit_milliwh = self.home.backlog.limit_milliwh
            self.home.backlog = saved.backlog
            self._recall_day(saved.time_s)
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
        return [device for device in running if device not in wanted]

    def meter(self) -> None:
        with self.home.lock:
            self._unsaved += self.home.meter()

    def history(self, first_slot: int, end_slot: int) -> list[MeteredSlot]:
        with self.home.lock:
            unsaved = list(self._unsaved)
        slots = {metered.slot: metered for metered in self.store.slots(first_slot, end_slot)}
        slots |= {m.slot: m for m in unsaved if first_slot <= m.slot < end_slot}
        return sorted(slots.values())

    def step_back(self) -> None:
        """Believe a clock that went back, and reopen the slots that it had closed too early."""
        with self.home.lock, self.site.lock:
            self.clock.accept_step_back()
            if (self.site.metering.slots.next_slot or 0) >= self.slot:
                self.site.metering.slots.rewind(self.clock.time_s())
                self.home.backlog.take_back(self.slot)
            self._recall_day(self.clock.time_s())

    def save_if_due(self) -> None:
        """Save at the set interval, or at once when a counter has a new baseline.

        Without that baseline, energy could not be found again after a crash.
        """
        overdue = self.clock.steady_s() - self._saved_at_s >= self._save_s
        if overdue or self._outline() != self._saved_outline:
            self.save()

    def save(self) -> None:
        with self.home.lock, self.site.lock:
            self._saved_at_s, self._saved_outline = self.clock.steady_s(), self._outline()
            slots, latest_s = list(self._unsaved), self.clock.latest_s
            parts = self.site.metering, self.home.backlog
            encoded = encode(Checkpoint(self._member, self.community_id, latest_s, *parts))
        try:
            self.store.save(encoded, slots)
        except sqlite3.Error as error:
            self.store_problem = f"{self.store.path} cannot be written: {error}"
            _log.error("%s", self.store_problem)
            return
        self.store_problem = None
        with self.home.lock:
            del self._unsaved[: len(slots)]

    def _outline(self) -> object:
        with self.site.lock:
            counters = {
                name: [counter.former is None for counter in tally.counters.values()]
                for name, tally in self.site.metering.tallies.items()
            }
            channels = list(self.site.metering.slots.channels)
        return counters, channels, self.home.backlog.before is None

    def _load(self, member_id: str) -> Checkpoint | None:
        saved = self.store.load()
        if saved and saved.member != member_id:
            raise InputError(f"{self.store.path}: holds the records of {saved.member!r}")
        if saved and (seconds := saved.metering.slots.slot_seconds) != self.slot_seconds:
            raise InputError(f"{self.store.path}: has slots of {seconds} s, and the community not")
        return saved

    def _recall_day(self, time_s: float) -> None:
        first_slot = int(local_day(time_s, self._zone).start_s // self.slot_seconds)
        today = self.history(first_slot, self.home.backlog.end_slot)
        for asset in self.home.assets:
            asset.recall(today)

    def _close(self) -> None:
        self.meter()
        self.save()
        for device in self.site.devices.values():
            device.close()
