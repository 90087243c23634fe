"""`node.toml`: one home's service."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    Field,
    PlainValidator,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from deltagrid_network.addresses import LOOPBACK, Address

from ..devices.settings import DeviceSettings
from ..files.community import Community, Name, load_community
from ..files.publishers.spans import SIDES, Side
from ..files.toml import load_toml
from ..model.car import Car
from ..model.errors import InputError
from ..model.measurement import COMMANDED_ROLES
from ..model.section import KeyValueError, RelativePath, Section
from ..model.topics import Topic
from ..model.wording import quoted, suggestion
from ..mqtt.settings import BrokerSettings

__all__ = [
    "LedgerSettings",
    "NodeConfig",
    "NodeSettings",
    "PriceSettings",
    "UnfinishedSettings",
    "load_node",
    "with_community",
]

_Listen = Annotated[Address, PlainValidator(lambda value: Address.parse(str(value)))]


class LedgerSettings(Section):
    """The ledger that the node trades on. Give either `profile`, or both `file` and `key`."""

    profile: RelativePath | None = None
    """This connection profile leads to a Fabric network."""
    file: RelativePath | None = None
    """This file holds an embedded ledger."""
    key: RelativePath | None = None
    """This file holds the key that signs the blocks of the embedded ledger."""
    durable: bool = True
    """The node flushes its store and an embedded ledger to disk, so that they survive a power
    cut."""

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        if not (self.profile is None) == (self.file is not None) == (self.key is not None):
            raise ValueError("give either profile, or file and key")
        return self


class _Aggregator(Section):
    """The home's IEC 61850 server, which neighbours and outside operators read."""

    listen: _Listen = Address(LOOPBACK, 3782)
    """The server listens here. The port must match the home's card. `node icd` prints its model."""
    operators: dict[str, RelativePath] = Field(default_factory=dict)
    """These outside clients may connect. Each key is a name, and its value is a certificate
    file."""
    dispatchers: tuple[str, ...] = Field(default=(), strict=False)
    """The operators with these names may also command the virtual power plant."""

    @model_validator(mode="after")
    def _check_dispatchers(self) -> Self:
        for name in self.dispatchers:
            if name not in self.operators:
                cause = f"{quoted(name)} is no operator{suggestion(name, list(self.operators))}"
                raise KeyValueError(["dispatchers"], cause)
        return self


class _Web(Section):
    """The home's web pages, with `/healthz` and `/metrics`."""

    enabled: bool = True
    """With `false`, the node serves none of them."""
    listen: _Listen = Address(LOOPBACK, 8650)
    """The pages are served here. Any address other than loopback needs `password_file`."""
    password_file: RelativePath | None = None
    """The first line of this file is the password, of 12 to 256 characters. Without it, there is no
    login."""
    tls_certificate: RelativePath | None = None
    """The pages are served by HTTPS with this PEM certificate. Without it, they use plain HTTP."""
    tls_key: RelativePath | None = None
    """This file holds the certificate's private key. Give both keys or neither."""


class _Timing(Section):
    """How often the node acts, and when it trusts its clock."""

    poll_seconds: float = Field(default=1, ge=0.05, le=60)
    """The node reads its devices and sets its loads this often."""
    order_seconds: float = Field(default=180, ge=1, le=86_400)
    """An order to a device holds this long unless it is renewed. It must last at least four
    polls."""
    save_minutes: float = Field(default=10, gt=0, le=1440)
    """The node writes its store this often."""
    plugin_minutes: float = Field(default=30, gt=0, le=1440)
    """One step of a plugin may take at most this long."""
    synchronized_file: RelativePath | None = None
    """The node trusts its clock only while this file exists, such as
    `/run/systemd/timesync/synchronized`."""


