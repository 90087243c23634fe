"""A street on Fabric in real time, in which every home's node is a process of its own."""

import sys
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

from deltagrid.provision.founding import found_locally
from deltagrid.provision.local_fabric import LocalFabric
from tests.components import wait_until
from tests.neighbourhood import Neighbourhood, midday_zone

__all__ = ["Street"]

_SLOT_S = 30  # with five seconds, 18 nodes on two cores never finish a round together
_FULL_ROUNDS = 6
_PATIENCE_S = 600
_COMMUNITY = """
name = "street"
timezone = "{zone}"
[market]
slot_seconds = {slot_s}
trigger = "periodic"
[tariff]
buy_per_kwh = 0.2
sell_per_kwh = 0.05
[network]
endorsers = {endorsers}
"""
_MEMBER = """[[member]]
id = "{name}"
heater = {{ power_kw = 1.5, capacity_kwh = 100, top_up_from = "23:59" }}
"""


class Street(Neighbourhood):
    """Homes that each have a meter, an inverter and a heater. Every other one has a surplus."""

    def __init__(self, folder: Path, homes: int, endorsers: int) -> None:
        ExitStack.__init__(self)
        self.folder, self.processes, self.houses = folder, {}, {}
        self.power_w = {f"home{n:02}": (3000 * (n % 2), 500) for n in range(1, homes + 1)}
        self.wiring, self._stop = threading.Lock(), threading.Event()
        text = _COMMUNITY.format(zone=midday_zone(), slot_s=_SLOT_S, endorsers=endorsers)
        members = "".join(_MEMBER.format(name=name) for name in self.power_w)
        (path := folder / "community.toml").write_text(text + members)
        found_locally(path, folder / "net", fabric=True)
        self.fabric = LocalFabric(folder / "net")

    def trade(self) -> None:
        """Start the nodes, and let them make rounds with every home in them and serve a page."""
        for name in self.power_w:
            self._build_house(name, {})
        (wiring := threading.Thread(target=self._run_houses, args=[1])).start()
        self.callback(wiring.join)
        self.callback(self._stop.set)
        self.start(*self.houses)
        full_rounds, block, deadline_s = 0, 0, time.monotonic() + _PATIENCE_S
        with closing(self.fabric.ledger(self.fabric.auditor)) as ledger:
            while full_rounds < _FULL_ROUNDS:
                if time.monotonic() > deadline_s:
                    sys.exit(f"only {full_rounds} rounds held every home")
                for committed in ledger.events(block, _SLOT_S):
                    full_rounds += sum(committed.event.round.present) == len(self.houses)
                    block = committed.block
        for name in self.houses:
            wait_until(lambda name=name: self.get(name, "/")[0] == 200, _PATIENCE_S)
