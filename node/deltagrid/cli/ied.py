"""Commands for one IEC 61850 device: map a real one, or serve a simulated one."""

import re
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..model.errors import InputError
from .console import FAILED, JsonFlag, argument, fail, new_app, option, print_json

if TYPE_CHECKING:
    from deltagrid_network.addresses import Address

__all__ = ["app"]

app = new_app("Map an IEC 61850 device, or serve a simulated one.")

_FILE_NAME = re.compile(r"[/\\]|\.(icd|cid|scd|iid|sed|ssd|scl|xml|gz|zip)$", re.IGNORECASE)
_HOST = re.compile(r"(\w[\w-]{0,62}\.)*\w[\w-]{0,62}\.?", re.ASCII)

_IedName = Annotated[str | None, option("NAME", "Take this IED from a file of several.", "--ied")]
_PasswordFile = Annotated[Path | None, option("FILE", "Its first line is the ACSE password.")]
_TlsCa = Annotated[
    Path | None, option("FILE", "Use TLS, and trust these PEM certificates and what they sign.")
]
_TlsCertificate = Annotated[Path | None, option("FILE", "Show this PEM certificate in TLS.")]
_TlsKey = Annotated[Path | None, option("FILE", "Use this private key in TLS.")]


class _Kind(StrEnum):
    METER = "meter"
    PV = "pv"
    HEATER = "heater"
    BATTERY = "battery"
    SWITCH = "switch"


@app.command()
def discover(
    source: Annotated[
        str, argument("HOST[:PORT]|FILE", "Read this device, or this ICD, CID or SCD file.")
    ],
    ied: _IedName = None,
    timeout_s: Annotated[float, option("SECONDS", "Wait this long for each answer.")] = 5,
    json: JsonFlag = False,
    password_file: _PasswordFile = None,
    tls_ca: _TlsCa = None,
    tls_certificate: _TlsCertificate = None,
    tls_key: _TlsKey = None,
) -> None:
    """Propose `[[device]]` tables for node.toml. It only reads.

    A device's port is 102, or 3782 with TLS, unless you give one. The tables name the password and
    TLS files that you give.
    """
    from ..iec61850 import discovery
    from ..iec61850.discovery.rendering import selector_keys
    from ..iec61850.scl import read_ied
    from ..iec61850.security import LoginFiles

    _check_tls(tls_ca, tls_certificate, tls_key)
    files = LoginFiles(password_file, tls_ca, tls_certificate, tls_key)
    login, is_secure, note = files.read(), tls_ca is not None, ""
    if _FILE_NAME.search(source) or (len(source) < 256 and Path(source).is_file()):
        model = read_ied(Path(source), ied)
        try:
            address, note = _address(model.host, is_secure), "from the file; check it"
        except ValueError:
            address, note = _address("127.0.0.1", is_secure), "the file gives none; set it"
    else:
        from ..iec61850.binding import Iec61850Error
        from ..iec61850.discovery.live import browse_device

        try:
            address = _address(source, is_secure)
        except ValueError:
            raise InputError(f"{source!r} is neither a file nor an IPv4 HOST[:PORT]") from None
        if ied is not None:
            raise InputError("--ied chooses from a file; a device has only its own model")
        _check_range("--timeout-s", timeout_s, 0.05, 600)
        try:
            model = browse_device(address, timeout_s, login)
        except Iec61850Error as error:
            cause = discovery.printable(error.cause)
            fail(
                f"cannot read an IEC 61850 device at {address}: {cause}. Check the address, "
                "that MMS is turned on, that it has room for another client, and whether it wants "
                "a password or TLS.",
                FAILED,
            )
    selectors, notes = selector_keys(model.selectors)
    found, keys = discovery.discover(model), selectors | files.as_keys()
    found = replace(found, notes=(*found.notes, *notes))
    if json:
        print_json(discovery.as_json(found, str(address), keys))
    else:
        print(discovery.as_toml(found, f"Proposed from {source}", str(address), note, keys), end="")


