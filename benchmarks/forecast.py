"""Time and memory of each kind's default method, on one core and a year of synthetic data."""

import os
import statistics
import sys
import timeit
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from deltagrid.model.sun import Site, sun_at
from deltagrid.plugins.forecast.method import Known
from deltagrid.plugins.forecast.storage import load_arrays, save_arrays

from .measuring import Figure, report, run_process

_SITE = Site(40.5, -3.4, "Europe/Madrid")
_KINDS = ("day_ahead", "intra_day", "pv", "load")
_STEPS = 24


def _year(name: str, step_s: int) -> Known:
    random, count = np.random.default_rng(1), 365 * 86_400 // step_s
    start_s = 1_735_725_600  # so that the year ends in daylight
    times_s = start_s + (np.arange(count + _STEPS) + 0.5) * step_s
    clouds = np.convolve(random.normal(0, 1, len(times_s)), np.hanning(24), "same") / 8
    ghi = sun_at(_SITE, times_s).clear_sky_w_m2 * np.clip(0.7 + clouds, 0.1, 1.1)
    temperature = 15 + ghi / 60 + 5 * clouds
    weather = {"ghi": ghi * random.uniform(0.7, 1.3, len(ghi)), "temperature": temperature}
    measured = random.gamma(9, 40, len(ghi)) + 9 * temperature if name == "load" else ghi
    return Known(_SITE, start_s, step_s, measured[:count], {} if name == "intra_day" else weather)


def _train(folder: Path) -> None:
    """A night's work on a home with a sensor: all four kinds, one after another."""
    for name in _KINDS:
        kind = import_module(f"deltagrid.plugins.forecast.{name}").KIND
        model = kind.methods["default"].fit(_year(name, kind.step_s).until(10**9, 0))
        save_arrays(folder / f"{name}.npz", model)


def _forecast_ms(name: str, folder: Path) -> float:
    kind = import_module(f"deltagrid.plugins.forecast.{name}").KIND
    model, known = load_arrays(folder / f"{name}.npz"), _year(name, kind.step_s)

    def predict() -> object:
        return kind.methods["default"].predict(model, known, _STEPS, 0.8)

    return 1000 * statistics.median(timeit.repeat(predict, number=1, repeat=9))


if __name__ == "__main__":
    if sys.argv[1:]:
        _train(Path(sys.argv[1]))
        sys.exit()
    if len(cores := os.sched_getaffinity(0)) > 1:
        # Start again, since numpy has counted the cores already and made a thread for each.
        os.sched_setaffinity(0, {max(cores)})
        os.execv(sys.executable, sys.orig_argv)
    with TemporaryDirectory() as scratch:
        night = run_process(sys.executable, "-m", __spec__.name, scratch)
        report(
            [
                Figure("a night's training, all four kinds", night.wall_s, "s", at_most=120),
                Figure("  peak memory", night.peak_mb, "MB", at_most=500),
                Figure(
                    "  models on disk",
                    sum(p.stat().st_size for p in Path(scratch).iterdir()) / 1e6,
                    "MB",
                ),
                *(
                    Figure(f"a forecast, {n}", _forecast_ms(n, Path(scratch)), "ms", at_most=100)
                    for n in _KINDS
                ),
            ]
        )
