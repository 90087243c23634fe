"""What a node says of the certificates that its home depends on. No Fabric program runs."""

import html
import json
import socket
import ssl
import threading
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from http.client import HTTPConnection
from pathlib import Path

import pytest

from deltagrid.devices.clock import SystemClock
from deltagrid.mqtt.documents import documents
from deltagrid.provision import renewal
from deltagrid.service.certificates import CertificateWatch, survey
from deltagrid.service.credentials import read_peers
from deltagrid.service.describe import describe
from deltagrid.service.ledgers import FollowingLedger
from deltagrid.service.node import Node
from deltagrid.service.pages import serve_node
from deltagrid.service.settings import load_node
from deltagrid_network.cards import Card
from deltagrid_network.fabric.home import FabricHome
from deltagrid_network.fabric.profile import Profile
from deltagrid_network.ledger import UnavailableError
from tests.clocks import DAY_S
from tests.fabric import write_members
from tests.node.service.test_settings import METER
from tests.runs import deltagrid

OWN = {"aggregator", "authority", "client", "peer link", "contract link"} | {
    f"{role}{use}" for role in ("peer", "orderer", "admin") for use in ("", " TLS")
}


class Home:
    def __init__(self, tmp_path, days=1825):
        community = write_members(tmp_path, "ab", f"certificate_days = {days}")
        assert deltagrid("network", "init", community, "--out", tmp_path / "net").code == 0
        self.folder = tmp_path / "net/homes/a"
        with (self.folder / "node.toml").open("a") as file:
            file.write(METER)
        self.config = load_node(self.folder / "node.toml")
        self.settings, self.fabric = self.config.settings, FabricHome(self.folder / "fabric")

    def problems(self, in_days=0, found=None, former=()):
        found = found or survey(self.settings)
        return list(found.problems(time.time() + in_days * DAY_S, str, former))

    def renew(self, within_days=None, days=None):
        return renewal.renew(self.folder, within_days, days)


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path)


def test_every_certificate_is_named_before_and_after_it_expires(home):
    names = dict(survey(home.settings).expiries_s()).keys()
    assert names == OWN | {"b's aggregator", "b's authority"}
    assert not home.problems(1730)
    ((kind, text),) = home.problems(1740)
    assert (kind, "85 days left" in text, "network renew" in text) == ("certificate", True, True)
    assert ") expired at" in home.problems(1826)[0][1]
    late = home.problems(10_951)
    assert all(any(name in text for _, text in late) for name in names)
    assert [kind for kind, text in late if "b's" in text] == ["neighbour-certificate"]
    assert "b's aggregator" not in str(home.problems(10_951, former=["b"]))


def test_every_place_shows_the_same_problem(home, monkeypatch):
    def unreachable(_):
        raise UnavailableError("no peer runs")

    def get(route):
        with closing(HTTPConnection(*home.settings.web.listen, timeout=60)) as connection:
            connection.request("GET", route)
            return connection.getresponse().read().decode()

    home.renew(9999, 0.01)
    with closing(Node(home.config, SystemClock())) as node, serve_node(node):
        status = describe(node)
        health, metrics, page = map(get, ("/healthz", "/metrics", "/home"))
    (text,) = [text for kind, text in status.problems_with_kinds() if kind == "certificate"]
    assert "under a day left" in text
    assert text in json.loads(health)["problems"]
    assert text in html.unescape(page)
    assert 'deltagrid_problem{kind="certificate"} 1' in metrics
    assert 'deltagrid_certificate_expiry_timestamp_seconds{certificate="orderer TLS"}' in metrics
    assert text in json.loads(documents(status, lambda *parts: parts[0])["state"])["problems"]
    monkeypatch.setattr("deltagrid.service.check.open_ledger", unreachable)
    monkeypatch.setattr("deltagrid.service.check._WAIT_S", 0)
    found = deltagrid("node", "check", home.config.path, "--json").json
    rows = {row["subject"]: row["detail"] for row in found}
    assert rows["problem certificate"] == text
    assert "under a day left" in rows["keys"]


def test_short_certificates_are_no_problem_until_their_timer_is_late(tmp_path):
    home = Home(tmp_path, 6)
    assert home.problems()  # nothing is known to renew them
    home.renew()
    assert not home.problems(3.9)
    assert "timer" in home.problems(4.1)[0][1]


def test_a_folder_that_the_node_may_not_read_is_known_from_the_record(home, monkeypatch):
    def as_the_nodes_user(path, read=Path.read_bytes):
        if {"admin", "peer", "orderer", "chaincode"} & set(path.parts):
            raise PermissionError
        return read(path)

    home.renew(9999, 10)
    as_root = survey(home.settings)
    monkeypatch.setattr(Path, "read_bytes", as_the_nodes_user)
    assert survey(home.settings) == as_root
    (home.fabric.folder / "renewal.json").unlink()  # as in a home that an earlier version made
    assert "(client) is valid only until" in home.problems()[0][1]


