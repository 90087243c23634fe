"""The commands in the README and the start pages work, and print what the pages say.

Commands stand in `sh` blocks. A `text` block straight after one is the output of its last command,
in which `...` stands for anything.
"""

import inspect
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from decimal import Decimal
from http.client import HTTPConnection
from itertools import pairwise
from pathlib import Path

import pytest
from markdown_it import MarkdownIt  # comes with rich

from deltagrid.cli.serve import serve
from deltagrid_network.addresses import free_port
from tests.components import missing, program
from tests.runs import deltagrid, simulate

PROJECT = Path(__file__).resolve().parents[2]
START = PROJECT / "docs/start"
PAGES = [PROJECT / "README.md", *sorted(START.glob("*.md"))]

# The first has a slow test of its own, and the second would run this test again.
ONLY_DRY_RUN = {"make demo": "deltagrid demo", "make test": "pytest"}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(PROJECT)))


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def commands(page):
    """Each command of a page, with the output that the page shows for it."""
    for token, after in pairwise([*tokens(page), None]):
        if token.type in ("fence", "code_block"):
            assert token.info in ("sh", "text", "python"), f"name the language of {token.content}"
        if token.type == "fence" and token.info == "sh":
            lines = token.content.replace("\\\n", "").splitlines()
            *first, last = filter(None, (re.sub(r"(^|\s+)#.*", "", line) for line in lines))
            yield from ((command, "...") for command in first)
            yield last, after.content if after and after.info == "text" else "..."


def assert_shows(printed, shown):
    pattern = ".*".join(map(re.escape, re.split(r"\n?\.\.\.\n?", shown.strip())))
    assert re.fullmatch(pattern, printed.strip(), re.DOTALL), f"{printed}\nis not\n{shown}"


