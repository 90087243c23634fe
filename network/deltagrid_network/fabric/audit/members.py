"""Who a certificate belongs to, by the authorities and revocations of one configuration.

An organisation answers for whatever its authority has signed, however odd. So every identity that
Fabric may accept is recognised, and `is_certain` marks those that it must accept.
As on a committing peer, no clock takes part: blocks carry no time that could be trusted.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from fabric_protos.msp import msp_config_pb2 as msp
from fabric_protos.msp.identities_pb2 import SerializedIdentity
from fabric_protos.msp.msp_principal_pb2 import MSPRole
from google.protobuf.message import DecodeError

from ..wire import decode, last_bytes
from .certificates import Certificate, Key, is_signature, read_certificate
from .ordinary import UNREADABLE_X509, has_issued, has_signed_list, ordinary, ordinary_list

__all__ = ["EVERY_ROLE", "UNREADABLE", "Identity", "Members", "Signed", "msp_id_in"]

EVERY_ROLE = frozenset(MSPRole.MSPRoleType.values())
UNREADABLE = (DecodeError, *UNREADABLE_X509)

_ROLES = ("client", "peer", "admin", "orderer")
_MOST_CACHED = 1024
_MOST_CACHED_BYTES = 4096


class Signed(NamedTuple):
    """A message, its signature, and who claims to have signed it."""

    creator: bytes  # a SerializedIdentity
    message: bytes
    signature: bytes


@dataclass(frozen=True, eq=False)
class Identity:
    """The holder of a certificate: its organisation, roles and public key."""

    msp_id: str
    certified: bytes  # the hash of the signed part of its certificate
    roles: frozenset[int]
    units: frozenset[str]
    key: Key | None  # None if its organisation signs in a way that the audit cannot check
    is_certain: bool = True  # if not, only a peer's verdict tells whether Fabric accepts it
    digest: hashes.HashAlgorithm = field(default_factory=hashes.SHA256)

    def has_signed(self, message: bytes, signature: bytes) -> bool:
        return self.key is None or is_signature(self.key, signature, message, self.digest)


class Members:
    """Recognises the identities that a channel's organisations have certified."""

    def __init__(self, configs: Iterable[bytes]) -> None:
        """Each of `configs` is an encoded MSPConfig."""
        self._providers = {msp_id_in(config): _Provider(config) for config in configs}
        self._cached = lru_cache(_MOST_CACHED)(self._identity)

    def identity(self, creator: bytes) -> Identity | None:
        return (self._cached if len(creator) <= _MOST_CACHED_BYTES else self._identity)(creator)

    def signer(self, signed: Signed) -> Identity | None:
        """The member that made a signature, or None if no member did."""
        identity = self.identity(signed.creator)
        return identity if identity and identity.has_signed(*signed[1:]) else None

    def signers(self, signatures: Iterable[Signed]) -> tuple[Identity, ...]:
        """The members that made these signatures. Each appears once, however often it signed."""
        found: dict[tuple[str, bytes], Identity] = {}
        for signed in signatures:
            if identity := self.signer(signed):
                key = identity.msp_id, identity.certified
                if key not in found or identity.is_certain:
                    found[key] = identity
        return tuple(found.values())

    def _identity(self, creator: bytes) -> Identity | None:
        try:
            named = decode(SerializedIdentity, creator)
            provider = self._providers.get(named.mspid)
            return provider.identity(named.id_bytes) if provider else None
        except UNREADABLE:
            return None


def msp_id_in(config: bytes) -> str:
    """The name in an encoded MSPConfig. Every type of provider has it as its first field."""
    return last_bytes(decode(msp.MSPConfig, config).config, 1).decode()


class _Authority(NamedTuple):
    key: Key
    ordinary: x509.Certificate | None


class _Provider:
    """One organisation's membership service provider."""

    def __init__(self, encoded: bytes) -> None:
        self._msp_id = msp_id_in(encoded)
        # For authorities with RSA keys, say. Any signature in its name then counts as possible.
        self._unchecked: Identity | None = None
        try:
            self._read(decode(msp.MSPConfig, encoded))
        except UNREADABLE:
            self._unchecked = Identity(self._msp_id, b"", EVERY_ROLE, frozenset(), None, False)

    def _read(self, outer: msp.MSPConfig) -> None:
        if outer.type:
            raise ValueError("it does not use certificates")
        config = decode(msp.FabricMSPConfig, outer.config)
        self._authorities = [*map(_authority, (*config.root_certs, *config.intermediate_certs))]
        self._admins = {read_certificate(pem).signed_part for pem in config.admins}
        self._revocations = [*map(ordinary_list, config.revocation_list)]
        family = config.crypto_config.signature_hash_family or "SHA2"
        self._digest = hashes.SHA3_256() if family == "SHA3" else hashes.SHA256()
        units = {
            MSPRole.MSPRoleType.Value(role.upper()): getattr(
                config.fabric_node_ous, f"{role}_ou_identifier"
            )
            for role in (_ROLES if config.fabric_node_ous.enable else ())
        }
        self._role_units = {r: unit.organizational_unit_identifier for r, unit in units.items()}
        self._is_ordinary = (
            family in ("SHA2", "SHA3")
            and len(self._authorities) == 1
            and None not in self._revocations
            and not config.organizational_unit_identifiers
            and all(u.organizational_unit_identifier and not u.certificate for u in units.values())
        )

    def identity(self, pem: bytes) -> Identity | None:
        if self._unchecked:
            return self._unchecked
        certificate = read_certificate(pem)
        issuers = [each for each in self._authorities if certificate.is_signed_by(each.key)]
        roles = {role for role, unit in self._role_units.items() if unit in certificate.units}
        lists = [crl.read for crl in self._revocations if crl and certificate.serial in crl.serials]
        is_member = (roles or not self._role_units) and not all(
            issuer.ordinary and any(has_signed_list(issuer.ordinary, crl) for crl in lists)
            for issuer in issuers
        )
        is_admin = certificate.signed_part in self._admins  # Fabric asks nothing more of these
        if not certificate.key or not (is_member or is_admin):
            return None
        role_units = [unit for unit in certificate.units if unit in self._role_units.values()]
        is_certain = (
            self._is_ordinary
            and not lists
            and len(roles) == len(role_units) == 1
            and any(_is_ordinary_issue(issuer, certificate, pem) for issuer in issuers)
        )
        return Identity(
            self._msp_id,
            hashlib.sha256(certificate.signed_part).digest(),
            frozenset(roles | {MSPRole.MEMBER} | ({MSPRole.ADMIN} if is_admin else set())),
            frozenset(certificate.units if len(pem) <= _MOST_CACHED_BYTES else role_units),
            certificate.key,
            is_certain,
            self._digest,
        )


def _authority(pem: bytes) -> _Authority:
    certificate = read_certificate(pem)
    if not certificate.key:
        raise ValueError("its key is of another kind")
    return _Authority(certificate.key, ordinary(certificate, pem, authority=True))


def _is_ordinary_issue(issuer: _Authority, certificate: Certificate, pem: bytes) -> bool:
    read = ordinary(certificate, pem, authority=False)
    return bool(read and issuer.ordinary and has_issued(issuer.ordinary, read))
