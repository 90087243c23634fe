"""The power and energy at a wallbox's socket, from its samples."""

from collections import deque
from collections.abc import Sequence

from .counter import Counter
from .samples import Sample
from .timing import NEVER_S, is_within

__all__ = ["Meter"]

_SHORTEST_LIFE_S, _LONGEST_LIFE_S = 45, 150
_ONE_MOMENT_S = 3  # some wallboxes stamp each value of a sample apart
_SLOPE_S, _SHORTEST_SLOPE_S = 30, 5


class Meter:
    """Keeps the present values apart from those that waited in the wallbox's queue.

    Times named `stamp` are by the wallbox's clock, and the others by the node's.
    """

    def __init__(self, phases: int) -> None:
        self.counter = Counter()
        self.phases = phases  # or more, once this car is seen to use more
        self.interval_s: int | None = None  # between samples, if the wallbox has said
        self._power_w = 0.0
        self._recent: deque[tuple[float, float]] = deque(maxlen=64)  # stamps and energies
        self.forget()

    def forget(self) -> None:
        """Drop what ages, as after a gap in the connection."""
        self.state_of_charge: float | None = None
        self.has_present_energy = False
        self.sampled_at_s = self._power_at_s = self._measured_at_s = NEVER_S
        self.forget_stamps()

    def forget_stamps(self) -> None:
        """The wallbox's clock has been set, so its earlier stamps give no order."""
        self._stamp_s = self._rest_stamp_s = NEVER_S
        self._recent.clear()

    @property
    def life_s(self) -> float:
        """How long a sampled power counts as the present one."""
        return min(max(2.5 * (self.interval_s or 60), _SHORTEST_LIFE_S), _LONGEST_LIFE_S)

    def power_w(self, now_s: float) -> float | None:
        return self._power_w if is_within(self.life_s, self._power_at_s, now_s) else None

    def note_rest(self, stamp_s: float, now_s: float) -> None:
        """The current has stopped. A sample from before that moment may still arrive."""
        self._power_w, self._power_at_s, self._rest_stamp_s = 0.0, now_s, stamp_s
        self._recent.clear()

    def note_flow(self, now_s: float, *, is_starting: bool) -> None:
        """A current flows. If it has only just begun, the last power holds until a sample comes."""
        if is_starting:
            self._power_w, self._power_at_s = self.power_w(now_s) or 0.0, now_s
        elif not self._power_w:
            self._power_at_s = NEVER_S
        self._rest_stamp_s = NEVER_S
        self._recent.clear()

    def take(self, samples: Sequence[Sample], present_stamp_s: float | None, now_s: float) -> None:
        """Take in one message, oldest sample first. It may have a stamp that means now."""
        for sample in samples:
            is_present = (
                present_stamp_s is not None
                and not sample.is_repeat
                and sample.stamp_s >= max(self._stamp_s, present_stamp_s - _ONE_MOMENT_S)
            )
            if sample.energy_wh is not None:
                self.counter.take(sample.energy_wh, sample.stamp_s, is_present=is_present)
                self.has_present_energy |= is_present
            if is_present:
                self._take_present(sample, now_s)

    def _take_present(self, sample: Sample, now_s: float) -> None:
        self.sampled_at_s, self._stamp_s = now_s, sample.stamp_s
        self.state_of_charge = sample.state_of_charge or self.state_of_charge
        self.phases = max(self.phases, sample.phases)
        if (power_w := sample.power_w) is not None:
            self._measured_at_s = now_s
        elif sample.energy_wh is not None and not is_within(
            self.life_s, self._measured_at_s, now_s
        ):
            power_w = self._slope_w(sample.stamp_s)
        if power_w is not None and sample.stamp_s > self._rest_stamp_s:
            self._power_w, self._power_at_s = power_w, now_s

    def _slope_w(self, stamp_s: float) -> float | None:
        """The counter's recent rise, for a wallbox that gives neither power nor currents."""
        recent, energy_wh = self._recent, self.counter.total_wh or 0
        recent.append((stamp_s, energy_wh))
        while len(recent) > 2 and stamp_s - recent[1][0] >= _SLOPE_S:
            recent.popleft()
        seconds, risen_wh = stamp_s - recent[0][0], energy_wh - recent[0][1]
        return risen_wh * 3600 / seconds if seconds >= _SHORTEST_SLOPE_S and risen_wh >= 0 else None
