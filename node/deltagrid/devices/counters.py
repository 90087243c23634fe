"""Turning what a device's counters show into energy that really flowed."""

import logging
from collections.abc import Container
from dataclasses import dataclass, field
from typing import NamedTuple

from ..model.measurement import Measurement

__all__ = ["Bounds", "Tally"]

_log = logging.getLogger(__name__)

_RATING_MARGIN = 1.1
_POWER_MARGIN = 1.5
_LONGEST_LAG_S = 900  # some counters move only every quarter of an hour
_CONFIRM_READS = 3
_CONFIRM_S = 60
_CONFIRM_STANDING_S = 3600  # a counter stuck at zero is more often asleep than reset
_REMEMBER_S = 48 * 3600
_LONGEST_INTEGRATION_S = 900


class Bounds(NamedTuple):
    """The limits of a device, which decide whether a step of its counter is possible."""

    name: str
    rated_w: float
    resolution_wh: float
    rollover_wh: float | None = None

    def most_wh(self, seconds: float) -> float:
        return self.rated_w * _RATING_MARGIN * seconds / 3600


@dataclass
class _Mark:
    """A value that a counter showed, and what has happened since."""

    value_wh: float
    age_s: float = 0
    energy_wh: float = 0


class _Step(NamedTuple):
    """The energy since a counter's last believed value."""

    energy_wh: float
    estimated: bool = False
    bridge_wh: float | None = None  # the part that is a guess, if the counter has a new baseline


@dataclass
class _Seam:
    """The moment at which a counter's new series of values began, and the totals up to then."""

    forward_wh: float
    reverse_wh: float
    is_lost: bool = False  # the new series was believed, so nothing covers the time before
    age_s: float = 0


