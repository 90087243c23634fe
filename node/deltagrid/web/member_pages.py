"""The pages for members: the community, and one home."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from ..books.index.reader import Index
from ..books.statements import build_statement
from .charts import output_timeline, period_timeline
from .overview import describe_community
from .parameters import Number, PeriodName, check_member, choose_period
from .rendering import render
from .report.timeline import Timeline
from .site import PublishedSeries, Site
from .source import UnavailableError

__all__ = ["member_routes"]

_log = logging.getLogger(__name__)

_MOST_OUTPUT_S = 366 * 86400


def member_routes(site: Site) -> APIRouter:
    router, view = APIRouter(include_in_schema=False), site.source.index

    def figures(index: Index, name: str | None, member: int | None) -> dict[str, Any]:
        period = choose_period(index, name)
        return {
            "period": period,
            "member": member,
            "community": describe_community(index, site.now_s()),
            "statement": build_statement(index, period.slots, member),
            "timeline": period_timeline(index, period.slots, member),
        }

    def home_page(index: Index, member: int, period: str | None) -> Response:
        check_member(index.roster, member)
        roster, name = index.roster, index.roster.member_ids[member]
        describe, outputs = site.homes.get(name, (site.status, site.outputs))
        status = describe() if describe else None
        live = status if status and status.member == name else None
        equipment, zone = roster.equipment[member], ZoneInfo(roster.charter.timezone)
        return render(
            site,
            index,
            "home.html",
            live=live,
            heater=equipment.heater if equipment.HasField("heater") else None,
            battery=roster.battery(member, index.last_round.slot),
            outputs=_outputs(outputs, zone) if live and outputs else [],
            **figures(index, period, member),
        )

    @router.get("/")
    def start() -> Response:
        return RedirectResponse("/home" if site.status else "/community")

    @router.get("/community")
    def community(period: PeriodName = None) -> Response:
        with view() as index:
            return render(site, index, "community.html", **figures(index, period, None))

    @router.get("/home")
    def own_home(period: PeriodName = None) -> Response:
        if not site.status:
            with view() as index:
                return render(site, index, "homes.html")
        status = site.status()
        with suppress(UnavailableError), view() as index:
            if status.member in index.roster.member_ids:
                return home_page(index, index.roster.number(status.member), period)
        return render(site, None, "meters.html", live=status)

    @router.get("/home/{member}")
    def home(member: Number, period: PeriodName = None) -> Response:
        with view() as index:
            return home_page(index, member, period)

    return router


def _outputs(
    published: Callable[[], Sequence[PublishedSeries]], zone: ZoneInfo
) -> list[tuple[PublishedSeries, Timeline | None]]:
    """The plugins' outputs, each with its chart.

    A plugin's mistake loses only its own chart, and the page with the bill is still shown.
    """
    drawn: list[tuple[PublishedSeries, Timeline | None]] = []
    try:
        outputs = list(published())
    except Exception:
        _log.exception("cannot list the plugins' outputs")
        return []
    for output in outputs:
        try:
            if len(output.values) and 1 <= output.step_s <= _MOST_OUTPUT_S / len(output.values):
                drawn.append((output, output_timeline(output, zone)))
            elif output.note:
                drawn.append((output, None))
        except (ArithmeticError, OSError, TypeError, ValueError) as error:
            _log.warning("cannot draw %s of %s: %s", output.name, output.producer, error)
    return drawn
