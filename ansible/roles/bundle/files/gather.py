"""Pack deltagrid, its dependencies and Fabric's programs for each kind of host.

A kind is ARCHITECTURE-PYTHON-GLIBC, such as arm64-3.13-41. A bundle is named after deltagrid's
wheel and Fabric's programs, and is never made twice, so all homes of a kind get the same bytes.
"""

import hashlib
import json
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

from deltagrid_network.fabric.programs import PROGRAMS

_MACHINES = {"arm64": "aarch64", "amd64": "x86_64"}
_OLDEST_GLIBC_MINOR = 17


def run_module(*arguments: object) -> str:
    command = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def own_wheel(source: Path, scratch: Path) -> Path:
    if source.suffix == ".whl":
        return source
    run_module("pip", "wheel", "--no-deps", "--wheel-dir", scratch, source)
    return next(scratch.glob("*.whl"))


def fabric_programs(architecture: str, source: str | None, cache: Path) -> list[Path]:
    options = ["--from", source, "--cache", cache] if source else []
    answer = run_module(
        "deltagrid", "network", "install", "--json", "--arch", architecture, *options
    )
    return [Path(json.loads(answer)["folder"], program) for program in PROGRAMS]


def download_wheels(wheel: Path, extras: str, kind: str, folder: Path) -> None:
    download([f"{wheel}[{extras}]" if extras else str(wheel)], kind, folder)


def download(requirements: list[str], kind: str, folder: Path) -> None:
    """Wheels only, so that a Pi compiles nothing."""
    architecture, python, glibc_minor = kind.split("-")
    minors = range(int(glibc_minor), _OLDEST_GLIBC_MINOR - 1, -1)
    tags = [*(f"manylinux_2_{minor}" for minor in minors), "manylinux2014"]
    platforms = [f"--platform={tag}_{_MACHINES[architecture]}" for tag in tags]
    target = ["--only-binary=:all:", f"--python-version={python}", *platforms]
    run_module("pip", "download", *target, "--dest", folder, *requirements)


def pack(wheel: Path, extras: str, programs: list[Path], kind: str, archive: Path) -> None:
    archive.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as wheels:
        download_wheels(wheel, extras, kind, Path(wheels))
        shutil.copy(wheel, wheels)
        with tarfile.open(draft := archive.with_suffix(".new"), "w", dereference=True) as file:
            for path in sorted(Path(wheels).iterdir()):
                file.add(path, f"wheels/{path.name}")
            for program in programs:
                file.add(program, f"bin/{program.name}")
    draft.rename(archive)


def main(source: str, extras: str, folder: str, fabric_sources: str, *kinds: str) -> None:
    bundles, changed = {}, False
    with TemporaryDirectory() as scratch:
        wheel = own_wheel(Path(source), Path(scratch))
        for kind in kinds:
            architecture = kind.split("-")[0]
            fabric_source = json.loads(fabric_sources).get(architecture)
            programs = fabric_programs(architecture, fabric_source, Path(folder, "fabric"))
            digest = hashlib.sha256(f"{kind} {extras}".encode())
            for path in (wheel, *programs):
                digest.update(path.read_bytes())
            release = f"{wheel.name.split('-')[1]}-{digest.hexdigest()[:12]}"
            archive = Path(folder, f"{kind}-{release}.tar")
            if not archive.exists():
                pack(wheel, extras, programs, kind, archive)
                changed = True
            bundles[kind] = {"release": release, "archive": str(archive)}
    print(json.dumps({"changed": changed, "bundles": bundles}))


if __name__ == "__main__":
    main(*sys.argv[1:])
