import ipaddress
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from deltagrid.files.toml import load_toml
from deltagrid.model.errors import InputError
from deltagrid.mqtt.settings import BrokerSettings
from tests.components import program, wait_until

AVAILABILITY = "deltagrid/home/availability"


def listen(broker, topic):
    heard = []
    return heard, broker.subscribe(topic, lambda *message: heard.append(message))


def test_each_subscriber_hears_until_it_leaves(mosquitto):
    broker, peer = mosquitto.broker(), mosquitto.peer()
    peer.publish("a", "old", retain=True)
    first, leave = listen(broker, "a")
    wait_until(lambda: first)
    second, _ = listen(broker, "a")
    wait_until(lambda: second)
    leave()
    leave()
    peer.publish("a", "new")
    peer.catch_up(broker)
    assert set(first) == {(b"old", True)}
    assert second == [(b"old", True), (b"new", False)]


def test_a_raising_callback_and_a_huge_payload_harm_nothing(mosquitto, caplog):
    broker, peer = mosquitto.broker(), mosquitto.peer()
    broker.subscribe("a", lambda *_: 1 / 0)
    heard, _ = listen(broker, "a")
    peer.catch_up(broker)
    for payload in (b"1", bytes(2 << 20), b"2"):
        peer.publish("a", payload)
    peer.catch_up(broker)
    assert heard == [(b"1", False), (b"2", False)]
    assert caplog.text.count("callback failed") == 1


@pytest.mark.parametrize("topic", ["", "a/#/b", "a+", "a\0"])
def test_a_bad_subscription_is_refused_at_once(mosquitto, topic):
    with pytest.raises(ValueError, match="not a topic"):
        mosquitto.broker(wait=False).subscribe(topic, print)


def test_a_late_or_restarted_broker_gets_subscriptions_but_no_old_message(mosquitto):
    mosquitto.stop()
    broker = mosquitto.broker(wait=False)
    heard, _ = listen(broker, "a")
    wait_until(lambda: "refused" in broker.problem)
    for number in (b"1", b"2"):
        assert not broker.publish("command", "on", retain=True)
        mosquitto.start()
        wait_until(lambda: broker.connected)
        peer = mosquitto.peer()
        peer.catch_up(broker)
        peer.publish("a", number)
        peer.catch_up(broker)
        assert heard[-1] == (number, False)
        assert peer.heard(AVAILABILITY)[-1] == "online"
        assert not peer.heard("command")
        mosquitto.stop()
        wait_until(lambda: not broker.connected)


def test_what_a_stalled_broker_did_not_take_is_bounded_and_dropped(mosquitto):
    broker = mosquitto.broker()
    with mosquitto.frozen():
        taken = sum(broker.publish("bulk", bytes(100_000), retain=True) for _ in range(1000))
        broker.publish("command", "on", retain=True)
        mosquitto.stop()
    assert taken < 500
    wait_until(lambda: not broker.connected)
    mosquitto.start()
    wait_until(lambda: broker.connected)
    peer = mosquitto.peer()
    peer.catch_up(broker)
    assert not peer.heard("bulk") + peer.heard("command")


def test_closing_delivers_the_last_command_and_says_offline(mosquitto):
    broker, peer = mosquitto.broker(), mosquitto.peer()
    broker.publish("command", "off")
    broker.close()
    assert not broker.connected and not broker.publish("command", "on")
    wait_until(lambda: "offline" in peer.heard(AVAILABILITY))
    assert peer.heard("command") == ["off"]
    assert mosquitto.peer().retained() == {AVAILABILITY: "offline"}


def test_a_killed_node_goes_offline_by_its_will(mosquitto):
    peer = mosquitto.peer()
    script = (
        "from deltagrid.mqtt.broker import Broker, BrokerSettings;"
        f"Broker(BrokerSettings(address='{mosquitto.address}'), 'home'); input()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE) as node:
        wait_until(lambda: peer.heard(AVAILABILITY) == ["online"])
        node.kill()
    wait_until(lambda: peer.heard(AVAILABILITY) == ["online", "offline"])


def test_a_second_connection_of_the_home_leaves_it_online(mosquitto):
    running, peer = mosquitto.broker(), mosquitto.peer()
    peer.catch_up(running)
    mosquitto.broker().close()
    wait_until(lambda: peer.heard(AVAILABILITY)[-2:] == ["offline", "online"])


def test_a_password_comes_from_its_file(mosquitto, tmp_path):
    users, right, wrong = tmp_path / "users", tmp_path / "right", tmp_path / "wrong"
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", users, "node", "s ecret"], check=True)
    right.write_text("s ecret\r\n")
    wrong.write_text("guess")
    mosquitto.restart(f"password_file {users}")
    mosquitto.broker(username="node", password_file=right)
    refused = mosquitto.broker(wait=False, username="node", password_file=wrong)
    wait_until(lambda: "Not authorized" in refused.problem)
    with pytest.raises(InputError, match="no such file"):
        mosquitto.broker(username="node", password_file=tmp_path / "none")


def self_signed(path):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string(f"CN={path.name}")
    host = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    day = timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(host, critical=False).sign(key, hashes.SHA256())
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    secret = key.private_bytes(pem, form, serialization.NoEncryption())
    path.write_bytes(certificate.public_bytes(pem) + secret)
    return path


def test_tls_trusts_only_the_given_authority(mosquitto, tmp_path):
    ours, other = self_signed(tmp_path / "ours"), self_signed(tmp_path / "other")
    mosquitto.restart("allow_anonymous true", f"certfile {ours}", f"keyfile {ours}")
    mosquitto.broker(ca_file=ours)
    refused = mosquitto.broker(wait=False, ca_file=other)
    wait_until(lambda: "certificate verify failed" in refused.problem)
    other.write_text("no certificate")
    with pytest.raises(InputError, match="PEM"):
        mosquitto.broker(ca_file=other)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('address = "broker"', "address: must be HOST:PORT"),
        ('password_file = "secret"', "needs a username"),
        ('prefix = "a/#"', "without \\+ or #"),
        ('prefix = "$SYS"', "must not start with"),
    ],
)
def test_bad_settings_are_named(tmp_path, line, message):
    (tmp_path / "mqtt.toml").write_text(line)
    with pytest.raises(InputError, match=message):
        load_toml(tmp_path / "mqtt.toml", BrokerSettings)
