"""The certificate by which a node is known to its neighbours. They pin it: there is no CA."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

__all__ = ["Identity", "expires_s", "new_identity"]

# A Pi has no clock of its own, so it may check or make a certificate while it thinks it is 1970.
_VALID_FROM = datetime(1970, 1, 1, tzinfo=UTC)
_MADE_NO_EARLIER = datetime(2025, 1, 1, tzinfo=UTC)
_LIFETIME = timedelta(days=30 * 365)
_MAX_COMMON_NAME_BYTES = 64


@dataclass(frozen=True)
class Identity:
    """A node's TLS certificate and its private key."""

    certificate_pem: bytes
    key_pem: bytes = field(repr=False)


def new_identity(name: str) -> Identity:
    """A P-256 key with a self-signed certificate for thirty years. The name is only a label."""
    key = ec.generate_private_key(ec.SECP256R1())
    serial = x509.random_serial_number()
    label = name.encode()[:_MAX_COMMON_NAME_BYTES].decode(errors="ignore") or "deltagrid"
    # TLS looks a pinned certificate up by its subject, so no two may share one.
    parts = (NameOID.COMMON_NAME, label), (NameOID.SERIAL_NUMBER, f"{serial:x}")
    subject = x509.Name([x509.NameAttribute(oid, text) for oid, text in parts])
    uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    certificate = (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(subject)
        .public_key(key.public_key())
        .serial_number(serial)
        .not_valid_before(_VALID_FROM)
        .not_valid_after(max(datetime.now(UTC), _MADE_NO_EARLIER) + _LIFETIME)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    key_pem = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return Identity(certificate.public_bytes(pem), key_pem)


def expires_s(certificate_pem: bytes) -> float:
    """When a certificate expires, in Unix time. Raises ValueError if it is not a certificate."""
    return x509.load_pem_x509_certificate(certificate_pem).not_valid_after_utc.timestamp()
