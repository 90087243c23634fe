"""Values by step of Unix time, kept for a while: weather, a sensor's readings, past forecasts."""

import numpy as np

from .method import Floats, Model

__all__ = ["Memory"]


class Memory:
    """Values by name and step number, which can be saved as arrays."""

    def __init__(self, stored: Model) -> None:
        self._values: dict[str, dict[int, float]] = {
            name: {int(step): value for step, value in pairs.reshape(-1, 2).tolist()}
            for name, pairs in stored.items()
        }

    def __getitem__(self, name: str) -> dict[int, float]:
        return self._values.setdefault(name, {})

    def between(self, name: str, steps: range) -> Floats:
        values = self[name]
        return np.array([values.get(step, np.nan) for step in steps], dtype=np.float64)

    def forget_before(self, name: str, first_step: int) -> None:
        self._values[name] = {step: v for step, v in self[name].items() if step >= first_step}

    def arrays(self) -> Model:
        return {name: np.array(list(values.items())) for name, values in self._values.items()}
