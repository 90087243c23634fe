"""The pages for auditors."""

import re
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import RedirectResponse

from deltagrid_chaincode.roster import NEVER

from ..books.index.reader import Index
from ..books.statements.corrections import entries_about
from . import records
from .arithmetic import explain_slot
from .parameters import PAGE_ROWS, Number, OptionalNumber, not_found, slot_at
from .rendering import render
from .site import Site

__all__ = ["audit_routes"]

_LATEST_PASSED_OVER = 5  # blocks


def audit_routes(site: Site) -> APIRouter:
    router, view = APIRouter(include_in_schema=False), site.source.index

    @router.get("/audit")
    def rounds(leader: OptionalNumber = None, before: OptionalNumber = None) -> Response:
        with view() as index:
            page = records.round_page(index, range(NEVER), PAGE_ROWS, leader, before)
            passed_over = records.passed_over_page(index, _LATEST_PASSED_OVER, None)
            return render(
                site, index, "rounds.html", page=page, leader=leader, passed_over=passed_over
            )

    @router.get("/audit/search")
    def search(q: Annotated[str, Query(max_length=128)] = "") -> Response:
        with view() as index:
            return RedirectResponse(_find(index, q.strip()), 303)

    @router.get("/audit/rounds/{number}")
    def one_round(number: Number) -> Response:
        with view() as index:
            detail = records.round_detail(index, number)
            is_last = number == index.last_round.number
            return render(site, index, "round.html", detail=detail, is_last=is_last)

    @router.get("/audit/rounds/{number}/readings/{member}")
    def reading(number: Number, member: Number) -> Response:
        with view() as index:
            found = records.find_reading(index, number, member)
            return render(site, index, "reading.html", reading=found, number=number)

    @router.get("/audit/blocks")
    def blocks(before: OptionalNumber = None) -> Response:
        with view() as index:
            page = records.block_page(index, PAGE_ROWS, before)
            return render(site, index, "blocks.html", page=page)

    @router.get("/audit/blocks/{number}")
    def block(number: Number) -> Response:
        with view() as index:
            return render(site, index, "block.html", detail=records.block_detail(index, number))

    @router.get("/audit/passed-over")
    def passed_over(before: OptionalNumber = None) -> Response:
        with view() as index:
            page = records.passed_over_page(index, PAGE_ROWS, before)
            return render(site, index, "passed_over.html", page=page)

    @router.get("/audit/transactions/{id_prefix}")
    def transaction(id_prefix: Annotated[str, Path(max_length=128)]) -> Response:
        with view() as index:
            found = records.find_transaction(index, id_prefix)
            return render(site, index, "transaction.html", transaction=found)

    @router.get("/audit/slots/{slot}")
    def arithmetic(slot: Number) -> Response:
        with view() as index:
            sums, end_slot = explain_slot(index, slot), index.last_round.slot
            corrected = {e.number: e for e in entries_about(index, range(slot, slot + 1))}.values()
            return render(
                site, index, "slot.html", sums=sums, end_slot=end_slot, corrections=corrected
            )

    @router.get("/api")
    def api_reference(request: Request) -> Response:
        return render(site, None, "api.html", paths=request.app.openapi()["paths"])

    return router


def _find(index: Index, text: str) -> str:
    """The address of what the text names: a member, a transaction, a round or a time."""
    if not text:
        return "/audit"
    names = index.roster.member_ids
    for spelled in (str, str.casefold):
        for number, name in enumerate(names):
            if spelled(name) == spelled(text):
                return f"/audit?leader={number}"
    if re.fullmatch("[0-9]{1,7}", text) and index.round(int(text)):
        return f"/audit/rounds/{int(text)}"
    if re.fullmatch("[0-9a-fA-F]{6,}", text):
        return f"/audit/transactions/{records.find_transaction(index, text).id}"
    if not re.search(r"\d[-:/.]\d", text):
        raise not_found(
            "member, round or transaction of that name; a time is like 2026-06-14 13:00"
        )
    return f"/audit/slots/{slot_at(index, text)}"
