"""Who may connect: OCPP's security profiles 1 (a password) and 2 (a password over TLS)."""

import hashlib
import hmac
import ssl
from base64 import b64decode
from contextlib import closing, suppress
from http import HTTPStatus
from urllib.parse import unquote

from websockets.asyncio.server import ServerConnection
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from ...files.text import read_lines
from ...model.errors import InputError
from ...model.wording import quoted
from ..driver import DeviceError
from .settings import OcppSettings, checked_password

__all__ = ["SUBPROTOCOL", "Door"]

SUBPROTOCOL = Subprotocol("ocpp1.6")


class Door:
    """Admits the one wallbox that the settings name. Building it reads the secrets' files."""

    def __init__(self, settings: OcppSettings) -> None:
        self.tls = _tls_context(settings)
        self.refusal: str | None = None  # why the last caller was turned away
        self._charger_id = settings.charger_id
        password = settings.password or _read_password(settings)
        forms = [password.encode()]
        with suppress(ValueError):  # a wallbox may take its key as hexadecimal, and send the bytes
            forms.append(bytes.fromhex(password))
        name = settings.charger_id.encode()
        self._digests = [hashlib.sha256(name + b":" + form).digest() for form in forms if form]

    def check(self, connection: ServerConnection, request: Request) -> Response | None:
        """The HTTP answer that turns a caller away, or None to let it in."""
        name = unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2])
        logins = request.headers.get_all("Authorization")
        offered = ",".join(request.headers.get_all("Sec-WebSocket-Protocol")).split(",")
        if name != self._charger_id:
            status, cause = HTTPStatus.NOT_FOUND, f"its URL ended in {quoted(name)}"
        elif not logins:
            status, cause = HTTPStatus.UNAUTHORIZED, "it gave no password"
        elif not self._is_right(logins[0]):
            status, cause = HTTPStatus.UNAUTHORIZED, "its user name or password was wrong"
        elif SUBPROTOCOL not in map(str.strip, offered):
            status, cause = HTTPStatus.BAD_REQUEST, f"it did not offer the protocol {SUBPROTOCOL}"
        else:
            self.refusal = None
            return None
        self.refusal = f"a caller was turned away, because {cause}"
        response = connection.respond(status, f"{status.phrase}\n")
        if status == HTTPStatus.UNAUTHORIZED:
            response.headers["WWW-Authenticate"] = 'Basic realm="deltagrid"'
        return response

    def _is_right(self, login: str) -> bool:
        scheme, _, encoded = login.partition(" ")
        try:
            digest = hashlib.sha256(b64decode(encoded.strip(), validate=True)).digest()
        except ValueError:
            return False
        matches = [hmac.compare_digest(digest, known) for known in self._digests]
        return scheme.lower() == "basic" and any(matches)


def _read_password(settings: OcppSettings) -> str:
    assert settings.password_file
    try:
        with closing(read_lines(settings.password_file)) as lines:
            return checked_password(next(lines, "").strip())
    except InputError as error:
        raise DeviceError(str(error)) from None
    except ValueError as error:
        raise DeviceError(f"{settings.password_file}: the first line {error}") from None


def _tls_context(settings: OcppSettings) -> ssl.SSLContext | None:
    certificate, key = settings.tls_certificate, settings.tls_key
    if certificate is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        cause = f"{certificate} and {key} are not a PEM certificate and its key: {error}"
        raise DeviceError(cause) from None
    return context
