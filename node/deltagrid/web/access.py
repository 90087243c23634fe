"""Where a server listens, and what it asks of those who connect."""

import ipaddress
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from deltagrid_network.addresses import Address

from ..model.errors import InputError

__all__ = ["Access", "is_loopback", "parse_listen"]

_PASSWORD_CHARACTERS = range(12, 257)


def is_loopback(host: str) -> bool:
    """Whether a host is `localhost` or a loopback address.

    Other names are not resolved, because a stranger's name may point at this machine.
    """
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def parse_listen(option: str, text: str) -> Address:
    try:
        return Address.parse(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


@dataclass(frozen=True)
class Access:
    """A server's address, and its password and TLS files if it has them."""

    listen: Address
    password: str | None = field(default=None, repr=False)
    certificate: Path | None = None
    key: Path | None = None

    @classmethod
    def read(
        cls,
        listen: Address,
        password_file: Path | None = None,
        certificate: Path | None = None,
        key: Path | None = None,
    ) -> Self:
        """Check the settings, and read the password from its file. Raises InputError."""
        if not password_file and not is_loopback(listen.host):
            raise InputError(
                f"{listen} is not a loopback address, so it needs a login: give a password file"
            )
        if bool(certificate) != bool(key):
            raise InputError("TLS needs both a certificate and its key")
        if certificate:
            try:
                ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, "")
            except OSError as error:
                raise InputError(
                    f"{certificate} and {key} are not a PEM certificate and its key: {error}"
                ) from None
        password = _read_password(password_file) if password_file else None
        return cls(listen, password, certificate, key)

    @property
    def url(self) -> str:
        return f"http{'s' if self.certificate else ''}://{self.listen}/"


def _read_password(path: Path) -> str:
    try:
        with path.open(encoding="utf-8-sig") as file:
            password = file.readline(1024).strip()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path}: save the password as UTF-8") from None
    if len(password) not in _PASSWORD_CHARACTERS:
        raise InputError(f"{path}: the first line must be a password of 12 to 256 characters")
    return password
