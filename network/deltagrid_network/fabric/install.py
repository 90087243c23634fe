"""Putting Fabric's programs into the cache: all of them, checked, or none."""

import filecmp
import hashlib
import json
import re
import shutil
import tarfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from gzip import BadGzipFile
from http.client import HTTPException, HTTPResponse
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import NamedTuple, Self
from urllib.request import urlopen

from .errors import FabricError
from .programs import PROGRAMS, VERSION

__all__ = ["OFFICIAL", "Installer", "Release", "UnfitSourceError", "archive_name"]

_RELEASED = ("linux-amd64", "linux-arm64", "darwin-amd64", "darwin-arm64")
_ELF_64, _MACH_O_64 = b"\x7fELF\x02\x01", b"\xcf\xfa\xed\xfe"
_ELF_MACHINES = {62: "linux-amd64", 183: "linux-arm64"}
_MACH_O_MACHINES = {0x01000007: "darwin-amd64", 0x0100000C: "darwin-arm64"}
_RECEIPT = "archive.sha256"
_SILENCE_S = 60
_CHUNK_BYTES = 2**18
_MOST_BYTES = 2**30  # of an archive or a program; the largest program has 65 MB
_MOST_LISTING_BYTES = 2**22

_Progress = Callable[[int, int], object]  # bytes so far, and in all (0 if unknown)


class UnfitSourceError(FabricError):
    """An archive or a folder does not hold the programs that were asked for."""


class Release(NamedTuple):
    """Where a release of Fabric and its checksums are published."""

    listing_url: str  # answers as GitHub's release API does
    files_url: str

    @classmethod
    def mirrored_at(cls, url: str) -> Self:
        return cls(f"{url.rstrip('/')}/release.json", url.rstrip("/"))


OFFICIAL = Release(
    f"https://api.github.com/repos/hyperledger/fabric/releases/tags/v{VERSION}",
    f"https://github.com/hyperledger/fabric/releases/download/v{VERSION}",
)


def archive_name(platform: str) -> str:
    return f"hyperledger-fabric-{platform}-{VERSION}.tar.gz"


class Installer:
    """Puts Fabric's programs into a folder. `download` and `copy` return whether they changed."""

    def __init__(self, folder: Path, platform: str) -> None:
        self._folder = folder
        self._platform = platform

    def is_installed(self, sha256: str | None = None) -> bool:
        """Whether all the programs are there and, given `sha256`, came from that archive."""
        receipt = self._folder / _RECEIPT
        if sha256 and not (receipt.is_file() and receipt.read_text().strip() == sha256):
            return False
        return all(shutil.which(self._folder / name) for name in PROGRAMS)

    def download(self, release: Release, sha256: str | None, progress: _Progress) -> bool:
        if self._platform not in _RELEASED:
            raise FabricError(f"Fabric has no release for {self._platform}")
        name = archive_name(self._platform)
        sha256 = sha256 or _published_digest(release.listing_url, name)
        with self._staging() as staged:
            archive = staged.with_name(name)
            _fetch(f"{release.files_url}/{name}", archive, progress)
            _unpack(archive, sha256, staged)
            return self._adopt(staged, name)

    def copy(self, source: Path, sha256: str | None = None) -> bool:
        """Install from a release archive, or a folder with the programs in it or in its `bin`."""
        if not source.is_dir() and not source.is_file():
            raise UnfitSourceError(f"{source}: is neither an archive nor a folder")
        if source.is_dir() and sha256:
            raise UnfitSourceError(f"{source}: is a folder, and only an archive has a checksum")
        with self._staging() as staged:
            if source.is_file():
                _unpack(source, sha256, staged)
            else:
                folder = source / "bin" if (source / "bin" / PROGRAMS[0]).is_file() else source
                for name in PROGRAMS:
                    if (folder / name).is_file():
                        shutil.copyfile(folder / name, staged / name)
            return self._adopt(staged, str(source))

    @contextmanager
    def _staging(self) -> Iterator[Path]:
        """A temporary folder beside the real one, so that a rename finishes the work."""
        self._folder.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".partial-", dir=self._folder.parent) as scratch:
            (staged := Path(scratch, "new")).mkdir()
            staged.chmod(0o755)
            yield staged

    def _adopt(self, staged: Path, source: str) -> bool:
        if lacking := [name for name in PROGRAMS if not (staged / name).exists()]:
            raise UnfitSourceError(f"{source}: lacks {', '.join(lacking)}")
        for name in PROGRAMS:
            if (found := _platform_of(staged / name)) != self._platform:
                what = f"is for {found}, not" if found else "is not a program for"
                raise UnfitSourceError(f"{source}: `{name}` {what} {self._platform}")
            (staged / name).chmod(0o755)
        if self.is_installed() and all(
            filecmp.cmp(staged / name, self._folder / name, shallow=False) for name in PROGRAMS
        ):
            if (staged / _RECEIPT).exists():
                (staged / _RECEIPT).replace(self._folder / _RECEIPT)
            return False
        if self._folder.exists():
            self._folder.rename(staged.with_name("old"))
        staged.rename(self._folder)
        return True


