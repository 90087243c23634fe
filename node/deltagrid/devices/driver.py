"""What the node needs from one device."""

from typing import Protocol

from ..model.measurement import Measurement

__all__ = ["DeviceError", "Driver"]


class DeviceError(Exception):
    """The device did not answer, or refused. The message names the cause."""


class Driver(Protocol):
    """Reads and commands one device, in that device's protocol.

    Building a driver does no I/O. It connects when needed, and again after any failure. `read` is
    called from one thread, and the commands from another.

    A driver may also have these, which the node asks for anew after each read:

    - `patience_s`: how long a new value can take to arrive.
    - `resolution_wh`: the step of its counters, if it knows it.
    - `derives_power`: whether its power is worked out from its counters, and so lags them.
    - `power_at_s`: when its power was last renewed, if its other values change more often.
    - `serial_number`: that of the meter whose counters it has read.
    - `unconfirmed`: the fields whose values are of unknown age.
    - `in_use`: whether another process holds its port.
    - `why_missing()`: why a mapped field has no value.
    - `forget_order()`: stop repeating the last order, and send nothing in its place.
    """

    @property
    def mapped(self) -> frozenset[str]:
        """The fields of Measurement that its settings map."""
        ...

    @property
    def reads_by(self) -> str:
        """How the device is read, in words such as "MMS reports" or "Modbus polling"."""
        ...

    @property
    def commands_by(self) -> str | None:
        """How orders are sent, in words such as "GOOSE on eth0"; None if it takes none."""
        ...

    def read(self, *, fresh: bool = False) -> Measurement:
        """Return what the device measures now, or raise DeviceError within the timeout.

        Values that a live device has pushed may be returned without a request, unless `fresh`.
        """
        ...

    def command(self, power_w: float, until_s: float) -> None:
        """Order a forward power until this Unix time; a switch closes for any but zero.

        The node repeats it well before then. Raises DeviceError.
        """
        ...

    def release(self) -> None:
        """Hand the device back to its own control. Raises DeviceError."""
        ...

    def close(self) -> None: ...
