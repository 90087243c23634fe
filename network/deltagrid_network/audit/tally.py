"""The transactions that an audit passed over, summed up in a bounded space."""

from collections import Counter, deque
from collections.abc import Iterable
from itertools import groupby
from operator import itemgetter

from .chain import PassedOver

__all__ = ["Tally"]

_NAMED = 5  # of each kind


class Tally:
    """Counts them all, and keeps the latest of each kind, so that a flood hides no other kind.

    A kind is an author and a reason.
    """

    def __init__(self) -> None:
        self._counts = Counter[tuple[str, str]]()
        self._latest: dict[tuple[str, str], deque[PassedOver]] = {}

    def add(self, passed_over: Iterable[PassedOver]) -> None:
        for each in passed_over:
            self._counts[each.author, each.why] += 1
            self._latest.setdefault((each.author, each.why), deque(maxlen=_NAMED)).append(each)

    @property
    def total(self) -> int:
        return self._counts.total()

    def as_json(self) -> list[dict[str, object]]:
        """The latest of each kind, by block. `count` is of all that have that author and reason."""
        named = sorted(each for latest in self._latest.values() for each in latest)
        return [each._asdict() | {"count": self._counts[each.author, each.why]} for each in named]

    def as_lines(self) -> list[str]:
        """A heading for each reason, and under it a line for each author."""
        if not self._counts:
            return []
        lines = [f"Passed over, as they could not have changed the books: {self.total}"]
        for why, kinds in groupby(sorted(self._counts, key=itemgetter(1, 0)), itemgetter(1)):
            lines.append(f"  {why.capitalize()}:")
            for author, _ in kinds:
                latest = self._latest[author, why]
                blocks = ", ".join(f"block {each.block}" for each in latest)
                earlier = self._counts[author, why] - len(latest)
                more = f", and {earlier} earlier" if earlier else ""
                lines.append(f"    by {_printable(author) or 'no member'}: {blocks}{more}")
        return lines


def _printable(name: str) -> str:
    return name if name.isprintable() else ascii(name)
