"""A home of a community whose ledger is one file on this machine."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from deltagrid_network.embedded import EmbeddedLedger
from deltagrid_network.keys import read_signing_key
from deltagrid_network.ledger import Ledger

from ..model.errors import InputError
from ..service.credentials import Credentials, unreadable_as_bad_input
from .home import Home, path_setting, read_settings

__all__ = ["AnyHome", "EmbeddedHome", "is_embedded_network", "open_home"]


class EmbeddedHome:
    """As much of a Home as an amendment needs. Its node.toml need not list any devices yet."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        match read_settings(self.folder):
            case {"member": str(member_id), "ledger": {"file": str(file), "key": str(key)}}:
                self.id, self.ledger_path = member_id, self.folder / file
                self._key_path = self.folder / key
            case _:
                raise InputError(f"{folder}: is not a home's folder; `network home` makes one")

    @property
    def credentials(self) -> Credentials:
        return Credentials.read(self.setting("keys") or self.folder / "keys")

    def setting(self, key: str) -> Path | None:
        return path_setting(self.folder, key)

    @contextmanager
    def ledger(self) -> Iterator[Ledger]:
        with unreadable_as_bad_input():
            key = read_signing_key(self._key_path)
        with closing(EmbeddedLedger(self.ledger_path, key)) as ledger:
            yield ledger


AnyHome = Home | EmbeddedHome


def open_home(folder: Path) -> AnyHome:
    is_embedded = (folder / "node.toml").exists() and not (folder / "fabric").exists()
    return EmbeddedHome(folder) if is_embedded else Home(folder)


def is_embedded_network(folder: Path) -> bool:
    """Whether `network init --ledger embedded` wrote this folder."""
    return (folder / "ledger").is_file() and (folder / "homes").is_dir()
