"""Commands for one IEC 61850 device: map a real one, or serve a simulated one."""

import re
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

_MMS_PORT = 102
_FILE_NAME = re.compile(r"[/\\]|\.(icd|cid|scd|iid|sed|ssd|scl|xml|gz|zip)$", re.IGNORECASE)
_HOST = re.compile(r"(\w[\w-]{0,62}\.)*\w[\w-]{0,62}\.?", re.ASCII)

_IedName = Annotated[str | None, option("NAME", "Take this IED from a file of several.", "--ied")]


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
) -> None:
    """Propose `[[device]]` tables for node.toml. It only reads.

    A device's port is 102 unless you give one.
    """
    from ..iec61850 import discovery
    from ..iec61850.scl import read_ied

    note = ""
    if _FILE_NAME.search(source) or (len(source) < 256 and Path(source).is_file()):
        model = read_ied(Path(source), ied)
        try:
            address, note = _address(model.host), "from the file; check it"
        except ValueError:
            address, note = _address("127.0.0.1"), "the file gives none; set it"
    else:
        from ..iec61850.binding import Iec61850Error
        from ..iec61850.discovery.live import browse_device

        try:
            address = _address(source)
        except ValueError:
            raise InputError(f"{source!r} is neither a file nor an IPv4 HOST[:PORT]") from None
        if ied is not None:
            raise InputError("--ied chooses from a file; a device has only its own model")
        _check_range("--timeout-s", timeout_s, 0.05, 600)
        try:
            model = browse_device(address, timeout_s)
        except Iec61850Error as error:
            cause = discovery.printable(error.cause)
            fail(
                f"cannot read an IEC 61850 device at {address}: {cause}. Check the address, "
                "that MMS is turned on, and that it has room for another client.",
                FAILED,
            )
    found = discovery.discover(model)
    if json:
        print_json(discovery.as_json(found, str(address)))
    else:
        print(discovery.as_toml(found, f"Proposed from {source}", str(address), note), end="")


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
) -> None:
    """Serve a simulated device to any client, until Ctrl-C.

    Give either a built-in kind or --scl. There is no login, so whoever can reach the device can
    operate it.

    The power is 1 kW by default. A heater, battery or switch takes --power-kw only while it has no
    order, and 0 kW by default. The default size is the member's, or a typical one. With --speed,
    counters rise faster too, so raise `rated_kw` in the node to match.
    """
    if (kind is None) == (scl is None):
        raise InputError(f"give either a kind ({', '.join(_Kind)}) or --scl FILE")
    for flag, given, needs, met in (
        ("--ied", ied, "--scl", scl),
        ("--community", community, "--member", member),
        ("--member", member, "--community", community),
        ("--from", start, "--community", community),
        ("--rated-kw", rated_kw, "a built-in kind", kind),
        ("--goose-interface", goose_interface, "a heater, battery or switch", _takes_orders(kind)),
    ):
        if given is not None and not met:
            raise InputError(f"{flag} needs {needs}")
    if community and power_kw is not None:
        raise InputError("give --community or --power-kw, not both")
    _check_range("--speed", speed, 0.001, 86_400)
    _check_range("--power-kw", power_kw, 0 if kind in ("pv", "heater", "switch") else -1000, 1000)
    _check_range("--rated-kw", rated_kw, 0.001, 1000)
    _check_range("--capacity-kwh", capacity_kwh, 0.001, 4000)
    try:
        address = _address(listen)
    except ValueError:
        raise InputError(f"--listen must be an IPv4 HOST:PORT, not {listen!r}") from None

    from ..lab import ied_run

    feed = ied_run.Feed(power_kw, rated_kw, capacity_kwh)
    if community and member:
        feed = ied_run.ProfileFeed(community, member, start, rated_kw, capacity_kwh)
    if scl:
        device: ied_run.Device = ied_run.SclDevice(scl, ied, address, feed)
    else:
        device = ied_run.BuiltInDevice(str(kind), address, feed, goose_interface)
    if export_icd:
        ied_run.export_icd(device, export_icd)
    else:
        ied_run.serve(device, feed, speed)


def _takes_orders(kind: _Kind | None) -> bool:
    return kind in (_Kind.HEATER, _Kind.BATTERY, _Kind.SWITCH)


def _check_range(flag: str, value: float | None, least: float, most: float) -> None:
    if value is not None and not least <= value <= most:
        raise InputError(f"{flag} must be from {least:g} to {most:g}, not {value:g}")


def _address(text: str) -> "Address":
    from deltagrid_network.addresses import Address

    address = Address.parse(text if ":" in text else f"{text}:{_MMS_PORT}")
    if not _HOST.fullmatch(address.host):
        raise ValueError(text)
    return address
