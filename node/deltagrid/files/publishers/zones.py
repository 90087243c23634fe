"""Price zones: their names, ENTSO-E's codes for them, and the clocks that their people use."""

import re
from collections.abc import Collection

from ...model.wording import quoted, suggestion

__all__ = [
    "ZoneError",
    "check_zone",
    "choose_zone",
    "clock_in",
    "clock_of",
    "is_foreign",
    "zone_name",
    "zones_at",
]

# Each zone's Energy Identification Code, and its time zones.
_ZONES: dict[str, tuple[str, ...]] = {
    "peninsula": ("10YES-REE------0", "Europe/Madrid"),
    "baleares": ("", "Europe/Madrid"),
    "canarias": ("", "Atlantic/Canary"),
    "ceuta": ("", "Africa/Ceuta"),
    "melilla": ("", "Africa/Ceuta"),
    "portugal": ("10YPT-REN------W", "Europe/Lisbon"),
    "AL": ("10YAL-KESH-----5", "Europe/Tirane"),
    "AT": ("10YAT-APG------L", "Europe/Vienna"),
    "BE": ("10YBE----------2", "Europe/Brussels"),
    "BG": ("10YCA-BULGARIA-R", "Europe/Sofia"),
    "CH": ("10YCH-SWISSGRIDZ", "Europe/Zurich"),
    "CZ": ("10YCZ-CEPS-----N", "Europe/Prague"),
    "DE-LU": ("10Y1001A1001A82H", "Europe/Berlin", "Europe/Luxembourg"),
    "DE-AT-LU": ("10Y1001A1001A63L", "Europe/Berlin", "Europe/Luxembourg", "Europe/Vienna"),
    "DK1": ("10YDK-1--------W", "Europe/Copenhagen"),
    "DK2": ("10YDK-2--------M", "Europe/Copenhagen"),
    "EE": ("10Y1001A1001A39I", "Europe/Tallinn"),
    "FI": ("10YFI-1--------U", "Europe/Helsinki"),
    "FR": ("10YFR-RTE------C", "Europe/Paris"),
    "GB": ("10YGB----------A", "Europe/London"),
    "GR": ("10YGR-HTSO-----Y", "Europe/Athens"),
    "HR": ("10YHR-HEP------M", "Europe/Zagreb"),
    "HU": ("10YHU-MAVIR----U", "Europe/Budapest"),
    "IE(SEM)": ("10Y1001A1001A59C", "Europe/Dublin", "Europe/London"),
    "IT-Calabria": ("10Y1001C--00096J", "Europe/Rome"),
    "IT-Centre-North": ("10Y1001A1001A70O", "Europe/Rome"),
    "IT-Centre-South": ("10Y1001A1001A71M", "Europe/Rome"),
    "IT-North": ("10Y1001A1001A73I", "Europe/Rome"),
    "IT-Sardinia": ("10Y1001A1001A74G", "Europe/Rome"),
    "IT-Sicily": ("10Y1001A1001A75E", "Europe/Rome"),
    "IT-South": ("10Y1001A1001A788", "Europe/Rome"),
    "LT": ("10YLT-1001A0008Q", "Europe/Vilnius"),
    "LV": ("10YLV-1001A00074", "Europe/Riga"),
    "ME": ("10YCS-CG-TSO---S", "Europe/Podgorica"),
    "MK": ("10YMK-MEPSO----8", "Europe/Skopje"),
    "NL": ("10YNL----------L", "Europe/Amsterdam"),
    "NO1": ("10YNO-1--------2", "Europe/Oslo"),
    "NO2": ("10YNO-2--------T", "Europe/Oslo"),
    "NO3": ("10YNO-3--------J", "Europe/Oslo"),
    "NO4": ("10YNO-4--------9", "Europe/Oslo"),
    "NO5": ("10Y1001A1001A48H", "Europe/Oslo"),
    "PL": ("10YPL-AREA-----S", "Europe/Warsaw"),
    "RO": ("10YRO-TEL------P", "Europe/Bucharest"),
    "RS": ("10YCS-SERBIATSOV", "Europe/Belgrade"),
    "SE1": ("10Y1001A1001A44P", "Europe/Stockholm"),
    "SE2": ("10Y1001A1001A45N", "Europe/Stockholm"),
    "SE3": ("10Y1001A1001A46L", "Europe/Stockholm"),
    "SE4": ("10Y1001A1001A47J", "Europe/Stockholm"),
    "SI": ("10YSI-ELES-----O", "Europe/Ljubljana"),
    "SK": ("10YSK-SEPS-----K", "Europe/Bratislava"),
}
_CLOCKS = {
    **dict.fromkeys(("utc", "gmt"), "UTC"),
    **dict.fromkeys(("cet", "mez"), "Europe/Brussels"),
    "wet": "Europe/Lisbon",
    "eet": "Europe/Athens",
}
_CODE = re.compile(r"\d\d[Yy][-\w]{13}", re.A)


def _key(text: str) -> str:
    return re.sub(r"^bzn\W|[\W_]", "", text.strip().casefold().replace("í", "i"))


_NAMES = {_key(text): name for name, (code, *_) in _ZONES.items() for text in (name, code) if text}
_NAMES |= {"es": "peninsula", "pt": "portugal"}


class ZoneError(ValueError):
    """A file lacks the zone that was asked for."""


def zone_name(text: str) -> str:
    """Our name for a zone, given any spelling of its name or its code."""
    return _NAMES.get(_key(text), text.strip().upper().removeprefix("BZN|"))


def check_zone(text: str) -> str:
    if (name := zone_name(text)) not in _ZONES and not _CODE.fullmatch(name):
        raise ValueError(
            "must be peninsula, canarias, baleares, ceuta, melilla, portugal or a bidding zone "
            f"such as DE-LU, not {quoted(text)}{suggestion(text, _ZONES)}"
        )
    return name


def zones_at(timezone: str | None) -> list[str]:
    """The zones that use this time zone, the most likely first."""
    return [name for name, (_, *clocks) in _ZONES.items() if timezone in clocks]


def clock_of(zone: str) -> str | None:
    return _ZONES[zone][1] if zone in _ZONES else None


def clock_in(heading: str) -> str | None:
    """The time zone that a heading names. Markets write CET for a clock that has summer time."""
    words = re.findall("[a-z]+", heading.casefold())
    if re.search(r"(utc|gmt) ?[-+]\d", heading.casefold()):
        return None
    return next((_CLOCKS[word] for word in words if word in _CLOCKS), None)


def is_foreign(zone: str, timezone: str | None) -> bool:
    """Whether the time zone shows that its people buy in another zone than this."""
    local = zones_at(timezone)
    return zone in _ZONES and bool(local) and zone not in local


def choose_zone(present: Collection[str], zone: str | None, timezone: str | None) -> str:
    """The zone that was asked for, or else a file's only one, or its only one at the time zone."""
    listed = quoted(", ".join(sorted(present)))
    if zone:
        if zone in present:
            return zone
        if list(present) == [""]:  # the file does not say
            return ""
        raise ZoneError(
            f"has no prices for the zone {zone}, only for {listed}; "
            "choose with --zone or tariff.zone"
        )
    local = [name for name in present if len(present) == 1 or name in zones_at(timezone)]
    if len(local) != 1:
        raise ZoneError(f"has prices for the zones {listed}; choose with --zone or tariff.zone")
    return local[0]
