"""The pages and the API as one application."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware
from starlette.types import ASGIApp

from ..model.errors import InputError
from .access import Access
from .api import api_routes
from .assets import asset_routes
from .audit_pages import audit_routes
from .guard import Guard
from .member_pages import member_routes
from .monitoring import monitoring_routes
from .plant_page import plant_routes
from .rendering import render
from .server import serving
from .site import Site
from .source import UnavailableError

__all__ = ["build_app", "serving_site"]


def build_app(site: Site, access: Access) -> ASGIApp:
    app = FastAPI(
        title="deltagrid",
        version="1",
        openapi_url="/api/openapi.json",
        docs_url=None,  # both would load scripts from elsewhere
        redoc_url=None,
    )
    for routes in (api_routes, member_routes, plant_routes, audit_routes):
        app.include_router(routes(site))
    app.include_router(asset_routes())
    if site.status:
        app.include_router(monitoring_routes(site.status))

    def refuse(request: Request, error: Exception) -> Response:
        code, message, headers = _explain(error)
        if request.url.path.startswith("/api/"):
            return JSONResponse({"detail": message}, code, headers)
        page = render(site, None, "problem.html", code, code=code, message=message)
        page.headers.update(headers or {})
        return page

    for kind in (HTTPException, RequestValidationError, InputError, UnavailableError):
        app.add_exception_handler(kind, refuse)
    return Guard(GZipMiddleware(app, compresslevel=3), access)


@contextmanager
def serving_site(site: Site, access: Access, poll_s: float) -> Iterator[None]:
    with serving(build_app(site, access), access), site.source.following(poll_s):
        yield


def _explain(error: Exception) -> tuple[int, str, Mapping[str, str] | None]:
    if isinstance(error, HTTPException):
        return error.status_code, error.detail, error.headers
    if isinstance(error, RequestValidationError):
        return 422, "; ".join(f"{e['loc'][-1]}: {e['msg']}" for e in error.errors()), None
    return 503 if isinstance(error, UnavailableError) else 400, str(error), None
