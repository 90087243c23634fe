"""Nodes as processes of their own, in real time, on IEDs that this process serves.

Slots last a second, so that a fault and its recovery fit in a test.
"""

import json
import secrets
import subprocess
import threading
import time
import tomllib
import urllib.error
import urllib.request
from contextlib import ExitStack, closing, suppress

import tomli_w

from deltagrid.devices.clock import SystemClock
from deltagrid.files.community import load_community
from deltagrid.files.terms import equipment_of
from deltagrid.lab.house import House
from deltagrid.lab.wiring import Wiring
from deltagrid.model.heater import heater_in
from deltagrid.service.ledgers import open_ledger
from deltagrid.service.settings import load_node
from tests.components import wait_until
from tests.runs import COMMAND, deltagrid

COMMUNITY = """
name = "test"
timezone = "{zone}"
[market]
slot_seconds = 1
trigger = "periodic"
[tariff]
buy_per_kwh = 0.2
sell_per_kwh = 0.05
[[member]]
id = "sun"
[[member]]
id = "tank"
heater = {{ power_kw = 1.5, capacity_kwh = 100, top_up_from = "23:59" }}
[[member]]
id = "flat"
"""
TIMING = {"poll_seconds": 0.2, "order_seconds": 3}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def midday_zone():
    """So that neither midnight nor the top-up falls within a test."""
    return f"Etc/GMT{time.gmtime().tm_hour - 12:+d}"


class Neighbourhood(ExitStack):
    def __init__(self, folder, timing=TIMING, community=COMMUNITY, update_s=0.05):
        super().__init__()
        self.folder, self.processes, self.houses = folder, {}, {}
        self.power_w = {"sun": (3600, 0), "tank": (0, 360), "flat": (0, 1800)}
        self.wiring = threading.Lock()
        (folder / "community.toml").write_text(community.format(zone=midday_zone()))
        command = ["network", "init", folder / "community.toml", "--out", folder / "net"]
        assert deltagrid(*command, "--ledger", "embedded").code == 0
        self.ledger_path = folder / "net" / "ledger"
        for name in self.power_w:
            self._build_house(name, timing)
        self.ledger = self.enter_context(closing(open_ledger(self.config("sun").settings.ledger)))
        self._stop = threading.Event()
        wiring = threading.Thread(target=self._run_houses, args=[update_s])
        wiring.start()
        self.callback(wiring.join)
        self.callback(self._stop.set)

    def path(self, name):
        return self.folder / "net" / "homes" / name / "node.toml"

    def config(self, name):
        return load_node(self.path(name))

    def edit(self, name, change):
        settings = tomllib.loads(self.path(name).read_text())
        change(settings)
        draft = self.path(name).with_suffix(".new")
        draft.write_text(tomli_w.dumps(settings))
        draft.replace(self.path(name))

    def start(self, *names):
        for name in names:
            log = self.enter_context((self.folder / f"{name}.log").open("a"))
            process = subprocess.Popen([*COMMAND, "node", "run", self.path(name)], stderr=log)
            self.processes[name] = self.enter_context(process)
            self.callback(process.kill)

    def get(self, name, route):
        """A status and a body; (None, "") while the node does not answer."""
        url = f"http://{tomllib.loads(self.path(name).read_text())['web']['listen']}{route}"
        with suppress(OSError):
            try:
                with _DIRECT.open(url, timeout=10) as answer:
                    return answer.status, answer.read().decode()
            except urllib.error.HTTPError as error:
                return error.code, error.read().decode()
        return None, ""

    def bill(self, name):
        return json.loads(self.ledger.evaluate("bill", name))

    def wait_for_slots(self, count=2, names=("sun", "tank", "flat")):
        """Until the ledger holds these members' readings up to some slots from now."""
        slot = int(time.time()) + count
        wait_until(lambda: all(self.bill(n)["first_unrecorded_slot"] >= slot for n in names), 90)

    def _build_house(self, name, timing):
        community = load_community(self.folder / "community.toml")
        member = community.member(name)
        house = self.houses[name] = House(
            f"T{secrets.token_hex(4)}",
            SystemClock(),
            community.zone,
            grid_w=10_000,
            pv_w=0 if name == "flat" else 4000,
            heater=heater_in(equipment_of(community, name)),
            goose_interface="lo",
            wiring=Wiring(None, member) if member.battery else None,
        )
        self.callback(lambda: [ied.close() for ied in house.ieds.values()])
        house.publish(time.time(), 0, 0)
        self.edit(name, lambda node: node.update(device=house.device_tables(), timing=timing))

    def _run_houses(self, update_s):
        before_s = time.time()
        while not self._stop.wait(update_s):
            with self.wiring:
                now_s = time.time()
                for name, house in self.houses.items():
                    powers_w = self.power_w[name]
                    energies = (round(power_w * (now_s - before_s) / 3.6) for power_w in powers_w)
                    house.run(before_s, now_s - before_s, *energies)
                    house.publish(now_s, *powers_w)
                before_s = now_s
