"""One organisation's folder. Its keys are made there, and never have to leave it.

Each program has a subfolder with its own keys, so that each can run as a user of its own.
"""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePrivateKey

from ..addresses import LOOPBACK, Address
from ..keys import key_pem, write_secret
from ..ledger import NotALedgerError
from ..public_files import write_public
from . import CHAINCODE
from .configs import BUILDER, orderer_config, peer_config
from .errors import FabricError
from .identities import AUTHORITY_DAYS, Authority, Signer, days_left, new_key, read_key
from .lifetimes import RenewalRecord
from .organisations import Orderer, Organisation
from .profile import Profile, profile_text, with_peer_at

__all__ = ["FabricHome", "Placement", "write_public"]

_FORMAT_VERSION = 1
_ROLES = ("client", "peer", "admin", "orderer")
_CERTIFICATE, _KEY = "msp/signcerts/cert.pem", "msp/keystore/key.pem"
_ROUTES = "peer/routes/routes.json"
_MOST_HOSTS = 6


@dataclass(frozen=True)
class Placement:
    """Where a home's programs run. An auditor has no ports."""

    msp_id: str
    host: str = LOOPBACK  # as the neighbours reach it
    listen_host: str = LOOPBACK
    peer_port: int | None = None
    chaincode_port: int | None = None
    orderer_port: int | None = None
    orderer_admin_port: int | None = None
    data: str = "data"  # absolute, or from the folder
    certificate_days: float = 5 * 365


