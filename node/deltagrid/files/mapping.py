"""Which columns of which table hold a member's demand and PV."""

import re
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..model.section import KeyValueError, RelativePath
from ..model.wording import quoted
from .layout import Layout

__all__ = ["DEMAND", "EXPORT", "IMPORT", "PV", "MemberProfile", "Term", "Terms", "parse_terms"]

PV, DEMAND, IMPORT, EXPORT = "pv", "demand", "import", "export"

# Signs need spaces around them, since headings hold hyphens.
_TERM = re.compile(r"\s+([-+])\s+(?:`([^`]+)`|([^`]+?))(?=\s+[-+](?:\s|$)|$)")


class Term(NamedTuple):
    sign: int
    column: str


Terms = dict[tuple[str, str], list[Term]]  # by member, and PV, DEMAND, IMPORT or EXPORT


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


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


_Files = Annotated[
    tuple[RelativePath, ...], Field(strict=False, min_length=1), BeforeValidator(_listed)
]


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
    meter: _Files | None = None
    """These files from the grid operator hold the home's import and export, in place of `demand`.
    The roof's yield is then unknown, unless `pv` names its column in `file`."""
    pvgis: RelativePath | None = None
    """This replaces `simulation.pvgis` for the home's own roof."""

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if self.demand and (self.meter or self.import_column or self.export_column):
            raise KeyValueError(["demand"], "give either this, or import and export, but not both")
        if self.meter and self.file and not self.pv:
            raise KeyValueError(
                ["file"], "beside meter, it holds only the PV; set pv to its column"
            )
        return self

    def layout_over(self, shared: Layout) -> Layout:
        return Layout.model_construct(
            **{
                key: getattr(self if key in self.model_fields_set else shared, key)
                for key in Layout.model_fields
            }
        )
