"""Seeded faults on real processes. It needs root, Fabric's programs and nftables."""

import argparse
import json
import shutil
import statistics
import tempfile
import threading
from collections import deque
from dataclasses import asdict
from pathlib import Path

from benchmarks.measuring import Figure, report
from tests.faults.schedule import ORDERERS, consensus_of, draw
from tests.faults.street import FailedError
from tests.faults.trial import Result, Trial, trading_street

_PER_NETWORK = 7  # then replaying its blocks costs more than founding another


class Campaign:
    """Seeds that wait to be played, on networks that stand side by side."""

    def __init__(self, seeds: range, out: Path) -> None:
        self.results: list[Result] = []
        self._out = out
        self._waiting = {c: deque(s for s in seeds if consensus_of(s) == c) for c in ORDERERS}
        self._lock = threading.Lock()

    def work(self) -> None:
        while (seed := self._take()) is not None:
            folder, played = Path(tempfile.mkdtemp(prefix=f"{seed}-", dir=self._out)), []
            try:
                with trading_street(folder, consensus := consensus_of(seed)) as street:
                    while seed is not None:
                        played.append(result := Trial(street, draw(seed)).play())
                        self._note(result, folder)
                        is_spent = result.failure or len(played) == _PER_NETWORK
                        seed = None if is_spent else self._take(consensus)
            except FailedError as error:
                self._note(Result(seed, consensus, [], f"at the founding: {error}"), folder)
            else:
                if not played[-1].failure:
                    shutil.rmtree(folder)

    def _take(self, consensus: str | None = None) -> int | None:
        with self._lock:
            seeds = self._waiting[consensus] if consensus else max(self._waiting.values(), key=len)
            return seeds.popleft() if seeds else None

    def _note(self, result: Result, folder: Path) -> None:
        outcome = f"recovered in {result.recovery_s} s"
        if result.failure:
            outcome = f"FAILED: {result.failure} (the logs are in {folder})"
        with self._lock, (self._out / "results.jsonl").open("a") as file:
            self.results.append(result)
            print(json.dumps(asdict(result)), file=file)
            print(f"Seed {result.seed}, {result.consensus}: {outcome}", flush=True)


def figures(results: list[Result], asked: int) -> list[Figure]:
    passed = [result for result in results if not result.failure]
    found = [Figure("Schedules that passed", len(passed), "", at_least=asked)]
    for consensus in ORDERERS:
        if own := [result for result in passed if result.consensus == consensus]:
            slowest = max(own, key=lambda result: result.recovery_s)
            median_s = statistics.median(result.recovery_s for result in own)
            trading_s = max(result.trading_s for result in own)
            restarts = sum(len(result.advised_restarts) for result in own)
            found += [
                Figure(f"{consensus}: median recovery", median_s, "s"),
                Figure(
                    f"{consensus}: slowest recovery (seed {slowest.seed})", slowest.recovery_s, "s"
                ),
                Figure(f"{consensus}: slowest return to trading", trading_s, "s"),
                Figure(f"{consensus}: orderers restarted on advice", restarts, ""),
            ]
    counts = {
        "Healthy samples of status": sum(r.healthy_samples for r in results),
        "  after which the first submission failed": sum(r.failed_submissions for r in results),
        "Exits of Fabric's programs that nobody stopped": sum(len(r.exits) for r in passed),
    }
    return found + [Figure(name, count, "") for name, count in counts.items()]


def _seeds(text: str) -> range:
    first, _, last = text.partition("-")
    if not (seeds := range(int(first), int(last or first) + 1)):
        raise ValueError(text)
    return seeds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="?", type=_seeds, default="1-50", help="such as 7 or 1-50")
    parser.add_argument("--networks", type=int, default=4, help="how many run side by side")
    parser.add_argument("--out", type=Path, help="a folder for results.jsonl and failures' logs")
    options = parser.parse_args()
    out = (options.out or Path(tempfile.mkdtemp(prefix="faults-"))).resolve()
    out.mkdir(parents=True, exist_ok=True)
    print(f"Each result is added to {out / 'results.jsonl'}", flush=True)
    campaign = Campaign(options.seeds, out)
    workers = [threading.Thread(target=campaign.work, daemon=True) for _ in range(options.networks)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    report(figures(campaign.results, len(options.seeds)))


if __name__ == "__main__":
    main()
