"""The units of prices, as headings write them: `EUR/MWh`, `ct/kWh`, `price_per_kwh`."""

import re
from decimal import Decimal
from typing import NamedTuple

from deltagrid_chaincode.units import MICRO_PER_UNIT

from ...model.wording import quoted
from .published import folded

__all__ = [
    "PriceUnit",
    "check_unit",
    "is_same_currency",
    "names_a_price",
    "price_unit",
    "unknown_money",
    "words_of",
]

_DOLLARS = ("USD", "CAD", "AUD", "NZD")
_CROWNS = ("SEK", "NOK", "DKK", "ISK")
_CODES: tuple[str, ...] = (*_DOLLARS, *_CROWNS, "EUR", "GBP", "CHF", "PLN", "CZK", "HUF")
_CODES += ("RON", "BGN", "RSD", "UAH", "TRY", "JPY", "CNY", "INR", "BRL", "MXN", "ZAR")
# The currencies that each name may mean.
_MEANINGS: dict[str, tuple[str, ...]] = {
    **{code.lower(): (code,) for code in _CODES},
    **dict.fromkeys(("€", "euro", "euros"), ("EUR",)),
    **dict.fromkeys(("£", "pound", "pounds"), ("GBP",)),
    **dict.fromkeys(("$", "dollar", "dollars"), _DOLLARS),
    **dict.fromkeys(("kr", "kr.", "kroner", "kronor"), _CROWNS),
    **dict.fromkeys(("zł", "zl"), ("PLN",)),
    "us$": ("USD",),
    "kc": ("CZK",),
    "ft": ("HUF",),
    "lei": ("RON",),
}
_WITH_CENTS = "euros or dollars"
# The currency of which each is a hundredth.
_HUNDREDTHS = {
    **dict.fromkeys(("c", "ct", "cts", "cent", "cents", "¢", "snt"), _WITH_CENTS),
    **dict.fromkeys(("centimes", "centimos", "centesimi", "centen"), _WITH_CENTS),
    **dict.fromkeys(("senti", "sentti", "senttia", "centi"), "EUR"),
    **dict.fromkeys(("ceur", "cteur", "eurc", "eurct", "eurocent", "eurocents"), "EUR"),
    **dict.fromkeys(("p", "pence", "gbx"), "GBP"),
    **dict.fromkeys(("rp", "rappen"), "CHF"),
    **dict.fromkeys(("ore", "øre"), "kroner"),
    **dict.fromkeys(("gr", "grosz", "groszy"), "PLN"),
    "usc": "USD",
}
_PRICE_WORDS = re.compile(
    r"price|preis|\bpri[sx]\b|prijs|precio|\bpreco\b|prezzo|\bcena\b|hinta|\b(buy|sell|spot)\b"
)
_SHORT_WORD_AFTER = re.compile(r"[km]wh\W+(?:in\W+)?([a-z]{1,2})\b")
_BRACKETED_MONEY = re.compile(r"[(\[] ?([^\W\d_]+)\.?(?: ?/ ?| per )[km]wh", re.I)


class PriceUnit(NamedTuple):
    """The unit of a column of prices."""

    currency: str  # empty if it is not named
    is_hundredth: bool
    is_per_mwh: bool

    def __str__(self) -> str:
        money = f"hundredths of {self.currency}" if self.is_hundredth else self.currency
        return f"{money} per {'MWh' if self.is_per_mwh else 'kWh'}".strip()

    @property
    def per_kwh(self) -> Decimal:
        """One of this unit, in whole currency per kWh."""
        return Decimal(1).scaleb(-2 * self.is_hundredth - 3 * self.is_per_mwh)

    def micro_per_kwh(self, price: Decimal) -> int:
        return round(price * self.per_kwh * MICRO_PER_UNIT)


def words_of(heading: str) -> list[str]:
    """A heading's words in lower case. `SpotPriceEUR/MWh` has spot, price, eur, per and mwh."""
    text = re.sub(r"[km]wh", lambda energy: f" {energy[0].lower()} ", heading, flags=re.I)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z])", " ", text)
    return re.findall(r"[^\W\d_]+|[€£$¢]", folded(text).replace("/", " per "))


def names_a_price(heading: str) -> bool:
    return bool(_PRICE_WORDS.search(" ".join(words_of(heading))))


def price_unit(heading: str) -> PriceUnit | None:
    """The unit of a heading that names a price per kWh or MWh. None for any other heading."""
    words = words_of(heading.replace("GBp", "GBX"))  # pence, unlike GBP
    place = next((n for n, word in enumerate(words) if word in ("kwh", "mwh")), None)
    if place is None:
        return None
    is_ratio = bool(place) and words[place - 1] in ("per", "pro", "je", "por", "par")
    beside = words[: place - is_ratio][-1:]
    # A short word is money only next to the energy, since `p` may as well be a power.
    named = [*beside, *(word for word in words if len(word) > 2 or not word.isalpha())]
    if is_ratio and not any(word in _MEANINGS or word in _HUNDREDTHS for word in beside):
        named += _SHORT_WORD_AFTER.findall(folded(heading))  # as in `Price per kWh (ct)`
    hundredths = [word for word in named if word in _HUNDREDTHS]
    if beside and beside[0] in _MEANINGS:  # as in `c€/kWh`
        hundredths += [word for word in words[: place - is_ratio][-2:-1] if word in _HUNDREDTHS]
    currencies = [word for word in named if word in _MEANINGS]
    is_named_price = names_a_price(heading)
    is_money = bool(hundredths or currencies)
    if is_ratio:
        is_price = is_money or is_named_price
    else:
        is_price = is_money and (is_named_price or beside[:1] == currencies[:1] != [])
        is_price = is_price or (bool(hundredths) and len(hundredths[0]) > 1)
    if not is_price:
        return None
    if currencies:
        meanings = _MEANINGS[currencies[0]]
        currency = meanings[0] if len(meanings) == 1 else currencies[0]
    elif hundredths:
        currency = _HUNDREDTHS[hundredths[0]]
    else:
        currency = "".join(re.findall(r"\b([A-Z]{3}) ?/ ?(?i:[km]wh)", heading)[:1])
    return PriceUnit(currency, bool(hundredths), words[place] == "mwh")


def unknown_money(heading: str) -> str | None:
    """The word in a unit such as `(mills/kWh)`, if it is no money that we know."""
    match, unit = _BRACKETED_MONEY.search(heading), price_unit(heading)
    return match[1] if match and unit and not unit.currency else None


def check_unit(text: str) -> str:
    if not ((unit := price_unit(text)) and unit.currency):
        raise ValueError(f'must be a unit such as "EUR/MWh" or "ct/kWh", not {quoted(text)}')
    return text


def is_same_currency(first: str, second: str) -> bool:
    """Whether two names may mean one currency. An empty name may mean any."""
    return not (first and second) or bool(_meanings(first) & _meanings(second))


def _meanings(name: str) -> set[str]:
    if name == _WITH_CENTS:
        return {"EUR", *_DOLLARS}
    return set(_MEANINGS.get(folded(name), [name.strip().upper()]))
