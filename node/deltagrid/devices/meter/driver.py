"""The driver for the utility's meter."""

import logging
import threading
from contextlib import closing
from importlib import import_module

from ...model.local_time import Clock
from ...model.measurement import Measurement
from ..driver import DeviceError
from .lines import PortInUseError, open_line
from .protocols import PROTOCOLS
from .settings import MeterSettings
from .stream import Reading, Stream

__all__ = ["MeterDriver"]

_log = logging.getLogger(__name__)

_READ_S = 3
_CLOSE_S = 4
_GATHER_S = 0.05  # a slow port would otherwise wake the thread for every byte
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 5.0
_FIELDS = ("power_w", "forward_wh", "reverse_wh", "current_a")
_KWH = 1000


class MeterDriver:
    """A `Driver` that listens to a meter in a thread of its own, from the first read on.

    What it maps and its other attributes describe the telegram of the last read.
    """

    commands_by = None

    def __init__(self, settings: MeterSettings, *, clock: Clock) -> None:
        self._settings = settings
        self._now_s = getattr(clock, "steady_s", clock.time_s)
        self._news = threading.Condition()
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None
        self._stream: Stream | None = None
        self._failure: DeviceError | None = None  # of the line
        self.mapped = frozenset({"forward_wh"})
        self.serial_number: str | None = None
        self.resolution_wh = 0.0
        self.power_at_s: float | None = None  # changes with each power that is a mean

    @property
    def reads_by(self) -> str:
        words = f"{PROTOCOLS[self._settings.protocol].name} telegrams"
        if self.resolution_wh >= _KWH:
            return f"{words} (whole kWh only: enter the meter's PIN, and set InF to on)"
        if self.derives_power:
            return f"{words} (the power is a mean, worked out from the counters)"
        return words

    @property
    def derives_power(self) -> bool:
        """Whether its power is worked out from its counters."""
        return self.power_at_s is not None

    @property
    def in_use(self) -> bool:
        """Whether another program holds the serial port."""
        return isinstance(self._failure, PortInUseError)

    @property
    def patience_s(self) -> float:
        """How long a first telegram can take. It is 0 while the line cannot be opened."""
        if self._failure:
            return 0
        return 2 * self._settings.period_s + 1  # a wrong baud rate, or a damaged telegram

    def read(self, *, fresh: bool = False) -> Measurement:
        """Return the last telegram's values while they hold. A meter cannot be asked for more."""
        with self._news:
            if self._closing.is_set():
                raise DeviceError("the driver is closed")
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="meter", daemon=True)
                self._thread.start()
                fresh = True  # or a healthy meter would begin as a failure
            if fresh:
                self._news.wait_for(lambda: self._current() or self._failure, _READ_S)
            if reading := self._current():
                return self._adopt(reading)
            raise DeviceError(self._why_silent())

    def command(self, power_w: float, until_s: float) -> None:
        raise DeviceError("a meter takes no orders")

    def release(self) -> None:
        """Do nothing, since a meter takes no orders."""

    def close(self) -> None:
        self._closing.set()
        if self._thread:
            self._thread.join(_CLOSE_S)

    def _current(self) -> Reading | None:
        return self._stream.current(self._now_s()) if self._stream else None

    def _why_silent(self) -> str:
        if self._failure:
            return str(self._failure)
        if self._stream is None:
            return f"{self._settings.address} is not open yet"
        return self._stream.why_silent(self._now_s())

    def _adopt(self, reading: Reading) -> Measurement:
        measured = reading.measurement
        if self._settings.invert:
            power_w = measured.power_w and -measured.power_w
            measured = Measurement(power_w, measured.reverse_wh, measured.forward_wh)
        self.mapped = frozenset(name for name in _FIELDS if getattr(measured, name) is not None)
        self.serial_number = reading.telegram.serial_number
        self.resolution_wh = reading.resolution_wh
        self.power_at_s = reading.power_at_s
        return measured

    def _run(self) -> None:
        retry_s = _FIRST_RETRY_S
        while not self._closing.is_set():
            try:
                self._listen()
            except Exception as error:
                failure = self._explained(error)
                with self._news:
                    self._failure = failure
                    retry_s = _FIRST_RETRY_S if self._current() else min(2 * retry_s, _LAST_RETRY_S)
                    self._news.notify_all()
            self._closing.wait(retry_s)

    def _listen(self) -> None:
        settings = self._settings
        if self._stream is None:
            # Only the module of its own protocol is imported, since each needs a library.
            module = import_module(f".{settings.protocol}", __package__)
            self._stream = Stream(settings, module.decode)
        stream = self._stream
        with closing(open_line(settings)) as line:
            with self._news:
                self._failure = None
                stream.restart()
            while not self._closing.wait(_GATHER_S):
                if data := line.receive():
                    with self._news:
                        if stream.feed(data, self._now_s()):
                            line.note_telegram()
                            self._news.notify_all()

    def _explained(self, error: Exception) -> DeviceError:
        if isinstance(error, DeviceError):
            return error
        if isinstance(error, ImportError):
            return DeviceError(
                f"reading this meter needs {error.name}, from deltagrid's `serial` extra: "
                "run pip install '.[serial]' in deltagrid's folder"
            )
        failure = DeviceError(f"reading {self._settings.address} failed: {error!r}")
        if str(failure) != str(self._failure):
            _log.exception("%s", failure)
        return failure