@dataclass
class _Counter:
    """One energy counter. A step is billed only once the device could really have made it."""

    signed: bool
    trusted: _Mark | None = None  # its energy: what the power says has flowed since
    has_moved: bool = False  # since it became the baseline
    lag_wh: float = 0  # what may have flowed while the counter stood still
    suspect: _Mark | None = None  # its energy: how far it has counted while under suspicion
    suspect_reads: int = 0
    suspect_s: float = 0
    bridge_wh: float = 0  # the best guess at what flowed in the step under suspicion
    former: _Mark | None = None  # before the last reset or jump; its energy: counted since
    has_wrapped: bool = False  # so that the bridge is exact
    is_final: bool = False  # the last jump cannot have been the work of a stale clock
    owed_wh: float = 0  # what a value of unknown age may still lack

    def update(
        self,
        value_wh: float | None,
        elapsed_s: float,
        flowed_wh: float | None,
        bounds: Bounds,
        *,
        is_confirmed: bool = True,
    ) -> _Step | None:
        """Take in a value. None while it is missing or under suspicion.

        A value that is not confirmed may be old, so it does not close the gap before it.
        """
        for mark in (self.trusted, self.suspect, self.former):
            if mark:
                mark.age_s += elapsed_s
        trusted = self.trusted
        if trusted is None:
            if value_wh is None:
                return None
            self.trusted = _Mark(value_wh)
            return _Step(0)
        trusted.energy_wh += flowed_wh or 0
        self.suspect_s += elapsed_s
        if value_wh is None:
            return None
        if not is_confirmed and not self.suspect:
            self.owed_wh = max(self.owed_wh, bounds.most_wh(trusted.age_s))
            value_wh = value_wh if self.signed else max(value_wh, trusted.value_wh)
        step_wh = self._step_wh(trusted, value_wh, bounds)
        # Waiting would make any jump look possible, so one under suspicion stays so.
        suspect = self.suspect
        if step_wh is None or (suspect and abs(value_wh - suspect.value_wh) < abs(step_wh)):
            return self._doubt(trusted, value_wh, bounds)
        belated = abs(step_wh) > bounds.most_wh(trusted.age_s + _LONGEST_LAG_S)
        if is_confirmed and self.owed_wh:
            self.owed_wh = 0
            belated |= self._step_wh(trusted, value_wh, bounds) is None
        if step_wh:
            self.lag_wh, self.has_moved = 0, True
        elif flowed_wh is None:
            lag_wh = self.lag_wh + bounds.most_wh(trusted.age_s)
            self.lag_wh = max(self.lag_wh, min(lag_wh, bounds.most_wh(_LONGEST_LAG_S)))
        else:
            self.lag_wh += _POWER_MARGIN * abs(trusted.energy_wh)
        self._believe(value_wh if step_wh else trusted.value_wh, step_wh)
        return _Step(step_wh, belated)

    def reconsider(self) -> None:
        """Judge a refused step again, because more time has passed than was known."""
        self.suspect = None
        if (former := self.former) and not self.is_final:
            self.trusted = _Mark(former.value_wh + former.energy_wh, former.age_s)
            self.former, self.has_moved = None, True

    def _step_wh(self, mark: _Mark, value_wh: float, bounds: Bounds) -> float | None:
        step_wh = value_wh - mark.value_wh
        unseen_wh = bounds.resolution_wh + self.lag_wh + self.owed_wh
        if abs(step_wh) > bounds.most_wh(mark.age_s) + unseen_wh:
            return None
        if step_wh >= 0 or self.signed:
            return step_wh
        return 0 if -step_wh <= bounds.resolution_wh else None

    def _believe(self, value_wh: float, step_wh: float) -> None:
        self.trusted, self.suspect = _Mark(value_wh), None
        if self.former:
            self.former.energy_wh += step_wh
            if self.former.age_s > _REMEMBER_S:
                self.former = None

    def _doubt(self, trusted: _Mark, value_wh: float, bounds: Bounds) -> _Step | None:
        former = self.former
        if former and abs(value_wh - former.value_wh) < abs(value_wh - trusted.value_wh):
            whole_wh = self._step_wh(former, value_wh, bounds)
            if whole_wh is not None and (
                self.signed or whole_wh >= former.energy_wh / _POWER_MARGIN
            ):
                # It was a long glitch after all: the counter is back on its old course.
                self.former, self.has_moved = None, True
                self._believe(value_wh, 0)
                return _Step(whole_wh - former.energy_wh, True)
        suspect = self.suspect
        if suspect is None or (step_wh := self._step_wh(suspect, value_wh, bounds)) is None:
            self.suspect, self.suspect_reads, self.suspect_s = _Mark(value_wh), 1, 0
            wrapped_wh = self._wrapped_wh(trusted, value_wh, bounds)
            self.has_wrapped = wrapped_wh is not None
            self.bridge_wh = trusted.energy_wh if wrapped_wh is None else wrapped_wh
            return None
        suspect.value_wh, suspect.age_s = suspect.value_wh + step_wh, 0
        suspect.energy_wh += step_wh
        self.suspect_reads += 1
        needed_s = _CONFIRM_S if suspect.energy_wh else _CONFIRM_STANDING_S
        if self.suspect_reads < _CONFIRM_READS or self.suspect_s < needed_s:
            return None
        _log.warning(
            "%s: a counter went from %.0f to %.0f Wh; counting on from there",
            *(bounds.name, trusted.value_wh, value_wh),
        )
        energy_wh = self.bridge_wh + suspect.energy_wh
        # A baseline that never counted may itself have been the glitch.
        if self.has_moved or (former is None and trusted.value_wh > 0 and not self.signed):
            self.former, self.is_final = _Mark(trusted.value_wh, trusted.age_s), False
        self.has_moved, self.lag_wh, self.owed_wh = bool(suspect.energy_wh), 0, 0
        self._believe(suspect.value_wh, energy_wh)
        return _Step(energy_wh, True, None if self.has_wrapped else self.bridge_wh)

    def _wrapped_wh(self, trusted: _Mark, value_wh: float, bounds: Bounds) -> float | None:
        rollover_wh = bounds.rollover_wh
        return self._step_wh(trusted, value_wh + rollover_wh, bounds) if rollover_wh else None


