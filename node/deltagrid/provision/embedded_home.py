"""A home of a community whose ledger is one file on this machine."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from deltagrid_network.ledger import Ledger

from ..model.errors import InputError
from ..service.credentials import Credentials
from ..service.ledgers import open_ledger
from ..service.settings import load_node
from .home import Home

__all__ = ["AnyHome", "EmbeddedHome", "is_embedded_network", "open_home"]


class EmbeddedHome:
    """As much of a Home as an amendment needs, read from the folder's node.toml."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self._settings = load_node(self.folder / "node.toml").settings
        self.id = self._settings.member
        if not (ledger_path := self._settings.ledger.file):
            raise InputError(f"{folder}: is not a home's folder; `network home` makes one")
        self.ledger_path: Path = ledger_path

    @property
    def credentials(self) -> Credentials:
        return Credentials.read(self._settings.keys)

    def setting(self, key: str) -> Path | None:
        """A path from the home's node.toml, or None."""
        path = getattr(self._settings, key)
        return path if isinstance(path, Path) else None

    @contextmanager
    def ledger(self) -> Iterator[Ledger]:
        with closing(open_ledger(self._settings.ledger)) as ledger:
            yield ledger


AnyHome = Home | EmbeddedHome


def open_home(folder: Path) -> AnyHome:
    is_embedded = (folder / "node.toml").exists() and not (folder / "fabric").exists()
    return EmbeddedHome(folder) if is_embedded else Home(folder)


def is_embedded_network(folder: Path) -> bool:
    """Whether `network init --ledger embedded` wrote this folder."""
    return (folder / "ledger").is_file() and (folder / "homes").is_dir()
