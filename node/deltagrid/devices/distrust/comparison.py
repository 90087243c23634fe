"""Power against counters: over the same time, both must show about the same energy.

The time runs from one step of the counters to a later one, so that a slow or coarse counter is
judged only by what it has had time to show.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Literal, NamedTuple

from .spell import LONGEST_SILENCE_S, MEMORY_S

__all__ = ["COUNTERS", "Comparison", "Disagreement", "Sample"]

COUNTERS = {"forward_wh": 1, "reverse_wh": -1, "net_wh": 1}
"""The fields of Measurement that count energy, and their signs in the forward energy."""

_AGREEING_FACTOR, _DISAGREEING_FACTOR = 1.5, 2
_GROSS_SHARE = 0.05  # counters for each phase can be large in both directions, and net nothing
_SHORTEST_SPAN_S = 4
_STALE_SPAN_S, _STALE_SPAN_STEPS = 900, 8
_LEAST_SPANS, _LEAST_READINGS = 3, 10
_SPARSE_S, _LEAST_SPARSE_READINGS = (
    15,
    24,
)  # such readings can miss or hit a pulsing load many times
_FIRST_PROOF_S = 10
_PROOF_S = {"reversed": 60, "less": 60, "more": 300}  # once they have agreed
_CLEAR_S, _LONGEST_CLEAR_S = 30, 1800
_STANDING_S, _LONGEST_STANDING_S = 300, 4000  # some meters count only once an hour
_UNKNOWN_PERIOD_S = 500
_OTHER_PHASES_WH = 250  # a sum of three counters can hide three steps


class Sample(NamedTuple):
    """One reading of a device, or of several that together are the grid meter."""

    power_w: float
    countable_w: float  # without a direction that has no counter
    counters_wh: tuple[float, ...]  # each with its sign
    resolution_wh: float
    slack_w: float
    slack_wh: float = 0


class Disagreement(NamedTuple):
    """What the power and the counters showed, each as a mean forward power."""

    kind: Literal["reversed", "more", "less", "standing"]  # said of the counters
    shown_w: float
    counted_w: float


@dataclass
class _Span:
    """What the power has shown in some time. Between two readings, it may have been either."""

    seconds: float = 0
    flowing_s: float = 0
    least_wh: float = 0
    most_wh: float = 0
    shown_wh: float = 0
    readings: int = 0
    steps: int = 0

    def add(self, before: Sample, after: Sample, seconds: float) -> None:
        least_w, most_w = sorted((before.countable_w, after.countable_w))
        self.seconds += seconds
        self.flowing_s += seconds * (abs(before.countable_w) > before.slack_w)
        self.least_wh += least_w * seconds / 3600
        self.most_wh += most_w * seconds / 3600
        self.shown_wh += (before.power_w + after.power_w) * seconds / 7200
        self.readings += 1

    def admits(self, energy_wh: float, factor: float, slack_wh: float = 0) -> bool:
        least_wh = min(self.least_wh / factor, self.least_wh * factor)
        most_wh = max(self.most_wh / factor, self.most_wh * factor)
        return least_wh - slack_wh <= energy_wh <= most_wh + slack_wh

    @property
    def is_narrow(self) -> bool:
        """Whether the power was steady enough for an agreement to prove something."""
        return abs(self.most_wh - self.least_wh) <= abs(self.most_wh + self.least_wh) / 2


class Comparison:
    """The running comparison of one meter's power with its counters."""

    def __init__(self) -> None:
        self.verdict: Disagreement | None = None
        self.suspicions: list[Disagreement] = []  # the latest, since they last agreed
        self.has_agreed = self.has_stepped = False
        self._last: Sample | None = None
        self._read_s = self._changed_s = 0.0
        self._span, self._still = _Span(), _Span()
        self._start_wh: tuple[float, ...] | None = None
        self._smallest_step_wh = math.inf
        self._periods_s = deque([float(_UNKNOWN_PERIOD_S)], maxlen=4)
        self._proof = self._suspected_s = self._disagreed_at_s = 0.0
        self._agreements, self._clear_s = 0, _CLEAR_S
        self._later_steps = 0  # since they were last found standing

    @property
    def is_suspect(self) -> bool:
        return bool(self.verdict or self.suspicions)

    @property
    def counts_again(self) -> bool:
        """Whether counters that stood have moved on, beyond the step in which they may catch up."""
        return bool(self.verdict and self.verdict.kind == "standing" and self._later_steps > 1)

    @property
    def power_w(self) -> float:
        return self._last.power_w if self._last else 0

    def take(self, now_s: float, sample: Sample | None) -> None:
        """Take in a reading, or None if it lacks the power or a counter."""
        if self.verdict and now_s - self._disagreed_at_s > MEMORY_S:
            self.verdict = None
        if sample is None:
            return
        last, silence_s, self._last, self._read_s = self._last, now_s - self._read_s, sample, now_s
        self._later_steps += last is not None and sample.counters_wh != last.counters_wh
        if last is None or silence_s > LONGEST_SILENCE_S or _is_other_series(last, sample):
            self._span, self._still, self._start_wh, self._changed_s = _Span(), _Span(), None, now_s
            return
        # A slow device repeats its last report, which is no new evidence of the power.
        if sample[:3] != last[:3] or now_s - self._changed_s > LONGEST_SILENCE_S:
            for span in (self._span, self._still):
                span.add(last, sample, now_s - self._changed_s)
            self._changed_s = now_s
        if sample.counters_wh != last.counters_wh:
            self._take_step(now_s, last, sample)
        else:
            self._judge_standing(now_s, sample)

    def _take_step(self, now_s: float, last: Sample, sample: Sample) -> None:
        steps_wh = (abs(b - a) for a, b in zip(last.counters_wh, sample.counters_wh, strict=True))
        self._smallest_step_wh = min(self._smallest_step_wh, *filter(None, steps_wh))
        self._periods_s.append(self._still.flowing_s)
        self._still, self.has_stepped = _Span(), True
        self._span.steps += 1
        if self._start_wh is None or self._judge_span(now_s, self._start_wh, sample):
            self._span, self._start_wh = _Span(), sample.counters_wh

    def _judge_span(self, now_s: float, start_wh: tuple[float, ...], sample: Sample) -> bool:
        """Returns whether the span is finished. One that proves nothing yet goes on."""
        span = self._span
        if span.seconds < _SHORTEST_SPAN_S:
            return False
        counts_wh = [b - a for a, b in zip(start_wh, sample.counters_wh, strict=True)]
        counted_wh = sum(counts_wh)
        slack_wh = self._slack_wh(sample, span.seconds) + _GROSS_SHARE * sum(map(abs, counts_wh))
        if not span.admits(counted_wh, _DISAGREEING_FACTOR, slack_wh):
            self._note_disagreement(now_s, span, counted_wh)
            return True
        is_telling = abs(counted_wh) > 1.5 * self._quantum_wh(sample)
        agrees = is_telling and span.admits(counted_wh, _AGREEING_FACTOR)
        if agrees and span.is_narrow:
            self.has_agreed, self._agreements = True, self._agreements + 1
            is_over = now_s - self._disagreed_at_s >= self._clear_s
            if self.verdict and self._agreements >= _LEAST_SPANS and is_over:
                # A wrong value can be right by chance, so each relapse takes longer to clear.
                self.verdict, self._clear_s = None, min(4 * self._clear_s, _LONGEST_CLEAR_S)
        if agrees or (span.seconds >= _STALE_SPAN_S and span.steps >= _STALE_SPAN_STEPS):
            self.suspicions, self._proof, self._suspected_s = [], 0, 0
            return True
        return False

    def _note_disagreement(self, now_s: float, span: _Span, counted_wh: float) -> None:
        shown_w, counted_w = (wh * 3600 / span.seconds for wh in (span.shown_wh, counted_wh))
        found = Disagreement(
            "more" if abs(counted_w) > abs(shown_w) else "less", shown_w, counted_w
        )
        if shown_w and 1 / _DISAGREEING_FACTOR <= -counted_w / shown_w <= _DISAGREEING_FACTOR:
            found = found._replace(kind="reversed")
        is_sparse = span.seconds > _SPARSE_S * span.readings
        if is_sparse and (found.kind == "more" or self.has_agreed):
            self._proof += min(span.readings, 2) / _LEAST_SPARSE_READINGS
        else:
            self._proof += span.readings / _LEAST_READINGS
        self.suspicions = [*self.suspicions, found][-_LEAST_SPANS:]
        self._suspected_s += span.seconds
        self._disagreed_at_s, self._agreements = now_s, 0
        needed_s = _PROOF_S[found.kind] if self.has_agreed else _FIRST_PROOF_S
        is_proven = self._proof > 0.999 and self._suspected_s >= needed_s
        if is_proven and len(self.suspicions) == _LEAST_SPANS:
            is_new = all(self.verdict and self.verdict.kind != s.kind for s in self.suspicions)
            self.verdict = found if is_new or not self.verdict else self.verdict

    def _judge_standing(self, now_s: float, sample: Sample) -> None:
        held_s = now_s - self._changed_s
        seconds = self._still.seconds + held_s
        flowing_s = self._still.flowing_s + held_s * (abs(sample.countable_w) > sample.slack_w)
        if flowing_s < min(max(2 * max(self._periods_s), _STANDING_S), _LONGEST_STANDING_S):
            return
        held_wh = sample.countable_w * held_s / 3600
        sure_wh = max(self._still.least_wh + held_wh, -self._still.most_wh - held_wh)
        is_flowing = abs(sample.countable_w) > sample.slack_w
        quantum_wh = self._quantum_wh(sample)
        hidden_wh = quantum_wh + min(2 * quantum_wh, _OTHER_PHASES_WH) + sample.slack_wh
        if is_flowing and sure_wh > hidden_wh + sample.slack_w * seconds / 3600:
            self._disagreed_at_s, self._agreements, self._later_steps = now_s, 0, 0
            self.verdict = self.verdict or Disagreement("standing", sample.power_w, 0)

    def _quantum_wh(self, sample: Sample) -> float:
        """The most energy that a counter may hide."""
        return min(sample.resolution_wh, self._smallest_step_wh)

    def _slack_wh(self, sample: Sample, seconds: float) -> float:
        return 2 * self._quantum_wh(sample) + sample.slack_wh + sample.slack_w * seconds / 3600


def _is_other_series(last: Sample, sample: Sample) -> bool:
    """Whether a counter has come, gone, or read zero, as one does that is reset or asleep."""
    return [not value for value in last.counters_wh] != [not v for v in sample.counters_wh]
