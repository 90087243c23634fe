"""When a home's Fabric certificates are valid, and how their renewal is going.

On a Pi, each program can read only its own folder. So whoever issues certificates also leaves
their dates in the public file `renewal.json`.
"""

import socket
import ssl
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol, Self

from cryptography import x509
from pydantic import TypeAdapter

from ..addresses import Address
from ..public_files import write_public

__all__ = [
    "AUTHORITY",
    "WARNING_DAYS",
    "Lifetime",
    "RenewalRecord",
    "lasting_files",
    "read_lifetimes",
    "renewable_files",
    "renewal_days",
    "shown_certificate",
    "warning_days",
]

AUTHORITY = "ca.pem"
WARNING_DAYS = 90

_RECORD = "renewal.json"
_HANDSHAKE_S = 3
_LAST_S = 253_370_764_800  # the year 9999 begins, and a later time may not fit a time zone


class _Placement(Protocol):
    @property
    def certificate_days(self) -> float: ...


class _Home(Protocol):
    """What is needed here of a FabricHome."""

    @property
    def folder(self) -> Path: ...
    @property
    def roles(self) -> Sequence[str]: ...
    @property
    def placement(self) -> _Placement: ...


class Lifetime(NamedTuple):
    """When a certificate is valid, in Unix time."""

    from_s: float
    until_s: float

    @classmethod
    def of(cls, certificate_pem: bytes) -> Self:
        """Raises ValueError if it is not a certificate."""
        try:
            read = x509.load_pem_x509_certificate(certificate_pem)
        except x509.InvalidVersion as error:
            raise ValueError(str(error)) from None
        dates = read.not_valid_before_utc, read.not_valid_after_utc
        return cls(*(min(max(date.timestamp(), 0), _LAST_S) for date in dates))


@dataclass
class RenewalRecord:
    """The content of `renewal.json`. Nothing is lost with it, since each renewal writes it anew."""

    format_version: int = 1
    is_routine: bool = False  # `renew` has run with no options, as a timer runs it
    failure: str | None = None  # of the last run
    lifetimes: dict[str, Lifetime] = field(default_factory=dict)  # by file

    @staticmethod
    def path(home: _Home) -> Path:
        return home.folder / _RECORD

    @classmethod
    def read(cls, home: _Home) -> "RenewalRecord":
        with suppress(OSError, ValueError):
            if (record := _RECORDS.validate_json(cls.path(home).read_bytes())).format_version == 1:
                return record
        return cls()

    def write(self, home: _Home) -> None:
        """Write the record, with the dates that the certificates have now."""
        self.lifetimes = {name: dates for name, dates in read_lifetimes(home).items() if dates}
        write_public(self.path(home), _RECORDS.dump_json(self) + b"\n")


_RECORDS = TypeAdapter(RenewalRecord)


def renewable_files(home: _Home) -> dict[str, str]:
    """The certificates that a renewal replaces: each one's name for people, by its file."""
    signing = {f"{role}/msp/signcerts/cert.pem": role for role in home.roles}
    return signing | {f"{role}/tls.pem": f"{role} TLS" for role in home.roles if role != "client"}


def lasting_files(home: _Home) -> dict[str, str]:
    """The certificates that last as long as the authority: each one's name, by its file."""
    links = {"peer/link.pem": "peer link", "chaincode/link.pem": "contract link"}
    return {AUTHORITY: "authority"} | (links if "peer" in home.roles else {})


def read_lifetimes(home: _Home) -> dict[str, Lifetime | None]:
    """Each certificate's dates, by its file; None if it is missing or damaged.

    For a file that this user may not read, it gives the recorded dates, or leaves the file out.
    """
    recorded = RenewalRecord.read(home).lifetimes
    found: dict[str, Lifetime | None] = {}
    for name in renewable_files(home) | lasting_files(home):
        try:
            found[name] = Lifetime.of((home.folder / name).read_bytes())
        except PermissionError:
            if name in recorded:
                found[name] = recorded[name]
        except (OSError, ValueError):
            found[name] = None
    return found


def renewal_days(home: _Home) -> float:
    """A routine renewal replaces the certificates when they have fewer days left than this."""
    if not RenewalRecord.read(home).is_routine:
        return WARNING_DAYS
    return min(WARNING_DAYS, home.placement.certificate_days / 2)


def warning_days(home: _Home) -> float:
    """With fewer days left than this, someone must act. A timer has had time to renew by then."""
    return renewal_days(home) * (2 / 3 if RenewalRecord.read(home).is_routine else 1)


def shown_certificate(address: Address) -> bytes | None:
    """The TLS certificate that a running peer or orderer has loaded; None if none answers."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE  # it may have expired, and nothing is sent to it
    context.set_alpn_protocols(["h2"])
    with (
        suppress(OSError, ValueError),
        socket.create_connection(address, _HANDSHAKE_S) as connection,
        context.wrap_socket(connection) as secure,
    ):
        return ssl.DER_cert_to_PEM_cert(secure.getpeercert(binary_form=True) or b"").encode()
    return None
