"""A home's certificate authority, and signing as one of its identities.

Every endorsement carries its signer's certificate into the block, so they are kept small.
"""

import datetime as dt
import ipaddress
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from fabric_protos.msp.identities_pb2 import SerializedIdentity

__all__ = ["AUTHORITY_DAYS", "Authority", "Signer", "days_left", "new_key", "read_key"]

AUTHORITY_DAYS = 30 * 365

_P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551
# A Pi has no clock battery. So no certificate begins at "now", which may lie in the future.
_EARLIEST = dt.datetime(2025, 1, 1, tzinfo=dt.UTC)
_LATEST = dt.datetime(9999, 1, 1, tzinfo=dt.UTC)

_Key = ec.EllipticCurvePrivateKey


def new_key() -> _Key:
    return ec.generate_private_key(ec.SECP256R1())


def read_key(path: Path) -> _Key:
    """Read an elliptic-curve key from a PEM file. Raises OSError or ValueError."""
    key = serialization.load_pem_private_key(path.read_bytes(), password=None)
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise ValueError(f"{path}: is not an elliptic-curve key")
    return key


def days_left(certificate_pem: bytes) -> float:
    expiry = x509.load_pem_x509_certificate(certificate_pem).not_valid_after_utc
    return (expiry - dt.datetime.now(dt.UTC)) / dt.timedelta(days=1)


def _signed(builder: x509.CertificateBuilder, key: _Key) -> bytes:
    """Sign a certificate, and repeat until the signature has a low S. Returns it in PEM.

    Fabric rewrites a certificate whose signature has a high S, and then compares bytes.
    """
    while True:
        certificate = builder.serial_number(secrets.randbits(63) + 1).sign(key, hashes.SHA256())
        if utils.decode_dss_signature(certificate.signature)[1] <= _P256_ORDER // 2:
            return certificate.public_bytes(serialization.Encoding.PEM)


def _draft(
    subject: x509.Name, issuer: x509.Certificate | None, key: _Key, days: float
) -> x509.CertificateBuilder:
    """A certificate that begins with its issuer, and ends after `days` or with its issuer."""
    name, start, latest = subject, _EARLIEST, _LATEST
    if issuer:
        name, start = issuer.subject, issuer.not_valid_before_utc
        latest = issuer.not_valid_after_utc
    end = min(max(dt.datetime.now(dt.UTC), start) + dt.timedelta(days), latest)
    return x509.CertificateBuilder(name, subject, key.public_key(), None, start, end)


def _alternative_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


class Authority(NamedTuple):
    """A home's certificate authority, which certifies the home's other keys."""

    certificate_pem: bytes
    key: _Key

    @classmethod
    def create(cls, name: str) -> Self:
        key, subject = new_key(), x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
        signs_certificates = x509.KeyUsage(
            False, False, False, False, False, True, True, False, False
        )
        builder = (
            _draft(subject, None, key, AUTHORITY_DAYS)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(signs_certificates, critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        )
        return cls(_signed(builder, key), key)

    def certify(self, key: _Key, role: str, days: float) -> bytes:
        """Issue a certificate for signing.

        Fabric reads the role from it: `client`, `peer`, `orderer` or `admin`.
        """
        subject = x509.Name([x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, role)])
        return _signed(_draft(subject, self._certificate, key, days), self.key)

    def certify_tls(self, key: _Key, name: str, hosts: Sequence[str], days: float) -> bytes:
        subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
        uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        builder = (
            _draft(subject, self._certificate, key, days)
            .add_extension(x509.SubjectAlternativeName(map(_alternative_name, hosts)), False)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        )
        return _signed(builder, self.key)

    @property
    def has_its_key(self) -> bool:
        return self._certificate.public_key() == self.key.public_key()

    @property
    def _certificate(self) -> x509.Certificate:
        return x509.load_pem_x509_certificate(self.certificate_pem)


class Signer:
    """An identity with its private key, which signs requests to Fabric."""

    def __init__(self, msp_id: str, certificate_pem: bytes, key: _Key) -> None:
        self.msp_id = msp_id
        self.certificate_pem = certificate_pem
        identity = SerializedIdentity(mspid=msp_id, id_bytes=certificate_pem)
        self.creator: bytes = identity.SerializeToString()
        self._key = key

    def sign(self, message: bytes) -> bytes:
        """Sign a message with ECDSA, in the low-S form, the only one that Fabric accepts."""
        r, s = utils.decode_dss_signature(self._key.sign(message, ec.ECDSA(hashes.SHA256())))
        return utils.encode_dss_signature(r, min(s, _P256_ORDER - s))
