"""Irradiance every 15 minutes, up to six hours ahead, from a site's own measurements."""

from collections.abc import Iterator

import numpy as np

from deltagrid.model.sun import sun_at

from ..backtest import Issue
from ..kind import Kind
from ..method import Known
from .baselines import Boosting, Persistence
from .blend import Blend
from .index_method import IndexMethod
from .lstm import Lstm
from .sky import LEADS, STEP_S

__all__ = ["KIND"]


def _issues(data: Known, first: int) -> Iterator[Issue]:
    sun = sun_at(data.site, data.middles_s(first, len(data.measured)))
    for step in np.flatnonzero(sun.cos_zenith > 0):
        yield Issue(first + int(step), LEADS)


KIND = Kind(
    STEP_S,
    _issues,
    {
        "default": IndexMethod(Blend(), least_days=14, refit_days=61),
        "lstm": IndexMethod(Lstm(), least_days=14, refit_days=92, laplace=True),
        "boosting": IndexMethod(Boosting(), least_days=14, refit_days=92),
        "persistence": IndexMethod(Persistence(), least_days=0, refit_days=30),
    },
    ("default", "persistence"),
)
