"""Command-line options that override a scenario's file."""

from dataclasses import replace

from pydantic import ValidationError

from ..files.community import Market
from ..files.scenario import Scenario
from ..model.errors import InputError

__all__ = ["narrowed", "with_market_options"]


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


def narrowed(
    scenario: Scenario, start: str | None, until: str | None, members: int | None
) -> Scenario:
    """Cut a scenario down to its first `members` members, and to the span between two times."""
    community = scenario.community
    if members is not None and not 0 < members <= len(community.members):
        raise InputError(f"--members {members}: the community has {len(community.members)}")
    first_slot = _slot(scenario, "--from", start) if start else scenario.first_slot
    end_slot = _slot(scenario, "--until", until) if until else scenario.end_slot
    if end_slot <= first_slot:
        raise InputError("--until must be later than --from, and both within the profiles")
    membership = {
        name: (max(joins, first_slot), leaves)
        for name, (joins, leaves) in list(scenario.membership.items())[:members]
        if joins < end_slot and (leaves or end_slot) > first_slot
    }
    for slot in (first_slot, *(left for _, left in membership.values() if left)):
        present = (j <= slot < (left or end_slot) for j, left in membership.values())
        if slot < end_slot and not any(present):
            raise InputError("these options leave the community without a member for a time")
    market = community.market
    if membership.get(market.steward or "", (None,))[0] != first_slot:
        market = market.model_copy(update={"steward": None})
    kept = tuple(member for member in community.members if member.id in membership)
    part = slice(first_slot - scenario.first_slot, end_slot - scenario.first_slot)
    return replace(
        scenario,
        community=community.model_copy(update={"members": kept, "market": market}),
        first_slot=first_slot,
        end_slot=end_slot,
        pv_milliwh={name: scenario.pv_milliwh[name][part] for name in membership},
        demand_milliwh={name: scenario.demand_milliwh[name][part] for name in membership},
        membership=membership,
    )


def _slot(scenario: Scenario, option: str, text: str) -> int:
    try:
        slot = scenario.slot_at(text)
    except InputError as error:
        raise InputError(f"{option} {text}: {error}") from None
    if not scenario.first_slot <= slot <= scenario.end_slot:
        raise InputError(f"{option} {text}: that time lies outside the profiles")
    return slot
