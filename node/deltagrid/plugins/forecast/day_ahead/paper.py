"""The methods of Moreno et al. 2020 (doi:10.1109/ACCESS.2020.3036140).

They are similar hours, an ensemble of perceptrons, and a hybrid of the two.
"""

import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..method import Floats, Forecast, Known, Model, UnfitError
from .cloud import cloud_classes, cover_of
from .days import Days, Mask, days_of, ratio, shifted
from .intervals import class_errors, laplace_forecast

__all__ = ["Paper"]

_LEAST_DAYS = 7
_RECENT_DAYS = 60
_MEMBERS = 6
_FOLDS = 3
_SUN_TOLERANCE = 0.1
# Weights to try on the squared differences of cover, then temperature, at t-1, t and t+1.
_WEIGHTS = np.array(
    [np.kron([1, warmth], [side, 1, side]) for warmth in (0, 0.02, 0.2, 1) for side in (0.2, 1)]
)


@dataclass
class Paper:
    """One of Moreno's three methods. The hybrid's model holds the models of the other two."""

    name: Literal["similar-hours", "network", "hybrid"]
    refit_days: int = 7

    def fit(self, known: Known) -> Model:
        days = days_of(known)
        inputs = _inputs(days, "temperature" in days.weather)
        rows = np.isfinite(days.measured) & np.isfinite(inputs).all(axis=-1)
        days.require(np.isfinite(days.measured), _LEAST_DAYS)
        days.require(rows, _LEAST_DAYS, "past forecasts of cloud cover or irradiance")
        recent = rows & (days.day_numbers > days.day_numbers[rows].max() - _RECENT_DAYS)
        model: Model = {"temperature": np.array("temperature" in days.weather)}
        past = {}
        if self.name != "network":
            tried = _similar(days, inputs, recent, _WEIGHTS)
            best = np.argmin(np.nansum(np.abs(tried - days.measured), axis=(1, 2)))
            model["weights"], past["similar-hours"] = _WEIGHTS[best], tried[best]
        if self.name != "similar-hours":
            members, past["network"] = _fit_network(days, inputs, rows)
            model |= members
        if self.name == "hybrid":
            classes, shares = cloud_classes(days), np.linspace(0, 1, 21)
            mixes = np.array([_mix(w, past["similar-hours"], past["network"]) for w in shares])
            errors, chosen = np.nan_to_num(np.abs(mixes - days.measured)), np.full(3, 0.5)
            for each in np.unique(classes[recent]):
                chosen[each] = shares[errors[:, recent & (classes == each)].sum(axis=1).argmin()]
            model["shares"] = chosen
            past["hybrid"] = _mix(chosen[classes], past["similar-hours"], past["network"])
        return model | {f"errors.{name}": class_errors(days, each) for name, each in past.items()}

    def predict(self, model: Model, known: Known, steps: int, confidence: float) -> Forecast:
        days = days_of(known, steps)
        inputs, targets = _inputs(days, bool(model["temperature"])), days.targets
        if np.isnan(inputs[targets]).any():
            raise UnfitError("the weather forecast does not cover these hours")
        similar, network = np.zeros((2, *targets.shape))
        if self.name != "network":
            similar = _similar(days, inputs, targets, np.asarray(model["weights"], float)[None])[0]
        if self.name != "similar-hours":
            network[targets] = _network(model, inputs[targets]).mean(axis=0)
        if self.name == "hybrid":
            table = _mix(np.asarray(model["shares"], float)[cloud_classes(days)], similar, network)
        else:
            table = network if self.name == "network" else similar
        if np.isnan(table[targets]).any():
            raise UnfitError("no past hour is like some of these")
        errors = np.asarray(model[f"errors.{self.name}"], float)
        return laplace_forecast(errors, days, table, confidence)


def _mix(share: Floats | float, similar: Floats, network: Floats) -> Floats:
    return share * similar + (1 - share) * network


def _inputs(days: Days, with_temperature: bool) -> Floats:
    """Stack cover and temperature at t-1, t and t+1, then the sun at t. Each spans about 1."""
    cover = cover_of(days)
    celsius = days.weather.get("temperature", cover * np.nan) if with_temperature else cover * 0
    around = [shifted(each, hours) for each in (cover, celsius / 30) for hours in (-1, 0, 1)]
    return np.stack([*around, days.extraterrestrial_w_m2 / 1000], axis=-1)


def _similar(days: Days, inputs: Floats, targets: Mask, weights: Floats) -> Floats:
    """Forecast from similar hours of earlier days. It gives a table for each row of weights."""
    top, day = days.extraterrestrial_w_m2, days.day_numbers
    usable = np.isfinite(days.measured) & np.isfinite(inputs).all(axis=-1)
    clearness = np.minimum(ratio(days.measured, top), 2)
    tables = np.full((len(weights), *top.shape), np.nan)
    for target_day, hour in zip(*np.nonzero(targets), strict=True):
        near = np.s_[:target_day, max(hour - 1, 0) : hour + 2]
        sun = top[target_day, hour]
        unlike = np.where(usable[near], np.abs(top[near] - sun), np.inf)
        if not usable[near].any():
            tables[:, target_day, hour] = 0 if sun < 50 else np.nan
            continue
        # At dawn, the sun changes by over a tenth from day to day: the three nearest then serve.
        third = np.sort(unlike[usable[near]])[:3].max()
        chosen = unlike <= max(_SUN_TOLERANCE * sun, third)
        distances = weights @ ((inputs[near][chosen] - inputs[target_day, hour])[:, :6] ** 2).T
        best = np.argsort(distances - 1e-12 * day[near][chosen], axis=1)[:, :3]  # ties: the latest
        tables[:, target_day, hour] = sun * clearness[near][chosen][best].mean(axis=1)
    return tables


def _fit_network(days: Days, inputs: Floats, rows: Mask) -> tuple[Model, Floats]:
    """Train the ensemble. Also forecast each past hour, by members not trained on its day."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    seen, wanted = inputs[rows], days.measured[rows] / 1000
    folds = np.unique(days.day_numbers[rows], return_inverse=True)[1] % _FOLDS
    held = folds == np.arange(_MEMBERS)[:, None] % _FOLDS
    layers = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # stopping early is meant
        for seed, out in enumerate(held):
            member = MLPRegressor(
                hidden_layer_sizes=(10,),
                activation="logistic",
                solver="lbfgs",
                alpha=0.01,
                max_iter=60,
                random_state=seed,
            ).fit(_centred(seen[~out]), wanted[~out])
            layers.append((*member.coefs_, *member.intercepts_))
    model: Model = {f"net.{n}": np.array(part) for n, part in enumerate(zip(*layers, strict=True))}
    past = np.full(rows.shape, np.nan)
    past[rows] = (_network(model, seen) * held).sum(axis=0) / held.sum(axis=0)
    return model, past


def _centred(inputs: Floats) -> Floats:
    return 3 * (inputs - 0.5)


def _network(model: Model, inputs: Floats) -> Floats:
    """Give each ensemble member's forecast in W/m2, as an array of members by input rows."""
    first, second, first_bias, second_bias = (
        np.asarray(model[f"net.{n}"], float) for n in range(4)
    )
    hidden = 0.5 + 0.5 * np.tanh((_centred(inputs) @ first + first_bias[:, None]) / 2)
    return np.asarray(np.maximum((hidden @ second)[..., 0] + second_bias, 0) * 1000, float)
