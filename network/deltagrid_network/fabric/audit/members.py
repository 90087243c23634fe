"""Who a certificate belongs to, by the authorities and revocations of one configuration.

As on a committing peer, no clock takes part: blocks carry no time that could be trusted.
"""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature
from cryptography.x509.oid import NameOID
from fabric_protos.msp import msp_config_pb2 as msp
from fabric_protos.msp.identities_pb2 import SerializedIdentity
from fabric_protos.msp.msp_principal_pb2 import MSPRole
from google.protobuf.message import DecodeError

__all__ = ["UNREADABLE", "Identity", "Members", "Signed"]

_Key = ec.EllipticCurvePublicKey | ed25519.Ed25519PublicKey

_ECDSA = ec.ECDSA(hashes.SHA256())
_CURVE_ORDERS = {
    "secp256r1": 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551,
    "secp384r1": 2**384 - 0x389CB27E0BC8D220A7E5F24DB74F58851313E695333AD68D,
}
_ROLES = ("client", "peer", "admin", "orderer")
_MOST_CACHED = 4096
UNREADABLE = (
    DecodeError,
    ValueError,
    UnsupportedAlgorithm,
    x509.InvalidVersion,
    x509.DuplicateExtension,
)


class Signed(NamedTuple):
    """A message, its signature, and who claims to have signed it."""

    creator: bytes  # a SerializedIdentity
    message: bytes
    signature: bytes


@dataclass(frozen=True, eq=False)
class Identity:
    """The holder of a valid certificate: its organisation, roles and public key."""

    msp_id: str
    certified: bytes  # the signed part of its certificate, which has only one encoding
    roles: frozenset[int]
    units: frozenset[str]
    key: _Key

    def has_signed(self, message: bytes, signature: bytes) -> bool:
        try:
            if isinstance(self.key, ed25519.Ed25519PublicKey):
                self.key.verify(signature, message)
                return True
            self.key.verify(signature, message, _ECDSA)
            return decode_dss_signature(signature)[1] <= _CURVE_ORDERS[self.key.curve.name] // 2
        except (InvalidSignature, ValueError, KeyError):
            return False


class Members:
    """Recognises the identities that a channel's organisations have certified."""

    def __init__(self, configs: Iterable[bytes]) -> None:
        """Each of `configs` is an encoded MSPConfig."""
        providers = (_Provider(msp.MSPConfig.FromString(config).config) for config in configs)
        self._providers = {provider.msp_id: provider for provider in providers}
        self.identity = lru_cache(_MOST_CACHED)(self._identity)

    def signer(self, signed: Signed) -> Identity | None:
        """The member that made a signature, or None if no member did."""
        identity = self.identity(signed.creator)
        return identity if identity and identity.has_signed(*signed[1:]) else None

    def signers(self, signatures: Iterable[Signed]) -> tuple[Identity, ...]:
        """The members that made these signatures. Each appears once, however often it signed."""
        found: dict[tuple[str, bytes], Identity] = {}
        for signed in signatures:
            if identity := self.signer(signed):
                found.setdefault((identity.msp_id, identity.certified), identity)
        return tuple(found.values())

    def _identity(self, creator: bytes) -> Identity | None:
        try:
            named = SerializedIdentity.FromString(creator)
            provider = self._providers.get(named.mspid)
            certificate = x509.load_pem_x509_certificate(named.id_bytes)
            return provider.identity(certificate) if provider else None
        except UNREADABLE:
            return None


class _Provider:
    """One organisation's membership service provider."""

    def __init__(self, encoded: bytes) -> None:
        config = msp.FabricMSPConfig.FromString(encoded)
        self.msp_id: str = config.name
        self._roots = _certificates(config.root_certs)
        self._intermediates = _certificates(config.intermediate_certs)
        self._admins = {admin.tbs_certificate_bytes for admin in _certificates(config.admins)}
        self._revocations = [
            (x509.load_pem_x509_crl if b"-----BEGIN" in crl else x509.load_der_x509_crl)(crl)
            for crl in config.revocation_list
        ]
        self._required_units = config.organizational_unit_identifiers
        self._role_units = {
            MSPRole.MSPRoleType.Value(role.upper()): getattr(
                config.fabric_node_ous, f"{role}_ou_identifier"
            )
            for role in (_ROLES if config.fabric_node_ous.enable else ())
        }

    def identity(self, certificate: x509.Certificate) -> Identity | None:
        key, issuer = certificate.public_key(), self._issuer(certificate, self._intermediates)
        if not isinstance(key, _Key) or issuer is None or _is_authority(certificate):
            return None
        named = certificate.subject.get_attributes_for_oid(NameOID.ORGANIZATIONAL_UNIT_NAME)
        units = frozenset(str(unit.value) for unit in named)

        def belongs_to(unit: msp.FabricOUIdentifier) -> bool:
            return unit.organizational_unit_identifier in units and (
                not unit.certificate or issuer in _certificates([unit.certificate])
            )

        roles = {role for role, unit in self._role_units.items() if belongs_to(unit)}
        if self._role_units and len(roles) != 1:
            return None
        if self._required_units and not any(map(belongs_to, self._required_units)):
            return None
        certified = certificate.tbs_certificate_bytes
        roles |= {MSPRole.MEMBER, MSPRole.ADMIN} if certified in self._admins else {MSPRole.MEMBER}
        return Identity(self.msp_id, certified, frozenset(roles), units, key)

    def _issuer(
        self, certificate: x509.Certificate, intermediates: list[x509.Certificate]
    ) -> x509.Certificate | None:
        """The authority that links a certificate to a root; None if no unrevoked link does."""
        for issuer in (*self._roots, *intermediates):
            if _has_issued(issuer, certificate) and not self._has_revoked(issuer, certificate):
                others = [other for other in intermediates if other != issuer]
                if issuer in self._roots or self._issuer(issuer, others):
                    return issuer
        return None

    def _has_revoked(self, issuer: x509.Certificate, certificate: x509.Certificate) -> bool:
        key = issuer.public_key()
        return isinstance(key, _Key) and any(
            crl.get_revoked_certificate_by_serial_number(certificate.serial_number) is not None
            and crl.is_signature_valid(key)
            for crl in self._revocations
        )


def _certificates(pems: Iterable[bytes]) -> list[x509.Certificate]:
    return [x509.load_pem_x509_certificate(pem) for pem in pems]


def _has_issued(issuer: x509.Certificate, certificate: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(issuer)
    except (InvalidSignature, ValueError, TypeError):
        return False
    issued_at = certificate.not_valid_before_utc + dt.timedelta(seconds=1)
    return issuer.not_valid_before_utc <= issued_at <= issuer.not_valid_after_utc


def _is_authority(certificate: x509.Certificate) -> bool:
    return any(
        isinstance(extension.value, x509.BasicConstraints) and extension.value.ca
        for extension in certificate.extensions
    )
