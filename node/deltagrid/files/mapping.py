"""Which columns of which table hold a member's demand and PV."""

import re
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

from ..model.section import RelativePath
from ..model.wording import quoted
from .layout import Layout

__all__ = ["MemberProfile", "Term", "parse_terms"]

# Signs need spaces around them, since headings hold hyphens.
_TERM = re.compile(r"\s+([-+])\s+(?:`([^`]+)`|([^`]+?))(?=\s+[-+](?:\s|$)|$)")


class Term(NamedTuple):
    sign: int
    column: str


def parse_terms(text: str) -> list[Term]:
    """The columns of a sum such as `import + pv - export`."""
    rest = text.strip()
    rest = f" - {rest[1:]}" if rest.startswith("-") else f" + {rest}"
    terms, place = [], 0
    while place < len(rest):
        if (match := _TERM.match(rest, place)) is None:
            raise ValueError(f'{quoted(text)} is not a column, or a sum such as "a + b - c"')
        terms.append(Term(-1 if match[1] == "-" else 1, (match[2] or match[3]).strip()))
        place = match.end()
    return terms


def _check_sum(text: str) -> str:
    parse_terms(text)
    return text


class MemberProfile(Layout):
    """Where one member's profiles are. A reading setting left out comes from `[simulation]`."""

    file: RelativePath | None = None
    """This file holds the member's own profiles. Its columns may be just `demand_kw` and
    `pv_kw`."""
    demand: Annotated[str, AfterValidator(_check_sum)] | None = None
    """This column holds the demand. It may be a sum such as `"import + pv - export"`, with spaces
    around the signs. The default is `ID_demand_kw`, with the member's id."""
    pv: Annotated[str, AfterValidator(_check_sum)] | None = None
    """This column, or this sum of columns, holds the PV. The default is `ID_pv_kw`."""

    def layout_over(self, shared: Layout) -> Layout:
        return Layout.model_construct(
            **{
                key: getattr(self if key in self.model_fields_set else shared, key)
                for key in Layout.model_fields
            }
        )
