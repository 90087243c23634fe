"""Install this beside deltagrid, and switch it on with `[plugin.cheap-hours]`."""

from pydantic import Field

from deltagrid.plugins import Context, Outputs, Section, Series, SetPoint, View


class CheapHours:
    """Heats the water whenever the grid's price is under a limit."""

    class Settings(Section):
        under_per_kwh: float = Field(default=0.05, le=10)

    version = "1.0"
    period_s = 900

    def __init__(self, settings: Settings, context: Context) -> None:
        self._under_per_kwh = settings.under_per_kwh
        self._power_w = context.member.heater.power_kw * 1000 if context.member.heater else 0

    def step(self, view: View) -> Outputs:
        cheap = [price for price in view.prices if price.buy_per_kwh < self._under_per_kwh]
        start_s = int(view.time_s // 900) * 900
        planned_w = tuple(
            self._power_w * any(price.from_s <= time_s < price.until_s for price in cheap)
            for time_s in range(start_s, start_s + 6 * 3600, 900)
        )
        return Outputs(
            series=(Series("heater_plan", "W", start_s, 900, planned_w),),
            setpoints=tuple(SetPoint(p.from_s, p.until_s, self._power_w) for p in cheap),
        )
