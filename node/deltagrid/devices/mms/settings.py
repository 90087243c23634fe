"""The `[device.mms]` table: where an IEC 61850 device is, and which of its objects mean what."""

from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ...iec61850.selectors import TLS_PORT, Selectors, checked_selector
from ...model.section import KeyValueError, RelativePath, Section
from .input_settings import FIELDS, GooseInputSettings
from .references import ControlBlock, DeviceAddress, Interface, Multicast, Reference, References

__all__ = ["GooseSettings", "MmsSettings", "Scales", "TlsSettings"]

_USUAL = Selectors()

_Scale = Annotated[float, Field(gt=0)]


class GooseSettings(Section):
    """The stream of GOOSE orders that the device subscribes to."""

    interface: Interface
    """The orders are sent on this network interface, such as `"eth0"`."""
    app_id: int = Field(ge=0, le=0x3FFF)
    """The stream has this APPID."""
    control_block: ControlBlock
    """The stream's control block has this name, such as `"HomeNode/LLN0$GO$Orders"`."""
    mac: Multicast = "01:0c:cd:01:00:01"
    """The orders are sent to this multicast address."""
    heartbeat_s: float = Field(default=1, ge=0.05, le=60)
    """The present order is repeated this often."""
    vlan_id: int = Field(default=0, ge=0, le=4094)
    """The frames are tagged for this VLAN. With 0, the tag gives only the priority."""
    vlan_priority: int = Field(default=4, ge=0, le=7)
    """The frames are tagged with this priority."""


class TlsSettings(Section):
    """The PEM files for TLS to a device. They are read again for each connection."""

    ca_file: RelativePath
    """The device's certificate must be in this file, or be signed by one that is."""
    certificate_file: RelativePath | None = None
    """The node shows this certificate to the device. It needs `key_file`."""
    key_file: RelativePath | None = None
    """This is the certificate's private key, without a passphrase."""

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        if (self.certificate_file is None) != (self.key_file is None):
            raise ValueError("give both certificate_file and key_file, or neither")
        return self


class Scales(Section):
    """Factors that replace the units and multipliers that the device declares."""

    power: _Scale | None = None
    """One unit of the device's power is this many W. Use 1000 for kW that it does not declare."""
    energy: _Scale | None = None
    """One unit of its counters is this many Wh."""
    state_of_charge: _Scale | None = None
    """One unit of its charge is this many percent."""
    setpoint: _Scale | None = None
    """One unit of its set-point is this many W."""
    voltage: _Scale | None = None
    """One unit of its voltage is this many V."""
    current: _Scale | None = None
    """One unit of its current is this many A."""
    temperature: _Scale | None = None
    """One unit of its temperature is this many °C."""


