"""Verifying, indexing and querying a year of 18 homes.

`python -m benchmarks.audit [FOLDER]`. Simulating the year takes about ten minutes, so a FOLDER is
kept, and its ledger and index are used again.
"""

import statistics
import subprocess
import sys
import time
import timeit
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory

from deltagrid.books.index.follower import Follower
from deltagrid_network.addresses import LOOPBACK, Address, free_port

from .market import repeat_day
from .measuring import DELTAGRID, Figure, report, resident_mb, run_process, scenario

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


def _verifying(ledger: Path) -> list[Figure]:
    verified = run_process(DELTAGRID, "audit", "verify", ledger)
    return [
        Figure("a year's ledger", ledger.stat().st_size / 1e6, "MB"),
        Figure("audit verify", verified.wall_s, "s", at_most=300),
        Figure("  peak memory", verified.peak_mb, "MB", at_most=300),
    ]


def _indexing(ledger: Path, index: Path) -> list[Figure]:
    if index.exists():
        return []
    started = time.perf_counter()
    with closing(Follower(ledger, index)) as follower:
        follower.catch_up()
    return [
        Figure("verifying and indexing", time.perf_counter() - started, "s"),
        Figure("  the index", index.stat().st_size / 1e6, "MB"),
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


def _serving(ledger: Path, index: Path) -> list[Figure]:
    """Just after a start, so that the server is verifying the year again meanwhile."""
    address = Address(LOOPBACK, free_port())
    command = [DELTAGRID, "serve", ledger, "--index", index, "--listen", str(address)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            while server.poll() is None:
                with suppress(ConnectionError):
                    _get(address, "/audit")
                    break
                time.sleep(0.5)
            figures = [
                Figure(route, _route_ms(address, route), "ms", at_most=300) for route in _ROUTES
            ]
            return [*figures, Figure("the server's memory", resident_mb(server.pid), "MB")]
        finally:
            server.terminate()


def _measure(folder: Path) -> list[Figure]:
    ledger, index = folder / "ledger", folder / "index"
    if not ledger.exists():
        year = repeat_day(scenario("sunny"), 365, folder / "input")
        run_process(DELTAGRID, "simulate", year, "--out", folder)
    return [*_verifying(ledger), *_indexing(ledger, index), *_serving(ledger, index)]


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        report(_measure(Path(sys.argv[1] if sys.argv[1:] else scratch)))
