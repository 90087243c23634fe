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
from ..model.car import Car
from ..model.curtailment import Curtailment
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
from .tariff import MAX_PRICE_PER_KWH, Tariff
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
    "usual_price_limit_per_kwh",
]

_MAX_GRACE_HOURS = 366 * 24

# Prices in these currencies are some tenths per kWh, so a price in cents stands out.
_PRICE_LIMITS_PER_KWH = {
    **dict.fromkeys(("eur", "euro", "euros", "€", "gbp", "pound", "pounds", "£", "chf"), 10.0),
    **dict.fromkeys(("usd", "us$", "dollar", "dollars", "$", "cad"), 10.0),
    **dict.fromkeys(("aud", "nzd"), 20.0),  # their wholesale prices can pass 10 per kWh
}


def usual_price_limit_per_kwh(currency: str) -> float:
    return _PRICE_LIMITS_PER_KWH.get(currency.strip().casefold(), float(MAX_PRICE_PER_KWH))


def _as_printed(text: str) -> str:
    """A text as it looks in print: with plain spaces, and without invisible joiners."""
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
    """The rules of the local market."""

    slot_seconds: Annotated[int, Field(gt=0, le=3600), AfterValidator(_check_slot_seconds)] = 60
    """Energy is metered and billed in slots of this length. It must divide an hour evenly."""
    delta_wh: float = Field(default=5.0, ge=0.001, le=MAX_ENERGY_KWH * 1000)
    """A home starts a round when its energy balance in a slot has changed by this much."""
    trigger: Literal["delta", "paper", "periodic"] = "delta"
    """With `"paper"`, a change of `delta_wh` in a surplus starts a round. `"delta"` also starts one
    when a surplus vanishes, but none while no home offers to take energy. `"periodic"` starts one
    in every slot."""
    grace_hours: float = Field(default=48.0, gt=0, le=_MAX_GRACE_HOURS)
    """A slot waits this long for an absent member before it settles. It must be at least one
    slot."""
    max_power_kw: PowerKw = 100.0
    """No home's PV, demand or flexible loads may exceed this power."""
    max_price_per_kwh: float | None = Field(default=None, ge=0.000001, le=MAX_PRICE_PER_KWH)
    """No price of the grid may be further from zero than this, so that `30` typed for `0.30` is
    refused. The default is 10 in EUR, USD, GBP, CHF and CAD, and 20 in AUD and NZD. If the lowest
    price in `[tariff]` is 1 or more, the default is multiplied by twice that price. Other
    currencies have no default limit."""
    steward: str | None = None
    """The founder with this `id` posts the grid's prices. The default is the first founder."""

    @model_validator(mode="after")
    def _check_grace(self) -> Self:
        if self.grace_hours * 3600 < self.slot_seconds:
            raise KeyValueError(
                ["grace_hours"], f"must last at least one slot ({self.slot_seconds} s)"
            )
        return self


class Simulation(Layout):
    """The profiles of demand and PV that `simulate`, `testbed` and `study` replay."""

    profiles: RelativePath | None = None
    """This file holds the profiles of every member that has no `profile.file`."""
    start: _Moment | None = Field(default=None, alias="from")
    """The run starts at this local time. By default, it starts as soon as all profiles have
    begun."""
    until: _Moment | None = None
    """The run ends just before this local time. By default, it ends when the first profile ends."""
    synthetic: bool = False
    """With `true`, the results say that the profiles are made up and not measured."""
    pvgis: RelativePath | None = None
    """This file of hourly data from PVGIS gives `study` the sun on roofs whose yield was not
    measured."""
    assumed: Annotated[tuple[Literal["timezone", "prices"], ...], Field(strict=False)] = ()
    """The results warn that these settings are guesses. `init` lists what it had to assume."""


class Network(Section):
    """How the community runs Hyperledger Fabric. The first three keys are fixed at the founding."""

    consensus: Literal["raft", "smartbft"] = "raft"
    """Raft survives orderers that fail. SmartBFT also survives one that lies, and needs at least
    four orderers."""
    orderers: Annotated[tuple[str, ...], Field(strict=False, min_length=1)] | None = None
    """The homes with these ids put the transactions in order. By default, the first homes do: an
    odd number up to five, or four for SmartBFT. For `network found`, the cards decide, and they
    must agree with this list if it is given."""
    endorsers: Annotated[int, Field(ge=1)] | None = None
    """This many homes must run a transaction and agree on it. The default is a majority of the
    present members. If you set fewer, that many homes together could forge a result."""
    witness: bool = False
    """With `true`, endorsers themselves ask each member that a round calls absent. On separate
    machines, give `network chaincode` the option `--witness`."""
    certificate_days: float = Field(default=1825, gt=0, le=3650)
    """The certificates that `network init` makes last this long. `network home` has its own
    option."""

    def orderers_among(self, ids: Sequence[str]) -> list[str]:
        """The homes among `ids` that run orderers.

        By default they are the first homes, enough to survive two faults with Raft or one with BFT.
        """
        if named := [name for name in self.orderers or () if name in ids]:
            return named
        most = 4 if self.consensus == "smartbft" else min(5, len(ids) - (len(ids) + 1) % 2)
        return list(ids[:most])


