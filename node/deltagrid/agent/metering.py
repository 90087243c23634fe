"""Cutting several devices' running totals into the home's slots."""

from dataclasses import dataclass, field

from ..model.measurement import FLEX_ROLES, OTHER_FLEX_ROLES
from .ports import SlotFlows

__all__ = ["SlotMeter"]

# Inverters sleep at night. Only the grid meter decides the bill, so the others are not awaited.
_PATIENCE_S = 300


@dataclass
class _Channel:
    """One device's slots. Each is a difference of totals at its edges, so sums never drift."""

    role: str
    time_s: float
    total_milliwh: int
    edge_milliwh: int  # the total at the start of the open slot
    open_slot: int
    estimated: bool
    closed: dict[int, tuple[int, bool]] = field(default_factory=dict)
    given_up: bool = False

    def add(self, time_s: float, total_milliwh: int, estimated: bool, slot_seconds: int) -> None:
        span_s, step_milliwh = time_s - self.time_s, total_milliwh - self.total_milliwh
        estimated |= span_s > 1.5 * slot_seconds
        self.estimated |= estimated
        while (edge_s := (self.open_slot + 1) * slot_seconds) <= time_s:
            edge = self.total_milliwh + round(step_milliwh * (edge_s - self.time_s) / span_s)
            self.closed[self.open_slot] = edge - self.edge_milliwh, self.estimated
            self.edge_milliwh, self.open_slot = edge, self.open_slot + 1
            self.estimated = estimated and edge_s < time_s
        self.time_s, self.total_milliwh, self.given_up = time_s, total_milliwh, False


@dataclass
class SlotMeter:
    """Makes slots from totals. A slot is complete once every device has been read after its end."""

    slot_seconds: int
    next_slot: int | None = None
    channels: dict[str, _Channel] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._waiting_since_s: float | None = None

    def add(
        self, device: str, role: str, time_s: float, total_milliwh: int, *, estimated: bool = False
    ) -> None:
        """A device's forward energy so far. What is new is spread evenly since its last total."""
        channel = self.channels.get(device)
        if channel is None or channel.role != role:
            slot, into_slot_s = divmod(time_s, self.slot_seconds)
            self.channels[device] = _Channel(
                role, time_s, total_milliwh, total_milliwh, int(slot), estimated=into_slot_s > 0
            )
            if role == "grid" and self.next_slot is None:
                self.next_slot = int(slot)
        elif time_s > channel.time_s:
            channel.add(time_s, total_milliwh, estimated, self.slot_seconds)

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
            channel.edge_milliwh -= sum(energy for energy, _ in channel.closed.values())
            channel.closed.clear()
            channel.time_s, channel.open_slot, channel.estimated = time_s, self.next_slot, True

    def _awaits_others(self, slot: int, grids: list[_Channel]) -> bool:
        behind = [c for c in self.channels.values() if c.open_slot <= slot and not c.given_up]
        if behind:
            now_s = max(grid.time_s for grid in grids)
            if self._waiting_since_s is None:
                self._waiting_since_s = now_s
            if now_s - self._waiting_since_s < _PATIENCE_S:
                return True
        for channel in behind:
            channel.given_up = True
        self._waiting_since_s = None
        return False

    def _combine(self, slot: int) -> SlotFlows:
        energy = dict.fromkeys(("grid", "pv", *FLEX_ROLES), 0)
        estimated, metered_pv = False, []
        for channel in self.channels.values():
            is_grid = channel.role == "grid"
            amount, guessed = channel.closed.get(slot, (0, is_grid))
            energy[channel.role] += amount
            estimated |= guessed and (is_grid or amount != 0)
            if channel.role == "pv":
                metered_pv.append(slot in channel.closed)
        imported, pv, *flex = energy.values()
        if not (metered_pv and all(metered_pv)):
            pv = max(pv, sum(flex) - imported)  # the least that explains the export
        heater, battery = energy["heater"], energy["battery"]
        others = {role: energy[role] for role in OTHER_FLEX_ROLES if energy[role]}
        return SlotFlows(slot, pv, -imported, heater, battery, estimated, others)
