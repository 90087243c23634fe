"""What a device may ask of a client: a password, TLS and its selectors."""

import codecs
from pathlib import Path
from typing import NamedTuple

from deltagrid_network.addresses import Address

from ..model.errors import InputError
from .binding import Borrowed, Client, Tls
from .binding.tls import AuthorityTls
from .selectors import Selectors

__all__ = ["REJECTION_ADVICE", "Login", "LoginFiles"]

# A device hangs up without saying why.
REJECTION_ADVICE = dict.fromkeys(
    ("connection rejected", "connection lost"),
    "; it may be full, or want another password, certificate or selector",
)

_MAX_PASSWORD_BYTES = 255
_MAX_FILE_BYTES = 1 << 20


class Login(NamedTuple):
    """All that is needed to be let in, or to let others in."""

    password: bytes | None = None
    tls: Tls | None = None
    selectors: Selectors = Selectors()

    def connect(
        self, address: Address, timeout_s: float, borrowed: Borrowed | None = None
    ) -> Client:
        """Connect to a device. Raises Iec61850Error."""
        return Client(
            address,
            tls=self.tls,
            connect_timeout_s=timeout_s,
            request_timeout_s=timeout_s,
            password=self.password,
            selectors=self.selectors,
            borrowed=borrowed,
        )

    def __repr__(self) -> str:
        return "Login(...)"  # keeps the password out of logs


class LoginFiles(NamedTuple):
    """The files of a login. TLS trusts the certificates in `ca_file`, and what they have signed."""

    password_file: Path | None = None
    ca_file: Path | None = None
    certificate_file: Path | None = None
    key_file: Path | None = None

    def read(self) -> Login:
        """Read the files. Raises InputError, whose message never holds a secret."""
        password_file, ca_file, certificate_file, key_file = self
        return Login(
            _read_password(password_file) if password_file else None,
            _read_tls(ca_file, certificate_file, key_file) if ca_file else None,
        )

    def as_keys(self) -> dict[str, object]:
        """The keys of `[device.mms]` that name these files, wherever node.toml is."""
        tls = {key: str(path.absolute()) for key, path in self._asdict().items() if path}
        keys: dict[str, object] = {"password_file": tls.pop("password_file", None), "tls": tls}
        return {key: value for key, value in keys.items() if value}


def _read_password(path: Path) -> bytes:
    password = _read(path).removeprefix(codecs.BOM_UTF8).partition(b"\n")[0].removesuffix(b"\r")
    if not 0 < len(password) <= _MAX_PASSWORD_BYTES or b"\0" in password:
        size = f"1 to {_MAX_PASSWORD_BYTES} bytes"
        raise InputError(f"{path}: the first line must be a password of {size}, saved as UTF-8")
    return password


def _read_tls(ca_file: Path, certificate_file: Path | None, key_file: Path | None) -> Tls:
    own = [_read(path) if path else b"" for path in (certificate_file, key_file)]
    try:
        tls = AuthorityTls(own[0], own[1], _read(ca_file))
    except ValueError as error:
        raise InputError(f"{ca_file}: {error}") from None
    try:
        _ = tls.client_context
    except ValueError:
        cause = "are not a certificate and its key, in PEM form and without a passphrase"
        raise InputError(f"{certificate_file} and {key_file} {cause}") from None
    return tls


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if not content:
        raise InputError(f"{path}: the file is empty")
    return content
