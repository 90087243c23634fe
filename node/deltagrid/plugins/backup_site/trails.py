"""The recent past of each value that the plugin shows."""

from collections import deque

from deltagrid.plugins import Series

__all__ = ["Trails"]

_MOST_STEPS = 180


class Trails:
    """A series can hold no gap, so a missing value starts its trail afresh."""

    def __init__(self, step_s: int) -> None:
        self._step_s = step_s
        self._trails: dict[str, tuple[int, deque[float]]] = {}  # the last step, and the values

    def extend(self, time_s: float, name: str, unit: str, value: float | None, note: str) -> Series:
        """The last of its values is this one. It is empty for None."""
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
