"""A suspicion that must last before it counts, and that ends with its evidence."""

import math
from typing import Literal

__all__ = ["LONGEST_SILENCE_S", "MEMORY_S", "Evidence", "Spell"]

LONGEST_SILENCE_S = 1000  # readings that are further apart say nothing of the time between them
MEMORY_S = 86_400  # a verdict that nothing has renewed for this long is dropped

Evidence = str | Literal[False] | None
"""The words for a contradiction, False for evidence that all is well, or None for neither."""


class Spell:
    """One kind of contradiction. `verdict` holds its words while it stands."""

    def __init__(self, raise_s: float = 0, clear_s: float = 0) -> None:
        self.verdict: str | None = None
        self.raise_s, self._clear_s = raise_s, clear_s
        self.raised_at_s = 0.0
        self._is_against: bool | None = None
        self._since_s = self._noted_s = self._renewed_s = -math.inf

    def note(self, now_s: float, evidence: Evidence) -> None:
        is_against = None if evidence is None else bool(evidence)
        if is_against != self._is_against or now_s - self._noted_s > LONGEST_SILENCE_S:
            self._is_against, self._since_s = is_against, now_s
        self._noted_s, lasted_s = now_s, now_s - self._since_s
        if evidence:
            self._renewed_s = now_s
            if not self.verdict and lasted_s >= self.raise_s:
                self.verdict, self.raised_at_s = evidence, now_s
        elif (evidence is False and lasted_s >= self._clear_s) or self._is_forgotten(now_s):
            self.verdict = None

    def _is_forgotten(self, now_s: float) -> bool:
        return now_s - self._renewed_s > MEMORY_S
