"""What a meter's bytes have said so far, and why they say nothing. It does no I/O."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...model.measurement import Measurement
from .protocols import PROTOCOLS, Framer, foreign_protocol
from .settings import MeterSettings
from .telegram import Telegram, TelegramError, seven_bits

__all__ = ["Reading", "Stream"]

_SAMPLE_BYTES = 4096
_KWH = 1000
_SHORTEST_MEAN_S, _LONGEST_MEAN_S = 20, 60


class Reading(NamedTuple):
    """The last telegram that was believed, and the values that hold now."""

    telegram: Telegram
    measurement: Measurement
    time_s: float
    resolution_wh: float
    power_at_s: float | None = None  # when its power was worked out, if the meter gives none


class _MeanPower:
    """Active power from the counters, for a meter that gives none.

    Each mean covers a period of its own. A sliding one would make a controlled load oscillate.
    A period begins and ends when a counter moves, so that little of a Wh is left over.
    """

    def __init__(self, net_wh: float, time_s: float) -> None:
        self.power_w: float | None = None
        self.at_s = self._since_s = time_s
        self._since_wh = self._last_wh = net_wh
        self._began_on_a_step = False

    def take(self, net_wh: float, time_s: float) -> None:
        has_moved, self._last_wh = net_wh != self._last_wh, net_wh
        seconds = time_s - self._since_s
        if self._began_on_a_step or not has_moved:
            if seconds < (_SHORTEST_MEAN_S if has_moved else _LONGEST_MEAN_S):
                return
            self.power_w, self.at_s = round((net_wh - self._since_wh) * 3600 / seconds, 1), time_s
        self._since_s, self._since_wh, self._began_on_a_step = time_s, net_wh, has_moved


class Stream:
    """Turns a meter's bytes into its present reading."""

    def __init__(self, settings: MeterSettings, decode: Callable[[bytes], Telegram]) -> None:
        self._settings = settings
        self._protocol = PROTOCOLS[settings.protocol]
        self._decode = decode
        self._framer = Framer(self._protocol)
        self._reading: Reading | None = None
        self._previous: Telegram | None = None  # whether it was believed or not
        self._mean: _MeanPower | None = None
        self._has_shown_wh = False  # a part of a kWh, in this series of values
        self._sample = b""  # the latest bytes since the last sound telegram
        self._fault: str | None = None
        self._heard_s = -math.inf

    def restart(self) -> None:
        """Begin anew after a break, so that halves of two telegrams are never joined."""
        self._framer = Framer(self._protocol)

    def feed(self, data: bytes, now_s: float) -> bool:
        """Take in bytes, and say whether they completed a sound telegram."""
        self._sample, self._heard_s = (self._sample + data)[-_SAMPLE_BYTES:], now_s
        is_sound = False
        for frame in list(self._framer.feed(data)):
            try:
                telegram = self._decode(frame)
            except TelegramError as error:
                self._fault = f"{error}; {self._advice()}"
            else:
                is_sound, self._sample, self._fault = True, b"", None
                self._take(telegram, now_s)
        # Only once, since telegrams that arrive together were not sent together.
        if is_sound and self._reading:
            self._reading = self._with_power(self._reading)
        return is_sound

    def current(self, now_s: float) -> Reading | None:
        reading = self._reading
        return reading if reading and self._is_recent(reading.time_s, now_s) else None

    def why_silent(self, now_s: float) -> str:
        address, protocol = self._settings.address, self._protocol
        if not self._is_recent(self._heard_s, now_s):
            if self._heard_s == -math.inf:
                return f"nothing has arrived from {address}; {protocol.if_silent}"
            return f"{address} has been silent for over {self._settings.max_age_s:g} s"
        if foreign := foreign_protocol(self._sample, self._settings.protocol):
            return f"{address} {foreign}"
        if self._fault and not protocol.is_noise(self._sample):
            return f"the last telegram from {address} {self._fault}"
        if protocol.sign.search(seven_bits(self._sample)) or not self._sample:
            return f"no whole telegram has arrived from {address}"
        return (
            f"{address} sends bytes that are no {protocol.name} telegram: the baud rate or the "
            f"protocol is wrong{self._rates()}, or the adapter inverts the signal wrongly"
        )

    def _take(self, telegram: Telegram, now_s: float) -> None:
        last = self._reading
        if not telegram.has_counters:
            if last and telegram.serial_number == last.telegram.serial_number:
                measured = last.measurement._replace(current_a=telegram.measurement.current_a)
                self._reading = last._replace(measurement=measured)
            return
        previous, self._previous = self._previous, telegram
        if last and previous:
            if telegram.stamp and telegram == last.telegram:
                self._fault = "repeats the one before it, with the same time; restart the bridge"
                return
            # Without a checksum, a change of form is damage unless the next telegram has it too.
            forms = (_form(last.telegram), _form(previous))
            if telegram.shape and _form(telegram) not in forms:
                self._fault = f"differs in form from the one before it; {self._advice()}"
                return
            if not _continues(last.telegram, telegram):
                self._mean, self._has_shown_wh = None, False
            elif not self._is_recent(last.time_s, now_s):
                self._mean = None
        self._reading = Reading(
            telegram, telegram.measurement, now_s, self._resolution_wh(telegram)
        )

    def _resolution_wh(self, telegram: Telegram) -> float:
        """The counters' step. An SML meter without its PIN may fill whole kWh up with zeros."""
        measured = telegram.measurement
        counters_wh = measured.forward_wh, measured.reverse_wh
        self._has_shown_wh |= any(wh % _KWH for wh in counters_wh if wh)
        is_locked = self._settings.protocol == "sml" and measured.power_w is None
        return max(telegram.resolution_wh, _KWH * (is_locked and not self._has_shown_wh))

    def _with_power(self, reading: Reading) -> Reading:
        telegram, measured = reading.telegram, reading.measurement
        if telegram.measurement.power_w is not None or reading.resolution_wh > 1:
            self._mean = None
            return reading
        net_wh = (measured.forward_wh or 0) - (measured.reverse_wh or 0)
        mean = self._mean = self._mean or _MeanPower(net_wh, reading.time_s)
        mean.take(net_wh, reading.time_s)
        measured = measured._replace(power_w=mean.power_w)
        return reading._replace(measurement=measured, power_at_s=mean.at_s)

    def _is_recent(self, time_s: float, now_s: float) -> bool:
        return 0 <= now_s - time_s <= self._settings.max_age_s

    def _advice(self) -> str:
        if self._settings.is_serial:
            return "check the cable, and that no other program reads the port"
        return "check the cable, and that the bridge passes the bytes on unchanged"

    def _rates(self) -> str:
        usual = " or ".join(map(str, self._protocol.bauds))
        if not self._settings.is_serial:
            return f" (set the bridge to {usual} baud)"
        if baud := self._settings.baud:
            return f" (baud is {baud}, and {self._protocol.name} usually has {usual})"
        return f" (it is not {self._protocol.name} at {usual} baud)"


def _form(telegram: Telegram) -> object:
    return telegram.shape, telegram.serial_number


def _continues(last: Telegram, telegram: Telegram) -> bool:
    """Whether the counters of both telegrams belong to one series."""
    old, new = last.measurement, telegram.measurement
    pairs = (old.forward_wh, new.forward_wh), (old.reverse_wh, new.reverse_wh)
    return _form(last) == _form(telegram) and all(
        was == now or (was is not None and now is not None and was < now) for was, now in pairs
    )
