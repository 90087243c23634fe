"""One quantity that a node keeps forecasting: its models, their training and their storage."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from deltagrid.plugins import Series

from .backtest import Forecaster, Issued
from .method import Forecast, Known, UnfitError
from .storage import load_models, save_models

__all__ = ["Track", "as_series"]


_TRAINING_HOURS = range(1, 5)
_REFIT_DAYS_AT_NIGHT = 0.5
_REFIT_DAYS_OTHERWISE = 7  # for a node that is never on at night


def as_series(
    name: str, unit: str, start_s: int, step_s: int, forecast: Forecast | None, notes: Sequence[str]
) -> Series:
    """Turn a forecast into a series. Without a forecast, the series has only its note."""
    curves = [tuple(curve.round(1).tolist()) for curve in forecast or np.empty((3, 0))]
    note = "; ".join(filter(None, notes))[:300]
    return Series(name, unit, start_s, step_s, curves[0], curves[1], curves[2], note)


class Track:
    """Forecasts one quantity. It refits its models at night, and keeps them in a file."""

    def __init__(self, forecaster: Forecaster, path: Path, confidence: float) -> None:
        self.note = ""
        self._forecaster = forecaster
        self._path = path
        self._confidence = confidence
        self._latest: tuple[int, Issued | None] = -1, None
        load_models(path, forecaster)

    def forecast(self, known: Known, steps: int) -> Forecast | None:
        """Give the forecast, made once per step of `known`. `note` says how, or why it is None."""
        if self._latest[0] != known.issued_s:
            self._latest = known.issued_s, self._issue(known, steps)
        issued = self._latest[1]
        return issued.forecast if issued else None

    def reissue(self) -> None:
        self._latest = -1, None

    def _issue(self, known: Known, steps: int) -> Issued | None:
        hour = dt.datetime.fromtimestamp(known.issued_s, ZoneInfo(known.site.timezone)).hour
        refit_days = _REFIT_DAYS_AT_NIGHT if hour in _TRAINING_HOURS else _REFIT_DAYS_OTHERWISE
        fitted_before = self._fitted()
        try:
            issued = self._forecaster.forecast(known, steps, self._confidence, refit_days)
        except UnfitError as error:
            self.note = f"no forecast: {str(error).rpartition('; ')[2]}"
            return None
        if self._fitted() != fitted_before:
            save_models(self._path, self._forecaster)
        passed_over = issued.note.partition("; ")[0]
        self.note = f"{issued.method}, in place of {passed_over}" if passed_over else issued.method
        return issued

    def _fitted(self) -> dict[str, int]:
        return {name: fitted_s for name, (fitted_s, _) in self._forecaster.models.items()}
