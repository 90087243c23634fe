"""Programs that were written against an earlier release keep working."""

import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec

import pytest

from deltagrid._moved import _MOVED


def test_no_released_name_argument_or_flag_is_lost(shared):
    ran = subprocess.run([sys.executable, shared / "released/surface.py"], capture_output=True)
    assert (ran.returncode, ran.stdout.splitlines()[-1]) == (0, b"0 breaks"), ran


@pytest.mark.parametrize(("old", "new"), _MOVED.items())
def test_an_old_path_gives_the_very_thing_that_moved(old, new):
    (old_path, _, old_name), (new_path, _, new_name) = old.partition(":"), new.partition(":")
    was, now = import_module(f"deltagrid.{old_path}"), import_module(f"deltagrid.{new_path}")
    if old_name:
        assert old_name in was.__all__
        was, now = getattr(was, old_name), getattr(now, new_name or old_name)
    assert was is now


@pytest.mark.parametrize(
    "program",
    [
        "import deltagrid.vpp.member; deltagrid.vpp.member.band_w",
        "import deltagrid.forecast.day_ahead.simple as it; assert '.plugins.' in it.__spec__.name",
        "from deltagrid import errors, terms; terms.new_home, errors.InputError",
        "from deltagrid.report import rounding, wording; rounding.round_bills",
        "from deltagrid.files import times; times.parse_clock",
        "from deltagrid.files.assets import *; Battery, Backup",
        "from deltagrid.files.community import *; Heater(power_kw=1, capacity_kwh=2)",
        "import pkgutil; assert pkgutil.get_data('deltagrid.report', 'static/page.css')",
        "import deltagrid.cli; deltagrid.errors.InputError",
        r"import pickle; assert pickle.loads(b'cdeltagrid.agent.heater\nHeater\n.')._fields",
    ],
)
def test_each_way_of_importing_works_as_a_programs_first_line(program):
    subprocess.run([sys.executable, "-W", "error", "-c", program], check=True)


def test_what_never_existed_is_still_missing():
    assert find_spec("deltagrid.forecast.nothing") is None
    with pytest.raises(ModuleNotFoundError, match=r"'deltagrid\.vpp\.nothing'"):
        import_module("deltagrid.vpp.nothing")
    assert not hasattr(import_module("deltagrid.terms"), "nothing")
