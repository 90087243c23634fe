"""Arrays on disk, in numpy's own format. Nothing is pickled, so loading runs no code."""

import logging
import zlib
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from .backtest import Forecaster
from .method import Model

__all__ = ["load_arrays", "load_models", "save_arrays", "save_models"]

_log = logging.getLogger(__name__)

_VERSION_KEY, _FORMAT_VERSION = "format_version", 1
_FITTED = "fitted_s"


def save_arrays(path: Path, arrays: Model) -> None:
    draft = path.with_name(f".{path.name}.new")
    with draft.open("wb") as file:
        stamped = {**arrays, _VERSION_KEY: np.array(_FORMAT_VERSION)}
        np.savez_compressed(file, allow_pickle=False, **stamped)
    draft.replace(path)


def load_arrays(path: Path) -> Model:
    """Read saved arrays. A missing or damaged file gives none: they can all be learnt again."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        if arrays.pop(_VERSION_KEY) != _FORMAT_VERSION:
            raise ValueError("it is of another format")
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, KeyError, EOFError, BadZipFile, zlib.error) as error:
        _log.warning("%s is passed over: %s", path, error)
        return {}
    return arrays


def save_models(path: Path, forecaster: Forecaster) -> None:
    arrays: Model = {}
    for name, (fitted_s, model) in forecaster.models.items():
        if not isinstance(model, str):
            parts = {**model, _FITTED: np.array(fitted_s)}
            arrays |= {f"{name}:{key}": array for key, array in parts.items()}
    save_arrays(path, arrays)


def load_models(path: Path, forecaster: Forecaster) -> None:
    arrays = load_arrays(path)
    for name, _ in forecaster.methods:
        prefix = f"{name}:"
        model = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
        if model:
            forecaster.models[name] = int(model.pop(_FITTED).item()), model
