"""The JSON API, and statements to download."""

import base64
import hashlib
import re
from dataclasses import dataclass
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Path, Query, Response
from fastapi.responses import HTMLResponse, JSONResponse
from pydantic import BaseModel, Field

from deltagrid_chaincode.roster import NEVER

from ..books import statements
from ..books.index.reader import Index
from ..books.statements.plant import PlantStatement, plant_statement
from ..model.errors import InputError
from ..model.status import HomeStatus
from . import records
from .arithmetic import SlotArithmetic, explain_slot
from .charts import period_timeline
from .guard import POLICY
from .overview import Community, describe_community
from .parameters import (
    PAGE_ROWS,
    Limit,
    Moment,
    Number,
    OptionalNumber,
    PeriodName,
    check_member,
    choose_period,
)
from .site import Site
from .source import UnavailableError

__all__ = ["LedgerStatus", "api_routes", "ledger_status"]

_From = Annotated[Moment, Query(alias="from")]


@dataclass(frozen=True)
class LedgerStatus:
    """How far the ledger is verified.

    `verified_blocks` have passed. The first `resumed_blocks` of them did so before the server
    started, and it trusts its index for those. `head` is the last indexed hash.
    """

    state: Literal["verifying", "verified", "unreachable", "failed"]
    verified_blocks: int
    problem: str | None
    head: str | None
    resumed_blocks: int = 0


@dataclass(frozen=True)
class Series:
    """Values over time, by name.

    Point `i` is the mean over `step_s` from `start_s + i * step_s`. Null is not known yet.
    """

    start_s: int
    step_s: int
    series: dict[str, list[float | None]]


@dataclass(frozen=True)
class StatementLine:
    """A member's bill, or the total, in exact decimals. `rounded` has cents that add up."""

    cost: str
    local_cost: str
    grid_cost: str
    cost_alone: str
    local_bought_kwh: str
    local_sold_kwh: str
    grid_bought_kwh: str
    grid_sold_kwh: str
    pv_kwh: str
    demand_kwh: str
    flex_kwh: str
    estimated_kwh: str
    late_kwh: str
    waiting_kwh: str
    unreported_slots: str
    rounded: dict[str, str]
    member: str | None = None
    plant_revenue: str = "0"
    cost_unshared: str = "0"


class Correction(BaseModel):
    """What one correction adds to one member's bill. `from` and `until` give what it corrects."""

    member: str
    number: int
    kind: Literal["prices", "energy"]
    reason: str
    start: str = Field(alias="from")
    until: str
    booked: str
    cost: str
    local_cost: str
    grid_cost: str
    import_kwh: str
    export_kwh: str
    rounded: dict[str, str]


class Statement(BaseModel):
    """The members' bills for a period, and their total."""

    name: str
    currency: str
    synthetic: bool
    start: str = Field(alias="from")
    until: str
    blocks: int
    head: str
    members: list[StatementLine]
    total: StatementLine
    corrections: list[Correction] = []
    later_corrections: list[Correction] = []


def ledger_status(site: Site) -> LedgerStatus:
    try:
        with site.source.index() as index:
            head = index.head.hash.hex()
    except UnavailableError:
        head = None
    verification = site.source.verification
    return LedgerStatus(*verification[:3], head, verification.resumed_blocks)


