"""A real broker on loopback. Import the `mosquitto` fixture into a test module or conftest."""

import getpass
import signal
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress
from itertools import count

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from deltagrid.mqtt.broker import Broker
from deltagrid.mqtt.settings import BrokerSettings
from deltagrid_network.addresses import LOOPBACK, Address, free_port
from tests.components import program, wait_until

_marks = count()


class Mosquitto:
    """Keeps nothing over a restart, and closes the clients that it handed out."""

    def __init__(self, folder):
        self.address = Address(LOOPBACK, free_port())
        self._folder = folder
        self._process = None
        self._clients = []

    def start(self, *lines):
        """`lines` go into its configuration, in place of letting anybody in."""
        config = self._folder / "mosquitto.conf"
        own = [
            f"user {getpass.getuser()}",  # as root it would change to one who cannot read our files
            f"listener {self.address.port} {LOOPBACK}",
            "set_tcp_nodelay true",
        ]
        config.write_text("\n".join([*own, *(lines or ["allow_anonymous true"]), ""]))
        with (self._folder / "mosquitto.log").open("a") as log:
            self._process = subprocess.Popen([program("mosquitto"), "-c", config], stderr=log)
        wait_until(self._listens)

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def restart(self, *lines):
        self.stop()
        self.start(*lines)

    @contextmanager
    def frozen(self):
        """Its connections stay open, and it reads nothing."""
        process = self._process
        process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            process.send_signal(signal.SIGCONT)

    def settings(self, **keys):
        return BrokerSettings(address=str(self.address), **keys)

    def broker(self, member="home", *, wait=True, **keys):
        """The node's own connection."""
        broker = Broker(self.settings(**keys), member)
        self._clients.append(broker)
        if wait:
            wait_until(lambda: broker.connected)
        return broker

    def peer(self):
        peer = Peer(self.address)
        self._clients.append(peer)
        return peer

    def close(self):
        try:
            for client in self._clients:
                client.close()
        finally:
            self.stop()

    def _listens(self):
        assert self._process.poll() is None, (self._folder / "mosquitto.log").read_text()
        with suppress(OSError), socket.create_connection(self.address, timeout=5):
            return True
        return False


class Peer:
    """Another client, which hears every topic. It does not outlast a restart."""

    def __init__(self, address):
        self.messages = []
        self._client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        subscribed = threading.Event()
        self._client.on_message = lambda _client, _data, message: self.messages.append(message)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.connect(*address)
        self._client.subscribe("#")
        self._client.loop_start()
        wait_until(subscribed.is_set)
        self.catch_up()

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(30)

    def heard(self, topic):
        return [message.payload.decode() for message in self.messages if message.topic == topic]

    def retained(self):
        return {m.topic: m.payload.decode() for m in self.messages if m.retain}

    def catch_up(self, broker=None):
        """Wait until nothing is under way to this peer, or between it and `broker`."""
        mark = f"mark/{next(_marks)}"
        if broker:
            echoes = []
            unsubscribe = broker.subscribe(mark, lambda *message: echoes.append(message))
            assert broker.publish(mark, "")
            wait_until(lambda: echoes)
            unsubscribe()
            mark += "/after"
            assert broker.publish(mark, "")
        else:
            self.publish(mark, "")
        wait_until(lambda: self.heard(mark))

    def close(self):
        self._client.disconnect()


@pytest.fixture
def mosquitto(tmp_path_factory):
    server = Mosquitto(tmp_path_factory.mktemp("mosquitto"))
    try:
        server.start()
        yield server
    finally:
        server.close()