class MmsSettings(Section):
    """Where an IEC 61850 device is, and what its data objects mean. Map at least one of them.

    Name a data object such as `"MeterLD0/MMXU1.TotW"`, not one of its attributes. The objects of a
    list are added up. MV, BCR and the like are the standard's classes of data objects.
    """

    address: DeviceAddress | None = None
    """The device listens here. The port is 102, or 3782 with `tls`, unless you give one. Only a
    device that uses nothing but GOOSE needs no address."""
    power: References = ()
    """This MV or CMV gives the forward power. A list can add up the three phases."""
    forward_energy: References = ()
    """This BCR or MV counts the forward energy."""
    reverse_energy: References = ()
    """This BCR or MV counts the energy in the other direction."""
    net_energy: References = ()
    """This signed counter takes the place of `forward_energy` and `reverse_energy`."""
    state_of_charge: Reference | None = None
    """This MV or INS gives a battery's charge in percent."""
    position: Reference | None = None
    """This DPC, SPC, DPS or SPS gives a switch's position."""
    voltage: Reference | None = None
    """This MV or CMV gives the voltage."""
    current: Reference | None = None
    """This MV or CMV gives the current."""
    temperature: Reference | None = None
    """This MV or CMV gives the temperature."""
    ready: Reference | None = None
    """This status is on while a car is plugged in, or an appliance is loaded."""
    setpoint: Reference | None = None
    """The node orders a power through this APC. Give `setpoint` or `switch`, not both."""
    switch: Reference | None = None
    """The node closes this DPC or SPC for any order other than zero."""
    release: Reference | None = None
    """The node sets this SPC to true to hand control back to the device."""
    release_w: float | None = None
    """In place of `release`, the node orders this power to hand control back. With neither key, it
    orders zero."""
    invert: bool = False
    """With `true`, the device's power, net counter and set-point have the opposite sign."""
    scale: Scales = Field(default_factory=Scales)
    """This table corrects the units that the device declares."""
    reports: bool = True
    """The node uses a free unbuffered report block. With `false`, it leaves them to others."""
    buffered_reports: bool = False
    """With `true`, the node may take a buffered block too. That erases the events which the block
    has kept, perhaps for a client that is away."""
    timeout_s: float = Field(default=2, ge=0.05, le=60)
    """The node waits this long to connect, and for each request."""
    goose: GooseSettings | None = None
    """With this table, orders go by GOOSE if the node has `CAP_NET_RAW`."""
    goose_input: GooseInputSettings | None = None
    """With this table, the node takes measurements from the device's GOOSE stream."""
    password_file: RelativePath | None = None
    """The first line of this file is the ACSE password. Without `tls`, it is sent unencrypted."""
    tls: TlsSettings | None = None
    """With this table, the connection uses TLS."""
    t_selector: str = _USUAL.t_selector
    """The device has this transport selector, in hexadecimal digits: `OSI-TSEL` in its SCL file."""
    s_selector: str = _USUAL.s_selector
    """The device has this session selector: `OSI-SSEL`."""
    p_selector: str = _USUAL.p_selector
    """The device has this presentation selector: `OSI-PSEL`."""
    ap_title: str = _USUAL.ap_title
    """The device has this AP title: `OSI-AP-Title`."""
    ae_qualifier: int = _USUAL.ae_qualifier
    """The device has this AE qualifier: `OSI-AE-Qualifier`."""

    @property
    def readings(self) -> dict[str, tuple[str, ...]]:
        """The data objects behind each mapped field of Measurement."""
        given = {field: getattr(self, key) for key, field in FIELDS.items()}
        return {
            field: (value,) if isinstance(value, str) else value
            for field, value in given.items()
            if value
        }

    @property
    def control(self) -> str | None:
        return self.setpoint or self.switch

    @field_validator(*Selectors._fields)
    @classmethod
    def _check_selector(cls, value: str | int, info: ValidationInfo) -> str | int:
        return checked_selector(str(info.field_name), value)

    @model_validator(mode="before")
    @classmethod
    def _choose_port(cls, table: object) -> object:
        if isinstance(table, dict) and table.get("tls") and isinstance(table.get("address"), str):
            host = table["address"]
            return table | {"address": host if ":" in host or not host else f"{host}:{TLS_PORT}"}
        return table

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        by_mms, by_goose = self.readings, self.goose_input.readings if self.goose_input else {}
        if self.address is None and (by_mms or self.control or not by_goose):
            raise KeyValueError(["address"], "is required but missing")
        if not (by_mms or by_goose or self.control):
            raise ValueError(f"maps nothing; give one of {', '.join(FIELDS)}, setpoint, switch")
        for key, field in FIELDS.items():
            if field in by_mms and field in by_goose:
                raise KeyValueError([key], "is mapped in goose_input too; give it once")
        mapped = by_mms.keys() | by_goose.keys()
        if "net_wh" in mapped and mapped & {"forward_wh", "reverse_wh"}:
            cause = "stands in place of forward_energy and reverse_energy; give it or them"
            raise KeyValueError(["net_energy"], cause)
        if self.buffered_reports and not self.reports:
            raise KeyValueError(["buffered_reports"], "has no effect with reports = false")
        if self.setpoint and self.switch:
            raise KeyValueError(["switch"], "a device takes a setpoint or a switch, not both")
        if self.release and self.release_w is not None:
            raise KeyValueError(["release_w"], "give release or release_w, not both")
        for key in ("release", "release_w"):
            if getattr(self, key) is not None and not self.control:
                raise KeyValueError([key], "needs a setpoint or a switch to release")
        return self
