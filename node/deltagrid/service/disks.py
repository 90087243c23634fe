"""The disks that a node writes to, and how much room they have."""

import os
from contextlib import suppress
from pathlib import Path

from deltagrid_network.ledger import LedgerError

from .settings import NodeSettings

__all__ = ["LEAST_FREE_MB", "free_mb", "nearest_existing", "written_folders"]

LEAST_FREE_MB = 500


def written_folders(settings: NodeSettings) -> dict[str, Path]:
    """The folders of the node's data and, if this machine holds it, of the ledger."""
    folders = {"the data folder": settings.data}
    if settings.ledger.file:
        folders["the ledger"] = settings.ledger.file.resolve().parent
    elif settings.ledger.profile:
        from deltagrid_network.fabric.home import FabricHome

        with suppress(LedgerError):  # a profile that stands alone leads to others' peers
            folders["the ledger"] = FabricHome(settings.ledger.profile.parent.parent).data
    return folders


def nearest_existing(path: Path) -> Path:
    path = path.absolute()
    return next(folder for folder in (path, *path.parents) if os.access(folder, os.F_OK))


def free_mb(folder: Path) -> float:
    """The room that is left where this folder is or will be. Raises OSError."""
    disk = os.statvfs(nearest_existing(folder))
    return disk.f_bavail * disk.f_frsize / 1e6
