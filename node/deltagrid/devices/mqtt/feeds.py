"""What an MQTT device has said, and how much of it still holds."""

import math

from ...files.payloads import ABSENT, as_flag, extract
from .settings import FIELDS, Contact, MqttSettings, Quantity
from .terms import RISING, Term

__all__ = ["Feeds"]


class Feeds:
    """The last value of each of a device's fields, kept until it is too old.

    A field that is a list has a value only while all of its terms have one. The terms of
    `current_a` are phases, of which the highest counts, unless `adds_currents`.
    """

    def __init__(self, settings: MqttSettings, *, adds_currents: bool = False) -> None:
        self._settings = settings
        self._adds_currents = adds_currents
        self.sources: dict[str, Quantity | Contact | tuple[Quantity, ...]] = {
            field: source for field in FIELDS if (source := getattr(settings, field))
        }
        self._fields = {
            field: [
                Term(field, source, source.max_age_s or settings.max_age_s)
                for source in (given if isinstance(given, tuple) else [given])
            ]
            for field, given in self.sources.items()
        }
        self.terms = [term for terms in self._fields.values() for term in terms]
        self.online: bool | None = None  # by its availability topic
        self._awaited: set[Term] = set()
        self._peaks_wh: dict[str, float] = {}
        self._fell_s: dict[str, float] = {}  # when a sum fell below its peak
        self._alive_s = -math.inf  # when a value last arrived that was not a retained one

    @property
    def awaited(self) -> set[str]:
        """The fields that have not reported in full since they were set here."""
        return {term.field for term in self._awaited}

    @awaited.setter
    def awaited(self, fields: set[str]) -> None:
        self._awaited = {term for term in self.terms if term.field in fields}

    @property
    def unconfirmed(self) -> frozenset[str]:
        """The fields that rest on a value of unknown age."""
        return frozenset(term.field for term in self.terms if term.is_unconfirmed)

    def max_age_s(self, field: str) -> float:
        return min(term.max_age_s for term in self._fields[field])

    def forget(self) -> None:
        """Doubt all that was heard, because messages may have been missed."""
        self.online = None
        self._interrupt()
        for term in self.terms:
            term.has_spoken = False

    def take(self, topic: str, payload: bytes, retained: bool, now_s: float) -> None:
        self._review(now_s)  # first, or this sign of life would revive what had lapsed
        availability = self._settings.availability
        if availability and availability.topic == topic:
            found = extract(payload, availability.path)
            if not payload:  # a retained message being erased
                self.online = None
            elif found is not ABSENT:
                self.online = bool(as_flag(found, availability.online))
            if self.online is False:
                self._interrupt()
        for term in self.terms:
            if term.source.topic != topic:
                continue
            found = extract(payload, term.source.path)
            if retained:
                term.take_retained(found, now_s)
                if self.online is False:
                    term.doubt()
            elif term.take_live(found, now_s):
                self._alive_s = now_s
                self._awaited.discard(term)

    def current(self, now_s: float) -> dict[str, float | bool]:
        self._review(now_s)
        values = {field: self._combined(field, now_s) for field in self._fields}
        return {field: value for field, value in values.items() if value is not None}

    def why_silent(self) -> str:
        """Why the values that are missing are missing."""
        causes = (term.cause for term in self.terms if term.value is None)
        return "; ".join(dict.fromkeys(causes)) or "a sum lies outside its field's range"

    def _interrupt(self) -> None:
        self._alive_s = -math.inf
        for term in self.terms:
            term.doubt()
            term.cause = f"nothing has arrived on {term.source.topic}"

    def _review(self, now_s: float) -> None:
        for term in self.terms:
            term.review(now_s, self._alive_s, is_online=self.online)

    def _combined(self, field: str, now_s: float) -> float | bool | None:
        terms = self._fields[field]
        values = [term.value for term in terms if term.value is not None]
        if len(values) < len(terms):
            return None
        if len(values) == 1:
            return values[0]
        if field == "current_a" and not self._adds_currents:
            return max(values)
        total = math.fsum(values)
        if field == "state_of_charge":
            total = round(total, 9)
            return total if 0 <= total <= 1 else None
        if field in RISING and len({term.source.topic for term in terms}) > 1:
            return self._never_falling(field, total, now_s)
        return total

    def _never_falling(self, field: str, total_wh: float, now_s: float) -> float:
        """Hide the dip of a sum whose terms arrive one by one. A fall that lasts is a reset."""
        if total_wh < (peak_wh := self._peaks_wh.get(field, total_wh)):
            fallen_s = now_s - self._fell_s.setdefault(field, now_s)
            if 0 <= fallen_s <= self.max_age_s(field):
                return peak_wh
        self._peaks_wh[field] = total_wh
        self._fell_s.pop(field, None)
        return total_wh
