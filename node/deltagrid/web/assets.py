"""Scripts and styles: joined, compressed once, and cached under an address that names them."""

import gzip
import hashlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

from fastapi import APIRouter, HTTPException, Request, Response

from .report.assets import STATIC_DIR, chart_library_licences, chart_library_path

__all__ = ["asset_routes", "asset_url"]

_OWN_DIR = Path(__file__).parent / "static"
_PARTS = {
    "site.css": (STATIC_DIR / "page.css", STATIC_DIR / "charts.css", _OWN_DIR / "site.css"),
    "charts.js": tuple(STATIC_DIR / f"{n}.js" for n in ("clock", "charts", "cursor", "report")),
    "site.js": (_OWN_DIR / "site.js",),
    "icon.svg": (_OWN_DIR / "icon.svg",),
}
_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class _Asset(NamedTuple):
    gzipped: bytes
    version: str


@cache
def _asset(name: str) -> _Asset:
    parts = [path.read_bytes() for path in _PARTS[name]]
    if name == "charts.js":
        notice = f"/*\n{chart_library_licences()}\n*/".encode()
        parts = [notice, chart_library_path().read_bytes(), *parts]
    content = b"\n".join(parts)
    return _Asset(gzip.compress(content, 6, mtime=0), hashlib.sha256(content).hexdigest()[:12])


def asset_url(name: str) -> str:
    return f"/static/{name}?v={_asset(name).version}"


def asset_routes() -> APIRouter:
    router = APIRouter(include_in_schema=False)

    @router.get("/static/{name}")
    def asset(name: str, request: Request) -> Response:
        if name not in _PARTS:
            raise HTTPException(404, "There is no such file.")
        content = _asset(name).gzipped
        headers = {"cache-control": "max-age=31536000, immutable", "vary": "accept-encoding"}
        if "gzip" in request.headers.get("accept-encoding", ""):
            headers["content-encoding"] = "gzip"
        else:
            content = gzip.decompress(content)
        return Response(content, headers=headers, media_type=_TYPES[Path(name).suffix])

    return router