def _platform_of(program: Path) -> str | None:
    with program.open("rb") as file:
        header = file.read(20)
    if header.startswith(_ELF_64):
        return _ELF_MACHINES.get(int.from_bytes(header[18:20], "little"))
    if header.startswith(_MACH_O_64):
        return _MACH_O_MACHINES.get(int.from_bytes(header[4:8], "little"))
    return None


@contextmanager
def _opened(url: str) -> Iterator[HTTPResponse]:
    try:
        with urlopen(url, timeout=_SILENCE_S) as response:
            yield response
    except (OSError, HTTPException, ValueError) as error:
        raise FabricError(
            f"{url}: could not be downloaded ({getattr(error, 'reason', error)}); "
            "`--from` installs without a network"
        ) from None


def _published_digest(url: str, name: str) -> str:
    with _opened(url) as response:
        listing = response.read(_MOST_LISTING_BYTES)
    try:
        digests = {asset["name"]: asset.get("digest") for asset in json.loads(listing)["assets"]}
    except (ValueError, LookupError, TypeError):
        raise FabricError(f"{url}: does not describe a release") from None
    if found := re.fullmatch("sha256:([0-9a-f]{64})", str(digests.get(name))):
        return found[1]
    raise FabricError(f"{url}: has no checksum for {name}; give one with `--sha256`")


def _fetch(url: str, path: Path, progress: _Progress) -> None:
    with _opened(url) as response, path.open("wb") as file:
        total_bytes = int(response.headers.get("Content-Length", 0))
        while chunk := response.read(_CHUNK_BYTES):
            file.write(chunk)
            if file.tell() > _MOST_BYTES:
                raise FabricError(f"{url}: is too large to be Fabric's release")
            progress(file.tell(), total_bytes)
        if file.tell() < total_bytes:
            raise FabricError(f"{url}: was cut off after {file.tell()} of {total_bytes} bytes")


def _unpack(archive: Path, sha256: str | None, staged: Path) -> None:
    """Check an archive, and copy the programs out of it.

    Only their bytes reach the disk. The archive's names, links and modes are not used.
    """
    with archive.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    if sha256 and digest != sha256:
        raise FabricError(f"{archive.name}: its SHA-256 is {digest}, not {sha256}")
    wanted = {PurePosixPath("bin", name): staged / name for name in PROGRAMS}
    try:
        with tarfile.open(archive, "r:gz") as entries:
            for entry in entries:
                target = wanted.get(PurePosixPath(entry.name))
                fits = target and entry.isreg() and entry.size <= _MOST_BYTES
                if target and fits and (content := entries.extractfile(entry)):
                    with target.open("wb") as program:
                        shutil.copyfileobj(content, program)
            # Only at its very end does gzip check what it has given out.
            while entries.fileobj.read(_CHUNK_BYTES):
                pass
    except (tarfile.TarError, EOFError, zlib.error, BadGzipFile) as error:
        raise UnfitSourceError(f"{archive.name}: is not a whole .tar.gz ({error})") from None
    (staged / _RECEIPT).write_text(f"{digest}\n")
