"""The default method's inputs: what the sky has done, and where the sun will be."""

import numpy as np

from ..method import Floats
from .sky import DAY, LEADS, Ints, Sky

__all__ = ["issue_features", "lead_features"]


def issue_features(sky: Sky, at: Ints) -> Floats:
    """Describe the recent sky, with a row for each issue. The latest index comes first."""
    lags = sky.latest[at[:, None] - np.arange(1, 9)]
    now, changes = lags[:, :1], sky.changes()
    means = sky.mean(sky.index, at, np.array([4, 8, 16, 40, DAY]), now)
    unrest = np.sqrt(sky.mean(changes, at, np.array([1, 3, 8, 24, DAY]), 0.05))
    hour = sky.sun.solar_hour[at] * np.pi / 12
    return np.column_stack(
        [
            now,
            lags[:, 1:4] - now,
            means,
            unrest,
            lags.max(axis=1),
            lags.min(axis=1),
            np.sqrt(np.abs(now - 1)),
            np.log1p(sky.age_steps[at - 1]),
            np.maximum(sky.sun.cos_zenith[at - 1], 0),
            np.sin(hour),
        ]
    )


def lead_features(sky: Sky, at: Ints) -> Floats:
    """Describe the sun at the steps ahead, as an array of issues by leads by features."""
    ahead = sky.ahead(at)
    hour = sky.sun.solar_hour[ahead] * np.pi / 12
    noon_height = sky.sun.cos_zenith[at[:, None] - np.arange(0, DAY, 2)].max(axis=1)
    columns = [
        np.broadcast_to(np.log1p(np.arange(LEADS)), ahead.shape),
        np.maximum(sky.sun.cos_zenith[ahead], 0),
        np.sin(hour),
        np.broadcast_to(np.round(noon_height[:, None], 1), ahead.shape),  # too coarse for a date
    ]
    return np.stack(columns, axis=2)
