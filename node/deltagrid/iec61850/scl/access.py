"""How clients reach an IED and what they may create there: its selectors and its Services."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ..model import DynamicDataSets
from ..selectors import Selectors, checked_selector
from .document import Element

__all__ = ["SELECTOR_TYPES", "read_dynamic_data_sets", "read_selectors"]

SELECTOR_TYPES = {
    "ap_title": "OSI-AP-Title",
    "ae_qualifier": "OSI-AE-Qualifier",
    "p_selector": "OSI-PSEL",
    "s_selector": "OSI-SSEL",
    "t_selector": "OSI-TSEL",
}

_MOST = 10_000


def read_selectors(address: Mapping[str, str]) -> Selectors:
    """The selectors among an Address's parameters.

    One that cannot be used is kept as it is written, since most devices ignore their selectors.
    """
    found: dict[str, Any] = {}
    for key, kind in SELECTOR_TYPES.items():
        if text := address.get(kind, "").strip('" '):  # edition 1 puts a title in quotes
            is_number = key == "ae_qualifier" and re.fullmatch("[0-9]{1,9}", text)
            found[key] = int(text) if is_number else text
            with suppress(ValueError):
                found[key] = checked_selector(key, found[key])
    return Selectors(**found)


def read_dynamic_data_sets(ied: Element) -> DynamicDataSets | None:
    """What an IED's Services allow. Some files say only that a report's data set is dynamic."""
    services = [*ied.below("AccessPoint", "Services"), *ied.all("Services")]
    limits = [limit for each in services for limit in each.all("DynDataSet")]
    settings = (
        setting.get("datSet") for each in services for setting in each.all("ReportSettings")
    )
    assignment = next(filter(None, settings), None)
    usual = DynamicDataSets(reportable=assignment == "Dyn")
    if not limits:
        return usual if usual.reportable else None
    most = _limit(limits[0], "max", usual.most)
    most_members = _limit(limits[0], "maxAttributes", usual.most_members) or usual.most_members
    return DynamicDataSets(most, most_members, usual.reportable) if most else None


def _limit(element: Element, key: str, default: int) -> int:
    text = element.get(key)
    return min(int(text), _MOST) if re.fullmatch("[0-9]{1,10}", text) else default
