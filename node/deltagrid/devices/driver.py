"""What the node needs from one device."""

from typing import Literal, NamedTuple, Protocol

__all__ = ["COMMANDED_ROLES", "DeviceError", "Driver", "Measurement", "Role"]

Role = Literal[
    "grid", "pv", "heater", "battery", "load", "switch", "tie", "shed", "hot_water", "space_heating"
]
COMMANDED_ROLES: tuple[Role, ...] = (
    "heater",
    "battery",
    "tie",
    "shed",
    "hot_water",
    "space_heating",
)


class DeviceError(Exception):
    """The device did not answer, or refused. The message names the cause."""


class Measurement(NamedTuple):
    """What a device says now, scaled to these units. None is unmapped, invalid, stale or NaN.

    Forward is the role's usual direction: import for the grid meter, production for PV, charging
    for a battery, and consumption for the rest. Counters are as the device shows them, glitches
    and resets included. A device with one signed counter gives it as `net_wh`.
    """

    power_w: float | None = None
    forward_wh: float | None = None
    reverse_wh: float | None = None
    net_wh: float | None = None
    state_of_charge: float | None = None  # 0 to 1
    closed: bool | None = None  # a switch that conducts
    voltage_v: float | None = None  # a battery's, or that on the grid's side of a tie
    current_a: float | None = None  # a battery's
    temperature_c: float | None = None


class Driver(Protocol):
    """Building one does no I/O. It connects when needed, and again after any failure.

    `read` is called from one thread, and the commands from another.
    """

    @property
    def mapped(self) -> frozenset[str]:
        """The fields of Measurement that its settings map."""
        ...

    @property
    def reads_by(self) -> str:
        """For people: such as "MMS reports" or "Modbus polling"."""
        ...

    @property
    def commands_by(self) -> str | None:
        """Such as "GOOSE on eth0" or "MMS control (no CAP_NET_RAW)"; None if it takes none."""
        ...

    def read(self, *, fresh: bool = False) -> Measurement:
        """Raises DeviceError within the driver's timeout.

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
