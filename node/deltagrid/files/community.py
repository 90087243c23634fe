"""`community.toml`: who trades, and on which terms. Its bounds are those of the contract."""

import unicodedata
from collections.abc import Sequence
from datetime import date, time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from deltagrid_chaincode.limits import MAX_MEMBERS, MAX_NAME_CHARACTERS

from ..model.backup import Backup
from ..model.battery import Battery
from ..model.heater import HeaterSettings
from ..model.kinds import KINDS, Kind, Place
from ..model.section import (
    MAX_ENERGY_KWH,
    MAX_POWER_KW,
    KeyValueError,
    PowerKw,
    RelativePath,
    Section,
)
from ..model.thermostat import HotWater, SpaceHeating
from ..model.times import parse_moment
from ..model.wording import quoted, suggestion
from .layout import Layout, check_timezone
from .mapping import MemberProfile
from .tariff import Tariff
from .toml import load_toml

__all__ = [
    "Community",
    "Market",
    "Member",
    "Name",
    "Network",
    "Simulation",
    "Timezone",
    "load_community",
]

_MAX_GRACE_HOURS = 366 * 24


def _as_printed(text: str) -> str:
    """With plain spaces, and without the joiners that emoji and some scripts need."""
    return unicodedata.normalize("NFKC", text).replace("\u200c", "").replace("\u200d", "")


def _check_name(text: str) -> str:
    printed = _as_printed(text)
    if not (printed.strip() and printed.isprintable() and len(text) <= MAX_NAME_CHARACTERS):
        raise ValueError(
            f"must be 1 to {MAX_NAME_CHARACTERS} printable characters, not {quoted(text)}"
        )
    return text


def _check_slot_seconds(seconds: int) -> int:
    if 3600 % seconds:
        raise ValueError(f"must divide an hour (3600), and {seconds} does not")
    return seconds


def _moment_text(value: object) -> str:
    text = value.isoformat() if isinstance(value, date | time) else value
    if not isinstance(text, str):
        raise ValueError('must be a time such as "13:00", or a date and time')
    parse_moment(text)
    return text


Name = Annotated[str, AfterValidator(_check_name)]
Timezone = Annotated[Name, AfterValidator(check_timezone)]
# Kept as text, since "13:00" has no date until there are profiles.
_Moment = Annotated[str, BeforeValidator(_moment_text)]


class Market(Section):
    slot_seconds: Annotated[int, Field(gt=0, le=3600), AfterValidator(_check_slot_seconds)] = 60
    delta_wh: float = Field(default=5.0, ge=0.001, le=MAX_ENERGY_KWH * 1000)
    trigger: Literal["delta", "paper", "periodic"] = "delta"
    grace_hours: float = Field(default=48.0, gt=0, le=_MAX_GRACE_HOURS)
    max_power_kw: PowerKw = 100.0
    steward: str | None = None  # None is the first founder

    @model_validator(mode="after")
    def _check_grace(self) -> Self:
        if self.grace_hours * 3600 < self.slot_seconds:
            raise KeyValueError(
                ["grace_hours"], f"must last at least one slot ({self.slot_seconds} s)"
            )
        return self


class Simulation(Layout):
    profiles: RelativePath | None = None
    start: _Moment | None = Field(default=None, alias="from")
    until: _Moment | None = None
    synthetic: bool = False  # the profiles are generated, not measured


class Network(Section):
    """How the community runs Fabric."""

    consensus: Literal["raft", "smartbft"] = "raft"
    orderers: Annotated[tuple[str, ...], Field(strict=False, min_length=1)] | None = None
    endorsers: Annotated[int, Field(ge=1)] | None = None  # None is a majority
    witness: bool = False
    certificate_days: float = Field(default=1825, gt=0, le=3650)

    def orderers_among(self, ids: Sequence[str]) -> list[str]:
        """By default the first homes, enough to outlast two faults under Raft or one under BFT."""
        if named := [name for name in self.orderers or () if name in ids]:
            return named
        most = 4 if self.consensus == "smartbft" else min(5, len(ids) - (len(ids) + 1) % 2)
        return list(ids[:most])


