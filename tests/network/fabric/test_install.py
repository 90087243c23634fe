"""`network install` against a local server. The programs here are only headers."""

import hashlib
import io
import json
import os
import subprocess
import sys
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from deltagrid.cli.install import install
from deltagrid.model.errors import InputError
from deltagrid_network.fabric.errors import FabricError
from deltagrid_network.fabric.install import Installer, Release, archive_name
from deltagrid_network.fabric.programs import (
    PROGRAMS,
    cache_folder,
    find_program,
    platform_name,
    programs_folder,
)

PROJECT = Path(__file__).resolve().parents[3]
OWN, OTHER = ("arm64", "amd64") if platform_name().endswith("arm64") else ("amd64", "arm64")
ARCHIVE = archive_name(f"linux-{OWN}")


def program(name, arch=OWN):
    machine = {"amd64": 62, "arm64": 183}[arch]
    return b"\x7fELF\x02\x01".ljust(18, b"\0") + machine.to_bytes(2, "little") + name.encode()


def archive(arch=OWN, changes=()):
    """A change is a file's bytes, a link's target as text, or None to leave it out."""
    files = {f"bin/{name}": program(name, arch) for name in (*PROGRAMS, "cryptogen")}
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as tar:
        for name, content in (files | {"config/core.yaml": b"peer:"} | dict(changes)).items():
            entry = tarfile.TarInfo(name)
            if isinstance(content, str):
                entry.type, entry.linkname = tarfile.SYMTYPE, content
                tar.addfile(entry)
            elif content is not None:
                entry.size, entry.mode = len(content), 0o4777
                tar.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def sha256(content):
    return hashlib.sha256(content).hexdigest()


