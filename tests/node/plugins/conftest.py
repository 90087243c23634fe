import os
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def packages(tmp_path_factory):
    """The example, installed by pip; and beside it the plugins that these tests need."""
    folder = tmp_path_factory.mktemp("packages")
    example = HERE.parents[2] / "examples" / "plugin"
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--target", folder, example]
    subprocess.run(install, check=True)
    (info := folder / "trials-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: trials\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[deltagrid.plugins]\n"
        + "".join(f"{name.lower()} = trials:{name}\n" for name in ("Spy", "Unruly", "Proposer"))
    )
    return folder


@pytest.fixture
def _installed(packages, monkeypatch):
    for folder in (packages, HERE):
        monkeypatch.syspath_prepend(folder)
        monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
