"""Giving the homes on one machine a ledger to share."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from deltagrid_chaincode.signing import public_bytes
from deltagrid_network.embedded import EmbeddedLedger
from deltagrid_network.keys import key_pem, write_secret

from ..service.layout import HomeFolder
from .founding import Founding

if TYPE_CHECKING:
    from ..provision.local_fabric import LocalFabric

__all__ = ["SharedLedger", "embedded_ledger", "fabric_ledger"]


class SharedLedger(NamedTuple):
    """How the nodes and an auditor reach a testbed's ledger."""

    table: Mapping[str, object]  # each node's `[ledger]`
    audit_path: Path  # what an auditor follows while the homes trade
    fabric: "LocalFabric | None" = None


@contextmanager
def embedded_ledger(
    founding: Founding, homes: Mapping[str, HomeFolder], workplace: Path, path: Path
) -> Iterator[SharedLedger]:
    key, key_path = Ed25519PrivateKey.generate(), workplace / "ledger.key"
    write_secret(key_path, key_pem(key))
    charter = founding.signed_charter(public_bytes(key))
    with closing(EmbeddedLedger.create(path, charter, key, durable=False)) as ledger:
        founding.agree_changes_and_prices(ledger)
        table = {"file": str(path.resolve()), "key": str(key_path), "durable": False}
        yield SharedLedger(table, path)


@contextmanager
def fabric_ledger(
    founding: Founding, homes: Mapping[str, HomeFolder], workplace: Path, path: Path
) -> Iterator[SharedLedger]:
    """Run a Fabric network with a peer for every home. At the end, export its blocks to `path`."""
    from deltagrid_network.fabric.export import export_blocks

    from ..provision.local_fabric import LEDGER_TABLE, LocalFabric

    community = founding.scenario.community
    fabric = LocalFabric.create(workplace, community, homes, founding.signed_charter())
    try:
        fabric.up()
        with closing(fabric.ledger(fabric.homes[0])) as ledger:
            founding.agree_changes_and_prices(ledger)
            fabric.await_height(ledger.height())
        yield SharedLedger(LEDGER_TABLE, fabric.auditor.profile_path, fabric)
        with closing(fabric.ledger(fabric.auditor)) as ledger:
            export_blocks(ledger, path)
    finally:
        fabric.network.down()
