import math
import select
import socket
import ssl
import subprocess
import threading
from contextlib import ExitStack, suppress
from datetime import UTC, datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from open61850.mms import MmsClient, ObjectName, discover

from deltagrid.iec61850 import cdc
from deltagrid.iec61850.aggregator import Aggregator
from deltagrid.iec61850.binding import MAX_CLIENTS, Client, Iec61850Error, Quality, Tls
from deltagrid.iec61850.certificates import Identity, expires_s, new_identity
from deltagrid.iec61850.scl import read_scl, write_scl
from deltagrid.iec61850.site_model import domain, join_reading, reading_reference, site_model
from deltagrid.model.status import HomeStatus
from deltagrid_chaincode.limits import MAX_READING_BYTES
from deltagrid_network.addresses import LOOPBACK, Address, free_port
from tests.components import program, wait_until

OWN, ANA, BEN, GRID = map(new_identity, ("own", "ana", "ben", "grid"))
MEMBERS = {"ana": ANA.certificate_pem, "ben": BEN.certificate_pem}
OPERATORS = {"grid": GRID.certificate_pem}
SITE = domain("own")
READING = reading_reference("own")
SET_POINT = f"{SITE}/ZRGL1.Spt.setMag.f"
EXTRA = (cdc.logical_node("ZRGL", cdc.asg("Spt"), cdc.spc("Stop")),)
STATUS = HomeStatus("own", "EUR", 1000, net_w=-250, exported_wh=12.7, buy_per_kwh=0.25)


class Home:
    def __init__(self, stack):
        self.stack = stack
        self.collectors = []
        self.address = Address(LOOPBACK, free_port())
        self.aggregator = Aggregator(
            "own", self.address, OWN, on_collected=self.collectors.append, extra_nodes=EXTRA
        )
        stack.callback(self.aggregator.close)
        self.aggregator.trust(MEMBERS, OPERATORS)

    def connect(self, identity):
        tls = Tls(identity.certificate_pem, identity.key_pem, {"own": OWN.certificate_pem})
        return self.stack.enter_context(Client(self.address, tls=tls, request_timeout_s=30))


@pytest.fixture
def home():
    with ExitStack() as stack:
        yield Home(stack)


def signed_by(issuer):
    """Another key, whose certificate bears the issuer's signature."""
    holder = new_identity("holder")
    own, parent = (x509.load_pem_x509_certificate(i.certificate_pem) for i in (holder, issuer))
    dates = own.not_valid_before_utc, own.not_valid_after_utc
    builder = x509.CertificateBuilder(parent.subject, own.subject, own.public_key(), 1, *dates)
    certificate = builder.sign(
        serialization.load_pem_private_key(issuer.key_pem, None), hashes.SHA256()
    )
    return Identity(certificate.public_bytes(serialization.Encoding.PEM), holder.key_pem)


def as_authority(identity):
    """The same key, in a certificate that may sign others."""
    own = x509.load_pem_x509_certificate(identity.certificate_pem)
    dates = own.not_valid_before_utc, own.not_valid_after_utc
    certificate = (
        x509.CertificateBuilder(own.subject, own.subject, own.public_key(), 1, *dates)
        .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
        .sign(serialization.load_pem_private_key(identity.key_pem, None), hashes.SHA256())
    )
    return Identity(certificate.public_bytes(serialization.Encoding.PEM), identity.key_pem)


@pytest.mark.parametrize("name", ["a", "Casa nº 7 / ático", "家" * 64])
def test_any_member_id_gets_an_identity_and_a_model(name):
    identity = new_identity(name)
    assert datetime.fromtimestamp(expires_s(identity.certificate_pem), UTC).year > 2050
    assert "PRIVATE" not in repr(identity)
    assert domain(name).isidentifier()
    assert domain(name) != domain(name + "-")
    Aggregator(name, Address(LOOPBACK, free_port()), identity, on_collected=print).close()


def test_the_model_survives_export_as_an_icd(tmp_path):
    model = site_model("own", EXTRA)
    (tmp_path / "own.icd").write_text(write_scl(model), encoding="utf-8")
    (read,) = read_scl(tmp_path / "own.icd")
    assert {r: (a.type, a.fc, a.count) for r, a in read.leaves()} == {
        r: (a.type, a.fc, a.count) for r, a in model.leaves()
    }