class FabricHome:
    """One organisation's keys, certificates and settings, in its folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        try:
            fields = json.loads((self.folder / "placement.json").read_bytes())
            if fields.pop("format_version") != _FORMAT_VERSION:
                raise ValueError(f"its format is not version {_FORMAT_VERSION}")
            self.placement = Placement(**fields)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise FabricError(f"{folder}: is not a home's Fabric folder: {error}") from None
        self.msp_id = self.placement.msp_id
        self.data = self.folder / self.placement.data
        self.profile_path = self.folder / "client" / "connection.json"

    @classmethod
    def ensure(cls, folder: Path, placement: Placement) -> Self:
        """Make the keys, certificates and settings that the folder lacks."""
        fields = {"format_version": _FORMAT_VERSION} | asdict(placement)
        write_public(folder / "placement.json", json.dumps(fields, indent=2) + "\n")
        if not (folder / "admin/ca.key").exists():
            authority = Authority.create(placement.msp_id)
            write_public(folder / "ca.pem", authority.certificate_pem.decode())
            write_secret(folder / "admin/ca.key", key_pem(authority.key))
        home = cls(folder)
        home._certify(renew=False)
        home._configure()
        return home

    @property
    def roles(self) -> list[str]:
        runs = {"peer": self.placement.peer_port, "orderer": self.placement.orderer_port}
        return [role for role in _ROLES if runs.get(role, True)]

    @property
    def authority_pem(self) -> bytes:
        return (self.folder / "ca.pem").read_bytes()

    @property
    def organisation(self) -> Organisation:
        placement, orderer = self.placement, None
        if placement.orderer_port:
            orderer = Orderer(
                str(Address(placement.host, placement.orderer_port)),
                (self.folder / "orderer" / _CERTIFICATE).read_text(),
                (self.folder / "orderer/tls.pem").read_text(),
            )
        peer = str(Address(placement.host, placement.peer_port)) if placement.peer_port else None
        return Organisation(self.msp_id, self.authority_pem.decode(), peer, orderer)

    def local(self, port: int | None) -> Address:
        """How this machine reaches one of the home's listeners."""
        assert port
        listen_host = self.placement.listen_host
        return Address(LOOPBACK if listen_host in ("0.0.0.0", "::") else listen_host, port)

    @property
    def listeners(self) -> dict[str, Address]:
        """How this machine reaches the home's `peer` and its `orderer`, if it runs them."""
        ports = {"peer": self.placement.peer_port, "orderer": self.placement.orderer_port}
        return {role: self.local(port) for role, port in ports.items() if port}

    def signer(self, role: str) -> Signer:
        certificate = (self.folder / role / _CERTIFICATE).read_bytes()
        return Signer(self.msp_id, certificate, read_key(self.folder / role / _KEY))

    def certificates(self) -> Iterator[Path]:
        """Those in use. An orderer that was given up leaves some behind, which nothing renews."""
        yield self.folder / "ca.pem"
        for name in (_CERTIFICATE, "tls.pem"):
            for path in sorted(self.folder.glob(f"*/{name}")):
                if path.relative_to(self.folder).parts[0] in self.roles:
                    yield path

    def days_left(self) -> float:
        """The days until the first of its certificates expires."""
        return min(days_left(path.read_bytes()) for path in self.certificates())

    def check_unexpired(self) -> None:
        if self.days_left() <= 0:
            raise FabricError(
                f"{self.msp_id}'s certificates have expired; run `deltagrid network renew`"
            )

    def check_renewable(self) -> None:
        """Raise FabricError if a key is lost that no new one could replace."""
        self._authority()
        for name in (f"orderer/{_KEY}", "orderer/tls.key") if "orderer" in self.roles else ():
            _kept_key(self.folder / name)

    def renew(self, days: float | None = None) -> None:
        """Issue new certificates. The keys stay, because orderers know each other by their keys."""
        self._certify(renew=True, days=days)

    def write_profile(self, organisations: Sequence[Organisation]) -> bool:
        """Write the client's connection profile, and return whether it changed.

        The home's own peer is reached on this machine, whatever becomes of its outside address.
        A neighbour that has withdrawn its address keeps the one that it had.
        """
        known: dict[str, str] = {}
        with suppress(NotALedgerError):
            known = {peer.msp_id: peer.address for peer in Profile.read(self.profile_path).peers}
        peers = {o.msp_id: o.peer or known.get(o.msp_id) for o in organisations if o.is_home}
        if self.placement.peer_port:
            peers[self.msp_id] = str(self.local(self.placement.peer_port))
        listed = [replace(o, peer=peers.get(o.msp_id)) for o in organisations]
        if self.msp_id not in (o.msp_id for o in listed):  # or the profile could not be opened
            listed.append(Organisation(self.msp_id, self.authority_pem.decode()))
        return write_public(
            self.profile_path, profile_text(self.msp_id, _CERTIFICATE, _KEY, listed)
        )

    def follow_own_peer(self) -> None:
        """Point the connection profile, if there is one, at where the home's peer now listens."""
        with suppress(FileNotFoundError, ValueError, LookupError):  # `join` writes such a one anew
            address = str(self.listeners["peer"])
            text = with_peer_at(self.profile_path.read_bytes(), self.msp_id, address)
            write_public(self.profile_path, text)

    def route_orderers(self, routes: Mapping[str, Organisation]) -> bool:
        """Send the peer to these organisations' orderers in place of past addresses.

        Returns whether that changed its settings, which the peer reads only when it starts.
        """
        overrides, changed = [], False
        for past, present in sorted(routes.items()):
            if present.orderer:
                path = self.folder / "peer" / "routes" / f"{present.msp_id}.pem"
                changed |= write_public(path, present.authority)
                to = present.orderer.address
                overrides.append({"from": past, "to": to, "caCertsFile": str(path)})
        if overrides != self._overrides():
            changed |= _write_json(self.folder / _ROUTES, overrides)
        return self._configure_peer() or changed

    def link_chaincode(self, service: str, address: Address) -> None:
        """Tell the peer's builder where the chaincode of this name listens."""
        path = self.folder / "peer" / "builder" / f"{service}.json"
        link = {
            "address": str(address),
            "dial_timeout": "2s",
            "tls_required": True,
            "client_auth_required": True,
            "client_key": (self.folder / "peer/link.key").read_text(),
            "client_cert": (self.folder / "peer/link.pem").read_text(),
            "root_cert": self.authority_pem.decode(),
        }
        if not path.exists() or json.loads(path.read_bytes()) != link:
            path.unlink(missing_ok=True)
            write_secret(path, json.dumps(link).encode())

    def _authority(self) -> Authority:
        path = self.folder / "admin/ca.key"
        if not (authority := Authority(self.authority_pem, _kept_key(path))).has_its_key:
            raise FabricError(f"{path}: is not the key of ca.pem; restore it from a backup")
        return authority

    def _certify(self, *, renew: bool, days: float | None = None) -> None:
        authority = self._authority()
        placement, days = self.placement, days or self.placement.certificate_days
        # After a move, the neighbours use the former host until a majority has agreed the new one.
        named = [placement.host, self.local(1).host, LOOPBACK, *self._certified_hosts()]
        hosts = list(dict.fromkeys(named))[:_MOST_HOSTS]
        for role in self.roles:
            folder = self.folder / role
            if renew or not (folder / _CERTIFICATE).exists():
                certificate = authority.certify(_key(folder / _KEY), role, days)
                write_public(folder / _CERTIFICATE, certificate.decode())
            if role != "client" and (renew or not (folder / "tls.pem").exists()):
                certificate = authority.certify_tls(_key(folder / "tls.key"), role, hosts, days)
                write_public(folder / "tls.pem", certificate.decode())
        # The peer keeps a copy of its link to the chaincode, so that one is never renewed.
        for stem in ("peer/link", "chaincode/link") if "peer" in self.roles else ():
            if not (self.folder / f"{stem}.pem").exists():
                key = _key(self.folder / f"{stem}.key")
                certificate = authority.certify_tls(key, "link", [LOOPBACK], AUTHORITY_DAYS)
                write_public(self.folder / f"{stem}.pem", certificate.decode())
        RenewalRecord.read(self).write(self)

    def _certified_hosts(self) -> list[str]:
        with suppress(OSError, ValueError):
            certificate = x509.load_pem_x509_certificate(
                (self.folder / "peer/tls.pem").read_bytes()
            )
            names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
            return [str(name.value) for name in names.value]
        return []

    def _overrides(self) -> list[dict[str, str]]:
        path = self.folder / _ROUTES
        return json.loads(path.read_bytes()) if path.exists() else []

    def _configure_peer(self) -> bool:
        placement, folder = self.placement, self.folder / "peer"
        port = placement.peer_port or 0
        address, listen = Address(placement.host, port), Address(placement.listen_host, port)
        config = peer_config(self.msp_id, folder, self.data / "peer", address, listen)
        if overrides := self._overrides():
            config["peer"]["deliveryclient"]["addressOverrides"] = overrides
        return _write_json(folder / "core.yaml", config)

    def _configure(self) -> None:
        placement, folder = self.placement, self.folder
        units = {f"{r.title()}OUIdentifier": {"OrganizationalUnitIdentifier": r} for r in _ROLES}
        for role in self.roles:
            for name in ("cacerts", "tlscacerts"):
                write_public(folder / role / "msp" / name / "ca.pem", self.authority_pem.decode())
            _write_json(folder / role / "msp/config.yaml", {"NodeOUs": {"Enable": True} | units})
        if placement.peer_port:
            self._configure_peer()
            for name, script in BUILDER.items():
                write_public(folder / "peer/builder/bin" / name, script, mode=0o755)
            self.link_chaincode(CHAINCODE, Address(LOOPBACK, placement.chaincode_port or 0))
        if port := placement.orderer_port:
            listen = Address(placement.listen_host, port)
            admin = Address(LOOPBACK, placement.orderer_admin_port or 0)
            data = self.data / "orderer"
            config = orderer_config(self.msp_id, folder / "orderer", data, listen, admin)
            _write_json(folder / "orderer/orderer.yaml", config)


def _key(path: Path) -> EllipticCurvePrivateKey:
    if not path.exists():
        write_secret(path, key_pem(new_key()))
        with suppress(PermissionError):  # a timer runs as root, and each program as its own user
            os.chown(path, path.parent.stat().st_uid, -1, follow_symlinks=False)
    return read_key(path)


def _kept_key(path: Path) -> EllipticCurvePrivateKey:
    try:
        return read_key(path)
    except PermissionError:
        raise FabricError(f"{path}: this user may not read it") from None
    except (OSError, ValueError, TypeError):
        raise FabricError(f"{path}: is missing or damaged; restore it from a backup") from None


def _write_json(path: Path, value: object) -> bool:
    return write_public(path, json.dumps(value, indent=2) + "\n")
