"""Weeks of mishaps: `python -m benchmarks.life [FIRST_SEED [COUNT]]`, or one seed to replay it."""

import sys
import time
from concurrent.futures import ProcessPoolExecutor

from tests.life.schedule import draw
from tests.life.verdict import Verdict, live

from .measuring import Figure, report


def _verdict(seed: int) -> Verdict:
    try:
        return live(seed)
    except Exception as error:  # a crash fails its seed, and the others still run
        return Verdict([f"it crashed: {error!r}"], "", 0, 0, {})


def main(first_seed: int = 0, count: int = 0) -> None:
    seeds = range(first_seed, first_seed + (count or (1 if sys.argv[1:] else 1000)))
    started_s, verdicts = time.perf_counter(), []
    with ProcessPoolExecutor() as pool:
        for seed, verdict in zip(seeds, pool.map(_verdict, seeds), strict=True):
            verdicts.append(verdict)
            if verdict.complaints:
                print(draw(seed), *verdict.complaints, sep="\n", flush=True)
    metered_kwh = sum(verdict.metered_kwh for verdict in verdicts)
    unbilled_kwh = sum(verdict.unbilled_kwh for verdict in verdicts)
    report(
        [
            Figure(
                "Weeks that pass", sum(not v.complaints for v in verdicts), "", at_least=len(seeds)
            ),
            Figure("Mishaps", sum(len(draw(seed).mishaps) for seed in seeds), ""),
            Figure("Energy that no record held", 100 * unbilled_kwh / max(metered_kwh, 1), "%"),
            Figure("Time", time.perf_counter() - started_s, "s"),
        ]
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
