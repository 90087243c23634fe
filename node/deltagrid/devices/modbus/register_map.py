"""A device whose registers the settings list."""

import math
from collections.abc import Callable, Iterable, Sequence

from ...model.measurement import Measurement, Role
from ..driver import DeviceError
from .link import Link, RefusedError
from .settings import Contact, ModbusSettings, Register, SetPoint, Switch
from .words import MAX_WORDS_PER_READ, decode, encode, power_of_ten, word_count

__all__ = ["RegisterMap"]


class RegisterMap:
    """Reads and commands a Modbus device through the registers that its settings list."""

    reads_by = "Modbus polling"

    def __init__(self, settings: ModbusSettings, link: Link, role: Role = "load") -> None:
        self._settings = settings
        self._is_grid = role == "grid"
        self._link = link
        self.mapped = frozenset(field for field in Measurement._fields if getattr(settings, field))
        outputs = {"set point": settings.set_point, "switch": settings.switch}
        named = " and ".join(name for name, output in outputs.items() if output)
        self.commands_by = f"Modbus {named} (no revert timer)" if named else None

    def read(self) -> Measurement:
        settings = self._settings
        return Measurement(
            power_w=self._number(settings.power_w),
            forward_wh=self._number(settings.forward_wh),
            reverse_wh=self._number(settings.reverse_wh),
            net_wh=self._number(settings.net_wh),
            state_of_charge=self._number(settings.state_of_charge),
            closed=self._closed(settings.closed),
            voltage_v=self._number(settings.voltage_v),
            current_a=self._number(settings.current_a, max if self._is_grid else sum),
            temperature_c=self._number(settings.temperature_c),
            ready=self._closed(settings.ready),
        )

    def command(self, power_w: float, duration_s: float) -> None:
        set_point, switch = self._settings.set_point, self._settings.switch
        # A switch opens first and closes last, so that it never conducts at an old set point.
        if switch and not power_w:
            self._switch(switch, switch.off)
        if set_point:
            self._set(set_point, power_w / set_point.scale)
        if switch and power_w:
            self._switch(switch, switch.on)

    def release(self) -> None:
        set_point, switch = self._settings.set_point, self._settings.switch
        refusal = None
        try:
            if switch:
                self._switch(switch, switch.off if switch.release is None else switch.release)
        except RefusedError as error:
            refusal = error  # the set point is still worth releasing
        if set_point:
            self._set(set_point, set_point.release)
        if refusal:
            raise refusal

    def _number(
        self,
        registers: Register | Sequence[Register] | None,
        combine: Callable[[Iterable[float]], float] = sum,
    ) -> float | None:
        """One field's value. A sum that lacks a term is no reading."""
        if registers is None:
            return None
        terms = [registers] if isinstance(registers, Register) else registers
        words: dict[tuple[str, int], int] = {}
        for first, span in _requests(terms):
            values = self._link.read(first.table, span.start, len(span))
            words |= {(first.table, at): word for at, word in zip(span, values, strict=True)}
        found = [_value(term, [words[term.table, at] for at in term.span]) for term in terms]
        known = [value for value in found if value is not None]
        return total if known == found and math.isfinite(total := combine(known)) else None

    def _closed(self, contact: Contact | None) -> bool | None:
        if contact is None:
            return None
        [value] = self._link.read(contact.table, contact.address, 1)
        return None if value == contact.invalid else value == contact.on

    def _set(self, set_point: SetPoint, raw: float) -> None:
        try:
            words = encode(raw, set_point.type, set_point.word_order)
        except ValueError as error:
            raise DeviceError(f"{self._link.name}: the set point {error}") from None
        self._link.write(set_point.address, words)

    def _switch(self, switch: Switch, value: int) -> None:
        if switch.table == "coil":
            self._link.write_coil(switch.address, bool(value))
        else:
            self._link.write(switch.address, [value])


def _requests(terms: Sequence[Register]) -> list[tuple[Register, range]]:
    """The spans to read, each with its first term. Neighbours share one, and so one moment."""
    requests: list[tuple[Register, range]] = []
    for term in sorted(terms, key=lambda term: (term.table, term.span.start)):
        if requests:
            first, span = requests[-1]
            joined = range(span.start, max(span.stop, term.span.stop))
            touches = first.table == term.table and term.span.start <= span.stop
            if touches and len(joined) <= MAX_WORDS_PER_READ:
                requests[-1] = first, joined
                continue
        requests.append((term, term.span))
    return requests


def _value(register: Register, words: Sequence[int]) -> float | None:
    """A register's number, from the words of its span."""
    start = register.span.start
    raw = decode(words[register.address - start :], register.type, register.word_order)
    factor: float | None = 1.0
    if register.scale_factor_address is not None:
        factor = power_of_ten(words[register.scale_factor_address - start])
    if _is_mark(raw, register, register.asleep):
        return 0.0
    if factor is None or not math.isfinite(raw) or _is_mark(raw, register, register.invalid):
        return None
    return raw * factor * register.scale


def _is_mark(raw: float, register: Register, mark: float | None) -> bool:
    if mark is None:
        return False
    if register.type == "float32":
        return math.isclose(raw, mark, rel_tol=1e-7)
    # Manuals give a signed register's mark either way: -32768 or 0x8000.
    wraps = register.type.startswith("int") and raw < 0
    unsigned = raw + 2.0 ** (16 * word_count(register.type)) if wraps else raw
    return mark in (raw, unsigned)
