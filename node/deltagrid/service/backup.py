"""A home's keys, settings and store in one file. The ledger comes back from the neighbours."""

import gzip
import os
import shutil
import sqlite3
import tarfile
import zlib
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from ..files.toml import load_toml
from ..model.errors import InputError
from .settings import NodeSettings, load_node
from .store import STORE_FILE
from .tariff_history import TARIFFS_FILE

__all__ = ["back_up", "restore"]

_FORMAT = {"comment": "deltagrid backup 1"}
_HOME = "home"


def back_up(node_file: Path, out: Path) -> None:
    """Write a home's keys, settings, store and earlier tariffs to `out`. The node may be running.

    An earlier backup is replaced only when the new one is complete.
    """
    settings, home = load_node(node_file).settings, node_file.resolve().parent
    if not settings.keys.resolve().is_relative_to(home) or out.resolve().is_relative_to(home):
        raise InputError(f"{home}: the keys must be inside this folder, and the backup outside")
    if out.exists():
        _open(out).close()
    bulky = {settings.data.resolve(), home / "fabric" / "data"}
    draft = out.with_name(f".{out.name}.new")
    with (
        open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file,
        TemporaryDirectory() as scratch,
        ExitStack() as on_failure,
    ):
        on_failure.callback(draft.unlink)  # it holds private keys
        with tarfile.open(fileobj=file, mode="w:gz", pax_headers=_FORMAT) as archive:
            for path in sorted(home.rglob("*")):
                if path.is_file() and not bulky.intersection(path.parents):
                    entry = archive.gettarinfo(path.resolve(), f"{_HOME}/{path.relative_to(home)}")
                    with path.open("rb") as content:
                        archive.addfile(entry, content)
            if (store := settings.data / STORE_FILE).exists():
                uri = f"{store.resolve().as_uri()}?mode=ro"
                with closing(sqlite3.connect(uri, uri=True)) as live:
                    live.execute("VACUUM INTO ?", (str(Path(scratch, STORE_FILE)),))
                archive.add(Path(scratch, STORE_FILE), STORE_FILE)
            if (tariffs := settings.data / TARIFFS_FILE).exists():
                archive.add(tariffs, TARIFFS_FILE)
        file.flush()
        os.fsync(file.fileno())
        on_failure.pop_all()
    draft.replace(out)


def restore(backup: Path, home: Path) -> None:
    """Unpack a backup into a folder that has no files.

    A store that survived on another disk is newer than the backup's, so it is kept.
    """
    if any(path.is_file() for path in home.rglob("*")):
        raise InputError(f"{home}: is in use; a backup is restored only into an empty folder")
    with _open(backup) as archive, TemporaryDirectory() as scratch:
        try:
            for entry in archive:
                path = Path(scratch, entry.name)
                content = archive.extractfile(entry) if entry.isfile() else None
                if content is None or not path.resolve().is_relative_to(Path(scratch).resolve()):
                    raise tarfile.TarError(f"it holds {entry.name!r}")
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content.read())
                path.chmod(entry.mode & 0o755)
        except (tarfile.TarError, EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{backup}: is damaged: {error}") from None
        shutil.copytree(Path(scratch, _HOME), home, dirs_exist_ok=True)
        data = load_toml(home / "node.toml", NodeSettings).data
        for name in (STORE_FILE, TARIFFS_FILE):
            if Path(scratch, name).exists() and not (data / name).exists():
                data.mkdir(parents=True, exist_ok=True)
                shutil.copy(Path(scratch, name), data)


def _open(backup: Path) -> tarfile.TarFile:
    try:
        archive = tarfile.open(backup, "r:gz")  # noqa: SIM115
    except (OSError, tarfile.TarError, EOFError) as error:
        raise InputError(f"{backup}: is not a home's backup: {error}") from None
    if archive.pax_headers != _FORMAT:
        archive.close()
        raise InputError(f"{backup}: is not a home's backup of format 1")
    return archive