class _Household(Section):
    """The keys of a `[[member]]` table."""

    id: Name
    """This is the home's name on the ledger and on bills. No two members may share it."""
    pv_kw: float = Field(default=0.0, ge=0, le=MAX_POWER_KW)
    """The home's PV system has this rated power."""
    heater: HeaterSettings | None = None
    """The home has a water heater that takes its own and the neighbours' surplus."""
    joins: _Moment | None = None
    """In a simulation, the home joins at this time. A time without a date is on the profiles' first
    day, and may be `"24:00"`. By default, the home is a founder."""
    leaves: _Moment | None = None
    """In a simulation, the home leaves at this time, written as for `joins`. By default, it
    stays."""
    profile: MemberProfile = Field(default_factory=MemberProfile)
    """This table says where the home's profiles are, if they are not in the usual columns."""
    battery: Battery | None = None
    """The home has a battery."""
    backup: Backup | None = None
    """The home can run without the grid. It needs `battery` too."""
    hot_water: HotWater | None = None
    """The home has a hot-water tank that plugins may steer. Its energy counts as demand."""
    space_heating: SpaceHeating | None = None
    """The home has electric heating that plugins may steer. Its energy counts as demand."""
    car: Car | None = None
    """The home has an electric car that takes its own and the neighbours' surplus."""
    curtailment: Curtailment | None = None
    """The node limits the home's PV inverter."""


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
        return Place(zone, {kind.key: table for kind, table in self.assets.items()}, self.id)

    @property
    def thermostats(self) -> dict[str, HotWater | SpaceHeating]:
        """Its hot water and space heating, by the roles of their devices."""
        loads = {"hot_water": self.hot_water, "space_heating": self.space_heating}
        return {role: load for role, load in loads.items() if load}

    @model_validator(mode="after")
    def _check_backup(self) -> Self:
        if self.backup and not self.battery:
            raise KeyValueError(["backup"], "needs a battery")
        return self


class Community(Section):
    """A community: its members, its market and the grid's prices."""

    name: Name
    """Pages, reports and statements show this name."""
    timezone: Timezone
    """All local times are in this zone."""
    currency: Name = "EUR"
    """This label is shown beside amounts of money."""
    latitude: float | None = Field(default=None, ge=-90, le=90)
    """The community lies this many degrees north. The `forecast` plugin needs it."""
    longitude: float | None = Field(default=None, ge=-180, le=180)
    """The community lies this many degrees east. The `forecast` plugin needs it."""
    market: Market = Field(default_factory=Market)
    """This table holds the rules of the local market."""
    plugin: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Each `[plugin.NAME]` table runs a plugin in every home of `simulate` and `testbed`. A real
    node reads its plugins from `node.toml`."""
    network: Network = Field(default_factory=Network)
    """This table says how the community runs Fabric."""
    tariff: Tariff
    """This table gives the grid's prices."""
    simulation: Simulation = Field(default_factory=Simulation)
    """This table names the profiles that a simulation replays."""
    members: tuple[Member, ...] = Field(alias="member", strict=False)
    """Each of these tables describes one home. A community has 1 to 500 of them."""

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def price_limit_per_kwh(self) -> float:
        """How far from zero a price may be. With no limit, it is the most that the ledger holds."""
        if self.market.max_price_per_kwh is not None:
            return self.market.max_price_per_kwh
        limit, tariff = usual_price_limit_per_kwh(self.currency), self.tariff
        # The lowest price shows the tariff's scale, since one mistyped price does not raise it.
        buys = [tariff.buy_per_kwh, *(period.buy_per_kwh for period in tariff.periods)]
        sells = [tariff.sell_per_kwh, *(period.sell_per_kwh for period in tariff.periods)]
        written = [abs(price) for price in buys + sells if price is not None]
        lowest = min(written) if len(written) > 1 else 0
        return min(limit * 2 * lowest, MAX_PRICE_PER_KWH) if lowest >= 1 else limit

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
