"""Cutting several devices' running totals into the home's slots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

from ..model.daylight import Daylight
from ..model.measurement import FLEX_ROLES, OTHER_FLEX_ROLES
from .ports import SlotFlows
from .spreading import Piece, spread_around, spread_both_ways, spread_by_sun, spread_evenly

__all__ = ["SlotMeter", "Watched"]

Watched = Literal["", "steady", "turning"]
"""Whether a device answered all through a step, and if so, whether its power may have turned."""

# Inverters sleep at night. Only the grid meter decides the bill, so the others are not awaited.
_PATIENCE_S = 300
_LONGEST_GUESS_S = 300  # from a slot's edge to the nearest reading, for the slot to be measured


@dataclass
class _Channel:
    """One device's slots. Each is a difference of totals at its edges, so sums never drift."""

    role: str
    time_s: float
    total_milliwh: int  # forward less reverse
    edge_milliwh: int  # the total at the start of the open slot
    open_slot: int
    estimated: bool
    closed: dict[int, tuple[int, bool]] = field(default_factory=dict)
    given_up: bool = False
    reverse_milliwh: int | None = None  # the total of that direction alone
    open_reverse_milliwh: int = 0
    both_ways: dict[int, int] = field(default_factory=dict)  # what the closed slots' nets hide

    def take_in(
        self, nets: Sequence[int], reverses: Sequence[int], estimated: Sequence[bool]
    ) -> None:
        """Add a step's pieces. Each piece but the last ends a slot."""
        for place, (net, reverse, guessed) in enumerate(
            zip(nets, reverses, estimated, strict=True)
        ):
            if place:
                self._close()
            self.total_milliwh += net
            self.open_reverse_milliwh += reverse
            self.estimated |= guessed

    def _close(self) -> None:
        net, reverse = self.total_milliwh - self.edge_milliwh, self.open_reverse_milliwh
        self.closed[self.open_slot] = net, self.estimated
        if (both_ways := min(net + reverse, reverse)) > 0:
            self.both_ways[self.open_slot] = both_ways
        self.edge_milliwh, self.open_slot = self.total_milliwh, self.open_slot + 1
        self.estimated, self.open_reverse_milliwh = False, 0


