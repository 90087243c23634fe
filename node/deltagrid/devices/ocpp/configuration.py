"""A wallbox's configuration keys: what they allow, and the two that the node may change."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Self

from .link import Link, RefusedError
from .profiles import Form
from .samples import CURRENT, ENERGY, POWER, SOC, VOLTAGE

__all__ = ["SAMPLE_S", "Configuration"]

SAMPLE_S = 10

_INTERVAL = "MeterValueSampleInterval"
_MEASURANDS = "MeterValuesSampledData"
_UNITS = "ChargingScheduleAllowedChargingRateUnit"
_STACK_LEVEL = "ChargeProfileMaxStackLevel"
_SOCKETS = "NumberOfConnectors"
_KEYS = (_INTERVAL, _MEASURANDS, _UNITS, _STACK_LEVEL, _SOCKETS)
_INTERVALS_S = (SAMPLE_S, 30, 60)
_CHANGED = ("Accepted", "RebootRequired")


class Configuration:
    """The keys that a wallbox has shown. It need not show any."""

    def __init__(self, entries: object = None) -> None:
        self._values: dict[str, str] = {}
        self._fixed: set[str] = set()
        names = {name.casefold(): name for name in _KEYS}
        for entry in entries if isinstance(entries, list) else ():
            if isinstance(entry, dict) and (name := names.get(str(entry.get("key")).casefold())):
                self._values[name] = str(entry.get("value", "")).strip()
                if entry.get("readonly") is True:
                    self._fixed.add(name)

    @classmethod
    async def read(cls, link: Link) -> Self:
        """Raises DeviceError if the wallbox does not answer."""
        for request in ({"key": _KEYS}, {}):  # some take fewer keys at a time
            with suppress(RefusedError):
                return cls((await link.call("GetConfiguration", request)).get("configurationKey"))
        return cls()

    @property
    def interval_s(self) -> int | None:
        return self._number(_INTERVAL)

    @property
    def sockets(self) -> int | None:
        return self._number(_SOCKETS)

    def forms(self) -> Iterator[Form]:
        """The ways to write a profile, the best first.

        Amperes are what a fuse feels. The top level overrides profiles that others left behind.
        """
        named = {word.casefold() for word in self._words(_UNITS)}
        units = [u for u, word in (("A", "current"), ("W", "power")) if named & {u.lower(), word}]
        top = self._number(_STACK_LEVEL)
        for level in dict.fromkeys((1 if top is None else top, 0)):
            for unit in units[:1] or ("A", "W"):
                yield Form(unit, level, names_phases=True)
                if unit == "A":
                    yield Form(unit, level, names_phases=False)

    async def ask_for_samples(self, link: Link, *, with_state_of_charge: bool) -> None:
        """Change only what is lacking, since some wallboxes restart after a change."""
        present = self._words(_MEASURANDS)
        wishes = [[ENERGY, POWER, CURRENT], [ENERGY, POWER], [ENERGY, CURRENT, VOLTAGE]]
        if with_state_of_charge:
            wishes.insert(0, [ENERGY, POWER, SOC])
        for wish in wishes:
            if set(wish) <= set(present):
                break
            joined = ",".join(dict.fromkeys(present + wish))
            if await self._change(link, _MEASURANDS, joined):
                break
            if joined != ",".join(wish) and await self._change(link, _MEASURANDS, ",".join(wish)):
                break
        for interval_s in _INTERVALS_S:
            if 0 < (self.interval_s or 0) <= interval_s:
                break
            if await self._change(link, _INTERVAL, str(interval_s)):
                break

    async def _change(self, link: Link, key: str, value: str) -> bool:
        if key in self._fixed:
            return False
        status = await link.status_of("ChangeConfiguration", {"key": key, "value": value})
        if status == "Accepted":
            self._values[key] = value
        elif status == "NotSupported":
            self._fixed.add(key)
        return status in _CHANGED

    def _words(self, key: str) -> list[str]:
        return [word for part in self._values.get(key, "").split(",") if (word := part.strip("' "))]

    def _number(self, key: str) -> int | None:
        text = self._values.get(key, "")
        return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else None
