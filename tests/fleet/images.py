"""Debian images and wheels for test hosts. They are made once, and kept in the user's cache."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.components import program

PROJECT = Path(__file__).resolve().parents[2]
sys.path.append(str(PROJECT / "ansible/roles/bundle/files"))
import gather  # noqa: E402

RELEASES = {12: "bookworm", 13: "trixie"}
KINDS = "amd64-3.11-36", "amd64-3.13-41"
# A test host reaches no registry, so the packages that the roles would install are in its image.
PACKAGES = (
    "dbus,iproute2,mosquitto,nftables,openssh-server,python3-venv,sudo,systemd,systemd-sysv,"
    "systemd-timesyncd,wireguard-go,wireguard-tools"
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


def wheelhouse(*sources):
    """All that the laptop, which reaches no registry, needs to build and bundle these checkouts."""
    projects = [tomllib.loads((source / "pyproject.toml").read_text()) for source in sources]
    needs = [p["project"]["dependencies"] + p["build-system"]["requires"] for p in projects]

    def download(folder):
        for index, requirements in enumerate(needs):
            for kind in KINDS:
                if requirements not in needs[:index]:
                    gather.download(requirements, kind, folder)

    return _kept("wheels", (KINDS, sorted(set().union(*needs))), download)


def _bootstrapped(name, release, *options, then=lambda root: None):
    def bootstrap(root):
        command = [program("debootstrap"), "--variant=minbase", *options, release, root, _mirror()]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        then(root)

    return _kept(name, (release, options), bootstrap)


def _kept(name, recipe, make):
    """The folder is named after its recipe, so a changed list of packages makes a new one."""
    path = _CACHE / f"{name}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}"
    _CACHE.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # fleets start side by side
        if not path.exists():
            draft = path.with_suffix(".new")
            shutil.rmtree(draft, ignore_errors=True)
            make(draft)
            draft.rename(path)
    return path


def _mirror():
    """The one that this machine's apt uses."""
    query = ["apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI)"]
    mirrors = subprocess.check_output(query, text=True).split()
    return next(mirror for mirror in mirrors if mirror.rstrip("/").endswith("/debian"))