@dataclass
class SlotMeter:
    """Makes slots from totals. A slot is complete once every device has been read after its end."""

    slot_seconds: int
    next_slot: int | None = None
    channels: dict[str, _Channel] = field(default_factory=dict)
    lost_slots: tuple[int, int] = (0, 0)  # the last range that a grid meter's counters missed

    def __post_init__(self) -> None:
        self.daylight: Daylight | None = None
        self._waiting_since_s: float | None = None
        self._expected_at_s: dict[str, float] = {}

    def add(
        self,
        device: str,
        role: str,
        time_s: float,
        total_milliwh: int,
        *,
        estimated: bool = False,
        reverse_milliwh: int | None = None,
        rated_w: float = math.inf,
        lost: bool = False,
        watched: Watched = "",
    ) -> None:
        """Take a device's energy so far: forward less reverse, and the reverse alone if known.

        What is new is spread evenly since its last total, but across a gap PV and export are put
        in daylight. `lost` says that the device's counters do not cover that time. A device
        that was `watched` has answered all along, so its step is no gap, however long it took.
        """
        channel, seconds = self.channels.get(device), self.slot_seconds
        if channel is None or channel.role != role:
            slot, into_slot_s = divmod(time_s, seconds)
            channel = self.channels[device] = _Channel(
                role, time_s, total_milliwh, total_milliwh, int(slot), estimated=into_slot_s > 0
            )
            if role == "grid" and self.next_slot is None:
                self.next_slot = int(slot)
            if role == "grid" and into_slot_s:  # nothing counted the start of this slot
                self._note_loss(int(slot), int(slot) + 1)
        elif time_s > channel.time_s:
            if lost and role == "grid":
                self._note_loss(channel.open_slot, math.ceil(time_s / seconds))
            step, reverse = total_milliwh - channel.total_milliwh, 0
            if role == "grid":
                if reverse_milliwh is not None and channel.reverse_milliwh is not None:
                    reverse = reverse_milliwh - channel.reverse_milliwh
                reverse = max(reverse, -step, 0)
            self._advance(channel, time_s, step, reverse, estimated or lost, rated_w, watched)
        else:
            return
        channel.reverse_milliwh = reverse_milliwh

    def expect(self, device: str, time_s: float) -> None:
        """Note that a device answers, and that its slots should wait for its next total."""
        self._expected_at_s[device] = time_s

    def take(self) -> list[SlotFlows]:
        grids = [channel for channel in self.channels.values() if channel.role == "grid"]
        taken = []
        while grids and (slot := self.next_slot) is not None:
            if any(grid.open_slot <= slot for grid in grids) or self._awaits_others(slot, grids):
                break
            taken.append(self._combine(slot))
            self.next_slot = slot + 1
        for channel in self.channels.values() if taken else ():
            channel.closed = {s: v for s, v in channel.closed.items() if s > taken[-1].slot}
        return taken

    def open_milliwh(self, role: str, first_slot: int) -> int:
        """What this role's devices have counted from a slot on, and no taken slot holds."""
        return sum(
            (channel.total_milliwh - channel.edge_milliwh) * (channel.open_slot >= first_slot)
            + sum(energy for slot, (energy, _) in channel.closed.items() if slot >= first_slot)
            for channel in self.channels.values()
            if channel.role == role
        )

    def rewind(self, time_s: float) -> None:
        """Go back to the true time after a clock ran ahead. Open energy stays in the open slot."""
        self.next_slot = int(time_s // self.slot_seconds)
        for channel in self.channels.values():
            nets = [energy for energy, _ in channel.closed.values()]
            channel.edge_milliwh -= sum(nets)
            if channel.role == "grid":
                channel.open_reverse_milliwh -= sum(net for net in nets if net < 0)
                channel.open_reverse_milliwh += sum(channel.both_ways.values())
            channel.closed, channel.both_ways = {}, {}
            channel.time_s, channel.open_slot, channel.estimated = time_s, self.next_slot, True

    def _note_loss(self, first_slot: int, end_slot: int) -> None:
        if self.lost_slots[1] > (self.next_slot or 0):  # the last range has not been taken yet
            first_slot = min(first_slot, self.lost_slots[0])
        self.lost_slots = first_slot, end_slot

    def _advance(
        self,
        channel: _Channel,
        time_s: float,
        step: int,
        reverse: int,
        guessed: bool,
        rated_w: float,
        watched: Watched,
    ) -> None:
        seconds = self.slot_seconds
        edges_s = range((channel.open_slot + 1) * seconds, int(time_s) + 1, seconds)
        spans_s = list(pairwise([channel.time_s, *edges_s, time_s]))
        lengths_s = [end_s - start_s for start_s, end_s in spans_s]
        is_long = time_s - channel.time_s > 1.5 * seconds or any(
            min(edge_s - channel.time_s, time_s - edge_s) > _LONGEST_GUESS_S for edge_s in edges_s
        )
        is_gap = is_long and not watched
        if reverse and (is_gap or (is_long and watched == "turning" and step + reverse)):
            pieces = self._pieces(channel, spans_s)
            imports, reverses = spread_both_ways(step + reverse, reverse, pieces, rated_w)
            nets = list(map(int.__sub__, imports, reverses))
        elif is_gap and channel.role == "pv" and step > 0:
            nets = spread_by_sun(step, self._pieces(channel, spans_s), rated_w)
            reverses = [0] * len(nets)
        elif is_long and watched and channel.role == "grid" and not reverse:
            nets = spread_around(step, lengths_s, self._loads_milliwh(channel, lengths_s))
            reverses = [0] * len(nets)
        else:
            nets, reverses = spread_evenly(step, lengths_s), spread_evenly(reverse, lengths_s)
        channel.take_in(nets, reverses, [(guessed or is_gap) and s > 0 for s in lengths_s])
        channel.time_s, channel.given_up = time_s, False

    def _pieces(self, gapped: _Channel, spans_s: Sequence[tuple[float, float]]) -> list[Piece]:
        """The sun is that which the home's own panels show, if they cover the gap."""
        panels = [c.closed for c in self.channels.values() if c.role == "pv" and c is not gapped]
        slots = range(gapped.open_slot, gapped.open_slot + len(spans_s))
        suns = [float(sum(max(pv.get(slot, (0,))[0], 0) for pv in panels)) for slot in slots]
        if not (any(suns) and all(slot in pv for pv in panels for slot in slots[:-1])):
            times_s = [sum(span_s) / 2 for span_s in spans_s]
            suns = self.daylight.strengths(times_s) if self.daylight else [0] * len(times_s)
        return [Piece(end - start, sun) for (start, end), sun in zip(spans_s, suns, strict=True)]

    def _loads_milliwh(self, grid: _Channel, lengths_s: Sequence[float]) -> list[int]:
        """What the flexible loads took beyond the PV in each piece, by their own meters."""
        signs = {"pv": -1} | dict.fromkeys(FLEX_ROLES, 1)
        others = [(signs[c.role], c.closed) for c in self.channels.values() if c.role in signs]
        taken = []
        for slot, length_s in enumerate(lengths_s, grid.open_slot):
            whole = sum(sign * closed.get(slot, (0,))[0] for sign, closed in others)
            taken.append(max(round(whole * length_s / self.slot_seconds), 0))
        return taken

    def _awaits_others(self, slot: int, grids: list[_Channel]) -> bool:
        behind = {n: c for n, c in self.channels.items() if c.open_slot <= slot and not c.given_up}
        if behind:
            now_s = max(grid.time_s for grid in grids)
            expected_s = (self._expected_at_s.get(name, -math.inf) for name in behind)
            if any(abs(now_s - each_s) < _PATIENCE_S for each_s in expected_s):
                return True
            if self._waiting_since_s is None:
                self._waiting_since_s = now_s
            if now_s - self._waiting_since_s < _PATIENCE_S:
                return True
        for channel in behind.values():
            channel.given_up = True
        self._waiting_since_s = None
        return False

    def _combine(self, slot: int) -> SlotFlows:
        energy = dict.fromkeys(("grid", "pv", *FLEX_ROLES), 0)
        estimated, metered_pv, both_ways = False, [], 0
        gap: Literal["", "estimated", "lost"] = "lost" if slot in range(*self.lost_slots) else ""
        for channel in self.channels.values():
            is_grid = channel.role == "grid"
            amount, guessed = channel.closed.get(slot, (0, is_grid))
            energy[channel.role] += amount
            estimated |= guessed and (is_grid or amount != 0)
            both_ways += channel.both_ways.pop(slot, 0)
            if is_grid and guessed:
                gap = (gap or "estimated") if slot in channel.closed else "lost"
            elif channel.role == "pv":
                metered_pv.append(slot in channel.closed)
        imported, pv, *flex = energy.values()
        if not (metered_pv and all(metered_pv)):
            # The least that explains the export. A load whose time is a guess is no proof of sun.
            pv = max(pv, (min(sum(flex), 0) if estimated else sum(flex)) - imported)
        heater, battery = energy["heater"], energy["battery"]
        others = {role: energy[role] for role in OTHER_FLEX_ROLES if energy[role]}
        return SlotFlows(slot, pv, -imported, heater, battery, estimated, others, gap, both_ways)
