"""The default method's inputs: what the sky has done, and where the sun will be."""

import numpy as np

from ..method import Floats
from .sky import DAY, LEADS, MEMORY, USUAL_INDEX, Ints, Sky

__all__ = ["issue_features", "lead_features"]


def issue_features(sky: Sky, at: Ints) -> Floats:
    """A row for each issue, with the latest index first."""
    lags = sky.latest[at[:, None] - np.arange(1, 9)]
    now, changes = lags[:, :1], sky.changes()
    means = sky.mean(sky.index, at, np.array([4, 8, 16, 40, DAY]), now)
    climate = sky.mean(sky.index, at, np.array([3 * DAY, MEMORY]), USUAL_INDEX)
    unrest = np.sqrt(sky.mean(changes, at, np.array([1, 3, 8, 24, DAY]), 0.05))
    hour = sky.sun.solar_hour[at] * np.pi / 12
    return np.column_stack(
        [
            now,
            lags[:, 1:4] - now,
            means,
            climate,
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
    """By issue, lead and feature. Past days at the same time show shade and daily cloud."""
    ahead = sky.ahead(at)
    days = DAY * np.arange(1, MEMORY // DAY + 1)
    same_time = sky.index[ahead[..., None] - days]
    seen = np.isfinite(same_time)
    same_time = np.where(seen, same_time, 0)
    hour = sky.sun.solar_hour[ahead] * np.pi / 12
    noon_height = sky.sun.cos_zenith[at[:, None] - np.arange(0, DAY, 2)].max(axis=1)
    columns = [
        np.broadcast_to(np.log1p(np.arange(LEADS)), ahead.shape),
        np.maximum(sky.sun.cos_zenith[ahead], 0),
        np.sin(hour),
        np.broadcast_to(np.round(noon_height[:, None], 1), ahead.shape),  # too coarse for a date
        (same_time.sum(axis=2) + USUAL_INDEX) / (seen.sum(axis=2) + 1),
        np.where(seen.any(axis=2), same_time.max(axis=2), 1),
    ]
    return np.stack(columns, axis=2)
