"""Installed outside the checkout, the product carries all that it needs."""

import subprocess
import sys
import venv
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[1]


def wheel(folder):
    command = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", folder, PROJECT]
    subprocess.run(command, check=True)
    return next(folder.glob("*.whl"))


def git_url(_):
    if not (PROJECT / ".git").exists():
        pytest.skip("this is not a git checkout")
    return f"git+{PROJECT.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_demo_runs_from_a_fresh_environment(source, tmp_path):
    venv.create(tmp_path / "env")
    programs = tmp_path / "env" / "bin"
    pip = [sys.executable, "-m", "pip", "--python", programs / "python"]
    subprocess.run([*pip, "install", "--quiet", "--no-compile", source(tmp_path)], check=True)
    printed = subprocess.check_output([programs / "deltagrid", "demo"], cwd=tmp_path, text=True)
    assert "synthetic" in printed
    assert "drawFigures(document" in (tmp_path / "deltagrid-demo" / "report.html").read_text()
    verify = [programs / "deltagrid", "audit", "verify", "deltagrid-demo/ledger"]
    subprocess.run(verify, cwd=tmp_path, check=True)
