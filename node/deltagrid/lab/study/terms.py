"""A study's TOML file. Money is in the community's currency."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from ...files.community import Community, Name
from ...files.toml import load_toml
from ...model.errors import InputError
from ...model.section import KeyValueError, RelativePath, Section, Share
from ...model.wording import quoted, suggestion

__all__ = ["MAX_MONEY", "BillTerms", "ReserveTerms", "Sharing", "Sizing", "Terms", "load_terms"]

MAX_MONEY = 1e9

_Rate = Annotated[float, Field(ge=-0.5, le=0.5)]
_Fading = Annotated[float, Field(ge=0, le=0.2)]
_Cost = Annotated[float, Field(ge=0, le=MAX_MONEY)]
_Price = Annotated[float, Field(ge=-MAX_MONEY, le=MAX_MONEY)]
_Years = Annotated[int, Field(ge=1, le=50)]
_Kw = Annotated[float, Field(ge=0, le=1000)]
_ContractedKw = Annotated[float, Field(gt=0, le=1000)]


class BillTerms(Section):
    """The tolls and taxes on each home's electricity bill."""

    contracted_kw: _ContractedKw = 4.5
    """Each home has a contract for this power, unless its `[[home]]` gives another."""
    power_toll_per_kw_day: _Cost = 0.088
    """A home pays this each day for each kW of its contracted power."""
    meter_per_day: _Cost = 0.02663
    """A home pays this each day for its meter."""
    electricity_tax: Share = 0.0511
    """This tax is added to purchases and tolls."""
    vat: Share = 0.21
    """This tax is added to purchases, tolls, the electricity tax and the cost of the meter."""
    exports: Literal["sold", "netted"] = "sold"
    """With `"sold"`, exports are paid for after tax. With `"netted"`, their value comes off each
    month's purchases from the grid before tax, and any excess is lost."""


class _Pv(Section):
    """What a PV system costs, and how it ages."""

    cost_per_kw: _Cost = 1050
    """Each kW of PV costs this much, after grants."""
    fixed_cost: _Cost = 0
    """Each PV system also costs this much, whatever its size."""
    upkeep_per_year: Share = 0.01
    """Upkeep costs this share of the investment each year."""
    degradation_per_year: _Fading = 0.005
    """The panels lose this share of their output each year."""
    inverter_cost_per_kw: _Cost = 150
    """Replacing the inverter costs this much for each kW of PV."""
    inverter_life_years: _Years = 12
    """The inverter is replaced after this many years."""


class _Battery(Section):
    """What a battery costs, and how it ages."""

    cost_per_kwh: _Cost = 500
    """Each kWh of capacity costs this much."""
    fixed_cost: _Cost = 1210
    """A home's first battery also costs this much, whatever its size."""
    degradation_per_year: _Fading = 0.02
    """The battery loses this share of its capacity each year."""
    life_years: _Years = 12
    """The battery is replaced after this many years."""
    kw_per_kwh: float = Field(default=0.5, ge=0.01, le=10)
    """A battery has this much power for each kWh, unless `community.toml` gives the home one."""
    efficiency: float = Field(default=0.9, ge=0.1, le=1)
    """This share of the energy is kept each way, unless `community.toml` gives the home a battery.
    In `site.toml`, the default is 0.95."""


class Sizing(Section):
    """The rules that choose the size of each home's PV and battery."""

    keep_installed: bool = True
    """`study compare` keeps the PV and batteries of `community.toml`. With `false`, it uses these
    rules for them too."""
    coverage: float = Field(default=1, ge=0, le=10)
    """The PV is sized to make this many times the home's yearly use. With 0, no PV is added."""
    panel_kw: float = Field(default=0.3, ge=0.01, le=100)
    """PV is added in whole panels of this power."""
    max_pv_kw: _Kw = 10
    """A roof holds at most this much PV, or what is already installed if that is more."""
    autonomy_days: float = Field(default=0.5, ge=0, le=10)
    """The battery is sized to supply the home for this many days. With 0, no battery is added."""
    depth_of_discharge: float = Field(default=0.9, ge=0.1, le=1)
    """The rule counts this share of the battery's capacity as usable."""
    module_kwh: float = Field(default=1.0, ge=0.1, le=100)
    """The battery's size is rounded to whole modules of this capacity."""