class PriceSettings(Section):
    """Where new grid prices reach the steward's node. Give `folder`, `topic` or both."""

    folder: RelativePath | None = None
    """The node watches this folder for price files. It may have the subfolders `buy` and `sell`."""
    topic: Topic | None = None
    """The node takes prices from this topic and all topics below it. It needs `[mqtt]`."""
    wait_for: tuple[Side, ...] = Field(default=SIDES, strict=False)
    """A slot waits until these prices have arrived. Any other price comes from the tariff until one
    arrives."""
    max_per_kwh: float = Field(default=3, gt=0, le=1_000_000)
    """A file or message is refused whole if a price is further from zero than this. Raise it for a
    currency with a small unit. The community's limit applies too, but this key raises that limit if
    neither `community.toml` nor the ledger states one."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if not (self.folder or self.topic):
            raise ValueError("give folder, topic or both")
        if self.topic and self.topic.endswith("/"):
            raise KeyValueError(["topic"], "must not end with /")
        return self


class NodeSettings(Section):
    """The settings of one home's node."""

    member: Name
    """This is the home's `id` in `community.toml`."""
    community: RelativePath
    """This `community.toml` gives the home's assets, the time zone and the steward's tariff."""
    keys: RelativePath
    """This folder holds the home's private keys."""
    cards: RelativePath
    """This folder holds each neighbour's card, with its id, public key, address and certificate."""
    data: RelativePath
    """The node keeps its store in this folder."""
    ledger: LedgerSettings
    """This table says which ledger the node trades on."""
    aggregator: _Aggregator = Field(default_factory=_Aggregator)
    """This table sets up the home's IEC 61850 server."""
    web: _Web = Field(default_factory=_Web)
    """This table sets up the home's web pages."""
    timing: _Timing = Field(default_factory=_Timing)
    """This table says how often the node acts."""
    plugin: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Each `[plugin.NAME]` table switches a plugin on, and holds its settings."""
    mqtt: BrokerSettings | None = None
    """This table connects the node to an MQTT broker, and so to Home Assistant."""
    prices: PriceSettings | None = None
    """On the steward's node, this table says where new prices arrive."""
    devices: tuple[DeviceSettings, ...] = Field(default=(), alias="device", strict=False)
    """Each of these tables describes one device. At least one must have the role `"grid"`."""

    _needs_grid: ClassVar[bool] = True

    @field_validator("devices", mode="wrap")
    @classmethod
    def _check_default_roles(cls, tables: Any, read: ValidatorFunctionWrapHandler) -> Any:
        """A meter whose role was forgotten must not be added to the bill."""
        devices = read(tables)
        grids = [number for number, device in enumerate(devices) if device.role == "grid"]
        for number in grids if len(grids) > 1 and isinstance(tables, Sequence) else ():
            if isinstance(tables[number], dict) and "role" not in tables[number]:
                raise KeyValueError(
                    [number, "role"], "is required, since another grid meter exists"
                )
        return devices

    @model_validator(mode="after")
    def _check_prices(self) -> Self:
        if self.prices and self.prices.topic and not self.mqtt:
            raise KeyValueError(["prices", "topic"], "needs an [mqtt] table too")
        return self

    @model_validator(mode="after")
    def _check_devices(self) -> Self:
        ids = [device.id for device in self.devices]
        for number, device in enumerate(self.devices):
            if ids.index(device.id) != number:
                raise KeyValueError(["device", number, "id"], "another device has this id")
            if device.mqtt and not self.mqtt:
                raise KeyValueError(["device", number, "mqtt"], "needs an [mqtt] table too")
        roles = [device.role for device in self.devices]
        if "grid" not in roles and self._needs_grid:
            raise KeyValueError(
                ["device"],
                'one device must have role = "grid", since that meter decides the bill; '
                "`deltagrid node setup` adds a device, and `deltagrid ied discover` proposes some",
            )
        for role in COMMANDED_ROLES:
            if roles.count(role) > 1:
                raise KeyValueError(["device"], f"a home has at most one {role}")
        if self.timing.order_seconds < 4 * self.timing.poll_seconds:
            raise KeyValueError(["timing", "order_seconds"], "must be at least four polls long")
        return self


class UnfinishedSettings(NodeSettings):
    """The settings of a home that is being set up, and may still lack its grid meter."""

    _needs_grid: ClassVar[bool] = False


@dataclass(frozen=True)
class NodeConfig:
    path: Path
    settings: NodeSettings
    community: Community


def load_node(path: Path) -> NodeConfig:
    return with_community(path, load_toml(path, NodeSettings))


def with_community(path: Path, settings: NodeSettings) -> NodeConfig:
    """Read the community that these settings name, and check that the two agree."""
    community = load_community(settings.community)
    ids = [member.id for member in community.members]
    if settings.member not in ids:
        raise InputError(
            f"{path}: member: {quoted(settings.member)} is not in {settings.community}"
            f"{suggestion(settings.member, ids)}"
        )
    assets = community.member(settings.member).assets.values()
    for car in (asset for asset in assets if isinstance(asset, Car)):
        for device in settings.devices:
            # With too few phases here, an order in watts would become too high a current.
            if device.ocpp and device.ocpp.phases != car.phases:
                raise InputError(
                    f"{path}: device {quoted(device.id)}: ocpp.phases is {device.ocpp.phases}, "
                    f"but the car in {settings.community} has phases = {car.phases}"
                )
    return NodeConfig(path, settings, community)
