"""Command-line options that override a scenario's file."""

from dataclasses import replace

from pydantic import ValidationError

from ..errors import InputError
from ..files.community import Market
from ..files.scenario import Scenario

__all__ = ["with_market_options"]


def with_market_options(
    scenario: Scenario, trigger: str | None, delta_wh: float | None
) -> Scenario:
    settings = scenario.community.market.model_dump()
    if trigger is not None:
        settings["trigger"] = str(trigger)
    if delta_wh is not None:
        settings["delta_wh"] = delta_wh
    try:
        market = Market(**settings)
    except ValidationError as error:
        raise InputError(f"--delta-wh {delta_wh:g}: {error.errors()[0]['msg'].lower()}") from None
    return replace(scenario, community=scenario.community.model_copy(update={"market": market}))