class Terminal:
    """A reader's shell, in a copy of what the pages need, as it is after `make` has installed."""

    def __init__(self, folder):
        self.folder, self._sourced = folder, ""
        shutil.copytree(PROJECT / "examples", folder / "examples")
        for name in ("Makefile", "pyproject.toml"):
            shutil.copy2(PROJECT / name, folder)
        installed, programs = Path(sys.executable).parent, folder / ".venv/bin"
        if not (installed / "activate").exists():
            missing("the tests do not run in a virtual environment")
        programs.mkdir(parents=True)
        for name in ("activate", "deltagrid"):
            (programs / name).symlink_to(installed / name)
        for name in ("bin/pip", ".product", ".dev"):
            (folder / ".venv" / name).touch()
        self._environment = {
            "PATH": f"{Path(program('make')).parent}:{os.defpath}",
            "HOME": str(folder),
            "LANG": "C.UTF-8",
        }

    def start(self, command):
        return subprocess.Popen(
            ["bash", "-ec", self._sourced + command],
            cwd=self.folder,
            env=self._environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run(self, command):
        with self.start(command) as process:
            printed = process.stdout.read()
        assert process.returncode == 0, f"{command}\n{printed}"
        if command.startswith("source "):
            self._sourced += f"{command}\n"
        return printed

    def dry_run(self, command):
        return self.run(f"{command} --dry-run")

    def visit(self, command):
        """Serve on a free port, and ask once. Returns the output as on the usual port."""
        address = f"127.0.0.1:{free_port()}"
        with self.start(f"exec {command} --listen {address}") as server:
            try:
                printed = server.stdout.readline()
                assert address in printed, printed
                connection = HTTPConnection(address, timeout=30)
                connection.request("GET", "/api/status")  # the pages wait for the first block
                answer = connection.getresponse()
                assert answer.status == 200
                assert json.load(answer)["state"] in ("verifying", "verified")
                connection.close()
            finally:
                server.terminate()
        assert server.returncode == 0
        return printed.replace(address, inspect.signature(serve).parameters["listen"].default)


@pytest.fixture
def terminal(tmp_path):
    return Terminal(tmp_path)


@each_page
def test_a_pages_commands_run_in_order_and_print_what_it_shows(page, terminal):
    for command, shown in commands(page):
        if command in ONLY_DRY_RUN:
            assert ONLY_DRY_RUN[command] in terminal.dry_run(command)
        elif command.startswith("deltagrid serve "):
            assert_shows(terminal.visit(command), shown)
        else:
            assert_shows(terminal.run(command), shown)


def test_the_readme_begins_with_the_demo_and_the_tests():
    assert [command for command, _ in commands(PAGES[0])][:2] == ["make demo", "make test"]


@pytest.mark.slow
def test_the_demo_prints_and_writes_what_the_pages_say(terminal):
    printed = terminal.run("make demo")
    assert "8 members" in printed
    for page in PAGES:
        assert_shows(printed, dict(commands(page)).get("make demo", "..."))
        for path in re.findall(r"deltagrid-demo/[\w.]*\w", page.read_text(encoding="utf-8")):
            assert (terminal.folder / path).exists()


@each_page
def test_commands_that_are_named_within_sentences_exist(page, terminal):
    spans = [span for token in tokens(page) for span in token.children or ()]
    for text in {span.content for span in spans if span.type == "code_inline"}:
        match text.split():
            case ["make", _, *_]:
                terminal.dry_run(text)
            case ["deltagrid", *words] if words:
                assert deltagrid(*shlex.split(text)[1:], "--help").code == 0, text
            case ["pip", *words]:  # tests/test_install.py really installs it
                action, folder = words
                settings = tomllib.loads((PROJECT / folder / "pyproject.toml").read_text("utf-8"))
                assert (action, list(settings["project"]["scripts"])) == ("install", ["deltagrid"])


def test_the_worked_example_is_what_the_agents_and_the_contract_do(tmp_path):
    text = (START / "meter-to-bill.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (Ana|Ben|Cai|Total) \|(.*)\|$", text, re.MULTILINE)
    rows = [(name, [Decimal(cell) for cell in cells.split("|")]) for name, cells in rows]
    energies, bills = dict(rows[:3]), dict(rows[3:])

    def number(pattern):
        return Decimal(re.search(pattern.replace(" ", r"\s+"), text)[1].replace(",", ""))

    buy, sell = number(r"charges (\d+) cents"), number(r"pays (\d+) cents")
    (tmp_path / "community.toml").write_text(f"""
        name = "Worked example"
        timezone = "UTC"
        tariff = {{ buy_per_kwh = {buy / 100}, sell_per_kwh = {sell / 100} }}
        simulation = {{ profiles = "profiles.csv", synthetic = true }}
        [[member]]
        id = "Ana"
        pv_kw = 5
        [[member]]
        id = "Ben"
        heater = {{ power_kw = 3, capacity_kwh = 9, modulating = true, top_up_from = "20:00" }}
        [[member]]
        id = "Cai"
    """)
    lines = ["time,Ana_pv_kw,Ana_demand_kw,Ben_demand_kw,Cai_demand_kw"]
    before_wh, after_wh = number(r"solar energy from (\d+) Wh"), energies["Ana"][0]
    for time, pv_wh in (("11:45", before_wh), ("12:00", after_wh)):
        slot_wh = [pv_wh, *(demand for _, demand, _, _ in energies.values())]
        lines.append(",".join([f"2025-06-14T{time}Z", *(str(wh * 60 / 1000) for wh in slot_wh)]))
    (tmp_path / "profiles.csv").write_text("\n".join(lines))
    simulate(tmp_path / "community.toml", tmp_path / "out")

    def audit(what, start, until):
        period = "--from", start, "--until", until
        return deltagrid("audit", what, tmp_path / "out/ledger", *period, "--json").json

    for line in audit("statement", "12:00", "12:01")["members"]:
        name = line["member"]
        wh = {key[:-4]: Decimal(line[key]) * 1000 for key in line if key.endswith("_kwh")}
        local, grid = (wh[f"{side}_bought"] - wh[f"{side}_sold"] for side in ("local", "grid"))
        net = -local - grid
        at_grid_prices = -net * (sell if net > 0 else buy) / 1000
        assert energies[name] == [wh["pv"], wh["demand"], wh["flex"], net]
        assert bills[name] == [local, grid, Decimal(line["cost"]) * 100, at_grid_prices]
        assert Decimal(line["local_cost"]) * 100_000 / local == number(r"= (\d+) cents for a kWh")
    total = bills.pop("Total")
    assert total == [sum(column) for column in zip(*bills.values(), strict=True)]

    *_, before, after = audit("rounds", "11:45", "12:02")
    assert before["orders_w"] == {"Ben": number(r"had ([\d,]+) W to spare")}
    assert (after["time"][11:16], after["leader"], after["cause"]) == ("12:01", "Ana", "delta")
    assert after["orders_w"] == {"Ben": number(r"run at ([\d,]+) W")}
