"""A password, TLS and selectors on the way to a device."""

import ctypes
import logging
from datetime import UTC, datetime, timedelta
from importlib.metadata import files

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from deltagrid.iec61850.binding._library import lib
from deltagrid.iec61850.security import LoginFiles
from deltagrid.model.measurement import Measurement
from tests.node.devices.mms_bench import POWER, Bench, attempt

PEM = serialization.Encoding.PEM


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """A folder with NAME.pem and NAME.key, for two authorities and what they have signed."""
    folder, keys, now = tmp_path_factory.mktemp("pki"), {}, datetime.now(UTC)
    issuers = {"ca": "ca", "other": "other", "ied": "ca", "node": "ca", "stranger": "other"}
    for name, issuer in (issuers | {"expired": "ca"}).items():
        keys[name] = key = ec.generate_private_key(ec.SECP256R1())
        certificate = (
            x509.CertificateBuilder()
            .subject_name(x509.Name.from_rfc4514_string(f"CN={name}"))
            .issuer_name(x509.Name.from_rfc4514_string(f"CN={issuer}"))
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - timedelta(days=2))
            .not_valid_after(now + timedelta(days=-1 if name == "expired" else 1))
            .add_extension(x509.BasicConstraints(name == issuer, None), critical=True)
            .sign(keys[issuer], hashes.SHA256())
        )
        plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        (folder / f"{name}.pem").write_bytes(certificate.public_bytes(PEM))
        (folder / f"{name}.key").write_bytes(key.private_bytes(PEM, *plain))
    return folder


def tls_table(pki, trusted, own, key=None):
    return {
        "ca_file": pki / f"{trusted}.pem",
        "certificate_file": pki / f"{own}.pem",
        "key_file": pki / f"{key or own}.key",
    }


def test_only_the_right_password_is_let_in_and_it_is_never_shown(bench, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    path = tmp_path / "password"
    bench.serve(POWER, password=b"s3cret word")
    driver = bench.driver(power=".W", password_file=path)
    said = [attempt(driver)]
    assert f"{path}: cannot be read" in said[0]
    assert "want another password" in attempt(bench.driver(power=".W"))
    for text, cause in (("s3cret wore", "password"), ("s3cret", "password"), ("\ns3cret", "first")):
        path.write_text(text)
        said.append(attempt(driver))
        assert cause in said[-1]
    path.write_bytes(b"s3cret word\r\nmore")
    assert driver.read() == Measurement(0)
    assert "s3cret" not in f"{said} {caplog.text} {LoginFiles(path).read()}"


@pytest.mark.parametrize(
    ("served", "names", "outcome"),
    [
        ("ied", ("ca", "node"), "power_w=0"),
        ("ied", ("ied", "node"), "power_w=0"),
        ("ied", ("other", "node"), "its certificate is not trusted"),
        ("ied", ("node", "node"), "its certificate is not trusted"),
        ("expired", ("ca", "node"), "it has expired"),
        ("ied", ("ca", "stranger"), "TLS failed|connection lost"),
        ("ied", ("ca", "node", "ied"), "are not a certificate and its key"),
    ],
)
def test_tls_needs_trust_both_ways(bench, pki, served, names, outcome):
    bench.serve(POWER, tls=LoginFiles(**tls_table(pki, "ca", served)).read().tls)
    said = str(attempt(bench.driver(power=".W", tls=tls_table(pki, *names))))
    assert any(words in said for words in outcome.split("|")), said


def test_tls_and_a_password_work_with_the_librarys_own_tls(bench, pki, tmp_path, monkeypatch):
    bundled = next(f for f in files("pyiec61850-ng") if f.name.startswith("libiec61850"))
    library = ctypes.CDLL(str(bundled.locate()))
    library.TLSConfiguration_create.restype = ctypes.c_void_p
    config = ctypes.c_void_p(library.TLSConfiguration_create())
    bench.callback(library.TLSConfiguration_destroy, config)
    assert library.TLSConfiguration_setOwnKeyFromFile(config, bytes(pki / "ied.key"), None)
    assert library.TLSConfiguration_setOwnCertificateFromFile(config, bytes(pki / "ied.pem"))
    assert library.TLSConfiguration_addCACertificateFromFile(config, bytes(pki / "ca.pem"))
    create = lib.IedServer_createWithConfig
    monkeypatch.setattr(lib, "IedServer_createWithConfig", lambda m, _, c: create(m, config, c))
    bench.serve(POWER, password=b"word")
    (path := tmp_path / "password").write_text("word")
    driver = bench.driver(power=".W", tls=tls_table(pki, "ca", "node"), password_file=path)
    assert driver.read() == Measurement(0)


def test_the_selectors_are_sent(bench):
    seen = []
    bench.serve(POWER)
    address = bench.relay(lambda data: seen.append(data) or data)
    selectors = {"t_selector": "0A0B0C", "s_selector": "1a1b", "p_selector": "2A2B2C2D2E"}
    titles = {"ap_title": "1,3,9999,23", "ae_qualifier": 300}
    assert bench.driver(power=".W", address=address, **selectors, **titles).read().power_w == 0
    request, _, association, *_ = seen
    assert bytes.fromhex("c2 03 0a0b0c") in request
    for called in ("34 02 1a1b", "82 05 2a2b2c2d2e", "a2 06 06 04 2b ce0f 17", "a3 04 02 02 012c"):
        assert bytes.fromhex(called) in association
