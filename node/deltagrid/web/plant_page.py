"""The page of the community as one plant."""

from zoneinfo import ZoneInfo

from fastapi import APIRouter, Response

from deltagrid_chaincode.commitments import product_name
from deltagrid_chaincode.dispatch import offer_curve

from ..books.statements import build_statement
from ..books.statements.plant import plant_series, plant_statement
from .parameters import PeriodName, choose_period
from .rendering import render
from .report.timeline import series_timeline
from .site import Site

__all__ = ["plant_routes"]


def plant_routes(site: Site) -> APIRouter:
    router = APIRouter(include_in_schema=False)

    @router.get("/plant")
    def plant(period: PeriodName = None) -> Response:
        with site.source.index() as index:
            roster, chosen = index.roster, choose_period(index, period)
            slots, seconds = chosen.slots, roster.slot_seconds
            rows, zone = index.plant_rows(slots), ZoneInfo(roster.charter.timezone)
            lines, start_s = plant_series(rows, slots, seconds), slots.start * seconds
            return render(
                site,
                index,
                "plant.html",
                period=chosen,
                plant=plant_statement(roster, rows, index.plant_shares(slots)),
                statement=build_statement(index, slots, None),
                titles=list(lines),
                timeline=series_timeline(start_s, seconds, zone, "", lines) if lines else None,
                dispatch=index.dispatch,
                curve=offer_curve(index.dispatch) if index.dispatch.parts else [],
                ahead=[
                    (product_name(each.product), each)
                    for each in index.commitments.open
                    if each.end_slot > index.last_round.slot
                ],
            )

    return router