def test_a_failed_renewal_and_a_damaged_file_are_problems_at_once(home):
    watch = CertificateWatch(home.settings)
    watch.refresh()
    kept = (home.fabric.folder / "admin/ca.key").rename(home.folder / "kept")
    assert deltagrid("network", "renew", home.folder).code == 1
    (home.fabric.folder / "peer/tls.pem").write_text("")
    watch.refresh()
    failure, damage = (text for _, text in home.problems(found=watch.latest))
    assert "ca.key: is missing or damaged; restore it from a backup" in failure
    assert "(peer TLS) is missing or damaged" in damage
    kept.rename(home.fabric.folder / "admin/ca.key")
    home.renew()
    watch.refresh()
    assert not home.problems(found=watch.latest)


@pytest.mark.parametrize(
    ("field", "odd", "problems"),
    [(b"\xa0\3\2\1\2", b"\xa0\3\2\1\7", 0), (b"\x18\x0f20", b"\x18\x0f00", 1)],
    ids=["no known version", "ends in antiquity"],
)
def test_an_odd_certificate_on_a_card_stops_nothing(home, field, odd, problems):
    card = Card.read(home.settings.cards / "b.json")
    der = ssl.PEM_cert_to_DER_cert(card.certificate)
    assert field in der
    pem = ssl.DER_cert_to_PEM_cert(der.replace(field, odd, 1))
    replace(card, certificate=pem).write(home.settings.cards)
    assert len(home.problems()) == problems


@pytest.mark.parametrize("field", ["id", "aggregator"])
def test_a_card_that_could_write_to_the_terminal_is_left_out(home, field, caplog):
    card = Card.read(path := home.settings.cards / "b.json")
    path.unlink()
    replace(card, **{field: "\x1b[2J" + getattr(card, field)}).write(home.settings.cards)
    assert read_peers(home.settings.cards).keys() <= {"a"}
    assert "holds a control character" in caplog.text


@contextmanager
def listening(fabric, role):
    """A TLS server in a program's place, which like it reads its certificate only as it starts."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(fabric.folder / role / "tls.pem", fabric.folder / role / "tls.key")

    def serve():
        with suppress(OSError):
            while connection := listener.accept()[0]:
                with suppress(OSError), connection:
                    context.wrap_socket(connection, server_side=True).close()

    with socket.create_server(fabric.listeners[role]) as listener:
        (thread := threading.Thread(target=serve)).start()
        try:
            yield
        finally:
            listener.shutdown(socket.SHUT_RDWR)
            thread.join()


def test_a_program_that_was_not_restarted_still_has_the_old_certificate(home):
    home.renew(9999, 10)
    watch = CertificateWatch(home.settings)
    with listening(home.fabric, "peer"):
        for changed in (True, False):  # it is named until it restarts
            answer = deltagrid("network", "renew", home.folder, "--json").json
            assert (answer["changed"], answer["restart"]) == (changed, ["peer"])
        watch.refresh()
        ((_, text),) = home.problems(found=watch.latest)
        assert "(running peer) is valid only until" in text
        assert "restart that program" in text
    with listening(home.fabric, "peer"):
        watch.refresh()
        assert not home.problems(found=watch.latest)
        assert not renewal.programs_to_restart(home.folder)


class Opened:
    def __init__(self, settings):
        self.profile, self.is_closed, self.during_call = Profile.read(settings.profile), False, str

    def height(self):
        self.during_call()
        assert not self.is_closed
        return self

    def close(self):
        self.is_closed = True


def test_the_ledger_is_opened_anew_for_a_new_certificate_or_profile(home):
    ledger = FollowingLedger(home.settings.ledger, Opened)
    first = ledger.height()
    ledger.refresh()
    assert ledger.height() is first
    home.renew(9999)
    first.during_call = ledger.refresh
    assert ledger.height() is first
    second = ledger.height()
    assert first.is_closed
    assert second.profile.signer.creator == home.fabric.signer("client").creator

    path = home.fabric.profile_path
    text = path.read_text()
    path.write_text(text[:100])
    ledger.refresh()
    assert ledger.height() is second
    path.write_text(text.replace(second.profile.peers[1].address, "localhost:7051"))
    ledger.refresh()
    third = ledger.height()
    assert (third.profile.peers[1].address, second.is_closed) == ("localhost:7051", True)
    ledger.close()
    assert third.is_closed
    with pytest.raises(UnavailableError):
        ledger.height()