@app.command()
def run(
    kind: Annotated[_Kind | None, typer.Argument(help="Serve this built-in device.")] = None,
    scl: Annotated[
        Path | None, option("FILE", "Serve the model in this ICD, CID or SCD file.")
    ] = None,
    ied: _IedName = None,
    listen: Annotated[str, option("HOST:PORT", "Listen on this address.")] = "127.0.0.1:10102",
    community: Annotated[
        Path | None, option("COMMUNITY.toml", "Read the profiles that this file names.")
    ] = None,
    member: Annotated[str | None, option("ID", "Replay this member's profiles in a loop.")] = None,
    start: Annotated[
        str | None, option("HH:MM", "Start the profiles at this time. [default: now]", "--from")
    ] = None,
    speed: Annotated[float, option("N", "Simulate N seconds in each real one.")] = 1,
    power_kw: Annotated[float | None, option("KW", "Run at this constant power.")] = None,
    rated_kw: Annotated[float | None, option("KW", "Give a built-in device this rating.")] = None,
    capacity_kwh: Annotated[
        float | None, option("KWH", "Give a heater or battery this capacity.")
    ] = None,
    goose_interface: Annotated[
        str | None, option("NAME", "Also take GOOSE orders on this interface, with CAP_NET_RAW.")
    ] = None,
    export_icd: Annotated[
        Path | None, option("FILE", "Write the model to a new ICD file, and exit.")
    ] = None,
    password_file: _PasswordFile = None,
    tls_ca: _TlsCa = None,
    tls_certificate: _TlsCertificate = None,
    tls_key: _TlsKey = None,
) -> None:
    """Serve a simulated device to any client, until Ctrl-C.

    Give either a built-in kind or --scl. Without --password-file or TLS, whoever can reach the
    device can operate it. TLS needs all three of its options, and admits the clients that --tls-ca
    trusts.

    The power is 1 kW by default. A heater, battery or switch takes --power-kw only while it has no
    order, and 0 kW by default. The default size is the member's, or a typical one. With --speed,
    counters rise faster than the power says, so a running node distrusts the device.
    """
    if (kind is None) == (scl is None):
        raise InputError(f"give either a kind ({', '.join(_Kind)}) or --scl FILE")
    for flag, given, needs, met in (
        ("--ied", ied, "--scl", scl),
        ("--community", community, "--member", member),
        ("--member", member, "--community", community),
        ("--from", start, "--community", community),
        ("--tls-ca", tls_ca, "--tls-certificate", tls_certificate),
        ("--rated-kw", rated_kw, "a built-in kind", kind),
        ("--goose-interface", goose_interface, "a heater, battery or switch", _takes_orders(kind)),
    ):
        if given is not None and not met:
            raise InputError(f"{flag} needs {needs}")
    _check_tls(tls_ca, tls_certificate, tls_key)
    if community and power_kw is not None:
        raise InputError("give --community or --power-kw, not both")
    _check_range("--speed", speed, 0.001, 86_400)
    _check_range("--power-kw", power_kw, 0 if kind in ("pv", "heater", "switch") else -1000, 1000)
    _check_range("--rated-kw", rated_kw, 0.001, 1000)
    _check_range("--capacity-kwh", capacity_kwh, 0.001, 4000)
    try:
        address = _address(listen, tls_ca is not None)
    except ValueError:
        raise InputError(f"--listen must be an IPv4 HOST:PORT, not {listen!r}") from None

    from ..iec61850.security import LoginFiles
    from ..lab import ied_run

    files = LoginFiles(password_file, tls_ca, tls_certificate, tls_key)
    feed = ied_run.Feed(power_kw, rated_kw, capacity_kwh)
    if community and member:
        feed = ied_run.ProfileFeed(community, member, start, rated_kw, capacity_kwh)
    if scl:
        device: ied_run.Device = ied_run.SclDevice(scl, ied, address, feed, files)
    else:
        device = ied_run.BuiltInDevice(str(kind), address, feed, goose_interface, files)
    if export_icd:
        ied_run.export_icd(device, export_icd)
    else:
        ied_run.serve(device, feed, speed)


def _takes_orders(kind: _Kind | None) -> bool:
    return kind in (_Kind.HEATER, _Kind.BATTERY, _Kind.SWITCH)


def _check_range(flag: str, value: float | None, least: float, most: float) -> None:
    if value is not None and not least <= value <= most:
        raise InputError(f"{flag} must be from {least:g} to {most:g}, not {value:g}")


def _check_tls(ca: Path | None, certificate: Path | None, key: Path | None) -> None:
    if (certificate is None) != (key is None):
        raise InputError("give both --tls-certificate and --tls-key, or neither")
    if certificate and not ca:
        raise InputError("--tls-certificate needs --tls-ca, which says whom to trust")


def _address(text: str, is_secure: bool) -> "Address":
    from deltagrid_network.addresses import Address

    from ..iec61850.selectors import MMS_PORT, TLS_PORT

    port = TLS_PORT if is_secure else MMS_PORT
    address = Address.parse(text if ":" in text else f"{text}:{port}")
    if not _HOST.fullmatch(address.host):
        raise ValueError(text)
    return address
