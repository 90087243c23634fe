"""The latest stretches of a home's slots that its grid meter did not measure one by one."""

from dataclasses import dataclass, field
from typing import NamedTuple

__all__ = ["Gap", "Gaps"]

_MOST_KEPT = 50


class Gap(NamedTuple):
    first_slot: int
    end_slot: int
    lost: bool  # no counter covers it; otherwise only the timing of its energy is a guess


@dataclass
class Gaps:
    """A short memory of gaps, oldest first, from which the node's problems are told."""

    latest: list[Gap] = field(default_factory=list)

    def note(self, first_slot: int, end_slot: int, *, lost: bool) -> None:
        last = self.latest[-1] if self.latest else None
        if (
            last
            and last.lost == lost
            and last.first_slot <= end_slot
            and first_slot <= last.end_slot
        ):
            self.latest[-1] = Gap(
                min(last.first_slot, first_slot), max(last.end_slot, end_slot), lost
            )
            return
        self.latest.append(Gap(first_slot, end_slot, lost))
        if len(self.latest) > _MOST_KEPT:  # a stream of short gaps must not push out a loss
            self.latest.remove(min(self.latest[:-1], key=lambda gap: gap.lost))

    def has_loss(self, first_slot: int, end_slot: int) -> bool:
        return any(
            g.lost and g.first_slot < end_slot and g.end_slot > first_slot for g in self.latest
        )

    def drop_recorded(self, first_slot: int, end_slot: int) -> None:
        """Forget the gaps that begin in this range, as far as it goes: the ledger holds it.

        A loss keeps its last slot, since its owner must still learn that the meter has changed.
        """
        for place, gap in enumerate(self.latest):
            if first_slot <= gap.first_slot < end_slot:
                self.latest[place] = gap._replace(first_slot=min(end_slot, gap.end_slot - gap.lost))
        self.latest = [gap for gap in self.latest if gap.first_slot < gap.end_slot]

    def end_at(self, end_slot: int) -> None:
        """Forget what lies from this slot on, after a clock has gone back to it."""
        self.latest = [
            gap._replace(end_slot=min(gap.end_slot, end_slot))
            for gap in self.latest
            if gap.first_slot < end_slot
        ]
