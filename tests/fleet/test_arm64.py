"""What a Pi will run, under emulation."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from deltagrid_network.addresses import free_port
from deltagrid_network.fabric.admin import Admin, patiently
from deltagrid_network.fabric.channel import genesis_block
from deltagrid_network.fabric.home import FabricHome, Placement
from deltagrid_network.fabric.local import daemon
from deltagrid_network.fabric.organisations import Terms
from tests.components import program
from tests.fabric import need_fabric
from tests.fleet.images import PROJECT, arm64_python, gather
from tests.runs import deltagrid, simulate

pytestmark = [pytest.mark.fleet, pytest.mark.timeout(1500)]


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    """As the playbooks gather them for Raspberry Pi OS 12 and 13."""
    folder = tmp_path_factory.mktemp("wheels")
    wheel = gather.own_wheel(PROJECT, folder)
    for kind in ("arm64-3.11-36", "arm64-3.13-41"):
        gather.download_wheels(wheel, "forecast,planner", kind, folder / kind)
    return folder


@pytest.mark.parametrize("kind", ["arm64-3.11-36", "arm64-3.13-41"])
def test_every_dependency_has_a_wheel(wheels, kind):
    names = [path.name for path in (wheels / kind).iterdir()]
    assert all(name.endswith(("none-any.whl", "aarch64.whl")) for name in names)
    assert {"grpcio", "numpy", "pyiec61850_ng", "scikit_learn"} <= {
        name.split("-")[0] for name in names
    }


def test_the_contract_gives_the_same_bytes_as_here(wheels, shared, tmp_path):
    """An audit runs every transaction again, and compares each write and event."""
    root, packages = arm64_python(), tmp_path / "packages"
    for wheel in (wheels / "arm64-3.11-36").iterdir():
        shutil.unpack_archive(wheel, packages, "zip")
    python = [program("qemu-aarch64-static"), "-L", root, root / "usr/bin/python3.11"]
    environment = {"PYTHONPATH": str(packages), "PYTHONHOME": str(root / "usr")}

    def on_arm64(*arguments):
        return subprocess.check_output([*python, *arguments], env=environment, text=True)

    assert on_arm64("-c", "import platform; print(platform.machine())").strip() == "aarch64"
    day = shared / "scenarios" / "sunny" / "community.toml"
    simulate(day, tmp_path, "--offline", "home01@10:00-16:00")
    for ledger in (tmp_path / "ledger", PROJECT / "tests/formats/embedded-v1.ledger"):
        there = json.loads(on_arm64("-m", "deltagrid", "audit", "verify", ledger, "--json"))
        assert there["verified"]
        assert there == deltagrid("audit", "verify", ledger, "--json").json


def test_the_arm64_peer_starts_and_joins_a_channel(tmp_path):
    need_fabric()
    source = os.environ.get("DELTAGRID_FABRIC_ARM64")
    assert source, "set DELTAGRID_FABRIC_ARM64 to Fabric's arm64 release archive, or its bin folder"
    peer = gather.fabric_programs("arm64", source, tmp_path / "cache")[0]
    ports = {
        f"{name}_port": free_port() for name in ("peer", "chaincode", "orderer", "orderer_admin")
    }
    home = FabricHome.ensure(tmp_path / "home", Placement("a", **ports))
    genesis = Path(tmp_path / "genesis.block")
    genesis.write_bytes(genesis_block([home.organisation], Terms()))
    command, environment = daemon(home, "peer")
    emulated = [program("qemu-aarch64-static"), "-L", arm64_python(), peer, *command[1:]]
    with subprocess.Popen(emulated, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            admin = Admin(home, [home.organisation])
            assert patiently(lambda: admin.join_peer(genesis))
            assert not admin.join_peer(genesis)
        finally:
            process.kill()
