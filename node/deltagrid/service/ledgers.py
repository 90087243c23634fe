"""Opening the ledger that a node's settings name."""

from deltagrid_network.embedded import EmbeddedLedger
from deltagrid_network.keys import read_signing_key
from deltagrid_network.ledger import Ledger

from .credentials import unreadable_as_bad_input
from .settings import LedgerSettings

__all__ = ["open_ledger"]


def open_ledger(settings: LedgerSettings) -> Ledger:
    """Open the Fabric ledger or the embedded one. Raises InputError or LedgerError."""
    if settings.profile:
        from deltagrid_network.fabric.ledger import FabricLedger
        from deltagrid_network.fabric.profile import Profile

        return FabricLedger(Profile.read(settings.profile))
    assert settings.file and settings.key
    with unreadable_as_bad_input():
        key = read_signing_key(settings.key)
    return EmbeddedLedger(settings.file, key, durable=settings.durable)
