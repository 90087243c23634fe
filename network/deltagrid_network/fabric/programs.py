"""Finding Fabric's programs."""

import os
import platform
import re
import shutil
import subprocess
from pathlib import Path

from .errors import FabricError

__all__ = [
    "CACHE_VARIABLE",
    "PROGRAMS",
    "VERSION",
    "cache_folder",
    "find_program",
    "platform_name",
    "programs_folder",
    "reported_version",
]

VERSION = "3.1.5"
PROGRAMS = ("peer", "orderer", "osnadmin", "configtxlator")
CACHE_VARIABLE = "DELTAGRID_FABRIC_CACHE"

_ARCHITECTURES = {"x86_64": "amd64", "aarch64": "arm64"}
_VERSION_TIMEOUT_S = 30


def platform_name(architecture: str | None = None) -> str:
    """The platform as Fabric's releases name it, such as `linux-arm64`.

    A processor other than this machine's is taken to run Linux.
    """
    own = _ARCHITECTURES.get(platform.machine(), platform.machine())
    if architecture in (None, own):
        return f"{platform.system().lower()}-{own}"
    return f"linux-{architecture}"


def cache_folder() -> Path:
    if chosen := os.environ.get(CACHE_VARIABLE):
        return Path(chosen).absolute()
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if not base.is_absolute():  # XDG says to ignore it then
        base = Path(os.path.expanduser("~/.cache"))  # noqa: PTH111 - a service may have no home
    return base.absolute() / "deltagrid" / "fabric"


def programs_folder(cache: Path | None = None, architecture: str | None = None) -> Path:
    return (cache or cache_folder()).absolute() / VERSION / platform_name(architecture)


def find_program(name: str) -> Path:
    """The path of one of Fabric's programs, in the cache or else on PATH."""
    found = shutil.which(programs_folder() / name) or shutil.which(name)
    if found is None:
        raise FabricError(f"Fabric's `{name}` was not found; run `deltagrid network install`")
    return Path(found).absolute()


def reported_version(peer: Path) -> str | None:
    """The version that a peer program reports, or None if it does not run here.

    A program that is not from a release reports `latest`.
    """
    try:
        ran = subprocess.run([peer, "version"], capture_output=True, timeout=_VERSION_TIMEOUT_S)
    except (OSError, subprocess.TimeoutExpired):
        return None
    found = re.search(r"Version: v?(\S+)", ran.stdout.decode(errors="replace"))
    return found[1] if found else None
