"""What a client says when it opens an association, and how a server checks its password."""

import ctypes
import hmac
from collections.abc import Callable
from contextlib import ExitStack

from ..selectors import Selectors, checked_selector
from ._library import LongSelector, ShortSelector, callback, lib

__all__ = ["demand_password", "introduce"]

_BY_PASSWORD = 1


def introduce(
    connection: int, selectors: Selectors, password: bytes | None, cleanup: ExitStack
) -> None:
    """Give a connection the server's selectors and password, before it connects."""
    for key, value in selectors.changed().items():
        checked_selector(key, value)  # the library does not check their sizes
    mms = lib.IedConnection_getMmsConnection(connection)
    parameters = lib.MmsConnection_getIsoConnectionParameters(mms)
    t, s, p = map(bytes.fromhex, selectors[:3])
    lib.IsoConnectionParameters_setRemoteAddresses(
        parameters, LongSelector(len(p), *p), LongSelector(len(s), *s), ShortSelector(len(t), *t)
    )
    title = str(checked_selector("ap_title", selectors.ap_title)).encode()
    lib.IsoConnectionParameters_setRemoteApTitle(parameters, title, selectors.ae_qualifier)
    if password is not None:
        login = lib.AcseAuthenticationParameter_create()
        cleanup.callback(lib.AcseAuthenticationParameter_destroy, login)
        lib.AcseAuthenticationParameter_setAuthMechanism(login, _BY_PASSWORD)
        lib.AcseAuthenticationParameter_setPassword(login, password)
        lib.IsoConnectionParameters_setAcseAuthenticationParameter(parameters, login)


def demand_password(server: int, password: bytes, on_refusal: Callable[[], None]) -> object:
    """Let a server admit only clients with this password. Keep the result while it lives."""

    def admits(_: int, login: int, *__: int) -> bool:
        given = b""
        if lib.AcseAuthenticationParameter_getAuthMechanism(login) == _BY_PASSWORD:
            start = lib.AcseAuthenticationParameter_getPassword(login)
            size = lib.AcseAuthenticationParameter_getPasswordLength(login)
            given = ctypes.string_at(start, size) if start and size == len(password) else b""
        if not (is_right := bool(given) and hmac.compare_digest(given, password)):
            on_refusal()
        return is_right

    authenticator = callback("?:pppp", admits, False)
    lib.IedServer_setAuthenticator(server, authenticator, None)
    return authenticator
