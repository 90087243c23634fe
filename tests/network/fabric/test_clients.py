"""Clients that we did not write read a bill, as the auditor."""

import json
import os
import subprocess
import venv
from decimal import Decimal
from pathlib import Path

import pytest

from deltagrid_network.fabric.programs import find_program
from tests.fabric import running_market
from tests.market import START

pytestmark = [pytest.mark.fabric, pytest.mark.slow]

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "auditor"


@pytest.fixture(scope="module")
def billed(tmp_path_factory):
    with running_market(tmp_path_factory.mktemp("clients"), "abc") as (market, fabric, ledger):
        market.post_prices()
        market.meter(START, a=(3_000, 1_000, 0), b=(0, 900_000, 0))
        market.round(START + 1)
        fabric.await_height(ledger.height())
        bill = market.ask("bill", "b")
        assert Decimal(bill["cost"]) > 0
        yield fabric, bill


def check(command, bill, **options):
    found, unknown = (
        subprocess.run([*command, member], capture_output=True, text=True, **options)
        for member in ("b", "nobody")
    )
    assert found.returncode == 0, found.stderr
    assert json.loads(found.stdout) == bill
    assert unknown.returncode != 0
    assert "nobody" in unknown.stderr


def test_fabrics_peer_command_reads_a_bill(billed):
    fabric, bill = billed
    home = fabric.homes[0]
    peer = home.organisation.peer, home.folder / "ca.pem"
    path = f"{find_program('peer').parent}:{os.defpath}"
    check([EXAMPLE / "read_bill.sh", fabric.auditor.folder, *peer], bill, env={"PATH": path})


def test_hfc_reads_a_bill(billed, tmp_path):
    fabric, bill = billed
    venv.create(tmp_path, with_pip=True)
    install = [tmp_path / "bin/pip", "install", "--quiet", "--no-compile"]
    subprocess.run([*install, "-r", EXAMPLE / "requirements.txt"], check=True)
    subprocess.run([*install, "--no-deps", "fabric-sdk-py==1.0.0"], check=True)
    check([tmp_path / "bin/python", EXAMPLE / "read_bill.py", fabric.auditor.profile_path], bill)
