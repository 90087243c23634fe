"""What the node knows of a wallbox, from the messages that it sends. There is no I/O here."""

import secrets
from collections.abc import Callable, Mapping
from typing import Any

from ...model.measurement import Measurement
from ...model.wording import quoted
from ..driver import DeviceError
from .meter import Meter
from .samples import MOST_WH, parse_samples
from .settings import OcppSettings
from .timing import NEVER_S, BoxClock, is_within, parse_stamp, stamp

__all__ = ["Payload", "Wallbox"]

Payload = Mapping[str, Any]

_HEARTBEAT_S = 60  # each answer also sets the wallbox's clock
_IN_TRANSACTION = ("Charging", "SuspendedEV", "SuspendedEVSE")
_PLUGGED = ("Preparing", *_IN_TRANSACTION, "Finishing")
_OUT_OF_ORDER = ("Faulted", "Unavailable")
_ONLY_NOTED = (
    "DiagnosticsStatusNotification",
    "FirmwareStatusNotification",
    "LogStatusNotification",
    "SecurityEventNotification",
    "SignedFirmwareStatusNotification",
)
_QUIET_S = 3
_REPLAY_S = 60
_REFUSAL_S = 60
_STANDBY_W = 100


class Wallbox:
    """The state of one socket, and the answers to the wallbox's requests."""

    def __init__(self, settings: OcppSettings) -> None:
        self.clock = BoxClock()
        self.meter = Meter(settings.phases)
        self.status: str | None = None
        self.status_at_s = NEVER_S
        self.boots = 0
        self.occasions = 0  # on which the wallbox may have dropped its profile
        self.waits_since_s: float | None = None  # a car is there, and no charge has begun
        self.has_other_sockets = settings.connector > 1
        self.complaint: str | None = None  # about the last meter values
        self.handlers: dict[str, Callable[[Payload, float], Payload]] = {
            "Authorize": self._authorize,
            "BootNotification": self._boot,
            "DataTransfer": lambda *_: {"status": "UnknownVendorId"},
            "Heartbeat": lambda _, now_s: {"currentTime": stamp(now_s)},
            "MeterValues": self._meter_values,
            "SignCertificate": lambda *_: {"status": "Rejected"},
            "StartTransaction": self._start,
            "StatusNotification": self._status,
            "StopTransaction": self._stop,
            **dict.fromkeys(_ONLY_NOTED, lambda *_: {}),
        }
        self._settings = settings
        self._cards = {card.casefold() for card in settings.cards}
        self._faults: dict[int, str] = {}  # by connector; 0 is the whole wallbox
        self._refused_card, self._refused_at_s = "", NEVER_S
        self._last_start: tuple[Payload, int] | None = None
        self._transaction: int | None = None
        self._status_stamp_s = self._connected_at_s = NEVER_S
        self._has_new_status = False  # since it connected
        self._quiet_since_s: float | None = None

    def note_connection(self, now_s: float) -> None:
        """Forget what ages. The status stays, because a wallbox reports only its changes."""
        self.occasions += 1
        self._connected_at_s, self._quiet_since_s, self._has_new_status = now_s, None, False
        self.meter.forget()

    def note_asked(self, now_s: float) -> None:
        """The wallbox has been asked for its values, so those that it has will follow shortly."""
        self._quiet_since_s = now_s

    def is_up_to_date(self, now_s: float) -> bool:
        """Whether the wallbox has sent its present counter, or has no stored ones left to send."""
        since_s = self._quiet_since_s
        is_quiet = since_s is not None and not is_within(_QUIET_S, since_s, now_s)
        return is_quiet or self.meter.has_present_energy

    def is_vacant(self, now_s: float) -> bool:
        """Whether it is known that no car is there."""
        has_no_car = self.status is not None and self.status not in _PLUGGED
        return has_no_car and (self.meter.power_w(now_s) or 0) <= _STANDBY_W

    def measure(self, now_s: float) -> Measurement:
        """Raises DeviceError."""
        meter = self.meter
        if self._faults:
            raise DeviceError(f"the wallbox reports {' and '.join(self._faults.values())}")
        is_kept_waiting = self.waits_since_s is not None and self._refused_at_s > NEVER_S
        is_refused = is_kept_waiting or is_within(_REFUSAL_S, self._refused_at_s, now_s)
        if is_refused and self.status not in _IN_TRANSACTION:
            raise DeviceError(
                f"the card {quoted(self._refused_card)} was refused; "
                "if it is yours, add it to `cards`, or set `free_charging`"
            )
        power_w = meter.power_w(now_s)
        if self.status == "Charging" and power_w is None:
            why = f" ({self.complaint})" if self.complaint else ""
            raise DeviceError(f"the wallbox is charging, but sends no present meter values{why}")
        if self.status is None:
            # During a charge it would send samples, so a long silence shows that there is none.
            would_sample = (
                meter.interval_s and meter.interval_s < meter.life_s and not self.complaint
            )
            if not would_sample or is_within(meter.life_s, self._connected_at_s, now_s):
                raise DeviceError("the wallbox has not yet said whether a car is plugged in")
        return Measurement(
            power_w=power_w or 0.0,
            # After half of a backlog, the other half would look like an impossible jump.
            forward_wh=meter.counter.total_wh if self.is_up_to_date(now_s) else None,
            state_of_charge=meter.state_of_charge,
            ready=self.status is not None and not self.is_vacant(now_s),
        )

    def _boot(self, _: Payload, now_s: float) -> Payload:
        self.boots += 1
        self.note_connection(now_s)
        self.clock, self._faults = BoxClock(), {}
        self.status, self._status_stamp_s, self.waits_since_s = None, NEVER_S, None
        return {"status": "Accepted", "currentTime": stamp(now_s), "interval": _HEARTBEAT_S}

    def _authorize(self, request: Payload, now_s: float) -> Payload:
        if self._settings.free_charging or request["idTag"].casefold() in self._cards:
            self._refused_at_s = NEVER_S
            return {"idTagInfo": {"status": "Accepted"}}
        self._refused_card, self._refused_at_s = request["idTag"], now_s
        return {"idTagInfo": {"status": "Invalid"}}

    def _status(self, request: Payload, now_s: float) -> Payload:
        connector, status = request["connectorId"], request["status"]
        if connector and not self._is_ours(request):
            return {}
        stamp_s, is_present = self._time_of(request, now_s)
        is_replay = not is_present and is_within(_REPLAY_S, self._connected_at_s, now_s)
        if connector and is_replay and NEVER_S < stamp_s < self._status_stamp_s:
            return {}
        if status in _OUT_OF_ORDER:
            details = (request["errorCode"], request.get("info"))
            causes = ", ".join(quoted(each) for each in details if each and each != "NoError")
            self._faults[connector] = f"{status} ({causes})" if causes else status
        else:
            self._faults.pop(connector, None)
            self._faults.pop(0, None)  # a socket that works shows that the wallbox does
        if not connector:
            return {}
        if stamp_s == NEVER_S:
            stamp_s, is_present = now_s + self.clock.ahead_s, True
        if status == "Charging" != self.status:
            self.meter.note_flow(now_s, is_starting=is_present and self._has_new_status)
        elif status != self.status:
            self.meter.note_rest(min(stamp_s, now_s + self.clock.ahead_s + 1), now_s)
        if status != self.status:
            self._change_status(status, now_s)
        self._status_stamp_s, self._has_new_status = stamp_s, True
        return {}

    def _change_status(self, status: str, now_s: float) -> None:
        if status not in _PLUGGED:
            self.meter.state_of_charge, self._refused_at_s = None, NEVER_S
            self.meter.phases = self._settings.phases
        elif self.status not in _PLUGGED:
            self.occasions += 1
        self.status, self.status_at_s = status, now_s
        self.waits_since_s = now_s if status == "Preparing" else None

    def _start(self, request: Payload, now_s: float) -> Payload:
        answer = self._authorize(request, now_s)
        if not self._last_start or self._last_start[0] != request:  # else our answer was lost
            # Drawn by lot, so that neither a restart nor a wrong clock repeats the numbers.
            self._last_start = request, 1 + secrets.randbelow(2**31 - 1)
            if self._is_ours(request):
                self._transaction = self._last_start[1]
                self.occasions += 1
                stamp_s, is_present = self._time_of(request, now_s)
                if is_present and self._refused_at_s == NEVER_S:
                    self.waits_since_s = None
                if 0 <= request["meterStart"] <= MOST_WH:
                    self.meter.counter.note_start(request["meterStart"], stamp_s)
        return {**answer, "transactionId": self._last_start[1]}

    def _stop(self, request: Payload, now_s: float) -> Payload:
        self._last_start = None
        # The message names no socket, and its transaction may be older than this process.
        if request["transactionId"] == self._transaction or not self.has_other_sockets:
            stamp_s, is_present = self._time_of(request, now_s)
            if 0 < request["meterStop"] <= MOST_WH:
                self.meter.counter.take(request["meterStop"], stamp_s, is_present=False)
            if is_present:
                self.meter.note_rest(stamp_s, now_s)
        return {"idTagInfo": {"status": "Accepted"}} if "idTag" in request else {}

    def _meter_values(self, request: Payload, now_s: float) -> Payload:
        if not self._is_ours(request):
            return {}
        samples = parse_samples(request["meterValue"], self._settings.voltage_v)
        self._transaction = request.get("transactionId") or self._transaction
        present_s = max(
            (sample.stamp_s for sample in samples if not sample.is_repeat), default=None
        )
        self.complaint = None
        if present_s is not None and not self._is_present(present_s, now_s):
            present_s, self.complaint = None, "their timestamps are not the present time"
        self.meter.take(samples, present_s, now_s)
        is_in_use = request.get("transactionId") or (self.meter.power_w(now_s) or 0) > _STANDBY_W
        if self.status is None and present_s is not None and is_in_use:
            self.status = "Charging"  # it began while the node was down
        return {}

    def _is_ours(self, request: Payload) -> bool:
        connector: int = request["connectorId"]
        self.has_other_sockets |= connector > 1
        return connector == self._settings.connector

    def _time_of(self, request: Payload, now_s: float) -> tuple[float, bool]:
        """A message's timestamp, and whether it means now."""
        stamp_s = parse_stamp(request.get("timestamp", ""))
        return (NEVER_S, False) if stamp_s is None else (stamp_s, self._is_present(stamp_s, now_s))

    def _is_present(self, stamp_s: float, now_s: float) -> bool:
        ahead_s = self.clock.ahead_s
        is_present = self.clock.is_present(stamp_s, now_s)
        if self.clock.ahead_s != ahead_s:
            self.meter.forget_stamps()
            self._status_stamp_s = NEVER_S
        if not is_present and self._quiet_since_s is not None:
            self._quiet_since_s = now_s
        return is_present
