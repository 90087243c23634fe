"""A real node charges a car through a wallbox that is built on npm's `ocpp-rpc`, in strict mode."""

import json
import os
import re
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from deltagrid_network.addresses import free_port
from tests.components import missing, program, wait_until
from tests.neighbourhood import COMMUNITY, Neighbourhood, midday_zone
from tests.runs import deltagrid

VERSION = "2.2.1"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "deltagrid"
PASSWORD = "a synthetic password"
NEED_WH = 6


@pytest.fixture(scope="module")
def modules():
    """The folder with the library, which is installed once into the user's cache."""
    folder = CACHE / f"ocpp-rpc-{VERSION}"
    if not folder.is_dir():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            draft = Path(scratch, "draft")
            options = ["--prefix", draft, "--ignore-scripts", "--no-audit", "--no-fund"]
            command = [program("npm"), "install", *options, f"ocpp-rpc@{VERSION}"]
            ran = subprocess.run(command, capture_output=True, text=True, cwd=scratch)
            if ran.returncode:
                missing(f"npm could not install ocpp-rpc: {ran.stderr[-300:]}")
            draft.rename(folder)
    return folder / "node_modules"


class Charger(ExitStack):
    """The wallbox's process. The home's grid meter sees what its car takes."""

    def __init__(self, street, modules, port):
        super().__init__()
        self.states = []
        script = Path(__file__).with_name("charger.cjs")
        command = [program("node"), script, f"ws://127.0.0.1:{port}", "garage", PASSWORD]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = subprocess.Popen(
            command, env=os.environ | {"NODE_PATH": str(modules)}, **pipes
        )
        self.enter_context(self._process)
        watcher = threading.Thread(target=self._watch, args=[street])
        watcher.start()
        self.callback(watcher.join)
        self.callback(self._process.kill)

    def unplug(self):
        print("unplug", file=self._process.stdin, flush=True)

    def wait_for(self, **wanted):
        """Returns its state, once that has these values."""
        with suppress(AssertionError):  # the one below says more
            wait_until(lambda: self.states and wanted.items() <= self.states[-1].items(), 60)
        state = self.states[-1]
        assert {key: state[key] for key in wanted} == wanted
        return state

    def _watch(self, street):
        for state in map(json.loads, self._process.stdout):
            street.power_w["flat"] = (0, 300 + 230 * state["amperes"])
            self.states.append(state)


def wait_for_page(street, route, text):
    wait_until(lambda: text in street.get("flat", route)[1] or time.sleep(0.2), 90)


@pytest.mark.slow
def test_a_charge_completes_and_without_the_node_the_wallbox_takes_over(modules, tmp_path):
    departure = datetime.now(ZoneInfo(midday_zone())) + timedelta(minutes=10)
    car = f"power_kw = 3.68, phases = 1, fuse_a = 40, need_kwh = {NEED_WH / 1000}"
    community = COMMUNITY + f'car = {{{{ {car}, departure = "{departure:%H:%M}" }}}}\n'
    port = free_port()
    table = {"listen": f"127.0.0.1:{port}", "charger_id": "garage", "password": PASSWORD}
    table |= {"phases": 1, "free_charging": True}
    device = {"id": "wallbox", "role": "car", "rated_kw": 7.4, "ocpp": table}
    timing = {"poll_seconds": 0.2, "order_seconds": 6}
    with Neighbourhood(tmp_path, timing, community) as street:
        street.edit("flat", lambda node: node["device"].append(device))
        street.start("flat")
        wait_for_page(street, "/healthz", "the wallbox is not connected")
        charger = street.enter_context(Charger(street, modules, port))

        before_wh = charger.wait_for(status="Preparing")["energy_wh"]
        wait_until(lambda: any(state["amperes"] for state in charger.states), 60)
        done_wh = charger.wait_for(status="SuspendedEVSE", limit=0)["energy_wh"]
        # The node counts to a watt-hour, and learns of each one a moment later.
        assert NEED_WH - 1 <= done_wh - before_wh < NEED_WH + 15
        assert all(s["amperes"] == 0 or 6 <= s["amperes"] <= 16 for s in charger.states)

        # Until the last sample has gone, or the check would watch a moving counter for a minute.
        settled = len(charger.states) + 15
        wait_until(lambda: len(charger.states) > settled)
        findings = deltagrid("node", "check", street.path("flat"), "--json").json
        (found,) = (each for each in findings if each["subject"] == "device wallbox")
        assert found["passed"], found
        assert "through the running node" in found["detail"]
        shown_wh = float(re.search(r"forward_wh ([\d.]+)", found["detail"])[1])
        assert shown_wh == pytest.approx(done_wh, abs=2)
        assert charger.states[-1]["amperes"] == 0

        street.processes["flat"].kill()
        charger.wait_for(status="Charging", limit=None, amperes=32, is_connected=False)

        street.start("flat")
        wait_until(lambda: charger.states[-1]["limit"] is not None, 90)
        charger.unplug()
        last = charger.wait_for(status="Available", stops=1)
        wait_for_page(street, "/metrics", "deltagrid_flex_watts 0.0")
        assert (last["faults"], last["profiles"]) == ([], 1)
