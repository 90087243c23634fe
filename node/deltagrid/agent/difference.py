"""What a node's totals have more than the ledger's, as far as its grid meter can vouch for it."""

from collections.abc import Collection
from dataclasses import dataclass

__all__ = ["Netting", "still_to_report"]

_MEMORY_SLOTS = 10_000  # about a week of minutes
_SPELL_SLOTS = 30  # for which a home may hover around zero as much as it ever has


@dataclass
class Netting:
    """How much import and export usually cancel within this home's measured slots.

    A meter's registers count that energy, and the ledger rightly does not.
    """

    slots: int = 0
    mean_milliwh: float = 0
    peak_milliwh: float = 0

    def note(self, both_ways_milliwh: int) -> None:
        self.slots = min(self.slots + 1, _MEMORY_SLOTS)
        self.mean_milliwh += (both_ways_milliwh - self.mean_milliwh) / self.slots
        self.peak_milliwh = max(self.peak_milliwh * (1 - 1 / _MEMORY_SLOTS), both_ways_milliwh)

    def most_milliwh(self, slots: int) -> int:
        return round(2 * self.mean_milliwh * slots + self.peak_milliwh * min(slots, _SPELL_SLOTS))


def still_to_report(
    guessed: tuple[int, int],
    net_difference: int,
    export_difference: int | None,
    counters: Collection[str],
    *,
    netted: int,
    most_both_ways: int,
    small: int,
) -> tuple[int, int]:
    """The import and export of a gap's open slots, in mWh, once the ledger's part is taken off.

    `guessed` is what they hold so far, and `netted` what the ledger's slots may have netted. Less
    than zero was reported too early, or shows that the meter has been changed.
    """
    imported, exported = guessed
    net = exported - imported + net_difference
    if "net_wh" in counters:  # which is exact, but knows no directions
        if abs(net) > small:
            return max(-net, 0), max(net, 0)
        export_difference = None
    elif "forward_wh" not in counters:  # a guess from the power cannot correct the ledger
        return guessed
    if export_difference is None:  # so the net goes to the direction that the gap mostly has
        export_difference = net_difference * (exported > imported)
    imported += export_difference - net_difference
    if "reverse_wh" not in counters and "net_wh" not in counters:
        return imported, exported
    exported += export_difference
    both_ways = max(min(imported, exported), 0)
    cancelled = both_ways - min(max(both_ways - netted, 0), most_both_ways)
    return imported - cancelled, exported - cancelled