def api_routes(site: Site) -> APIRouter:
    unverified = {"description": "Nothing is verified yet, or the ledger fails"}
    router = APIRouter(prefix="/api", tags=["ledger"], responses={503: unverified})
    view = site.source.index

    @router.get("/status")
    def status() -> LedgerStatus:
        """How far the ledger is verified."""
        return ledger_status(site)

    @router.get("/community")
    def community() -> Community:
        """Members, presence, power, orders and prices at the last round."""
        with view() as index:
            return describe_community(index, site.now_s())

    @router.get("/home")
    def home() -> HomeStatus:
        """The present state of a node's own home."""
        if not site.status:
            raise HTTPException(404, "Only a node has a home of its own.")
        return site.status()

    @router.get("/series")
    def series(period: PeriodName = None, member: OptionalNumber = None) -> Series:
        """Power over a day or month, and for the community also prices."""
        with view() as index:
            check_member(index.roster, member)
            timeline = period_timeline(index, choose_period(index, period).slots, member)
        return Series(timeline["start_s"], timeline["step_s"], timeline["series"])

    @router.get("/plant")
    def plant(start: _From = None, until: Moment = None) -> PlantStatement:
        """What the community as one plant promised, delivered and earned."""
        with view() as index:
            slots = _slots(index, start, until)
            return plant_statement(index.roster, index.plant_rows(slots), index.plant_shares(slots))

    @router.get("/rounds")
    def rounds(
        start: _From = None,
        until: Moment = None,
        leader: OptionalNumber = None,
        before: OptionalNumber = None,
        limit: Limit = PAGE_ROWS,
    ) -> records.Page[records.Round]:
        """A page of rounds."""
        with view() as index:
            return records.round_page(index, _slots(index, start, until), limit, leader, before)

    @router.get("/rounds/{number}")
    def one_round(number: Number) -> records.RoundDetail:
        """A round with its signed readings."""
        with view() as index:
            return records.round_detail(index, number)

    @router.get("/blocks")
    def blocks(
        before: OptionalNumber = None, limit: Limit = PAGE_ROWS
    ) -> records.Page[records.Block]:
        """A page of blocks."""
        with view() as index:
            return records.block_page(index, limit, before)

    @router.get("/blocks/{number}")
    def block(number: Number) -> records.BlockDetail:
        """A block with the ids of its transactions."""
        with view() as index:
            return records.block_detail(index, number)

    @router.get("/passed-over")
    def passed_over(
        before: OptionalNumber = None, limit: Limit = PAGE_ROWS
    ) -> records.Page[records.PassedOver]:
        """The transactions that could not have changed the books, from a page of blocks."""
        with view() as index:
            return records.passed_over_page(index, limit, before)

    @router.get("/transactions/{id_prefix}")
    def transaction(id_prefix: Annotated[str, Path(max_length=128)]) -> records.Transaction:
        """A transaction, by its id or a start that no other shares."""
        with view() as index:
            return records.find_transaction(index, id_prefix)

    @router.get("/slots/{slot}")
    def arithmetic(slot: Number) -> SlotArithmetic:
        """How a slot was settled."""
        with view() as index:
            return explain_slot(index, slot)

    @router.get(
        "/statement",
        response_model=Statement,
        responses={200: {"content": {"text/csv": {}, "text/html": {}}}},
    )
    def statement(
        start: _From = None,
        until: Moment = None,
        member: OptionalNumber = None,
        form: Annotated[Literal["json", "csv", "html"], Query(alias="format")] = "json",
    ) -> Response:
        """Bills for any period, of one member or all."""
        with view() as index:
            check_member(index.roster, member)
            built = statements.build_statement(index, _slots(index, start, until), member)
        if form == "html":
            return _printable(statements.as_html(built))
        if form == "json":
            return JSONResponse(statements.as_json(built))
        download = {"content-disposition": 'attachment; filename="statement.csv"'}
        return Response(statements.as_csv(built), headers=download, media_type="text/csv")

    return router


def _slots(index: Index, start: str | None, until: str | None) -> range:
    try:
        slots = statements.period_slots(index.roster, start, until)
    except (InputError, OverflowError) as error:
        raise InputError(re.sub("--(from|until)", r"\1", str(error))) from None
    if not 0 <= slots.start < slots.stop <= NEVER:
        raise InputError("from, until: no ledger reaches that time")
    return slots


def _printable(page: str) -> Response:
    """A response for a page to print, whose policy allows the page's styles by their hashes."""
    styles = re.findall("<style>(.*?)</style>", page, re.DOTALL)
    digests = (base64.b64encode(hashlib.sha256(style.encode()).digest()) for style in styles)
    allowed = " ".join(f"'sha256-{digest.decode()}'" for digest in digests)
    policy = POLICY.replace("style-src 'self'", f"style-src {allowed}")
    policy = policy.replace("img-src 'self'", "img-src 'self' data:")
    return HTMLResponse(page, headers={"content-security-policy": policy})
