"""Giving the homes on one machine a ledger to share."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from deltagrid_chaincode.signing import public_bytes
from deltagrid_network.embedded import EmbeddedLedger
from deltagrid_network.keys import key_pem, write_secret

from .founding import Founding

__all__ = ["embedded_ledger"]

LedgerTables = Mapping[str, Mapping[str, Any]]  # each member's `[ledger]`


@contextmanager
def embedded_ledger(founding: Founding, workplace: Path, path: Path) -> Iterator[LedgerTables]:
    key, key_path = Ed25519PrivateKey.generate(), workplace / "ledger.key"
    write_secret(key_path, key_pem(key))
    charter = founding.signed_charter(public_bytes(key))
    with closing(EmbeddedLedger.create(path, charter, key, durable=False)) as ledger:
        founding.agree_changes_and_prices(ledger)
        table = {"file": str(path.resolve()), "key": str(key_path), "durable": False}
        yield dict.fromkeys(founding.keys, table)
