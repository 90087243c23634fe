"""Debian images for test hosts. They are built once, and kept in the user's cache."""

import os
import shutil
import subprocess
from pathlib import Path

from tests.components import program

RELEASES = {12: "bookworm", 13: "trixie"}
# A test host reaches no registry, so the packages that the roles would install are in its image.
PACKAGES = (
    "dbus,iproute2,mosquitto,nftables,openssh-server,python3-venv,sudo,systemd,systemd-sysv,"
    "systemd-timesyncd"
)
_CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "deltagrid", "test-hosts")


def image(version):
    return _bootstrapped(RELEASES[version], RELEASES[version], f"--include={PACKAGES}")


def arm64_python():
    """Debian 12's, unpacked but not configured, for qemu to run programs from."""

    def unpack(root):
        for package in root.glob("var/cache/apt/archives/*.deb"):
            subprocess.run(["dpkg-deb", "--extract", package, root], check=True)

    options = "--arch=arm64", "--download-only", "--include=python3"
    return _bootstrapped("arm64-python", RELEASES[12], *options, then=unpack)


def _bootstrapped(name, release, *options, then=lambda root: None):
    path = _CACHE / name
    if not path.exists():
        draft = path.with_suffix(".new")
        shutil.rmtree(draft, ignore_errors=True)
        _CACHE.mkdir(parents=True, exist_ok=True)
        command = [program("debootstrap"), "--variant=minbase", *options, release, draft, _mirror()]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        then(draft)
        draft.rename(path)
    return path


def _mirror():
    """The one that this machine's apt uses."""
    query = ["apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI)"]
    mirrors = subprocess.check_output(query, text=True).split()
    return next(mirror for mirror in mirrors if mirror.rstrip("/").endswith("/debian"))
