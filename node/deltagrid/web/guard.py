"""What every request passes first: limits on size, the Host check, the login and safe headers."""

import base64
import hashlib
import hmac
import time
from collections import deque
from collections.abc import Callable
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .access import Access, is_loopback

__all__ = ["MAX_URL_BYTES", "POLICY", "Guard", "Login"]

MAX_URL_BYTES = 2048
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "content-security-policy": POLICY,
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-store",
}
_WINDOW_S = 60
_FAILURES_PER_CLIENT = 5
_FAILURES_IN_ALL = 100


class Login:
    """Checks the password by HTTP Basic, with any user name, and limits wrong guesses.

    Only the event loop calls it, so it needs no lock.
    """

    def __init__(self, password: str, steady_s: Callable[[], float] = time.monotonic) -> None:
        self._digest = hashlib.sha256(password.encode()).digest()
        self._steady_s = steady_s
        self._failures: deque[tuple[float, str]] = deque()

    def refusal(self, authorization: str | None, client: str) -> Response | None:
        if authorization:
            # The right password waits too, or the answer would tell a guess from a miss.
            if self._is_throttled(client):
                wait = {"retry-after": str(_WINDOW_S)}
                return PlainTextResponse("Too many wrong passwords. Wait a minute.", 429, wait)
            if self._matches(authorization):
                return None
            self._failures.append((self._steady_s(), client))
        challenge = {"www-authenticate": 'Basic realm="deltagrid", charset="UTF-8"'}
        return PlainTextResponse("Log in with any name and the password.", 401, challenge)

    def _is_throttled(self, client: str) -> bool:
        failures = self._failures
        while failures and failures[0][0] <= self._steady_s() - _WINDOW_S:
            failures.popleft()
        own = sum(who == client for _, who in failures)
        return own >= _FAILURES_PER_CLIENT or len(failures) >= _FAILURES_IN_ALL

    def _matches(self, authorization: str) -> bool:
        scheme, _, encoded = authorization.partition(" ")
        try:
            password = base64.b64decode(encoded).partition(b":")[2]
        except ValueError:
            return False
        same = hmac.compare_digest(hashlib.sha256(password).digest(), self._digest)
        return same and scheme.lower() == "basic"


class Guard:
    """Wraps an application, to refuse unfit requests and add safe headers to every answer."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._local_only = is_loopback(access.listen.host)
        self._login = Login(access.password) if access.password else None
        if not (self._local_only or self._login):
            raise ValueError(f"{access.listen} needs a login")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        await (self._refusal(scope) or self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        headers, close = Headers(scope=scope), {"connection": "close"}
        if len(scope["raw_path"]) + len(scope["query_string"]) > MAX_URL_BYTES:
            return PlainTextResponse(f"A URL has at most {MAX_URL_BYTES} bytes.", 414, close)
        if "transfer-encoding" in headers or headers.get("content-length", "0") != "0":
            return PlainTextResponse("No request takes a body.", 413, close)
        if self._local_only and not _names_loopback(headers.get("host", "")):
            return PlainTextResponse("Ask for localhost or a loopback address.", 421)
        if not self._login:
            return None
        authorization = headers.get("authorization")
        if scope["path"] == "/healthz" and not authorization:
            scope["anonymous"] = True
            return None
        return self._login.refusal(authorization, (scope.get("client") or ("",))[0])


def _names_loopback(host_header: str) -> bool:
    try:
        return is_loopback(urlsplit(f"//{host_header}").hostname or "")
    except ValueError:
        return False
