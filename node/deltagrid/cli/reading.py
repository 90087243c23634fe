"""The reading settings of `community.toml`, as a flag for commands that read a table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from ..model.errors import InputError
from .console import option

if TYPE_CHECKING:
    from ..files.layout import Layout

__all__ = ["ReadingOption", "layout_from"]

ReadingOption = Annotated[
    list[str] | None,
    option(
        "KEY=VALUE",
        "Read the file with this setting, such as stamps=end or unit=kwh. May be repeated.",
        "--set",
    ),
]


def layout_from(settings: Sequence[str] | None) -> "Layout":
    """The reading settings that `--set` gave."""
    from pydantic import ValidationError

    from ..files.layout import Layout
    from ..model.wording import quoted, suggestion

    values = {}
    for setting in settings or ():
        key, equals, value = (part.strip() for part in setting.partition("="))
        key = key.replace("-", "_")
        if not equals:
            raise InputError(f"--set: write KEY=VALUE, such as stamps=end, not {quoted(setting)}")
        if key not in Layout.model_fields:
            advice = suggestion(key, Layout.model_fields)
            advice = advice or f"; there are {', '.join(Layout.model_fields)}"
            raise InputError(f"--set: {quoted(key)} is not a reading setting{advice}")
        # A message writes a value as TOML does, and the user may copy its quotes.
        values[key] = value[1:-1] if len(value) > 1 and value[0] == value[-1] == '"' else value
    try:
        return Layout.model_validate(values, strict=False)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
        raise InputError(f"--set {fault['loc'][0]}: {cause}") from None
