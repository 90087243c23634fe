"""TOML files checked against pydantic models, with one plain message for the first problem."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from ..model.errors import InputError
from ..model.section import KeyValueError, Location, shown
from ..model.wording import quoted, suggestion
from .limits import MAX_TOML_BYTES
from .text import read_lines

__all__ = ["check_table", "load_toml"]

_Model = TypeVar("_Model", bound=BaseModel)

_REQUIREMENTS = {
    "bool_type": "true or false",
    "finite_number": "a finite number",
    "float_type": "a number",
    "greater_than": "more than {gt}",
    "greater_than_equal": "at least {ge}",
    "int_type": "a whole number",
    "less_than": "less than {lt}",
    "less_than_equal": "at most {le}",
    "list_type": "a list",
    "literal_error": "{expected}",
    "model_type": "a table",
    "string_type": "text in quotes",
    "tuple_type": "a list",
}
_SYNTAX_ERROR = re.compile(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", re.DOTALL)
_SYNTAX_HINTS = {
    "\u00a0": "replace the no-break space with a plain one",
    "[\u2018\u2019\u201c\u201d]": "use straight quotes",
    r'"[^"]*\\': "write paths with / in place of \\",
    r"=\s*-?\d+,\d": "write decimals with a point",
    r"=\s*\d+:\d\d(?!:)": "put the time in quotes",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*(?!true|false)[^\W\d]": "put text in quotes",
}


def load_toml(path: Path, model: type[_Model]) -> _Model:
    """Read `path` as `model`, or raise an `InputError` that names the key or line."""
    return check_table(path, (), _parse(path), model)


def check_table(
    path: Path, table: Sequence[str], document: Mapping[str, Any], model: type[_Model]
) -> _Model:
    """Check one table of a file against `model`, with the same errors as `load_toml`."""
    try:
        return model.model_validate(document, context={"folder": path.parent})
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling says more.
        problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        location, cause = _explain(problem, model)
        key = ".".join(filter(None, (*table, _key_text(location, document))))
        raise InputError(f"{path}: {key}: {cause}" if key else f"{path}: {cause}") from None


def _parse(path: Path) -> dict[str, Any]:
    lines = list(read_lines(path, MAX_TOML_BYTES))
    try:
        return tomllib.loads("".join(lines))
    except RecursionError:
        raise InputError(f"{path}: is not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        match = _SYNTAX_ERROR.fullmatch(str(error))
        if match is None:
            raise InputError(f"{path}: is not valid TOML: {error}") from None
        number = min(int(match[2] or len(lines)), len(lines))
        line = lines[number - 1].strip()
        hints = (f"; {hint}" for sign, hint in _SYNTAX_HINTS.items() if re.search(sign, line))
        raise InputError(
            f"{path}: line {number}: {quoted(line)} is not valid TOML ({match[1]}){next(hints, '')}"
        ) from None


def _explain(problem: Mapping[str, Any], model: type[BaseModel]) -> tuple[Location, str]:
    location, kind, value = problem["loc"], problem["type"], problem["input"]
    context = problem.get("ctx", {})
    if kind == "extra_forbidden":
        return location, "unknown key" + _key_advice(location, model)
    if kind == "missing":
        return location, "is required but missing"
    if kind == "value_error":
        error = context["error"]
        below = error.location if isinstance(error, KeyValueError) else ()
        return (*location, *below), str(error)
    if kind in ("list_type", "tuple_type") and isinstance(value, dict):
        return location, f"write each entry under [[{location[-1]}]], with double brackets"
    if kind in _REQUIREMENTS:
        bounds = {
            name: f"{bound:.15g}" if isinstance(bound, float) else bound
            for name, bound in context.items()
        }
        return location, f"must be {_REQUIREMENTS[kind].format(**bounds)}, not {shown(value)}"
    return location, problem["msg"]


def _key_advice(location: Location, model: type[BaseModel]) -> str:
    *table, key = (part for part in location if isinstance(part, str))
    known = list(_known_keys(model))
    siblings = [name for *parent, name in known if parent == table]
    for *parent, name in known:
        if name == key:
            return f"; it belongs in [{'.'.join(parent)}]" if parent else "; it belongs at the top"
    return suggestion(key, siblings) or f"; the keys here are {', '.join(siblings)}"


def _known_keys(annotation: object, table: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            key = (*table, field.alias or name)
            yield key
            yield from _known_keys(field.annotation, key)
    for argument in get_args(annotation):
        yield from _known_keys(argument, table)


def _key_text(location: Location, document: Any) -> str:
    """A key's place as text, such as `member[3] (home04).heater.power_kw`.

    The id is there so that the reader need not count entries.
    """
    text = ""
    for part in location:
        if isinstance(part, int):
            document = document[part] if isinstance(document, list) else None
            label = document.get("id") if isinstance(document, dict) else None
            text += f"[{part}] ({_plain(label)})" if isinstance(label, str) else f"[{part}]"
        else:
            document = document.get(part) if isinstance(document, dict) else None
            text += f".{_plain(part)}"
    return text.removeprefix(".")


def _plain(text: str) -> str:
    shown = quoted(text)
    return text if text and shown[1:-1] == text else shown
