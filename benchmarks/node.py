"""A node and the testbed: collecting readings, idling, writing, and running for a week."""

import statistics
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from deltagrid.files.scenario import load_scenario
from deltagrid.iec61850.neighbours import MmsNeighbours
from deltagrid.lab.options import narrowed
from deltagrid.lab.synthetic import write_synthetic_community
from deltagrid.lab.testbed import open_testbed
from deltagrid.service.credentials import read_peers
from tests.components import wait_until
from tests.neighbourhood import COMMUNITY, Neighbourhood

from .measuring import DELTAGRID, Figure, cpu_s, report, resident_mb, run_process, scenario

_IDLE_S = 60


def _collecting(folder: Path) -> list[Figure]:
    """From 18 neighbours, with every TLS handshake; both ends share this machine."""
    community = write_synthetic_community(folder, members=19)
    hour = narrowed(load_scenario(community), None, "01:00", None)
    with open_testbed(hour, community, folder / "ledger") as testbed:
        testbed.run(lambda: None)
        leader, *others = testbed.nodes.values()
        names, times_ms = [node.config.settings.member for node in others], []
        peers = read_peers(leader.config.settings.cards)
        neighbours = MmsNeighbours(leader.credentials.identity, lambda: peers, 10)
        for _ in range(30):
            started = time.perf_counter()
            assert len(neighbours.collect(hour.end_slot, names)) == 18
            times_ms.append((time.perf_counter() - started) * 1000)
        neighbours.close()
    return [
        Figure("collecting 18 readings, median", statistics.median(times_ms), "ms", at_most=500),
        Figure("  slowest of 30", max(times_ms), "ms", at_most=500),
    ]


def _idling(folder: Path) -> list[Figure]:
    """A process with default settings, and a meter, an inverter and a heater that report."""
    usual = COMMUNITY.replace("slot_seconds = 1", "").replace("periodic", "delta")
    with Neighbourhood(folder, timing={}, community=usual, update_s=1) as street:
        street.start(*street.houses)
        wait_until(lambda: street.get("tank", "/metrics")[0] == 200, 120)
        time.sleep(15)
        pid = street.processes["tank"].pid
        before_s = cpu_s(pid)
        time.sleep(_IDLE_S)
        percent = (cpu_s(pid) - before_s) / _IDLE_S * 100
        return [
            Figure("an idle node's memory", resident_mb(pid), "MB", at_most=100),
            Figure("  its share of a core", percent, "%", at_most=3),
        ]


def _written_bytes() -> int:
    return int(Path("/proc/thread-self/io").read_text().split("wchar:")[1].split()[0])


def _a_week(folder: Path) -> list[Figure]:
    """Three nodes and their IEDs in this process."""
    community = write_synthetic_community(folder, members=3, days=7)
    memory_mb, written = [], []
    with open_testbed(load_scenario(community), community, folder / "ledger") as testbed:
        store = next(iter(testbed.nodes.values())).local.store
        save = store.save

        def counted_save(*arguments: object) -> None:
            before = _written_bytes()
            save(*arguments)
            written.append(_written_bytes() - before)

        def note_memory() -> None:
            if testbed.time_s() // 60 % 1440 == 0:
                memory_mb.append(resident_mb())

        store.save = counted_save
        testbed.run(note_memory)
    return [
        Figure("written to a node's store each day", sum(written) / 7e6, "MB"),
        Figure("  in flushes", len(written) / 7, ""),
        Figure(
            "memory gained from day 2 to day 7, three nodes", memory_mb[-1] - memory_mb[1], "MB"
        ),
    ]


def _commands(folder: Path) -> list[Figure]:
    sunny = run_process(DELTAGRID, "testbed", scenario("sunny"), "--out", folder)
    return [
        Figure("demo", run_process(DELTAGRID, "demo", "--out", folder).wall_s, "s", at_most=60),
        Figure("testbed, 18 homes, the sunny day", sunny.wall_s, "s"),
    ]


if __name__ == "__main__":
    figures = []
    for measure in (_collecting, _idling, _a_week, _commands):
        with TemporaryDirectory() as scratch:
            figures += measure(Path(scratch))
    report(figures)
