"""The node's one connection to its MQTT broker."""

import logging
import secrets
import socket
import ssl
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from ..files.text import read_lines
from ..model.errors import InputError
from ..model.topics import check_filter, escaped
from .settings import BrokerSettings

__all__ = ["Broker"]

_log = logging.getLogger(__name__)

_KEEPALIVE_S = 15
_UNACKNOWLEDGED_MS = 10_000
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 15.0
_CLOSE_S = 2.0
_MAX_PAYLOAD_BYTES = 1 << 20
_MAX_UNSENT_BYTES = 4 << 20
_MESSAGE_OVERHEAD_BYTES = 2048  # paho's objects around each payload

_Receiver = Callable[[str, bytes, bool], None]


class _Client(Client):
    """A paho client that runs our loop, since paho's own ends for good at an unexpected error."""

    run: Callable[[], None]

    def loop_forever(self, *args: Any, **kwargs: Any) -> MQTTErrorCode:
        self.run()
        return MQTTErrorCode.MQTT_ERR_SUCCESS


class Broker:
    """A connection to an MQTT broker, made in the background and again after any failure.

    Only `close` waits. `topic("availability")` holds "online", and "offline" once the node closes
    or dies. Callbacks run in the connection's thread and must not block. Raises InputError for an
    unusable file.
    """

    def __init__(self, settings: BrokerSettings, member_id: str, *, visitor: bool = False) -> None:
        self._address = settings.address
        self._root = f"{settings.prefix}/{escaped(member_id)}"
        # A self-test must not speak for the node that may be running beside it.
        self._availability = self.topic("self-test" if visitor else "availability")
        self._lock = threading.Lock()
        self._receivers: dict[object, tuple[str, _Receiver]] = {}
        self._listeners: dict[object, Callable[[bool], None]] = {}
        self._failed: set[object] = set()
        self._unsent: deque[tuple[MQTTMessageInfo, int]] = deque()
        self._unsent_bytes = 0
        self._problem: str | None = f"not yet connected to the MQTT broker at {self._address}"
        self._refusal: str | None = None
        self._retry_s = _FIRST_RETRY_S
        self._closing = threading.Event()
        self._stopped = threading.Event()
        self._client = self._make_client(settings)
        self.subscribe(self._availability, self._contradict_will)
        self._client.loop_start()

    @property
    def connected(self) -> bool:
        return self._problem is None

    @property
    def problem(self) -> str | None:
        """Why it is not connected."""
        return self._problem

    def topic(self, *parts: str) -> str:
        """One of this home's topics. Each part becomes one level, whatever it holds."""
        return "/".join([self._root, *map(escaped, parts)])

    def subscribe(self, topic: str, callback: Callable[[bytes, bool], None]) -> Callable[[], None]:
        """Call `callback(payload, retained)` until the returned function is called."""
        return self.watch(topic, lambda _, payload, retained: callback(payload, retained))

    def watch(self, pattern: str, callback: _Receiver) -> Callable[[], None]:
        """Call `callback(topic, payload, retained)` for each topic that matches `pattern`.

        The pattern may have wildcards. Call the returned function to stop.
        """
        check_filter(pattern)
        key = object()
        with self._lock:
            self._receivers[key] = pattern, callback
            if self.connected:  # also when subscribed already, to fetch what is retained
                self._client.subscribe(pattern)

        def unsubscribe() -> None:
            with self._lock:
                self._failed.discard(key)
                known = self._receivers.pop(key, None)
                if known and self.connected and pattern not in self._patterns():
                    self._client.unsubscribe(pattern)

        return unsubscribe

    def on_connection(self, callback: Callable[[bool], None]) -> Callable[[], None]:
        """Call `callback(connected)` at each change, until the returned function is called."""
        key = object()
        with self._lock:
            self._listeners[key] = callback

        def cancel() -> None:
            with self._lock:
                self._failed.discard(key)
                self._listeners.pop(key, None)

        return cancel

    def publish(self, topic: str, payload: bytes | str, *, retain: bool = False) -> bool:
        """Send now or never: False if the broker is away or not keeping up.

        It uses QoS 0, since anything higher is sent again after a reconnect, however old.
        """
        size = len(topic) + len(payload) + _MESSAGE_OVERHEAD_BYTES
        with self._lock:
            while self._unsent and _is_done(self._unsent[0][0]):
                self._unsent_bytes -= self._unsent.popleft()[1]
            if not self.connected or self._unsent_bytes + size > _MAX_UNSENT_BYTES:
                return False
            sending = self._client.publish(topic, payload, retain=retain)
            self._unsent.append((sending, size))
            self._unsent_bytes += size
            return sending.rc == MQTTErrorCode.MQTT_ERR_SUCCESS

    def close(self) -> None:
        """Deliver what was published, say "offline" and hang up, within a few seconds."""
        with self._lock:
            if self._closing.is_set():
                return
            self._closing.set()
            was_connected = self.connected
            self._problem = "the connection to the MQTT broker is closed"
        if was_connected:
            # Its acknowledgement shows that the broker has everything before it too.
            farewell = self._client.publish(self._availability, "offline", qos=1, retain=True)
            with suppress(RuntimeError, ValueError):
                farewell.wait_for_publish(_CLOSE_S)
            self._client.disconnect()
        elif (link := self._client.socket()) and isinstance(link, socket.socket):
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)
        self._stopped.wait(_CLOSE_S)

    def _make_client(self, settings: BrokerSettings) -> _Client:
        # A fixed id would make a self-test throw the running node off the broker.
        client_id = f"deltagrid{secrets.token_hex(6)}"
        client = _Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        client.run = self._run
        client.on_socket_open = _limit_delay
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.will_set(self._availability, "offline", qos=1, retain=True)
        if settings.username:
            password = _password(settings.password_file) if settings.password_file else None
            client.username_pw_set(settings.username, password)
        if settings.ca_file:
            client.tls_set_context(_tls_context(settings.ca_file))
        return client

    def _run(self) -> None:
        while not self._closing.is_set():
            self._refusal = None
            try:
                self._client.connect(*self._address, keepalive=_KEEPALIVE_S)  # drops the unsent
                Client.loop_forever(self._client)
                cause = self._refusal or "the connection was lost"
            except Exception as error:
                cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            self._on_loss(cause)
            self._closing.wait(self._retry_s)
            self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)
        self._stopped.set()

    def _on_connect(
        self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any
    ) -> None:
        if reason.is_failure:
            self._refusal = f"it refused the connection: {reason}"
            return
        with self._lock:
            if self._closing.is_set():
                client.disconnect()
                return
            client.subscribe([(pattern, 0) for pattern in self._patterns()])
            client.publish(self._availability, "online", retain=True)
            self._unsent.clear()
            self._unsent_bytes = 0
            self._problem = None
        _log.info("connected to the MQTT broker at %s", self._address)
        self._tell_listeners(True)

    def _on_subscribe(
        self, _client: Client, _data: Any, _id: int, reasons: list[ReasonCode], _properties: Any
    ) -> None:
        self._retry_s = _FIRST_RETRY_S  # not before, or a broker that hangs up on us is hammered
        if any(reason.is_failure for reason in reasons):
            _log.warning("the MQTT broker at %s refused a subscription", self._address)

    def _on_loss(self, cause: str) -> None:
        problem = f"the MQTT broker at {self._address} is not available: {cause}"
        with self._lock:
            if self._closing.is_set():
                return
            was_connected = self.connected
            is_news, self._problem = problem != self._problem, problem
        if is_news:
            _log.warning("%s", problem)
        if was_connected:
            self._tell_listeners(False)

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if len(message.payload) > _MAX_PAYLOAD_BYTES:
            return
        with self._lock:
            receivers = list(self._receivers.items())
        for key, (pattern, callback) in receivers:
            if pattern == message.topic or topic_matches_sub(pattern, message.topic):
                self._call(key, callback, message.topic, message.payload, bool(message.retain))

    def _contradict_will(self, payload: bytes, retained: bool) -> None:
        """Say "online" again if the broker says "offline" for this node.

        The last will of a node that lost power can be sent after it has connected again.
        """
        if payload == b"offline" and not retained:
            self.publish(self._availability, "online", retain=True)

    def _tell_listeners(self, connected: bool) -> None:
        with self._lock:
            listeners = list(self._listeners.items())
        for key, callback in listeners:
            self._call(key, callback, connected)

    def _call(self, key: object, callback: Callable[..., None], *arguments: object) -> None:
        try:
            callback(*arguments)
        except Exception:
            if key not in self._failed:  # once, as a feed may send every second
                self._failed.add(key)
                _log.exception("an MQTT callback failed on %r", arguments[0])

    def _patterns(self) -> set[str]:
        return {pattern for pattern, _ in self._receivers.values()}


def _is_done(sending: MQTTMessageInfo) -> bool:
    try:
        return sending.is_published()
    except (RuntimeError, ValueError):  # it failed
        return True


def _limit_delay(_client: Client, _data: Any, link: Any) -> None:
    """Make TCP give up on data that is not acknowledged within ten seconds.

    Otherwise it would deliver a command minutes late, once a broken network is back.
    """
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_MS)


def _password(path: Path) -> str:
    return next(read_lines(path)).removesuffix("\n")


def _tls_context(ca_file: Path) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise InputError(f"{ca_file}: holds no certificate in PEM form") from None
    except OSError as error:
        raise InputError(f"{ca_file}: cannot be read: {error.strerror}") from None
