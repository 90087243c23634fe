"""What the node asks of a wallbox while it is connected."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from ...model.local_time import Clock
from ...model.wording import quoted
from ..driver import DeviceError
from .configuration import SAMPLE_S, Configuration
from .link import Link
from .profiles import PROFILE_ID, Form, Order, Pacing, Profile, current_deciamps, profile_request
from .settings import OcppSettings
from .timing import NEVER_S, is_within
from .wallbox import Wallbox

__all__ = ["Control", "Session"]

_BOOT_S = 2  # a wallbox that has just started takes no request before its own first one
_TICK_S = 0.5
_RETRY_S = 10
_OWN_START_S = 5  # left to a wallbox that starts by itself
_START_AGAIN_S = 60
_FOLLOW_S = 5  # a car has this long to follow a new limit
_IDLE_SAMPLE_S = 300
_CARD = "deltagrid"


@dataclass
class Control:
    """What the node wants of the wallbox. It outlasts a connection."""

    is_in_charge: bool = False  # until the first order or release, nothing may be changed
    order: Order | None = None
    pacing: Pacing = field(default_factory=Pacing)
    may_hold_profile: bool = True  # also one from before the node started
    form: Form | None = None  # the one that it has accepted


class _Failure(NamedTuple):
    """A write that failed. Without a profile, it was a release."""

    profile: Profile | None
    at_s: float
    cause: str

    def stands_for(self, profile: Profile | None, now_s: float) -> bool:
        """Whether it is too soon to try this. A lower limit is always worth a try."""
        if not is_within(_RETRY_S, self.at_s, now_s):
            return False
        if profile is None or self.profile is None:
            return profile is self.profile
        return (
            profile.occasion == self.profile.occasion and profile.deciamps >= self.profile.deciamps
        )


class Session:
    """Keeps a connected wallbox sampling, and following the node's order."""

    def __init__(
        self, link: Link, wallbox: Wallbox, control: Control, settings: OcppSettings, clock: Clock
    ) -> None:
        self.link = link
        self._wallbox = wallbox
        self._control = control
        self._settings = settings
        self._clock = clock
        self._configuration = Configuration()
        self._is_known = asyncio.Event()
        self._writing = asyncio.Lock()
        self._failure: _Failure | None = None
        self._triggered_at_s = self._limited_at_s = self._started_at_s = NEVER_S

    async def run(self) -> None:
        """Returns when the connection has ended."""
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job()) for job in (self._keep_informed, self._keep_order)]
            await self.link.serve()
            for task in tasks:
                task.cancel()
        self._is_known.set()  # so that an order that waits for it fails at once

    async def deliver(self) -> None:
        """Bring the wallbox in line with the order, if a write is due. Raises DeviceError."""
        await self._is_known.wait()
        async with self._writing:
            control, now_s = self._control, self._clock.time_s()
            profile = self._due_profile(now_s)
            if not profile and (control.order or not control.may_hold_profile):
                return
            if self._failure and self._failure.stands_for(profile, now_s):
                raise DeviceError(self._failure.cause)
            try:
                await (self._write(profile) if profile else self._clear())
            except DeviceError as error:
                self._failure = _Failure(profile, self._clock.time_s(), str(error))
                raise
            self._failure = None

    def _due_profile(self, now_s: float) -> Profile | None:
        order, wallbox = self._control.order, self._wallbox
        if order is None or order.until_s <= now_s:
            return None
        deciamps = current_deciamps(order.power_w, wallbox.meter.phases, self._settings.voltage_v)
        wanted = Profile(deciamps, order.until_s, wallbox.clock.ahead_s, wallbox.occasions)
        return self._control.pacing.due(wanted, order, now_s, is_vacant=wallbox.is_vacant(now_s))

    async def _write(self, profile: Profile) -> None:
        control, settings, status = self._control, self._settings, ""
        # If this fails halfway, nobody knows which profile the wallbox holds.
        before, control.pacing.installed = control.pacing.installed, None
        control.may_hold_profile = True
        for form in [control.form] if control.form else self._configuration.forms():
            request = profile_request(
                profile,
                form,
                connector=settings.connector,
                phases=self._wallbox.meter.phases,
                voltage_v=settings.voltage_v,
                now_s=self._clock.time_s(),
            )
            if (status := await self.link.status_of("SetChargingProfile", request)) == "Accepted":
                control.form = form
                control.pacing.note_written(before, profile, self._clock.time_s())
                if not before or before.deciamps != profile.deciamps:
                    self._limited_at_s = self._clock.time_s()
                return
        raise DeviceError(
            f"the wallbox refused a limit of {profile.deciamps / 10:g} A ({quoted(status)}); "
            "smart charging must be switched on in it"
        )

    async def _clear(self) -> None:
        self._control.pacing.installed = None
        status = await self.link.status_of("ClearChargingProfile", {"id": PROFILE_ID})
        if status not in ("Accepted", "Unknown"):
            raise DeviceError(f"the wallbox refused to clear the node's profile ({quoted(status)})")
        self._control.may_hold_profile = False

    async def _keep_order(self) -> None:
        while True:
            occasions = self._wallbox.occasions
            if self._control.is_in_charge:
                with suppress(DeviceError):  # the node's next order reports it
                    await self.deliver()
                    await self._start_if_waiting()  # only now, or it would start with no limit
            if occasions == self._wallbox.occasions:
                await self.link.wait_for_news(_TICK_S)

    async def _start_if_waiting(self) -> None:
        since_s, now_s = self._wallbox.waits_since_s, self._clock.time_s()
        if since_s is None or not self._settings.free_charging:
            return
        is_asked = self._started_at_s >= since_s and is_within(
            _START_AGAIN_S, self._started_at_s, now_s
        )
        if not is_asked and not is_within(_OWN_START_S, since_s, now_s):
            self._started_at_s = now_s
            request = {"connectorId": self._settings.connector, "idTag": _CARD}
            await self.link.status_of("RemoteStartTransaction", request)

    async def _keep_informed(self) -> None:
        wallbox = self._wallbox
        if not self.link.has_spoken:
            await self.link.wait_for_news(_BOOT_S)
        greeted = configured = -1  # the boots after which each was done
        failed_at_s = NEVER_S
        while True:
            boots = wallbox.boots
            if greeted != boots:
                greeted = boots
                await self._greet()
            may_change = self._control.is_in_charge and configured != boots
            if may_change and not is_within(_IDLE_SAMPLE_S, failed_at_s, self._clock.time_s()):
                try:
                    await self._configuration.ask_for_samples(
                        self.link, with_state_of_charge=self._settings.ask_state_of_charge
                    )
                    configured = boots
                except DeviceError:
                    failed_at_s = self._clock.time_s()
                wallbox.meter.interval_s = self._configuration.interval_s
            if self._is_sample_due(self._clock.time_s()):
                if wallbox.status is None:
                    await self._trigger("StatusNotification")
                await self._trigger("MeterValues")
            await self.link.wait_for_news(_TICK_S)

    async def _greet(self) -> None:
        """Find out what the wallbox can do and what it is doing. This changes nothing."""
        wallbox = self._wallbox
        with suppress(DeviceError):
            self._configuration = await Configuration.read(self.link)
        wallbox.meter.interval_s = self._configuration.interval_s
        wallbox.has_other_sockets |= (self._configuration.sockets or 1) > 1
        self._is_known.set()
        await self._trigger("StatusNotification")
        await self._trigger("MeterValues")
        wallbox.note_asked(self._clock.time_s())

    def _is_sample_due(self, now_s: float) -> bool:
        wallbox = self._wallbox
        last_s = max(wallbox.meter.sampled_at_s, self._triggered_at_s)
        if wallbox.status == "Charging":
            followed_s = max(self._limited_at_s, wallbox.status_at_s) + _FOLLOW_S
            return last_s < followed_s <= now_s or not is_within(1.5 * SAMPLE_S, last_s, now_s)
        is_unsure = wallbox.status is None or wallbox.clock.is_in_doubt(now_s)
        return not is_within(SAMPLE_S if is_unsure else _IDLE_SAMPLE_S, last_s, now_s)

    async def _trigger(self, message: str) -> None:
        self._triggered_at_s = self._clock.time_s()
        request = {"requestedMessage": message, "connectorId": self._settings.connector}
        with suppress(DeviceError):  # its own samples may be enough
            await self.link.call("TriggerMessage", request)