class Mirror(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(name := self.path.lstrip("/"))
        if (content := self.server.files.get(name)) is None:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[:-30] if name == self.server.cut else content)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """Every test has it, so that none can reach for the real release."""
    with HTTPServer(("127.0.0.1", 0), Mirror) as server:
        files = {archive_name(f"linux-{arch}"): archive(arch) for arch in (OWN, OTHER)}
        assets = [{"name": name, "digest": f"sha256:{sha256(files[name])}"} for name in files]
        server.files = files | {"release.json": json.dumps({"assets": assets}).encode()}
        server.asked, server.cut, server.url = [], None, f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("DELTAGRID_FABRIC_MIRROR", server.url)
        monkeypatch.setenv("DELTAGRID_FABRIC_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("PATH", str(tmp_path / "path"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def run(*arguments):
    app = typer.Typer()
    app.command()(install)
    result = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(result.stdout)


def binaries(folder, arch=OWN):
    folder.mkdir(parents=True)
    for name in PROGRAMS:
        (folder / name).write_bytes(program(name, arch))
        (folder / name).chmod(0o755)
    return folder


def cached():
    return sorted(path.name for path in cache_folder().glob("*/*/*"))


def test_a_download_is_installed_once_and_found_before_path(server, tmp_path):
    folder = programs_folder()
    assert run() == {"folder": str(folder), "platform": f"linux-{OWN}", "changed": True}
    assert cached() == sorted([*PROGRAMS, "archive.sha256"])
    assert (folder / "peer").stat().st_mode & 0o7777 == 0o755
    assert not run()["changed"]
    assert not run("--sha256", sha256(server.files[ARCHIVE]))["changed"]
    assert server.asked == ["release.json", ARCHIVE]
    binaries(tmp_path / "path")
    assert find_program("peer") == folder / "peer"


def test_programs_on_path_serve_unless_a_download_is_asked_for(server, tmp_path):
    folder = binaries(tmp_path / "path")
    assert (run()["folder"], server.asked) == (str(folder), [])
    assert find_program("peer") == folder / "peer"
    assert run("--download")["changed"]


def test_another_processors_programs_are_kept_apart():
    assert Path(run("--arch", OTHER)["folder"], "peer").read_bytes() == program("peer", OTHER)
    with pytest.raises(FabricError, match="network install"):
        find_program("peer")


def test_the_cache_can_be_moved(tmp_path, monkeypatch):
    assert Path(run("--cache", tmp_path / "moved")["folder"]).is_relative_to(tmp_path / "moved")
    monkeypatch.delenv("DELTAGRID_FABRIC_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache_folder() == tmp_path / "deltagrid/fabric"


def test_progress_reaches_the_archives_size(server):
    steps, installer = [], Installer(programs_folder(), platform_name())
    installer.download(Release.mirrored_at(server.url), None, lambda *step: steps.append(step))
    assert steps[-1] == (len(server.files[ARCHIVE]),) * 2


def test_a_given_checksum_needs_no_listing(server):
    assert run("--sha256", sha256(server.files[ARCHIVE]).upper())["changed"]
    assert server.asked == [ARCHIVE]


@pytest.mark.parametrize(
    ("name", "content", "problem"),
    [
        (ARCHIVE, archive(changes={"bin/peer": program("altered")}), "its SHA-256 is"),
        (ARCHIVE, None, "could not be downloaded"),
        ("release.json", None, "could not be downloaded"),
        ("release.json", b"<html>", "does not describe a release"),
        ("release.json", b'{"assets": [{"name": "%s"}]}' % ARCHIVE.encode(), "has no checksum"),
    ],
    ids=["altered", "no archive", "no listing", "bad listing", "no digest"],
)
def test_a_failed_download_installs_nothing(server, name, content, problem):
    server.files[name] = content
    with pytest.raises(FabricError, match=problem):
        run()
    assert cached() == []


def test_a_cut_download_installs_nothing(server):
    server.cut = ARCHIVE
    with pytest.raises(FabricError, match="was cut off"):
        run()
    assert cached() == []


def test_a_failure_keeps_what_was_installed():
    run()
    with pytest.raises(FabricError, match="its SHA-256 is"):
        run("--sha256", "0" * 64)
    assert find_program("peer").read_bytes() == program("peer")


def test_an_archive_gives_up_only_the_programs(server, tmp_path):
    strays = {"../../../../stray": b"x", str(tmp_path / "stray"): b"x", "bin/link": str(tmp_path)}
    (path := tmp_path / "release.tar.gz").write_bytes(archive(changes=strays))
    assert run("--from", path, "--sha256", sha256(path.read_bytes()))["changed"]
    assert cached() == sorted([*PROGRAMS, "archive.sha256"])
    assert (list(tmp_path.rglob("stray")), server.asked) == ([], [])


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (archive(OTHER), f"is for linux-{OTHER}, not linux-{OWN}"),
        (archive(changes={"bin/orderer": b"#!/bin/sh"}), "`orderer` is not a program"),
        (archive(changes={"bin/orderer": None}), "lacks orderer"),
        (archive(changes={"bin/peer": "orderer"}), "lacks peer"),
        (archive()[:-4], "is not a whole"),
        (archive()[:150], "is not a whole"),
        (b"", "is not a whole"),
    ],
    ids=["processor", "script", "lacking", "link", "no trailer", "cut", "empty"],
)
def test_an_unfit_archive_installs_nothing(tmp_path, content, problem):
    (path := tmp_path / "release.tar.gz").write_bytes(content)
    with pytest.raises(InputError, match=problem):
        run("--from", path)
    assert cached() == []


def test_a_folder_is_copied_when_it_differs(tmp_path):
    folder = binaries(tmp_path / "release/bin")
    assert run("--from", folder)["changed"]
    assert not run("--from", folder.parent)["changed"]
    (folder / "peer").write_bytes(program("newer"))
    assert run("--from", folder)["changed"]
    assert find_program("peer").read_bytes() == program("newer")
    with pytest.raises(InputError, match=f"is for linux-{OWN}"):
        run("--from", folder, "--arch", OTHER)


@pytest.mark.parametrize(
    "arguments",
    [
        ["--sha256", "abc"],
        ["--from", "no such path"],
        ["--from", ".", "--sha256", "0" * 64],
        ["--from", ".", "--download"],
        ["--mirror", "nowhere"],
    ],
)
def test_bad_options_are_refused(server, arguments):
    with pytest.raises(InputError):
        run(*arguments)
    assert server.asked == []


@pytest.mark.slow
@pytest.mark.parametrize("required", ["", "1"])
def test_without_the_programs_fabrics_tests_skip_aloud_or_fail(server, required):
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "-x"]
    ran = subprocess.run(
        [*command, "tests/network/fabric/test_clients.py"],
        cwd=PROJECT,
        env=os.environ | {"CI": "true", "DELTAGRID_REQUIRE_FABRIC": required},
        capture_output=True,
        text=True,
    )
    assert (ran.returncode, server.asked) == (1 if required else 0, [])
    if not required:
        assert "Skipped 2 Fabric tests" in ran.stdout.splitlines()[-2]
        assert ran.stdout.endswith("deltagrid network install\n")
