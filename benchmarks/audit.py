"""Verifying, indexing and querying a year of 18 homes, and starting again on its index.

`python -m benchmarks.audit [FOLDER]`. Simulating the year takes about ten minutes, so a FOLDER is
kept, and a `ledger` and an index that it already holds are used again.
"""

import json
import os
import sqlite3
import statistics
import subprocess
import sys
import time
import timeit
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory

from deltagrid.books.auditing import kept_index
from deltagrid.service.store import STORE_FILE, Store
from deltagrid_network.addresses import LOOPBACK, Address, free_port
from tests.components import wait_until
from tests.neighbourhood import COMMUNITY, Neighbourhood

from .market import repeat_day
from .measuring import DELTAGRID, Figure, cpu_s, report, resident_mb, run_process, scenario

_SLOT = 28_400_400  # in the middle of the year
_ROUTES = (
    "/api/statement?from=2023-10&until=2023-11",
    "/api/statement?from=2023-10&until=2023-11&format=html",
    "/community",
    "/community?period=2023-10",
    "/home/6",
    "/home/6?period=2023-10",
    "/audit",
    "/audit/blocks",
    "/audit/rounds/20000",
    f"/audit/slots/{_SLOT}",
)
_YEAR_SLOTS = 365 * 1440
# A simulation throws its keys away, so no node can trade on the year's ledger. This one trades on a
# new ledger, while its pages follow the year's.
_NODE = """
import sys
from pathlib import Path
from deltagrid.cli import main
from deltagrid.service import pages
source = pages.Source(Path(sys.argv.pop(1)), Path(sys.argv.pop(1)))
pages.Source = lambda *_, **__: source
main()
"""


def _verifying(ledger: Path) -> list[Figure]:
    verified = run_process(DELTAGRID, "audit", "verify", ledger)
    return [
        Figure("a year's ledger", ledger.stat().st_size / 1e6, "MB"),
        Figure("audit verify", verified.wall_s, "s", at_most=300),
        Figure("  peak memory", verified.peak_mb, "MB", at_most=300),
    ]


def _stating(ledger: Path, index: Path) -> list[Figure]:
    command, is_new = (DELTAGRID, "audit", "statement", ledger), not index.exists()
    first = run_process(*command)
    building = [
        Figure("verifying and indexing", first.wall_s, "s"),
        Figure("  peak memory", first.peak_mb, "MB"),
    ]
    again_s = statistics.median(run_process(*command).wall_s for _ in range(5))
    return [
        *(building if is_new else []),
        Figure("the index", index.stat().st_size / 1e6, "MB"),
        Figure("audit statement of the whole year, once indexed", again_s, "s", at_most=2),
    ]


def _get(address: Address, route: str) -> bytes:
    with closing(HTTPConnection(*address)) as connection:
        connection.request("GET", route)
        answer = connection.getresponse()
        if answer.status != 200:
            raise ConnectionError(f"{route}: {answer.status}")
        return answer.read()


def _route_ms(address: Address, route: str) -> float:
    return statistics.median(timeit.repeat(lambda: _get(address, route), number=1, repeat=7)) * 1000


def _is_verified(address: Address) -> bool:
    with suppress(ConnectionError):
        return bool(json.loads(_get(address, "/api/status"))["state"] == "verified")
    return False


def _serving(ledger: Path) -> list[Figure]:
    address, started = Address(LOOPBACK, free_port()), time.perf_counter()
    command = [DELTAGRID, "serve", ledger, "--listen", str(address)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            wait_until(lambda: _is_verified(address), 600)
            assert b"Ledger verified" in _get(address, "/community")
            start = Figure("serve, until a verified page", time.perf_counter() - started, "s", 5)
            used = Figure("  its CPU time", cpu_s(server.pid), "s")
            figures = [
                Figure(route, _route_ms(address, route), "ms", at_most=300) for route in _ROUTES
            ]
            return [
                start,
                used,
                *figures,
                Figure("the server's memory", resident_mb(server.pid), "MB"),
            ]
        finally:
            server.terminate()


def _fill_store(folder: Path) -> None:
    Store(folder).close()
    end_slot = int(time.time() // 60)
    rows = ((s, s % 999, 5000 + s % 777, s % 55) for s in range(end_slot - _YEAR_SLOTS, end_slot))
    with closing(sqlite3.connect(folder / STORE_FILE)) as connection, connection:
        connection.executemany("INSERT INTO slots VALUES (?, ?, ?, ?, 0, 0, NULL)", rows)


def _children(pid: int) -> list[int]:
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for path in lists for child in path.read_text().split()]


def _node(ledger: Path, index: Path, folder: Path) -> list[Figure]:
    """A node with a year of minutes in its store, the year's index, and the planner."""
    usual = COMMUNITY.replace("slot_seconds = 1", "").replace("periodic", "delta")
    with Neighbourhood(folder, timing={}, community=usual, update_s=1) as street:
        street.edit("tank", lambda node: node.update(plugin={"planner": {}}))
        _fill_store(street.config("tank").settings.data)
        street.start("sun")  # the steward, and with it a majority
        command = [sys.executable, "-c", _NODE, ledger, index, "node", "run", street.path("tank")]
        started = time.perf_counter()
        node = street.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        street.callback(node.terminate)
        wait_until(lambda: "Ledger verified" in street.get("tank", "/community")[1], 600)
        start_s = time.perf_counter() - started
        assert all(street.get("tank", route)[0] == 200 for route in _ROUTES)
        wait_until(lambda: _children(node.pid), 120)
        time.sleep(70)  # into the next slot, so that the plugin has been given its history
        return [
            Figure("a node, until a verified page", start_s, "s"),
            Figure("  its peak memory", resident_mb(node.pid), "MB", at_most=130),
            Figure(
                "  that of its plugin's process", sum(map(resident_mb, _children(node.pid))), "MB"
            ),
        ]


def _measure(folder: Path) -> list[Figure]:
    ledger = folder / "ledger"
    os.environ["XDG_CACHE_HOME"] = str(folder.resolve() / "cache")
    if not ledger.exists():
        year = repeat_day(scenario("sunny"), 365, folder / "input")
        run_process(DELTAGRID, "simulate", year, "--out", folder)
    with kept_index(ledger) as index, TemporaryDirectory() as street:
        figures = [*_verifying(ledger), *_stating(ledger, index), *_serving(ledger)]
        return [*figures, *_node(ledger, index, Path(street))]


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        report(_measure(Path(sys.argv[1] if sys.argv[1:] else scratch)))