def test_a_member_reads_the_reading_and_is_named(home, capfd):
    client = home.connect(BEN)
    for reading in None, b"\0short\0", bytes(range(256)) * (MAX_READING_BYTES // 256), b"x", None:
        home.aggregator.publish_reading(reading)
        assert join_reading(client.read(READING, "ST")) == (reading or b"")
    client.read_data_set(f"{SITE}/LLN0.Totals")
    home.connect(GRID).read(READING, "ST")
    assert home.collectors == ["ben"] * 5
    with pytest.raises(ValueError, match="at most"):
        home.aggregator.publish_reading(bytes(MAX_READING_BYTES + 1))
    assert capfd.readouterr().out == ""


def test_a_reading_is_never_a_mix_of_two(home):
    readings, stop = (b"a" * MAX_READING_BYTES, b"b" * 700), threading.Event()

    def publish():
        while not stop.wait(0.0001):
            for reading in readings:
                home.aggregator.publish_reading(reading)

    home.aggregator.publish_reading(readings[0])
    client = home.connect(ANA)
    threading.Thread(target=publish).start()
    home.stack.callback(stop.set)
    assert {join_reading(client.read(READING, "ST")) for _ in range(300)} <= set(readings)


def test_totals_are_shown_and_the_unknown_is_invalid(home):
    client = home.connect(ANA)
    assert client.read(f"{SITE}/GridMMXU1.TotW.q", "MX") == Quality.INVALID
    home.aggregator.update(STATUS)
    assert client.read(f"{SITE}/GridMMXU1.TotW", "MX") == ((-250,), Quality.GOOD, 1000)
    assert client.read(f"{SITE}/GridMMTR1.SupWh", "ST") == (12, Quality.GOOD, 1000)
    assert client.read(f"{SITE}/SHCT1.BuyPrc.mag.f", "MX") == 0.25
    assert client.read(f"{SITE}/SHCT1.Cur.cur", "SP") == "EUR"
    assert client.read(f"{SITE}/PvMMXU1.TotW.q", "MX") == Quality.INVALID
    home.aggregator.update(HomeStatus("own", "€", -5, net_w=math.nan, pv_wh=math.inf))
    assert client.read(f"{SITE}/GridMMXU1.TotW.q", "MX") == Quality.INVALID


def test_no_client_gets_in_without_a_trusted_certificate(home, tmp_path):
    authority = as_authority(new_identity("cy"))
    home.aggregator.trust(MEMBERS | {"cy": authority.certificate_pem})
    for stranger in new_identity("ana"), signed_by(ANA), signed_by(authority), GRID, OWN:
        with pytest.raises(Iec61850Error):
            home.connect(stranger)
    with pytest.raises(Iec61850Error):
        Client(home.address)
    with pytest.raises(Exception, match=r"(?i)closed|reset"):
        MmsClient.connect(*Tunnel(home, None, tmp_path).address)
    assert home.connect(authority).read(READING, "ST")


def test_a_local_program_cannot_go_round_tls(home):
    behind = Address(LOOPBACK, home.aggregator._server._port)
    for _ in range(MAX_CLIENTS + 1):
        with pytest.raises(Iec61850Error):
            Client(behind)
    assert home.connect(ANA).read(READING, "ST")


def test_a_removed_member_is_cut_off_and_the_others_stay(home):
    ana, ben, cy = home.connect(ANA), home.connect(BEN), new_identity("ana")
    home.aggregator.trust({"ben": BEN.certificate_pem, "bad": b"junk", "cy": cy.certificate_pem})
    with pytest.raises(Iec61850Error):
        ana.read(READING, "ST")
    with pytest.raises(Iec61850Error):
        home.connect(ANA)
    ben.read(READING, "ST")
    home.connect(cy).read(READING, "ST")
    assert home.collectors == ["ben", "cy"]


def test_silent_strangers_and_a_greedy_member_keep_nobody_out(home):
    for _ in range(50):
        home.stack.enter_context(socket.create_connection(home.address))
    for _ in range(MAX_CLIENTS):
        home.connect(ANA)

    def ben():
        with suppress(Iec61850Error):
            return home.connect(BEN).read(READING, "ST")

    wait_until(ben)


def test_a_member_can_write_nothing(home):
    home.aggregator.on_operator_write(SET_POINT, lambda *_: None)
    client = home.connect(ANA)
    for reference, attribute in client.browse().leaves():
        value = client.read(reference, attribute.fc)
        with pytest.raises(Iec61850Error):
            client.write(reference, attribute.fc, value)
    with pytest.raises(Iec61850Error, match="no access authority"):
        client.operate(f"{SITE}/ZRGL1.Stop", True)
    with pytest.raises(Iec61850Error, match="access denied"):
        client.subscribe(f"{SITE}/LLN0.Totals", print)
    assert client.connected


def test_only_an_operator_writes_a_set_point_or_takes_reports(home):
    written, reports = [], []

    def take(value, operator):
        if value < 0:
            raise ValueError("negative")
        written.append((value, operator))
        home.aggregator.set_values({"ZRGL1.Stop.stVal": True})

    home.aggregator.on_operator_write("ZRGL1.Spt.setMag.f", take)
    with pytest.raises(Iec61850Error, match="access denied"):
        home.connect(ANA).write(SET_POINT, "SP", 1)
    operator = home.connect(GRID)
    operator.write(SET_POINT, "SP", 2)
    with pytest.raises(Iec61850Error, match="invalid value"):
        operator.write(SET_POINT, "SP", -1)
    assert written == [(2, "grid")]
    assert operator.read(SET_POINT, "SP") == 2
    assert operator.read(f"{SITE}/ZRGL1.Stop.stVal", "ST")
    operator.subscribe(f"{SITE}/LLN0.Totals", reports.append)
    wait_until(lambda: reports)
    home.aggregator.trust(MEMBERS | OPERATORS)  # now a mere member
    with pytest.raises(Iec61850Error):
        operator.write(SET_POINT, "SP", 3)
    with pytest.raises(Iec61850Error, match="access denied"):
        home.connect(GRID).write(SET_POINT, "SP", 3)


def test_an_address_that_is_taken_is_named(home):
    second = Aggregator("two", home.address, ANA, on_collected=print)
    home.stack.callback(second.close)
    with pytest.raises(OSError, match=str(home.address)):
        second.trust(MEMBERS)
    home.aggregator.close()
    second.trust(MEMBERS)


class Tunnel:
    """Takes one plain client to the aggregator over TLS, and records the plain bytes."""

    def __init__(self, home, identity, folder):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.load_verify_locations(cadata=OWN.certificate_pem.decode())
        if identity:
            (folder / "identity.pem").write_bytes(identity.certificate_pem + identity.key_pem)
            context.load_cert_chain(folder / "identity.pem")
        listener = home.stack.enter_context(socket.create_server((LOOPBACK, 0)))
        self.address = listener.getsockname()
        self.packets = []
        threading.Thread(target=self.run, args=(listener, context, home), daemon=True).start()

    def run(self, listener, context, home):
        with (
            suppress(OSError),
            listener.accept()[0] as plain,
            context.wrap_socket(socket.create_connection(home.address)) as secure,
        ):
            poll = select.poll()
            poll.register(plain, select.POLLIN)
            poll.register(secure, select.POLLIN)
            while True:
                inbound = poll.poll()[0][0] == plain.fileno()
                source, target = (plain, secure) if inbound else (secure, plain)
                if not (data := source.recv(16_384)):
                    return
                self.packets.append(("I" if inbound else "O", data))
                target.sendall(data)


def test_open61850_browses_and_reads_and_tshark_finds_nothing_malformed(home, tmp_path):
    reading = bytes(range(200))
    home.aggregator.update(STATUS)
    home.aggregator.publish_reading(reading)
    tunnel = Tunnel(home, ANA, tmp_path)
    with MmsClient.connect(*tunnel.address) as peer:
        nodes = discover(peer).logical_devices[SITE].logical_nodes
        assert {"LLN0", "GridMMXU1", "GridMMTR1", "SHCT1", "RdgGGIO1"} <= set(nodes)
        for node in nodes:
            peer.get_type(ObjectName(node, SITE))
            peer.read(ObjectName(node, SITE))
        assert peer.read(ObjectName("GridMMXU1$MX$TotW$mag$f", SITE)).value == -250
        parts = peer.read(ObjectName("RdgGGIO1$ST$SgnRdg$part", SITE)).elements
        assert b"".join(part.value for part in parts) == reading

    dump = "".join(f"{way} 000000 {data.hex(' ')}\n" for way, data in tunnel.packets)
    capture = tmp_path / "mms.pcapng"
    convert = [program("text2pcap"), "-q", "-D", "-T", "50000,102", "-", capture]
    subprocess.run(convert, input=dump, text=True, check=True, capture_output=True)
    dissect = [
        program("tshark"),
        "-n",
        "-r",
        capture,
        "-Tfields",
        "-eframe.protocols",
        "-e_ws.malformed",
    ]
    frames = subprocess.run(dissect, text=True, check=True, capture_output=True).stdout
    assert frames.count(":mms") > 40
    assert "malformed" not in frames.lower()
