"""An orderer's data folder."""

import os
import shutil
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from fabric_protos.common import common_pb2 as common

from . import CHANNEL
from .block_files import BlockFiles, write_blocks
from .home import FabricHome

__all__ = ["OrdererData"]

_PARTS = ("wal", "snapshots", "chains")  # each has a folder for the channel; the blocks come last
_ASIDE = "set-aside"


class OrdererData:
    """What a home's orderer keeps on its disk."""

    def __init__(self, home: FabricHome) -> None:
        self.folder = home.data / "orderer"
        self.blocks = BlockFiles(self.folder / "chains" / CHANNEL)
        self.seal_path = self.folder / "seal"

    @property
    def height(self) -> int:
        """Its number of blocks; 0 also while it is fetching those up to the one it joined with."""
        if (self.folder / "pendingops" / "join" / f"{CHANNEL}.join").exists():
            return 0
        newest = self.blocks.newest()
        return 0 if newest is None else int(newest.header.number) + 1

    @property
    def is_copy(self) -> bool:
        """Whether its files were copied since `seal`, as a restore from a backup does."""
        with suppress(OSError):
            return self.seal_path.with_suffix(".time").read_text() != self._sealed_at()
        return False

    def seal(self) -> None:
        """Note when a file last changed, which is a time that no copy of the file can keep."""
        self.folder.mkdir(parents=True, exist_ok=True)
        self.seal_path.touch()
        _write(self.seal_path.with_suffix(".time"), self._sealed_at().encode())

    def set_aside(self) -> None:
        """Empty the folder of a stopped orderer, into a subfolder that Fabric does not read."""
        parts = [path for path in self.folder.glob("*") if not path.name.startswith(_ASIDE)]
        (aside := self.folder / f"{_ASIDE}-{time.time_ns()}").mkdir(parents=True)
        for path in parts:
            path.rename(aside / path.name)

    def prepare(self, files: Mapping[str, bytes], blocks: Iterable[common.Block] = ()) -> None:
        """Lay down what an orderer that has not joined finds when it does. It may be running."""
        draft, owner = self.folder / "draft", self.folder.stat()
        shutil.rmtree(draft, ignore_errors=True)
        try:
            for part in _PARTS:
                (draft / part).mkdir(parents=True)
            write_blocks(draft / "chains" / CHANNEL, map(_as_ordered, blocks))
            for name, content in files.items():
                _write(draft / name, content)
            for path in draft.rglob("*") if owner.st_uid != os.geteuid() else ():
                os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
            for part in _PARTS:
                shutil.rmtree(self.folder / part / CHANNEL, ignore_errors=True)
                if not (self.folder / part).exists():
                    (draft / part).rename(self.folder / part)
                elif (draft / part / CHANNEL).exists():
                    (draft / part / CHANNEL).rename(self.folder / part / CHANNEL)
                _sync(self.folder / part)
            _sync(self.folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _sealed_at(self) -> str:
        return str(int(self.seal_path.stat().st_ctime))


def _as_ordered(block: common.Block) -> common.Block:
    """A peer's block without what the peer added to it."""
    for place in (common.TRANSACTIONS_FILTER, common.COMMIT_HASH):
        if place < len(block.metadata.metadata):
            block.metadata.metadata[place] = b""
    return block


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    _sync(path)
    _sync(path.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