class _Household(Section):
    id: Name
    pv_kw: float = Field(default=0.0, ge=0, le=MAX_POWER_KW)
    heater: HeaterSettings | None = None
    joins: _Moment | None = None
    leaves: _Moment | None = None
    profile: MemberProfile = Field(default_factory=MemberProfile)
    battery: Battery | None = None
    backup: Backup | None = None
    hot_water: HotWater | None = None
    space_heating: SpaceHeating | None = None


if not TYPE_CHECKING:  # a table for every registered kind, also those that have no line above
    _tables = {kind.key: (kind.load(kind.settings) | None, None) for kind in KINDS}
    _Household = create_model("_Household", __base__=_Household, **_tables)


class Member(_Household):
    """One home of the community, with its assets."""

    @property
    def assets(self) -> dict[Kind, Any]:
        """The settings of the assets that it has, in the registry's order."""
        return {kind: table for kind in KINDS if (table := getattr(self, kind.key))}

    def place(self, zone: ZoneInfo) -> Place:
        return Place(zone, {kind.key: table for kind, table in self.assets.items()})

    @property
    def thermostats(self) -> dict[str, HotWater | SpaceHeating]:
        """By their devices' roles."""
        loads = {"hot_water": self.hot_water, "space_heating": self.space_heating}
        return {role: load for role, load in loads.items() if load}

    @model_validator(mode="after")
    def _check_backup(self) -> Self:
        if self.backup and not self.battery:
            raise KeyValueError(["backup"], "needs a battery")
        return self


class Community(Section):
    name: Name
    timezone: Timezone
    currency: Name = "EUR"
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    market: Market = Field(default_factory=Market)
    plugin: dict[str, dict[str, Any]] = Field(default_factory=dict)  # for the lab's homes
    network: Network = Field(default_factory=Network)
    tariff: Tariff
    simulation: Simulation = Field(default_factory=Simulation)
    members: tuple[Member, ...] = Field(alias="member", strict=False)  # TOML gives a list

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def member(self, member_id: str) -> Member:
        return next(member for member in self.members if member.id == member_id)

    @model_validator(mode="after")
    def _check_members(self) -> Self:
        if not 0 < len(self.members) <= MAX_MEMBERS:
            raise KeyValueError(
                ["member"], f"a community has 1 to {MAX_MEMBERS} members, not {len(self.members)}"
            )
        numbers: dict[str, int] = {}
        for number, member in enumerate(self.members):
            # Ids that print alike could not be told apart on a bill.
            printed = _as_printed(member.id).strip()
            if (first := numbers.setdefault(printed, number)) != number:
                raise KeyValueError(["member", number, "id"], f"duplicates that of member[{first}]")
        ids, steward = [member.id for member in self.members], self.market.steward
        if steward is not None and steward not in ids:
            raise KeyValueError(
                ["market", "steward"], f"{quoted(steward)} is no member{suggestion(steward, ids)}"
            )
        return self

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        ids, network = [member.id for member in self.members], self.network
        for name in network.orderers or ():
            if name not in ids:
                cause = f"{quoted(name)} is no member{suggestion(name, ids)}"
                raise KeyValueError(["network", "orderers"], cause)
        if network.consensus == "smartbft" and len(set(network.orderers_among(ids))) < 4:
            cause = "smartbft needs four orderers to outlast one faulty home"
            raise KeyValueError(["network", "consensus"], cause)
        if (network.endorsers or 1) > len(ids):
            raise KeyValueError(["network", "endorsers"], f"there are only {len(ids)} members")
        return self

    @model_validator(mode="after")
    def _check_ratings(self) -> Self:
        limit_kw = self.market.max_power_kw
        for number, member in enumerate(self.members):
            for kind, asset in member.assets.items():
                if kind.is_flex and asset.power_kw > limit_kw:
                    raise KeyValueError(
                        ["member", number, kind.key, "power_kw"],
                        f"{asset.power_kw:g} kW is over market.max_power_kw ({limit_kw:g})",
                    )
        return self


def load_community(path: Path) -> Community:
    """Read a community's file, but none of the files that it names."""
    return load_toml(path, Community)
