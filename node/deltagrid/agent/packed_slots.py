"""A long run of metered slots in little memory, for a plugin's first look at the past."""

import pickle
import zlib
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from .backlog import MeteredSlot

__all__ = ["packed"]

_PAGE_SLOTS = 4096


def packed(rows: Iterable[tuple[Any, ...]]) -> Sequence[MeteredSlot]:
    """The slots whose fields these are: as a list if they are few, and else compressed."""
    rows = iter(rows)
    page = list(islice(rows, _PAGE_SLOTS))
    if len(page) < _PAGE_SLOTS:
        return [MeteredSlot(*row) for row in page]
    slots = _PackedSlots()
    while page:
        slots.starts.append(len(slots) + len(page))
        slots.pages.append(zlib.compress(pickle.dumps(page), 1))
        page = list(islice(rows, _PAGE_SLOTS))
    return slots


class _PackedSlots(Sequence[MeteredSlot]):
    def __init__(self) -> None:
        self.pages: list[bytes] = []
        self.starts = [0]

    def __len__(self) -> int:
        return self.starts[-1]

    def __iter__(self) -> Iterator[MeteredSlot]:
        for number in range(len(self.pages)):
            yield from self._page(number)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return list(self)[place]
        place = range(len(self))[place]
        number = bisect_right(self.starts, place) - 1
        return self._page(number)[place - self.starts[number]]

    def _page(self, number: int) -> list[MeteredSlot]:
        return [MeteredSlot(*row) for row in pickle.loads(zlib.decompress(self.pages[number]))]
