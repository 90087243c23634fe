"""The driver for devices that report and take commands over MQTT."""

import math
import threading
from functools import partial
from typing import Any

from ...model.local_time import Clock
from ...model.measurement import Measurement
from ...mqtt.broker import Broker
from ..driver import DeviceError
from .feeds import Feeds
from .settings import PLACEHOLDER, Command, MqttSettings

__all__ = ["MqttDriver"]

_REFRESHES_PER_MAX_AGE = 3  # so that one lost answer leaves no gap
_PATIENCE_PER_MAX_AGE = 2 / 3  # two reporting periods, if the age is set as advised


class MqttDriver:
    """A `Driver` that listens on the node's connection, which it leaves open when closed."""

    reads_by = "MQTT messages"

    def __init__(
        self, settings: MqttSettings, *, broker: Broker, clock: Clock, role: str | None = None
    ) -> None:
        self._settings = settings
        self._broker = broker
        self._clock = clock
        self._feeds = feeds = Feeds(settings, adds_currents=role == "battery")
        self._news = threading.Condition()
        self.unconfirmed: frozenset[str] = frozenset()  # fields of the last read, of unknown age
        self._asked_s = -math.inf
        self._refresh_s = min(map(feeds.max_age_s, feeds.sources), default=math.inf)
        self._refresh_s /= _REFRESHES_PER_MAX_AGE
        sources = [settings.availability, *(term.source for term in feeds.terms)]
        topics = dict.fromkeys(source.topic for source in sources if source)
        self._cancels = [
            broker.on_connection(self._on_connection),
            *(broker.subscribe(topic, partial(self._on_message, topic)) for topic in topics),
        ]

    @property
    def mapped(self) -> frozenset[str]:
        return frozenset(self._feeds.sources)

    @property
    def commands_by(self) -> str | None:
        if (command := self._settings.command) is None:
            return None
        placeholders = PLACEHOLDER.findall(command.payload or command.on or "")
        lapses = "until_s" in placeholders or "duration_s" in placeholders
        return f"MQTT on {command.topic}{'' if lapses else ' (no expiry)'}"

    @property
    def patience_s(self) -> float:
        """How long the device's first values can take. It is 0 while the device is offline."""
        if self._feeds.online is False:
            return 0
        ages_s = [] if self._settings.refresh else [term.max_age_s for term in self._feeds.terms]
        return max(ages_s, default=0) * _PATIENCE_PER_MAX_AGE + self._settings.timeout_s

    def why_missing(self) -> str:
        """Why a mapped field has no value."""
        with self._news:
            return self._feeds.why_silent()

    def read(self, *, fresh: bool = False) -> Measurement:
        """Return the values that the device has published and that are still current.

        With `fresh`, it first waits for the answer to the `refresh` message. If the settings have
        no such message, it waits until every value is current.
        """
        feeds = self._feeds
        with self._news:
            if fresh:
                self._await_report()
            self._check_reachable()
            self._refresh_if_due()
            values: dict[str, Any] = feeds.current(self._clock.time_s())
            if fresh and self._settings.refresh:
                if values and feeds.awaited >= values.keys():
                    raise DeviceError(f"no answer to the request on {self._settings.refresh.topic}")
                values = {field: values[field] for field in values.keys() - feeds.awaited}
            if feeds.sources and not values:
                raise DeviceError(feeds.why_silent())
            self.unconfirmed = feeds.unconfirmed
            return Measurement(**values)

    def command(self, power_w: float, until_s: float) -> None:
        if (command := self._settings.command) is None:
            raise DeviceError("the device has no command topic")
        if not (math.isfinite(power_w) and math.isfinite(until_s)):
            raise DeviceError(f"{power_w} W until {until_s} is not an order")
        if (duration_s := until_s - self._clock.time_s()) > 0:
            self._send(command.topic, _render(command, power_w, until_s, duration_s))
        else:
            self.release()

    def release(self) -> None:
        if message := self._settings.release:
            self._send(message.topic, message.payload)
        elif command := self._settings.command:
            # A second, because devices take a duration of 0 to mean for ever.
            self._send(command.topic, _render(command, 0, self._clock.time_s() + 1, 1))

    def close(self) -> None:
        for cancel in self._cancels:
            cancel()

    def _on_connection(self, connected: bool) -> None:
        with self._news:
            if not connected:
                self._feeds.forget()
                self._asked_s = -math.inf
            self._news.notify_all()

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        with self._news:
            self._feeds.take(topic, payload, retained, self._clock.time_s())
            if self._feeds.online is False:
                self._asked_s = -math.inf  # ask as soon as it is back
            self._news.notify_all()

    def _await_report(self) -> None:
        feeds = self._feeds
        self._asked_s = -math.inf
        feeds.awaited = set(feeds.sources)

        def is_settled() -> bool:
            if feeds.online is False:
                return True
            self._refresh_if_due()  # here, since the broker may connect only while we wait
            if not self._broker.connected:
                return False
            if self._settings.refresh:
                return not feeds.awaited
            return feeds.current(self._clock.time_s()).keys() == feeds.sources.keys()

        self._news.wait_for(is_settled, self._settings.timeout_s)

    def _refresh_if_due(self) -> None:
        request, now_s = self._settings.refresh, self._clock.time_s()
        is_due = not 0 <= now_s - self._asked_s < self._refresh_s
        if request and is_due and self._broker.publish(request.topic, request.payload):
            self._asked_s = now_s

    def _check_reachable(self) -> None:
        if problem := self._broker.problem:
            raise DeviceError(problem)
        if self._settings.availability and self._feeds.online is False:
            raise DeviceError(f"the device is offline, says {self._settings.availability.topic}")

    def _send(self, topic: str, payload: str) -> None:
        self._check_reachable()
        if not self._broker.publish(topic, payload):
            raise DeviceError(self._broker.problem or "the MQTT broker is not keeping up")


def _render(command: Command, power_w: float, until_s: float, duration_s: float) -> str:
    template = command.on if power_w else command.off
    value = round(power_w / command.scale, 3) + 0.0  # never "-0"
    fields = {
        "value": f"{value:.3f}".rstrip("0").rstrip("."),
        "until_s": str(math.floor(until_s)),
        "duration_s": str(math.ceil(duration_s)),
    }
    text = (command.payload or "") if template is None else template
    return PLACEHOLDER.sub(lambda match: fields[match[1]], text)
