"""The two ways to give a device an order."""

import threading
from collections.abc import Callable

from ...iec61850.binding import AddCause, Client, Iec61850Error, Value
from ...iec61850.orders import OrderPublisher
from ...model.local_time import Clock
from ..driver import DeviceError
from .connection import Connection
from .points import Scaling, read_scaling
from .settings import GooseSettings, MmsSettings

__all__ = ["ControlCommands", "GooseCommands"]


class GooseCommands:
    """Sends orders by GOOSE. It does not use the MMS connection, so no read can delay an order."""

    def __init__(self, settings: GooseSettings, clock: Clock) -> None:
        self._settings = settings
        self._clock = clock
        self._lock = threading.RLock()
        self._publisher: OrderPublisher | None = None
        self._closed = False

    def command(self, power_w: float, until_s: float) -> None:
        self._send(lambda publisher: publisher.order(power_w, until_s))

    def release(self) -> None:
        self._send(OrderPublisher.release)

    def fall_silent(self) -> None:
        """Stop the stream until the next order."""
        with self._lock:
            self._drop()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._drop()

    def _send(self, send: Callable[[OrderPublisher], None]) -> None:
        goose = self._settings
        with self._lock:
            if self._closed:
                raise DeviceError(f"GOOSE on {goose.interface}: closed")
            try:
                self._publisher = self._publisher or OrderPublisher(
                    goose.interface,
                    control_block=goose.control_block,
                    app_id=goose.app_id,
                    mac=goose.mac,
                    clock=self._clock,
                    heartbeat_s=goose.heartbeat_s,
                    vlan_id=goose.vlan_id,
                    vlan_priority=goose.vlan_priority,
                )
                send(self._publisher)
            except (Iec61850Error, OSError, ValueError) as error:
                self._drop()  # an interface that was unplugged needs a new socket
                cause = error.cause if isinstance(error, Iec61850Error) else error
                raise DeviceError(f"GOOSE on {goose.interface}: {cause}") from None

    def _drop(self) -> None:
        publisher, self._publisher = self._publisher, None
        if publisher:
            publisher.close()


class ControlCommands:
    """Sends orders by MMS control. Such an order carries no expiry time."""

    def __init__(self, control: str, settings: MmsSettings, connection: Connection) -> None:
        self.client: Client | None = None  # that carried the last order
        self._control = control
        self._settings = settings
        self._connection = connection
        self._scaling: tuple[Client, Scaling] | None = None
        self._commanded = False

    def command(self, power_w: float, until_s: float) -> None:
        self._commanded = True  # even if it fails: the answer may be all that was lost
        self._order(power_w)

    def release(self) -> None:
        settings = self._settings
        if settings.release:
            with self._connection.client() as client:
                _operate(client, settings.release, True)
        elif settings.release_w is not None:
            self._order(settings.release_w)
        elif self._commanded:  # zero would stop an inverter that we never touched
            self._order(0)
        self._commanded = False

    def _order(self, power_w: float) -> None:
        with self._connection.client() as client:
            is_switch = client.type_of(f"{self._control}.Oper.ctlVal", "CO").type == "BOOLEAN"
            if is_switch != bool(self._settings.switch):
                cause = "is a switch, not a set-point" if is_switch else "is not a switch"
                raise Iec61850Error(self._control, cause)
            value = power_w != 0 if is_switch else self._analogue(client, power_w)
            _operate(client, self._control, value)
            self.client = client

    def _analogue(self, client: Client, power_w: float) -> Value:
        settings = self._settings
        if self._scaling is None or self._scaling[0] is not client:
            scaling = read_scaling(client, self._control, "power", settings.scale.setpoint)
            self._scaling = client, scaling
        unit, _, factor, offset = self._scaling[1]
        number = (0.0 - power_w if settings.invert else power_w) / float(unit)
        kind = client.type_of(f"{self._control}.Oper.ctlVal", "CO")
        if not kind.children:
            return number if kind.type.startswith("FLOAT") else round(number)
        forms = {"f": number, "i": round((number - offset) / factor)}
        return tuple(forms.get(child.name) for child in kind.children)


def _operate(client: Client, reference: str, value: Value) -> None:
    try:
        client.operate(reference, value)
    except Iec61850Error as error:
        if error.add_cause is not AddCause.POSITION_REACHED:  # how a switch answers a renewal
            raise
