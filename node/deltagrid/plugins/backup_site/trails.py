"""The recent past of each value that the plugin shows."""

from collections import deque

from deltagrid.plugins import Series

__all__ = ["Trails"]

_MOST_STEPS = 180


class Trails:
    """Keeps recent values by name. A series holds no gap, so a missing value clears its trail."""

    def __init__(self, step_s: int) -> None:
        self._step_s = step_s
        self._trails: dict[str, tuple[int, deque[float]]] = {}  # the last step, and the values

    def extend(self, time_s: float, name: str, unit: str, value: float | None, note: str) -> Series:
        """Add a value, and return the series that ends with it. None gives an empty series."""
        step = int(time_s // self._step_s)
        last_step, values = self._trails.get(name, (step - 1, deque(maxlen=_MOST_STEPS)))
        if value is None or step - last_step not in (0, 1):
            values.clear()
        elif step == last_step and values:
            values.pop()
        if value is not None:
            values.append(round(value, 2))
        self._trails[name] = step, values
        start_s = (step + 1 - len(values)) * self._step_s
        return Series(name, unit, start_s, self._step_s, tuple(values), note=note)
