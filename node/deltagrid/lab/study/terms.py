"""A study's TOML file. Money is in the community's currency."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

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
    contracted_kw: _ContractedKw = 4.5
    power_toll_per_kw_day: _Cost = 0.088
    meter_per_day: _Cost = 0.02663
    electricity_tax: Share = 0.0511
    vat: Share = 0.21
    exports: Literal["sold", "netted"] = "sold"


class _Pv(Section):
    cost_per_kw: _Cost = 1050
    fixed_cost: _Cost = 0
    upkeep_per_year: Share = 0.01  # of the investment
    degradation_per_year: _Fading = 0.005
    inverter_cost_per_kw: _Cost = 150
    inverter_life_years: _Years = 12


class _Battery(Section):
    cost_per_kwh: _Cost = 500
    fixed_cost: _Cost = 1210
    degradation_per_year: _Fading = 0.02
    life_years: _Years = 12
    kw_per_kwh: float = Field(default=0.5, ge=0.01, le=10)
    efficiency: float = Field(default=0.9, ge=0.1, le=1)  # each way


class Sizing(Section):
    keep_installed: bool = True
    coverage: float = Field(default=1, ge=0, le=10)
    panel_kw: float = Field(default=0.3, ge=0.01, le=100)
    max_pv_kw: _Kw = 10
    autonomy_days: float = Field(default=0.5, ge=0, le=10)
    depth_of_discharge: float = Field(default=0.9, ge=0.1, le=1)
    module_kwh: float = Field(default=1.0, ge=0.1, le=100)


class Sharing(Section):
    cost_per_home: _Cost = 100
    fee_per_year: _Cost = 0
    toll_per_kwh: _Cost = 0
    give_above_soc: Share = 0.7
    take_below_soc: Share = 0.3
    night_soc: Share = 0.55  # 0 buys nothing
    night_until_hour: int = Field(default=6, ge=1, le=12)
    intraday_markup: Share = 0.05

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.take_below_soc > self.give_above_soc:
            cause = f"must not be above give_above_soc ({self.give_above_soc:g})"
            raise KeyValueError(["take_below_soc"], cause)
        return self


class ReserveTerms(Section):
    """Each number holds at all times, unless the file has a column of its name."""

    file: RelativePath | None = None
    synthetic: bool = False
    band_per_kw_h: _Price | None = None
    up_share: Share | None = None
    down_share: Share | None = None
    up_per_kwh: _Price | None = None
    down_per_kwh: _Price | None = None


class _Home(Section):
    id: Name
    pv_kw: _Kw | None = None
    battery_kwh: Annotated[float, Field(ge=0, le=4000)] | None = None
    max_pv_kw: _Kw | None = None
    contracted_kw: _ContractedKw | None = None


class Terms(Section):
    years: _Years = 15
    discount_rate: _Rate = 0.03
    price_growth: _Rate = 0.02
    days_per_year: float = Field(default=365, ge=360, le=366)
    step_minutes: Literal[1, 5, 10, 15, 20, 30, 60] = 60
    bill: BillTerms = Field(default_factory=BillTerms)
    pv: _Pv = Field(default_factory=_Pv)
    battery: _Battery = Field(default_factory=_Battery)
    sizing: Sizing = Field(default_factory=Sizing)
    community: Sharing = Field(default_factory=Sharing)
    reserve: ReserveTerms | None = None
    homes: tuple[_Home, ...] = Field(default=(), alias="home", strict=False)

    def home(self, member_id: str) -> _Home:
        return next((home for home in self.homes if home.id == member_id), _Home(id=member_id))


def load_terms(path: Path | None, community: Community) -> Terms:
    """The defaults, if there is no file."""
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
