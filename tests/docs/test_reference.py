"""The generated pages of commands and settings match the code, and explain everything in it."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from pydantic import Field

from deltagrid.model.section import Section, Share
from docs import generate_reference
from docs.generate_reference import FOLDER
from docs.generator.markdown import anchor
from docs.generator.settings import Table, settings_page

ROOT = Path(__file__).parents[2]
PAGES = generate_reference.pages()


class Pump(Section):
    power_kw: float = Field(gt=0, le=5)
    """The pump takes this power."""
    share: Share | None = None


class PoolPump(Pump):
    power_kw: float = Field(default=1.5, ge=1)


def unexplained(page):
    """The first cell of each row whose last cell is empty."""
    return re.findall(r"^\| (.+?) \|(?:.*\|)? +\|$", page, re.MULTILINE)


@pytest.mark.parametrize("name", PAGES)
def test_the_page_is_up_to_date(name):
    assert (FOLDER / name).read_text(encoding="utf-8") == PAGES[name], "run `make reference`"


@pytest.mark.parametrize("name", PAGES)
def test_every_key_command_and_flag_has_a_description(name):
    assert unexplained(PAGES[name]) == [], "give each a docstring, or a help text"


@pytest.mark.parametrize("name", PAGES)
def test_each_link_within_a_page_leads_to_one_heading(name):
    anchors = [anchor(heading) for heading in re.findall(r"^##+ (.+)", PAGES[name], re.MULTILINE)]
    assert len(set(anchors)) == len(anchors)
    assert set(re.findall(r"\]\((#.+?)\)", PAGES[name])) <= set(anchors)


def test_every_built_in_plugin_has_a_section():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for name in project["entry-points"]["deltagrid.plugins"]:
        assert f"## `[plugin.{name}]`" in PAGES["plugin-settings.md"]


def test_a_field_inherits_its_docstring_and_one_without_any_is_noticed():
    page = settings_page("Pumps", "", [Table(PoolPump, "Pool pump")])
    assert "| `power_kw` | number, at least 1 | `1.5` | The pump takes this power. |" in page
    assert "| `share` | number from 0 to 1 | *optional* |" in page
    assert unexplained(page) == ["`share`"]


def test_a_command_without_a_description_is_noticed():
    assert unexplained("| [`up`](#up) |  |\n| [`down`](#down) | Stop. |") == ["[`up`](#up)"]


def test_the_pages_do_not_depend_on_the_terminal_the_locale_or_the_folder(tmp_path):
    odd = {"COLUMNS": "30", "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    docs = shutil.copytree(FOLDER.parent, tmp_path / "docs", ignore=shutil.ignore_patterns("*.md"))
    command = [sys.executable, "-m", "docs.generate_reference"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | odd, check=True)
    for name, page in PAGES.items():
        assert (docs / "reference" / name).read_bytes() == page.encode()
        assert f"{ROOT}/" not in page
