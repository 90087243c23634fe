"""`node.toml`: one home's service."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from deltagrid_network.addresses import LOOPBACK, Address

from ..devices.settings import DeviceSettings
from ..files.community import Community, Name, load_community
from ..files.publishers.spans import SIDES, Side
from ..files.toml import load_toml
from ..model.errors import InputError
from ..model.measurement import COMMANDED_ROLES
from ..model.section import KeyValueError, RelativePath, Section
from ..model.topics import Topic
from ..model.wording import quoted, suggestion
from ..mqtt.settings import BrokerSettings

__all__ = ["LedgerSettings", "NodeConfig", "NodeSettings", "PriceSettings", "load_node"]

_Listen = Annotated[Address, PlainValidator(lambda value: Address.parse(str(value)))]


class LedgerSettings(Section):
    """A Fabric connection profile, or an embedded ledger's file and key."""

    profile: RelativePath | None = None
    file: RelativePath | None = None
    key: RelativePath | None = None
    durable: bool = True

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        if not (self.profile is None) == (self.file is not None) == (self.key is not None):
            raise ValueError("give either profile, or file and key")
        return self


class _Aggregator(Section):
    listen: _Listen = Address(LOOPBACK, 3782)
    operators: dict[str, RelativePath] = Field(default_factory=dict)
    dispatchers: tuple[str, ...] = Field(default=(), strict=False)  # may command the plant

    @model_validator(mode="after")
    def _check_dispatchers(self) -> Self:
        for name in self.dispatchers:
            if name not in self.operators:
                cause = f"{quoted(name)} is no operator{suggestion(name, list(self.operators))}"
                raise KeyValueError(["dispatchers"], cause)
        return self


class _Web(Section):
    enabled: bool = True
    listen: _Listen = Address(LOOPBACK, 8650)
    password_file: RelativePath | None = None
    tls_certificate: RelativePath | None = None
    tls_key: RelativePath | None = None


class _Timing(Section):
    poll_seconds: float = Field(default=1, ge=0.05, le=60)
    order_seconds: float = Field(default=180, ge=1, le=86_400)
    save_minutes: float = Field(default=10, gt=0, le=1440)
    plugin_minutes: float = Field(default=30, gt=0, le=1440)
    synchronized_file: RelativePath | None = None


class PriceSettings(Section):
    """Where new prices reach a steward's node."""

    folder: RelativePath | None = None
    topic: Topic | None = None
    wait_for: tuple[Side, ...] = Field(default=SIDES, strict=False)
    max_per_kwh: float = Field(default=3, gt=0, le=1_000_000)

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if not (self.folder or self.topic):
            raise ValueError("give folder, topic or both")
        if self.topic and self.topic.endswith("/"):
            raise KeyValueError(["topic"], "must not end with /")
        return self


class NodeSettings(Section):
    member: Name
    community: RelativePath
    keys: RelativePath
    cards: RelativePath
    data: RelativePath
    ledger: LedgerSettings
    aggregator: _Aggregator = Field(default_factory=_Aggregator)
    web: _Web = Field(default_factory=_Web)
    timing: _Timing = Field(default_factory=_Timing)
    plugin: dict[str, dict[str, Any]] = Field(default_factory=dict)
    mqtt: BrokerSettings | None = None
    prices: PriceSettings | None = None
    devices: tuple[DeviceSettings, ...] = Field(default=(), alias="device", strict=False)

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
        if "grid" not in roles:
            raise KeyValueError(
                ["device"],
                'one device must have role = "grid", since that meter decides the bill; '
                "`deltagrid ied discover` proposes devices",
            )
        for role in COMMANDED_ROLES:
            if roles.count(role) > 1:
                raise KeyValueError(["device"], f"a home has at most one {role}")
        if self.timing.order_seconds < 4 * self.timing.poll_seconds:
            raise KeyValueError(["timing", "order_seconds"], "must be at least four polls long")
        return self


@dataclass(frozen=True)
class NodeConfig:
    path: Path
    settings: NodeSettings
    community: Community


def load_node(path: Path) -> NodeConfig:
    settings = load_toml(path, NodeSettings)
    community = load_community(settings.community)
    ids = [member.id for member in community.members]
    if settings.member not in ids:
        raise InputError(
            f"{path}: member: {quoted(settings.member)} is not in {settings.community}"
            f"{suggestion(settings.member, ids)}"
        )
    return NodeConfig(path, settings, community)
