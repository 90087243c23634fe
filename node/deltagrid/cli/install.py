"""The command that gets Fabric's programs."""

import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ..model.errors import InputError
from .console import JsonFlag, option, print_json, progress_bar, warn

__all__ = ["install"]


class _Architecture(StrEnum):
    AMD64 = "amd64"
    ARM64 = "arm64"


def install(
    source: Annotated[
        Path | None,
        option("PATH", "Copy the programs from this release archive or folder.", "--from"),
    ] = None,
    arch: Annotated[
        _Architecture | None,
        typer.Option(help="Get them for this processor. [default: this machine's]"),
    ] = None,
    sha256: Annotated[str | None, option("HEX", "Require this checksum of the archive.")] = None,
    cache: Annotated[Path | None, option("DIR", "Install into this cache folder.")] = None,
    mirror: Annotated[
        str | None, option("URL", "Download from this mirror.", envvar="DELTAGRID_FABRIC_MIRROR")
    ] = None,
    download: Annotated[
        bool, typer.Option("--download", help="Download even if the programs are already here.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Get Hyperledger Fabric's programs, unless they are in the cache or on PATH.

    With --from, no network is used. An --arch other than this machine's gets Linux programs.

    Without --sha256, a download is checked against the checksum that the release publishes, and
    --from is not checked. A mirror holds the archive and `release.json`, a copy of GitHub's
    description of the release. Other commands use --cache only if DELTAGRID_FABRIC_CACHE names it.
    """
    from deltagrid_network.fabric.install import OFFICIAL, Installer, Release, UnfitSourceError
    from deltagrid_network.fabric.programs import VERSION, platform_name, programs_folder

    sha256 = None if sha256 is None else _digest(sha256)
    if source and download:
        raise InputError("give --from or --download, not both")
    if mirror and not mirror.startswith(("https://", "http://")):
        raise InputError(f"--mirror: {mirror} is not an https:// or http:// address")
    folder, platform = programs_folder(cache, arch), platform_name(arch)
    installer, native, changed = Installer(folder, platform), platform == platform_name(), False
    if source:
        try:
            changed = installer.copy(source, sha256)
        except UnfitSourceError as error:
            raise InputError(str(error)) from None
    elif download or not installer.is_installed(sha256):
        if native and not (download or sha256) and (on_path := _folder_on_path()):
            folder, cache = on_path, None
        else:
            with _download_progress(f"Fabric {VERSION} for {platform}") as progress:
                release = Release.mirrored_at(mirror) if mirror else OFFICIAL
                changed = installer.download(release, sha256, progress)
    if native:
        _warn_of_surprises(folder, cache)
    if as_json:
        print_json({"folder": str(folder), "platform": platform, "changed": changed})
    else:
        print(f"Fabric's programs for {platform} are {'now' if changed else 'already'} in {folder}")


def _digest(text: str) -> str:
    digest = text.lower().removeprefix("sha256:")
    if not re.fullmatch("[0-9a-f]{64}", digest):
        raise InputError("--sha256: give 64 hexadecimal digits")
    return digest


def _folder_on_path() -> Path | None:
    from deltagrid_network.fabric.programs import PROGRAMS

    peer = shutil.which("peer")
    folder = Path(peer).absolute().parent if peer else None
    return folder if folder and all(shutil.which(folder / name) for name in PROGRAMS) else None


def _warn_of_surprises(folder: Path, cache: Path | None) -> None:
    from deltagrid_network.fabric import programs

    version = programs.reported_version(folder / "peer")
    if version is None:
        warn(f"{folder / 'peer'} does not run on this machine")
    elif version != programs.VERSION:
        warn(f"{folder / 'peer'} reports version {version}; deltagrid expects {programs.VERSION}")
    if cache and folder != programs.programs_folder():
        warn(f"other commands need {programs.CACHE_VARIABLE}={cache.absolute()} to find them")


@contextmanager
def _download_progress(description: str) -> Iterator[Callable[[int, int], None]]:
    shown_percent = 0

    def advance(done_bytes: int, total_bytes: int) -> None:
        nonlocal shown_percent
        while total_bytes and shown_percent < 100 * done_bytes // total_bytes:
            shown_percent += 1
            step()

    warn(f"downloading {description}")
    with progress_bar(description, 100) as step:
        yield advance