@dataclass
class Tally:
    """A device's energy since the node first read it: by its counters, or else by its power."""

    forward_wh: float = 0
    reverse_wh: float = 0
    power_w: float | None = None
    unread_s: float = 0
    estimated: bool = False
    counters: dict[str, _Counter] = field(default_factory=dict)
    seam: _Seam | None = None
    passed_wh: tuple[float, float] = (0, 0)  # to the slots, which may be up to a step ahead
    serial_number: str | None = None  # of the meter that the counters belong to

    @property
    def net_milliwh(self) -> int:
        return round((self.forward_wh - self.reverse_wh) * 1000)

    @property
    def totals_wh(self) -> tuple[float, float]:
        return self.forward_wh, self.reverse_wh

    def update(
        self,
        measurement: Measurement,
        mapped: frozenset[str],
        elapsed_s: float,
        bounds: Bounds,
        *,
        serial_number: str | None = None,
        unconfirmed: Container[str] = (),
    ) -> bool:
        """Take in a reading, and say whether the totals are now up to date.

        The caller clears `estimated` and `seam` when it takes the totals. `unconfirmed` names the
        counters whose values are of unknown age.
        """
        is_exchanged = self._note_meter(serial_number, bounds)
        unread_s = self.unread_s + elapsed_s
        flowed_wh = self._integrate(measurement.power_w, elapsed_s)
        parts = {"net_wh": flowed_wh}
        if "net_wh" not in mapped:
            parts = {
                "forward_wh": None if flowed_wh is None else max(flowed_wh, 0),
                "reverse_wh": None if flowed_wh is None else max(-flowed_wh, 0),
            }
        self.counters = {name: self.counters[name] for name in self.counters.keys() & mapped}
        is_counted = bool(mapped & parts.keys())
        complete, is_new_suspect = is_counted or flowed_wh is not None, False
        # A direction that has flowed before and has no counter is known only from the power.
        flowed = {"forward_wh": self.forward_wh, "reverse_wh": self.reverse_wh}
        is_uncounted = not is_counted or any(flowed.get(name) for name in parts.keys() - mapped)
        is_lost = is_uncounted and flowed_wh is not None and unread_s > _LONGEST_INTEGRATION_S
        is_lost |= is_exchanged
        if self.seam:
            self.seam.age_s += elapsed_s
        for name, part_wh in parts.items():
            step: _Step | None = _Step(part_wh or 0)
            if name in mapped:
                counter = self.counters.setdefault(name, _Counter(signed=name == "net_wh"))
                suspect = counter.suspect
                value_wh, is_confirmed = getattr(measurement, name), name not in unconfirmed
                step = counter.update(
                    value_wh, elapsed_s, part_wh, bounds, is_confirmed=is_confirmed
                )
                is_new_suspect |= counter.suspect is not None and counter.suspect is not suspect
            if step is None:
                complete = False
                continue
            self.estimated |= step.estimated
            _count(self, name, step.energy_wh)
            if self.seam and step.bridge_wh is not None:
                _count(self.seam, name, step.bridge_wh)
                self.seam.is_lost = True
        if is_new_suspect or is_lost:
            is_lost |= bool(self.seam and self.seam.is_lost)
            self.seam = _Seam(self.forward_wh, self.reverse_wh, is_lost)
        return complete

    def keep_baselines(self) -> None:
        """Make the jumps so far final, so that no later leap of the clock turns one into energy."""
        for counter in self.counters.values():
            counter.is_final = True

    def note_reported(self, forward_wh: float, reverse_wh: float) -> None:
        """Note energy that only the ledger holds, so that a counter's return does not add it."""
        lacking = {"forward_wh": forward_wh, "reverse_wh": reverse_wh}
        for name, counter in self.counters.items():
            if counter.former:
                counter.former.energy_wh += lacking.get(name, forward_wh - reverse_wh)

    def reconsider(self) -> None:
        """Judge refused steps again after the clock was set forward, as when a Pi starts."""
        self.seam = None
        for counter in self.counters.values():
            counter.reconsider()

    def _note_meter(self, serial_number: str | None, bounds: Bounds) -> bool:
        """Whether the meter was exchanged. Its counters then start anew, however close they are."""
        was, self.serial_number = self.serial_number, serial_number or self.serial_number
        if was in (None, self.serial_number):
            return False
        _log.warning("%s: the meter %r replaces %r", bounds.name, serial_number, was)
        self.counters = {}
        return True

    def _integrate(self, power_w: float | None, elapsed_s: float) -> float | None:
        """The energy in Wh since the last known power. Of a long silence, 15 minutes count."""
        self.unread_s += elapsed_s
        if power_w is None:
            return None
        mean_w = 0 if self.power_w is None else (self.power_w + power_w) / 2
        seconds, self.power_w, self.unread_s = self.unread_s, power_w, 0
        return mean_w * min(seconds, _LONGEST_INTEGRATION_S) / 3600


def _count(totals: Tally | _Seam, counter: str, step_wh: float) -> None:
    energy_wh = -step_wh if counter == "reverse_wh" else step_wh
    totals.forward_wh += max(energy_wh, 0)
    totals.reverse_wh += max(-energy_wh, 0)
