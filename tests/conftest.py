import logging
import os
from pathlib import Path

import pytest

from deltagrid_network import addresses
from tests.components import missing
from tests.runs import simulate

_SHARED = Path(__file__).resolve().parents[2] / "shared"
_LONG_FILES = {
    "test_install",
    "test_local_network",
    "test_measured_days",
    "test_pages",
    "test_planner_plugin",
    "test_plugins",
    "test_processes",
    "test_testbed",
    "test_testbed_fabric",
}
_INSTALL = "deltagrid network install"


@pytest.fixture(scope="session")
def shared():
    """Measured data whose licences keep it outside the project."""
    if not (_SHARED / "scenarios").is_dir():
        missing("the measured data is not in ../shared")
    return _SHARED


@pytest.fixture(scope="session")
def day_without_heaters(shared, tmp_path_factory):
    """The results of that measured day. Tests only read them."""
    out = tmp_path_factory.mktemp("no-heaters")
    simulate(shared / "scenarios" / "no-heaters" / "community.toml", out)
    return out


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the indexes of the tests' ledgers out of the user's cache, and share all else in it."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser().absolute()
    ours = tmp_path_factory.mktemp("cache")
    for folder, kept_apart in (("", "deltagrid"), ("deltagrid", "index")):
        (ours / folder).mkdir(exist_ok=True)
        for entry in (usual / folder).glob("*"):
            if entry.name != kept_apart:
                (ours / folder / entry.name).symlink_to(entry)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(ours))
        yield


@pytest.fixture(autouse=True)
def _usual_log_levels():
    """Some commands quieten the log of their process, which later tests share."""
    for name in ("deltagrid", "deltagrid.devices"):
        logging.getLogger(name).setLevel(logging.NOTSET)


def pytest_configure(config):
    """A port is chosen some time before it is used, so workers must not choose among the same."""
    if worker := getattr(config, "workerinput", None):
        number = int(worker["workerid"].removeprefix("gw"))
        addresses._PORTS = addresses._PORTS[number % worker["workercount"] :: worker["workercount"]]


def pytest_collection_modifyitems(items):
    """So that no worker is left alone with a long file at the end."""
    items.sort(key=lambda item: item.path.stem not in _LONG_FILES)


def pytest_runtest_setup(item):
    if item.get_closest_marker("fabric"):
        from tests.fabric import need_fabric

        need_fabric()


def pytest_unconfigure(config):
    """Here, so that it comes after pytest's own last line."""
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    skipped = reporter.stats.get("skipped", []) if reporter else []
    if count := sum(_INSTALL in str(report.longrepr) for report in skipped):
        reporter.write_line(
            f"Skipped {count} Fabric tests: Fabric's programs were not found.", yellow=True
        )
        reporter.write_line(f"To get them: .venv/bin/{_INSTALL}", yellow=True)
