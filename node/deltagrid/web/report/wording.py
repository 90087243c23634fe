"""Amounts and times as a reader sees them."""

from datetime import datetime, time, timedelta

__all__ = ["METERED_TITLES", "REASONS", "amount", "counted", "duration", "money", "period"]

REASONS = {
    "delta": "Surplus changed",
    "heartbeat": "Hourly check-in",
    "periodic": "On schedule",
    "backlog": "Catching up",
    "call": "Serving a call",
    "closing": "Closing the books",
}
METERED_TITLES = {"pv_kw": "Supply seen by meters", "demand_kw": "Demand seen by meters"}

_MINUS = "\N{MINUS SIGN}"
_SYMBOLS = {"EUR": "€", "GBP": "£", "USD": "$"}


def amount(hundredths: int, prefix: str = "") -> str:
    whole, rest = divmod(abs(hundredths), 100)
    return f"{_MINUS if hundredths < 0 else ''}{prefix}{whole:,}.{rest:02}"


def money(cents: int, currency: str) -> str:
    return amount(cents, _SYMBOLS.get(currency, f"{currency}\N{NO-BREAK SPACE}"))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: int) -> str:
    """A duration as text, in the largest unit that divides it."""
    for unit, unit_s in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds % unit_s == 0:
            return counted(seconds // unit_s, unit)
    return counted(seconds, "second")


def period(start: datetime, end: datetime) -> str:
    """The period between two local times, as text. Whole days are named without their times."""
    last = end - timedelta(seconds=1)
    one_day = last.date() <= start.date()
    if start.time() == end.time() == time() and start != end:
        if not one_day:
            return f"{_date(start)} to {_date(last)}"
        length_s = round(end.timestamp() - start.timestamp())
        clock_change = "" if length_s == 86400 else f", a day of {length_s / 3600:g} hours"
        return f"{start:%A} {_date(start)}{clock_change}"
    if one_day:
        return f"{start:%A} {_date(start)}, {start:%H:%M} to {end:%H:%M}"
    return f"{_date(start)} {start:%H:%M} to {_date(end)} {end:%H:%M}"


def _date(moment: datetime) -> str:
    return f"{moment.day} {moment:%B %Y}"
