"""Filling the templates."""

from datetime import datetime
from fractions import Fraction
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from fastapi.responses import HTMLResponse

from ..books.index.reader import Index
from .assets import asset_url
from .report import wording
from .report.templating import template_environment
from .site import Site

if TYPE_CHECKING:
    from jinja2 import Environment

__all__ = ["render"]

_MINUS = "\N{MINUS SIGN}"
_UNKNOWN = "\N{EN DASH}"


def render(
    site: Site, index: Index | None, template: str, status_code: int = 200, **values: object
) -> HTMLResponse:
    values |= {"verification": site.source.verification, "is_node": bool(site.status)}
    values |= {"charter": None, "head": None, "has_plant": False}
    if index:
        roster, charter = index.roster, index.roster.charter
        when = partial(_when, zone=ZoneInfo(charter.timezone), seconds=charter.slot_seconds < 60)
        values |= {
            "charter": charter,
            "head": index.head,
            "has_plant": bool(index.commitments.posts or index.dispatch.parts),
            "community_id": roster.id.hex(),
            "names": roster.member_ids,
            "money": partial(wording.money, currency=charter.currency),
            "when": when,
            "slot_time": lambda slot: when(slot * charter.slot_seconds),
        }
    return HTMLResponse(_environment().get_template(template).render(values), status_code)


def _when(time_s: int, zone: ZoneInfo, seconds: bool) -> str:
    """A local time as text. In the hour that occurs twice, the zone's name is added."""
    local = datetime.fromtimestamp(time_s, zone)
    repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return local.strftime(f"%Y-%m-%d %H:%M{':%S' * seconds}{' %Z' * repeated}")


def _ago(age_s: int) -> str:
    for unit, unit_s in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if age_s >= unit_s:
            return f"{wording.counted(age_s // unit_s, unit)} ago"
    return "less than a minute ago"


def _fixed(value: float | str | None, digits: int = 2, per: int = 1) -> str:
    if value is None:
        return _UNKNOWN
    return f"{float(value) / per:z,.{digits}f}".replace("-", _MINUS)


def _exact(decimal: str | None) -> str:
    return _UNKNOWN if decimal is None else decimal.replace("-", _MINUS)


@cache
def _environment() -> "Environment":
    environment = template_environment(Path(__file__).parent / "templates")
    environment.globals.update(
        asset_url=asset_url, counted=wording.counted, reasons=wording.REASONS
    )
    environment.filters.update(
        ago=_ago,
        exact=_exact,
        fixed=_fixed,
        kw=partial(_fixed, per=1000),
        kwh=partial(_fixed, per=10**6),
        decimal=lambda fraction: _fixed(float(Fraction(fraction)), 6),
    )
    return environment
