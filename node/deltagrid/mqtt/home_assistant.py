"""Publishes a home's state, prices and bill, and announces them to Home Assistant."""

import threading

from ..model.status import HomeStatus
from .broker import Broker
from .discovery import configs, configs_pattern
from .documents import documents
from .settings import BrokerSettings

__all__ = ["StatePublisher"]


class StatePublisher:
    """Publishes a home's status over MQTT, and announces its entities to Home Assistant.

    No call waits. The home is marked offline when the broker is closed, not when this is.
    """

    def __init__(self, broker: Broker, settings: BrokerSettings) -> None:
        self._broker = broker
        self._prefix = settings.discovery_prefix if settings.home_assistant else None
        self._lock = threading.Lock()
        self._status: HomeStatus | None = None
        self._wanted: dict[str, str] = {}
        self._announced: dict[str, str | None] = {}  # None where it must be sent again
        self._cancels = [broker.on_connection(self._on_connection)]
        if self._prefix:
            self._cancels.append(broker.subscribe(f"{self._prefix}/status", self._on_birth))

    def update(self, status: HomeStatus) -> None:
        with self._lock:
            if not self._cancels:
                return
            if self._prefix:
                self._wanted = configs(status, self._prefix, self._broker.topic)
                if self._status is None:
                    pattern = configs_pattern(self._prefix, status.member)
                    self._cancels.append(self._broker.watch(pattern, self._on_config))
            self._status = status
            self._send()

    def close(self) -> None:
        with self._lock:
            while self._cancels:
                self._cancels.pop()()

    def _on_connection(self, connected: bool) -> None:
        if connected:
            self._send_again()

    def _on_birth(self, payload: bytes, retained: bool) -> None:
        if payload == b"online" and not retained:
            self._broker.publish(self._broker.topic("availability"), "online", retain=True)
            self._send_again()

    def _on_config(self, topic: str, payload: bytes, retained: bool) -> None:
        """Remove the entities of devices that were taken away while the node was not running."""
        with self._lock:
            if payload and retained and topic not in self._wanted:
                self._announced[topic] = None
                self._announce()

    def _send_again(self) -> None:
        with self._lock:
            self._announced = dict.fromkeys(self._announced)
            self._send()

    def _send(self) -> None:
        if self._status is None or not self._broker.connected:
            return
        self._announce()
        # Not retained: an old state would look current, and wear the broker's disk.
        for topic, payload in documents(self._status, self._broker.topic).items():
            self._broker.publish(topic, payload)

    def _announce(self) -> None:
        for topic in self._announced.keys() - self._wanted.keys():
            if self._broker.publish(topic, b"", retain=True):
                del self._announced[topic]
        for topic, payload in self._wanted.items():
            is_news = self._announced.get(topic) != payload
            if is_news and self._broker.publish(topic, payload, retain=True):
                self._announced[topic] = payload
