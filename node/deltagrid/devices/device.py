"""One device as the node sees it: its last measurement, and the order that it should follow."""

import logging
import math
import threading

from ..model.appliance import START_HOLDS_S
from ..model.local_time import Clock
from ..model.measurement import APPLIANCE_ROLES, COMMANDED_ROLES, DEADBAND_W, Measurement
from ..model.status import DeviceStatus
from .counters import Bounds
from .driver import DeviceError, Driver
from .inverters import lifts_by_rating
from .settings import DeviceSettings

__all__ = ["Device"]

_log = logging.getLogger(__name__)

_GLITCH_FACTOR = 3  # times the rating
_KWH = 1000


class Device:
    """One device, with its last measurement and the power that it should take.

    `read` and `send` wait for the device, and each may have a thread of its own.
    """

    def __init__(
        self, settings: DeviceSettings, driver: Driver, clock: Clock, *, order_s: float
    ) -> None:
        self.settings = settings
        self.driver = driver
        self.rated_w = settings.rated_kw * 1000
        rollover_wh = settings.rollover_kwh and settings.rollover_kwh * 1000
        self.bounds = Bounds(settings.id, self.rated_w, settings.resolution_wh, rollover_wh)
        self.measurement: Measurement | None = None
        self.sent: tuple[float, float] | None = None  # a power, and the time it holds until
        self.wakeup = threading.Event()  # set when there is something to send
        self.excess_w: float | None = None  # a power that was too large to be a measurement
        self.distrust: str | None = None
        self.is_set_aside = False  # no control may rest on its power
        self.has_doubtful_energy = False
        self._clock = clock
        self._order_s = order_s
        self._counts_whole_kwh = True
        self._is_appliance = settings.role in APPLIANCE_ROLES
        self._wanted_w: float | None = None
        self._wanted_at_s = 0.0
        # An order from before a crash, or one that seemed to fail, may still be in force.
        self._may_be_commanded = settings.role in COMMANDED_ROLES
        self._problems: dict[str, str] = {}

    @property
    def wanted_w(self) -> float | None:
        return self._wanted_w

    @property
    def order_in_force_w(self) -> float | None:
        """The power that it has been sent, unless that has lapsed or a later order has failed."""
        sent = self.sent
        is_sure = sent and self._clock.time_s() < sent[1] and "commanding" not in self._problems
        return sent[0] if sent and is_sure else None

    @property
    def believed(self) -> Measurement | None:
        """Its last measurement, without a power that no control may rest on."""
        measured = self.measurement
        return measured._replace(power_w=None) if measured and self.is_set_aside else measured

    def read(self, *, fresh: bool = False) -> Measurement | None:
        try:
            self.measurement = self._screened(self.driver.read(fresh=fresh))
        except DeviceError as error:
            self.measurement = None
            self._note("reading", str(error))
        else:
            self._note("reading", None)
            self._learn_resolution(self.measurement)
        return self.measurement

    def want(self, power_w: float | None) -> None:
        """Ask for a power, within the rating; None hands the device back to its own control."""
        if power_w is not None:
            lowest_w = -self.rated_w if self.settings.role == "battery" else 0
            power_w = max(lowest_w, min(power_w, self.rated_w))
        self._wanted_w, self._wanted_at_s = power_w, self._clock.time_s()
        if self._is_due(power_w):
            self.wakeup.set()

    def send(self) -> bool:
        """Pass on the wanted power if it is new or needs renewing; True if something went out."""
        power_w = self._wanted_w
        if not self._is_due(power_w):
            return False
        # Counted from the asking, so that orders lapse even if only the control loop has died.
        until_s = self._wanted_at_s + self._order_s
        self._may_be_commanded = True
        try:
            self._deliver(power_w, until_s)
        except DeviceError as error:
            self._note("commanding", str(error))
            return False
        self._note("commanding", None)
        self.sent = None if power_w is None else (power_w, until_s)
        self._may_be_commanded = power_w is not None
        return True

    def close(self) -> None:
        self.want(None)
        self.send()
        self.driver.close()

    def note_distrust(self, cause: str | None) -> None:
        """Record why its values are not believed, or None if they are."""
        if cause and not self.distrust:
            _log.warning("%s is distrusted: %s", self.settings.id, cause)
        elif self.distrust and not cause:
            _log.info("%s is trusted again", self.settings.id)
        self.distrust = cause

    def status(self) -> DeviceStatus:
        measured, sent, distrust = self.measurement or Measurement(), self.sent, self.distrust
        problems = dict.fromkeys([*self._problems.values(), distrust])  # one cause may fail both
        return DeviceStatus(
            id=self.settings.id,
            role=self.settings.role,
            online=self.measurement is not None,
            reads_by=self.driver.reads_by,
            commands_by=self.driver.commands_by,
            problem="; ".join(filter(None, problems)) or None,
            power_w=measured.power_w,
            commanded_w=sent[0] if sent else None,
            state_of_charge=measured.state_of_charge,
            closed=measured.closed,
            temperature_c=measured.temperature_c,
            ready=measured.ready,
            distrust=distrust,
        )

    def _deliver(self, power_w: float | None, until_s: float) -> None:
        if self._is_appliance:  # a release or a lapse would switch it off in the middle of a run
            if power_w is not None:
                self.driver.command(power_w, until_s + START_HOLDS_S * bool(power_w))
            elif forget_order := getattr(self.driver, "forget_order", None):
                forget_order()
        elif power_w is not None:
            self.driver.command(power_w, until_s)
        elif lifts_by_rating(self.settings):
            self.driver.command(self.rated_w, until_s)
        else:
            self.driver.release()

    def _is_due(self, power_w: float | None) -> bool:
        sent = self.sent
        if power_w is None or sent is None:
            due = power_w is not None or self._may_be_commanded
            return due and self.driver.commands_by is not None
        sent_w, until_s = sent
        changed = abs(power_w - sent_w) >= DEADBAND_W or (power_w == 0) != (sent_w == 0)
        is_recent = self._order_s / 2 < until_s - self._wanted_at_s <= self._order_s + 1e-3
        return changed or not is_recent

    def _screened(self, measurement: Measurement) -> Measurement:
        values = measurement._asdict().items()
        unreal = {name: None for name, value in values if value and not math.isfinite(value)}
        measurement = measurement._replace(**unreal)
        power_w, self.excess_w = measurement.power_w, None
        is_switched = measurement.closed is not None and not self._is_appliance
        if is_switched and "power_w" not in self.driver.mapped:
            return measurement._replace(power_w=self.rated_w * bool(measurement.closed))
        if power_w is not None and abs(power_w) > _GLITCH_FACTOR * self.rated_w:
            self.excess_w = power_w
            return measurement._replace(power_w=None)
        return measurement

    def _learn_resolution(self, measured: Measurement) -> None:
        """Many meters count whole kWh, and their owners do not know that it needs a setting."""
        counters_wh = measured.forward_wh, measured.reverse_wh, measured.net_wh
        if self._counts_whole_kwh:
            self._counts_whole_kwh = all(round(wh or 0, 3) % _KWH == 0 for wh in counters_wh)
        known_wh = _KWH * self._counts_whole_kwh, getattr(self.driver, "resolution_wh", 0)
        if (step_wh := max(self.settings.resolution_wh, *known_wh)) != self.bounds.resolution_wh:
            self.bounds = self.bounds._replace(resolution_wh=step_wh)

    def _note(self, activity: str, problem: str | None) -> None:
        """Record or clear a problem. Only changes are logged, to spare the SD card."""
        if problem and activity not in self._problems:
            _log.warning("%s: %s failed: %s", self.settings.id, activity, problem)
        if problem:
            self._problems[activity] = problem
        elif self._problems.pop(activity, None):
            _log.info("%s: %s works again", self.settings.id, activity)