class Sharing(Section):
    """What the community costs, and how its homes share their batteries."""

    cost_per_home: _Cost = 100
    """Each home pays this once, for its node."""
    fee_per_year: _Cost = 0
    """Each home pays this every year."""
    toll_per_kwh: _Cost = 0
    """A home pays this toll on each kWh that it buys from its neighbours."""
    give_above_soc: Share = 0.7
    """A battery covers the neighbours' deficits down to this charge, where its owner gains."""
    take_below_soc: Share = 0.3
    """A battery takes the neighbours' surplus up to this charge, where its owner gains. It must not
    be above `give_above_soc`."""
    night_soc: Share = 0.55
    """At night, a battery buys from the grid up to this charge, if that pays and the sun will
    not bring it. With 0, it buys nothing."""
    night_until_hour: int = Field(default=6, ge=1, le=12)
    """The night lasts from midnight until this local hour."""
    intraday_markup: Share = 0.05
    """Energy that a battery buys at night or after a call costs this *share* more: 0.05 adds 5%. In
    `[plugin.vpp]`, the key of this name is a factor, and 1.05 adds 5%."""

    @field_validator("intraday_markup", mode="before")
    @classmethod
    def _refuse_a_factor(cls, value: object) -> object:
        if isinstance(value, int | float) and 1 < value < 2:
            added = round(value - 1, 9)
            raise ValueError(f"is a share here, so write {added:g} to add {100 * added:g}%")
        return value

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.take_below_soc > self.give_above_soc:
            cause = f"must not be above give_above_soc ({self.give_above_soc:g})"
            raise KeyValueError(["take_below_soc"], cause)
        return self


class ReserveTerms(Section):
    """The market on which batteries sell reserve, which is power that they hold ready for calls.

    Give each of the five numbers either as a key, which holds at all times, or as a column of
    `file`.
    """

    file: RelativePath | None = None
    """This file has a `time` column and any of the five numbers. It must cover the profiles
    without gaps."""
    synthetic: bool = False
    """With `true`, the results say that the reserve data is made up."""
    band_per_kw_h: _Price | None = None
    """A battery earns this for each kW that it holds ready for an hour. As in the `vpp`
    plugin, that kW must be ready in both directions, and is paid once."""
    up_share: Share | None = None
    """This share of the band is called upward, which discharges the battery."""
    down_share: Share | None = None
    """This share of the band is called downward, which charges the battery."""
    up_per_kwh: _Price | None = None
    """A battery earns this for each kWh that is called upward. It is negative if the owner pays."""
    down_per_kwh: _Price | None = None
    """A battery earns this for each kWh that is called downward. It is negative if the owner
    pays."""


class _Home(Section):
    """The terms that differ for one home."""

    id: Name
    """This is the home's `id` in `community.toml`. Each home may appear once."""
    pv_kw: _Kw | None = None
    """`study compare` gives the home this much PV, whatever is installed or the rules say."""
    battery_kwh: Annotated[float, Field(ge=0, le=4000)] | None = None
    """`study compare` gives the home a battery of this size. With 0, it has none."""
    max_pv_kw: _Kw | None = None
    """This replaces `sizing.max_pv_kw` for the home."""
    contracted_kw: _ContractedKw | None = None
    """This replaces `bill.contracted_kw` for the home."""


class Terms(Section):
    """The terms of a study. Money is in the community's currency, and a rate of 0.21 means 21%."""

    years: _Years = 15
    """The study adds up the costs of this many years."""
    discount_rate: _Rate = 0.03
    """Future costs are discounted at this yearly rate."""
    price_growth: _Rate = 0.02
    """Bills, upkeep and fees grow at this yearly rate. Equipment prices do not grow."""
    days_per_year: float = Field(default=365, ge=360, le=366)
    """The profiles are scaled to a year of this many days."""
    step_minutes: Literal[1, 5, 10, 15, 20, 30, 60] = 60
    """The study runs in steps of this length, or of the market's slot if that is longer. Prices are
    averaged over a step. Long steps overstate how much of its own PV a home uses."""
    bill: BillTerms = Field(default_factory=BillTerms)
    """This table holds the tolls and taxes."""
    pv: _Pv = Field(default_factory=_Pv)
    """This table holds the costs of PV."""
    battery: _Battery = Field(default_factory=_Battery)
    """This table holds the costs of batteries."""
    sizing: Sizing = Field(default_factory=Sizing)
    """This table holds the rules for sizes."""
    community: Sharing = Field(default_factory=Sharing)
    """This table holds the community's costs and its rules for sharing."""
    reserve: ReserveTerms | None = None
    """This table holds the prices of reserve. Without it, no reserve is sold."""
    homes: tuple[_Home, ...] = Field(default=(), alias="home", strict=False)
    """Each of these tables sets the sizes or limits of one home."""

    def home(self, member_id: str) -> _Home:
        return next((home for home in self.homes if home.id == member_id), _Home(id=member_id))


def load_terms(path: Path | None, community: Community) -> Terms:
    """Read a study's terms and check its homes. Without a file, return the defaults."""
    if path is None:
        return Terms()
    terms = load_toml(path, Terms)
    members, named = [member.id for member in community.members], [h.id for h in terms.homes]
    for number, name in enumerate(named):
        key = f"{path}: home[{number}].id: {quoted(name)}"
        if name not in members:
            raise InputError(f"{key} is no member{suggestion(name, members)}")
        if name in named[:number]:
            raise InputError(f"{key} is given twice")
    return terms
