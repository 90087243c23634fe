"""Running a node in real time. Whatever waits for a network has a thread of its own."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from ..devices.device import Device
from ..model.errors import InputError
from ..model.status import HomeStatus
from ..plugins.host import Hosted
from .describe import describe
from .node import Node
from .problem_socket import ProblemSocket
from .settings import load_node
from .stamps import stamps

__all__ = ["Service"]

_log = logging.getLogger(__name__)

_STATUS_S = 5
_PRICES_S = 60
_PRICES_RETRY_S = 3
_INBOX_S = 0.5
_JOIN_S = 10


class Service:
    """Runs a node's steps in threads, in real time.

    A thread that fails stops the whole service, so that its supervisor starts it again.
    """

    def __init__(self, node: Node) -> None:
        self.node = node
        self.stopping = threading.Event()
        self.failed = False
        self._poll_s = min(node.config.settings.timing.poll_seconds, node.local.slot_seconds)
        self._reads_s = min(self._poll_s / 5, 0.2)  # from a beat until the devices have answered
        self._threads: list[threading.Thread] = []
        self._workers: dict[Device, tuple[threading.Event, list[threading.Thread]]] = {}
        self._awaits_devices = False
        self._reading_ready = threading.Event()
        self._listeners: list[Callable[[HomeStatus], None]] = [node.aggregator.update]
        self._listeners.append(self._log_certificates)
        self._files_seen = self._file_stamps()
        self._prices_due_s = -float("inf")
        self._logged: list[str] = []

    def run(self) -> None:
        """Run the node until `stopping` is set, and then close it."""
        node, settings = self.node, self.node.config.settings
        with ExitStack() as cleanup:
            cleanup.callback(node.close)
            if node.local.broker and settings.mqtt:
                from ..mqtt.home_assistant import StatePublisher

                self._listeners.append(StatePublisher(node.local.broker, settings.mqtt).update)
            if settings.web.enabled:
                from .pages import serve_node

                cleanup.enter_context(serve_node(node))
            asked = ProblemSocket(
                settings.data,
                lambda: describe(node).problems_with_kinds(),
                lambda: [name for name, d in node.local.site.devices.items() if d.measurement],
            )
            cleanup.callback(asked.close)
            cleanup.callback(self._stop_threads)
            if asked.is_listening:
                self._threads.append(self._repeat(asked.answer, self.stopping))
            self._staff_devices()
            for step in (self._control, self._follow, self._trade, self._keep_house, self._commit):
                self._threads.append(self._repeat(step, self.stopping))
            for step in (self._post_prices, self._watch_certificates):
                self._threads.append(self._repeat(step, self.stopping))
            if node.price_inbox:
                self._threads.append(self._repeat(self._receive_prices, self.stopping))
            for hosted in node.plugins.plugins:
                cleanup.callback(hosted.process.close)  # first, since its thread may be waiting
                self._threads.append(self._repeat(partial(self._run_plugin, hosted), self.stopping))
            self.stopping.wait()

    def _repeat(self, step: Callable[[], object], stop: threading.Event) -> threading.Thread:
        def loop() -> None:
            try:
                while not stop.is_set():
                    step()
            except Exception:
                _log.exception("stopping after an unexpected error")
                self.failed = True
                self.stopping.set()

        thread = threading.Thread(target=loop, daemon=True)
        thread.start()
        return thread

    def _wait_for_beat(self, stop: threading.Event, offset_s: float) -> None:
        """Wait for the next poll. One falls on each slot's edge, so that slots close promptly."""
        into_slot_s = (time.time() - offset_s) % self.node.local.slot_seconds
        to_edge_s = self.node.local.slot_seconds - into_slot_s
        stop.wait(min(self._poll_s - into_slot_s % self._poll_s, to_edge_s))

    def _poll(self, device: Device, stop: threading.Event) -> None:
        self.node.local.site.poll(device)
        self._wait_for_beat(stop, self._reads_s / 20)

    def _send(self, device: Device, stop: threading.Event) -> None:
        device.wakeup.wait()
        device.wakeup.clear()
        if not stop.is_set():
            device.send()

    def _control(self) -> None:
        node, local = self.node, self.node.local
        if self._awaits_devices:
            self.stopping.wait(self._reads_s)
        else:
            self._wait_for_beat(self.stopping, self._reads_s)
        node.meter()
        node.control()
        # A home whose devices are silent still counts toward the quorum.
        slot, into_slot_s = divmod(local.clock.time_s(), local.slot_seconds)
        patient = into_slot_s < min(1, local.slot_seconds / 5)
        self._awaits_devices = patient and not local.home.has_metered(int(slot) - 1)
        if not self._awaits_devices:
            local.save_new_baseline()  # before the ledger can hold a slot that rests on it
            node.publish_reading()
            self._reading_ready.set()

    def _follow(self) -> None:
        self.node.follow(wait_s=1)
        if "ledger" in self.node.problems:
            self.stopping.wait(1)

    def _trade(self) -> None:
        if not self._reading_ready.wait(1):
            return
        self._reading_ready.clear()
        agent = self.node.agent
        if agent and (turn := agent.turn()):
            # Turns count from when readings appear, so that those due by then stay apart.
            delay_s = turn.time_s + self._reads_s - self.node.local.clock.time_s()
            is_soon = delay_s < max(self._poll_s, 1)
            if is_soon and not self.stopping.wait(delay_s) and agent.has_signed:
                self.node.trade()

    def _receive_prices(self) -> None:
        self.stopping.wait(_INBOX_S)  # first, so that a stop still saves the last messages
        self.node.receive_prices()

    def _post_prices(self) -> None:
        inbox = self.node.price_inbox
        if inbox and inbox.changed.is_set():
            inbox.changed.clear()
            self._prices_due_s = -float("inf")
        if time.monotonic() >= self._prices_due_s:
            had_agent = self.node.agent is not None
            pause_s = _PRICES_S if self.node.post_prices() else _PRICES_RETRY_S
            self._prices_due_s = time.monotonic() + (pause_s if had_agent else 0)
        self.stopping.wait(_INBOX_S / 2)

    def _commit(self) -> None:
        # After a post, until its event has been heard; after a failure, to spare the ledger.
        pause = self.node.plant.post() or "plant" in self.node.problems
        self.stopping.wait(min(_PRICES_RETRY_S, self._poll_s * 3) if pause else self._poll_s / 2)

    def _run_plugin(self, hosted: Hosted) -> None:
        node, clock = self.node, self.node.local.clock
        # A little after the beat, when the slot that has just ended is metered.
        self._wait_for_beat(self.stopping, 2 * self._reads_s)
        if not clock.problem() and node.plugins.step(hosted, clock.time_s()):
            node.surroundings.publish(node.plugins.series)

    def _keep_house(self) -> None:
        node = self.node
        node.local.save_if_due()
        if (seen := self._file_stamps()) != self._files_seen:
            self._files_seen = seen
            self._reload()
        node.publish_regulator()
        status = describe(node)
        for listener in self._listeners:
            listener(status)
        self.stopping.wait(min(_STATUS_S, _STATUS_S * self._poll_s))

    def _watch_certificates(self) -> None:
        self.node.certificates.refresh()
        self.stopping.wait(min(_STATUS_S, _STATUS_S * self._poll_s))

    def _log_certificates(self, status: HomeStatus) -> None:
        texts = [text for kind, text in status.problems_with_kinds() if "certificate" in kind]
        for text in texts:
            if text not in self._logged:
                _log.warning("%s: %s", status.member, text)
        self._logged = texts

    def _file_stamps(self) -> object:
        path, settings = self.node.config.path, self.node.config.settings
        operators = settings.aggregator.operators.values()
        return stamps([path, settings.community, settings.cards, settings.keys, *operators])

    def _reload(self) -> None:
        node = self.node
        node.read_cards()
        try:
            changed = load_node(node.config.path)
            old, new = node.config.settings, changed.settings
            if old.model_copy(update={"devices": new.devices}) != new:
                raise InputError(f"{changed.path}: only devices change without a restart")
            was, now = (each.community.member(old.member) for each in (node.config, changed))
            if was.assets != now.assets:
                raise InputError(f"{new.community}: this home's equipment changes with a restart")
        except InputError as error:
            node.note("settings", f"the running settings stay: {error}")
            return
        node.note("settings", None)
        node.config, self._prices_due_s = changed, -float("inf")
        for device in node.local.change_devices(new):
            self._dismiss(device)
            device.close()
        self._staff_devices()

    def _staff_devices(self) -> None:
        for device in self.node.local.site.devices.values():
            if device not in self._workers:
                stop = threading.Event()
                steps = (partial(step, device, stop) for step in (self._poll, self._send))
                self._workers[device] = stop, [self._repeat(step, stop) for step in steps]

    def _dismiss(self, device: Device) -> None:
        stop, threads = self._workers.pop(device)
        stop.set()
        device.wakeup.set()
        for thread in threads:
            thread.join(_JOIN_S)

    def _stop_threads(self) -> None:
        self.stopping.set()
        for thread in self._threads:
            thread.join(_JOIN_S)
        for device in list(self._workers):
            self._dismiss(device)
