"""A home's own keys, and its neighbours' cards."""

import logging
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, Self

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from deltagrid_chaincode.signing import public_bytes
from deltagrid_network.addresses import Address
from deltagrid_network.cards import Card
from deltagrid_network.fabric.lifetimes import Lifetime
from deltagrid_network.keys import key_pem, read_signing_key, write_secret

from ..iec61850.certificates import Identity, new_identity
from ..iec61850.neighbours import Peer
from ..model.errors import InputError

__all__ = [
    "Credentials",
    "ensure_identity",
    "read_identity",
    "read_peers",
    "unreadable_as_bad_input",
]

_log = logging.getLogger(__name__)

_SIGNING_KEY, _TLS_KEY, _TLS_CERTIFICATE = "member.key", "aggregator.key", "aggregator.pem"


@contextmanager
def unreadable_as_bad_input() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(str(error)) from None


def read_identity(folder: Path) -> Identity:
    with unreadable_as_bad_input():
        return Identity(*((folder / name).read_bytes() for name in (_TLS_CERTIFICATE, _TLS_KEY)))


def ensure_identity(folder: Path, name: str) -> Path:
    """Make a TLS key and certificate if the folder has no key; return the certificate's path."""
    if not (folder / _TLS_KEY).exists():
        identity = new_identity(name)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder / _TLS_CERTIFICATE).write_bytes(identity.certificate_pem)
        write_secret(folder / _TLS_KEY, identity.key_pem)
    return folder / _TLS_CERTIFICATE


class Credentials(NamedTuple):
    """A home's key for signing readings, and its TLS identity."""

    signing_key: Ed25519PrivateKey
    identity: Identity

    @classmethod
    def read(cls, folder: Path) -> Self:
        with unreadable_as_bad_input():
            return cls(read_signing_key(folder / _SIGNING_KEY), read_identity(folder))

    @classmethod
    def ensure(cls, folder: Path, member_id: str) -> Self:
        """Make the keys that the folder lacks."""
        if not (folder / _SIGNING_KEY).exists():
            write_secret(folder / _SIGNING_KEY, key_pem(Ed25519PrivateKey.generate()))
        ensure_identity(folder, member_id)
        return cls.read(folder)

    def card(self, member_id: str, aggregator: Address) -> Card:
        public_key = public_bytes(self.signing_key).hex()
        return Card(member_id, public_key, str(aggregator), self.identity.certificate_pem.decode())


def read_peers(folder: Path, *, quietly: bool = False) -> dict[str, Peer]:
    """Read the neighbours' cards, by id. A bad card is logged and left out, and the rest count."""
    peers = {}
    for path in sorted(folder.glob("*.json")):
        try:
            card = Card.read(path)
            if "Cc" in map(unicodedata.category, card.id + card.aggregator):  # both get printed
                raise ValueError("its id or its address holds a control character")
            Lifetime.of(card.certificate.encode())
            peers[card.id] = Peer(Address.parse(card.aggregator), card.certificate.encode())
        except (OSError, ValueError) as error:
            if not quietly:
                _log.warning("%s is left out: %s", path, error)
    return peers
