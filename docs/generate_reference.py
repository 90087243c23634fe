"""Writes the reference pages of commands and settings from the code. Run it with `make reference`.

A command's text is its --help. A key's meaning is the docstring under its field, which is read from
the source, so that the program itself never loads it.
"""

import ast
import inspect
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import time
from enum import Enum
from functools import cache
from itertools import pairwise
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

import typer
from pydantic.fields import FieldInfo

from deltagrid.cli import app
from deltagrid.files.community import Community
from deltagrid.files.layout import Layout
from deltagrid.lab.study.terms import Terms
from deltagrid.model.section import Section
from deltagrid.plugins.planning.site import Site
from deltagrid.plugins.registry import load
from deltagrid.service.settings import NodeSettings
from deltagrid_network.addresses import Address

FOLDER = Path(__file__).with_name("reference")

_NOTICE = "<!-- `make reference` writes this page from the code. Do not edit it by hand. -->"
_COMMANDS_INTRO = """
This page lists every command of `deltagrid`, with its arguments and options. Add `--help` to any
command to see the same text. The [guides](../guides/README.md) show the commands in use.

A word in capitals stands for a value that you give. An argument in square brackets is optional. The
exit code is 0 for success, 1 for a failure or a check that did not pass, and 2 for bad input.
"""
_COMMUNITY_INTRO = """
This file describes a community. [Simulating a community](../guides/simulate.md) shows how to write
one, and [Input files](files.md) describes the tables of profiles and prices that it names.
"""
_NODE_INTRO = """
This file sets up one home's node. [Running a node](../guides/node.md) shows how to write one. There
are also guides to [IEC 61850 devices](../guides/devices-iec61850.md) and to
[Modbus and MQTT devices](../guides/devices-modbus-mqtt.md).
"""
_PLUGINS_INTRO = """
A `[plugin.NAME]` table switches a [plugin](../guides/plugins.md) on. Put it in
[`node.toml`](node-toml.md) for a real home, or in [`community.toml`](community-toml.md) for every
home of a simulation or testbed. An empty table gives the defaults.
"""
_STUDY_PLAN_INTRO = """
[`study.toml`](#studytoml) holds the costs and rules for [`deltagrid study`](../guides/study.md).
[`site.toml`](#sitetoml) describes one home for [`deltagrid plan`](../guides/planner.md). Both have
tables named `[pv]` and `[battery]`, but with different keys.
"""
_HOW_TO_READ = """
You must give a *required* key whenever you write its table. You may leave out all other keys.
The end of a key's name gives its unit, such as `_kw` or `_s` for seconds. A
path is relative to the file that holds it. Unknown keys and values of the wrong type are refused.
The [glossary](../start/glossary.md) explains the terms.
"""

# Each built-in plugin, and its guide.
_PLUGINS = {
    "forecast": "forecast-plugin.md",
    "planner": "planner.md",
    "backup-site": "backup-site.md",
    "demand-response": "demand-response.md",
    "vpp": "vpp.md",
}
# Headings of the tables that several keys take, by the names of their classes.
_SHARED = {
    "Layout": "Reading settings",
    "Register": "Modbus register",
    "Quantity": "MQTT value",
    "Message": "MQTT message",
    "_Source": "Sensor",
}

_TIME = 'time such as `"20:00"`'
_HOURS = 'hours such as `"18:00-22:00"`'
_TYPES: dict[Any, str] = {
    bool: "`true` or `false`",
    int: "whole number",
    float: "number",
    str: "text",
    Path: "path",
    time: _TIME,
    Address: '`"HOST:PORT"`',
    Any: "any value",
}
# What to write where the type alone would mislead, by the name of the function that checks it.
_CHECKED_TYPES = {
    "_address": '`"HOST"` or `"HOST:PORT"`',
    "_check": "MQTT topic without `+` or `#`",
    "_check_hours": _HOURS,
    "_check_name": "text of 1 to 64 printable characters",
    "_clock_s": _TIME,
    "_data_object": "data object",
    "_holiday": "date",
    "_moment_text": "time, date, or date and time",
    "_not_zero": "number other than 0",
    "_period": _HOURS,
    "_several": "data object, or a list of them",
    "check_timezone": 'time zone such as `"Europe/Madrid"`',
}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "under"}


class Table(NamedTuple):
    """A TOML table, which gets one section of a page."""

    model: type[Section]
    heading: str
    path: str = ""  # as in the file, such as "member.battery"
    intro: str = ""  # goes before the model's docstring
    suffix: str = ""  # of the headings of its inner tables, on a page of several files


# Markdown


def anchor(heading: str) -> str:
    return "#" + re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def _link(heading: str) -> str:
    return f"[{heading}]({anchor(heading)})"


def _prose(text: str) -> list[str]:
    """The paragraphs of a text, each on one line."""
    return [" ".join(each.split()) for each in text.split("\n\n") if each.strip()]


def _lower_first(text: str) -> str:
    return text[:1].lower() + text[1:]


def _grid(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    cells = ([" ".join(cell.split()).replace("|", "\\|") for cell in row] for row in rows)
    lines = [f"| {' | '.join(row)} |" for row in (header, *cells)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def _page(title: str, intro: str, blocks: Iterable[str]) -> str:
    return "\n\n".join([f"# {title}", _NOTICE, *_prose(intro), *blocks]) + "\n"


# Types and values


def _number(value: float) -> str:
    return f"{value:,.6f}".rstrip("0").rstrip(".")


def _toml(value: object) -> str:
    match value:
        case time():
            return f'"{value:%H:%M}"'
        case Address() | Path():
            return f'"{value}"'
        case tuple():
            return f"[{', '.join(map(_toml, value))}]"
        case float():
            return _number(value).replace(",", "")
    return json.dumps(value)


def _one_of(choices: Iterable[str]) -> str:
    *others, last = (f"`{choice}`" for choice in choices)
    return f"{', '.join(others)} or {last}"


def _bounded(kind: str, bounds: dict[str, float]) -> str:
    if bounds.keys() == {"ge", "le"}:
        return f"{kind} from {_number(bounds['ge'])} to {_number(bounds['le'])}"
    limits = [f"{words} {_number(bounds[key])}" for key, words in _BOUNDS.items() if key in bounds]
    return f"{kind}, {' and '.join(limits)}" if limits else kind


def _unwrapped(annotation: Any, marks: Sequence[Any] = ()) -> tuple[Any, list[Any]]:
    """A type without `Annotated` and `| None`, and the bounds and checks that it carried."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        inner = [each for part in parts[1:] for each in getattr(part, "metadata", [part])]
        return _unwrapped(parts[0], [*inner, *marks])
    if origin in (Union, UnionType):
        (only,) = (part for part in parts if part is not NoneType)
        return _unwrapped(only, marks)
    return annotation, list(marks)


def _type_text(annotation: Any, marks: Sequence[Any] = ()) -> str:
    kind, marks = _unwrapped(annotation, marks)
    for mark in reversed(marks):
        if hasattr(mark, "func") and mark.func.__name__ in _CHECKED_TYPES:
            return _CHECKED_TYPES[mark.func.__name__]
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Literal:
        return _one_of(map(_toml, parts))
    if origin is tuple:
        return f"list; each item: {_type_text(parts[0])}"
    if origin is dict:
        is_nested = get_origin(parts[1]) is dict
        return "[plugin tables](plugin-settings.md)" if is_nested else "table of names and paths"
    bounds = {key: getattr(mark, key) for mark in marks for key in _BOUNDS if hasattr(mark, key)}
    return _bounded(_TYPES[kind], bounds)


# Settings


@cache
def _docstrings(owner: type) -> dict[str, str]:
    """The docstring under each field in the source of one class."""
    node: Any = ast.parse(Path(inspect.getfile(owner)).read_text(encoding="utf-8"))
    for name in owner.__qualname__.split("."):
        node = next(n for n in node.body if isinstance(n, ast.ClassDef) and n.name == name)
    found = {}
    for pair in pairwise(node.body):
        match pair:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = text
    return found


def _meaning(model: type[Section], name: str) -> str:
    """A field's docstring, its nearest parent's, or that of the table which the field holds."""
    for owner in model.__mro__:
        if issubclass(owner, Section) and name in _docstrings(owner):
            return _docstrings(owner)[name]
    if inner := _inner_model(model.model_fields[name]):
        return _prose(inner.__doc__)[0] if inner.__doc__ else ""
    return ""


def _is_list(field: FieldInfo) -> bool:
    return get_origin(_unwrapped(field.annotation)[0]) is tuple


def _inner_model(field: FieldInfo) -> type[Section] | None:
    kind, _ = _unwrapped(field.annotation)
    kind = get_args(kind)[0] if _is_list(field) else kind
    return kind if inspect.isclass(kind) and issubclass(kind, Section) else None


def _inner_table(table: Table, name: str) -> Table | None:
    field = table.model.model_fields[name]
    if (model := _inner_model(field)) is None:
        return None
    path = f"{table.path}.{field.alias or name}".lstrip(".")
    brackets = f"`[[{path}]]`" if _is_list(field) else f"`[{path}]`"
    return Table(model, brackets + table.suffix, path, suffix=table.suffix)


def _tables(table: Table) -> Iterator[Table]:
    """A table and all those within it."""
    yield table
    for name in table.model.model_fields:
        if inner := _inner_table(table, name):
            yield from _tables(inner)


def _default_text(field: FieldInfo) -> str:
    if field.is_required():
        return "*required*"
    if field.default_factory or field.default in (None, ()):
        return "*optional*"
    if isinstance(field.default, int) and _type_text(field.annotation, field.metadata) == _TIME:
        return f'`"{field.default // 3600:02}:{field.default // 60 % 60:02}"`'
    return f"`{_toml(field.default)}`"


def _key_row(table: Table, name: str, shared: dict[type[Section], str]) -> list[str]:
    field = table.model.model_fields[name]
    if inner := _inner_table(table, name):
        heading = shared.get(inner.model, inner.heading)
        kind = f"[{heading.removesuffix(table.suffix)}]({anchor(heading)})"
    else:
        kind = _type_text(field.annotation, field.metadata)
    return [f"`{field.alias or name}`", kind, _default_text(field), _meaning(table.model, name)]


def _table_section(table: Table, shared: dict[type[Section], str]) -> Iterator[str]:
    model, names = table.model, list(table.model.model_fields)
    yield f"## {shared.get(model, table.heading)}"
    yield from _prose(table.intro)
    if model.__doc__:
        yield from _prose(f"These keys describe {_lower_first(model.__doc__)}")
    if Layout in model.__bases__:
        names = [name for name in names if name not in Layout.model_fields]
        yield f"This table also takes every key under {_link(shared[Layout])}."
    rows = (_key_row(table, name, shared) for name in names)
    yield _grid(("Key", "Value", "Default", "Meaning"), rows)


def settings_page(title: str, intro: str, roots: Iterable[Table]) -> str:
    """One section for each table. A table that several keys take is described once, at the end."""
    tables = [table for root in roots for table in _tables(root)]
    tables += [Table(Layout, "") for table in tables if Layout in table.model.__bases__]
    uses = Counter(table.model for table in tables)
    shared = {m: _SHARED.get(m.__name__, m.__name__) for m, count in uses.items() if count > 1}
    once = sorted({t.model: t for t in tables}.values(), key=lambda table: table.model in shared)
    blocks = (block for table in once for block in _table_section(table, shared))
    return _page(title, intro + _HOW_TO_READ, blocks)


def _plugin_table(name: str) -> Table:
    plugin = load(name)
    summary = _lower_first(_prose(plugin.__doc__ or "")[0])
    intro = f"This plugin {summary} See [its guide](../guides/{_PLUGINS[name]})."
    return Table(plugin.Settings, f"`[plugin.{name}]`", f"plugin.{name}", intro)


# Commands


def _commands(command: Any, name: str) -> Iterator[tuple[str, Any]]:
    """A command and all those under it, each with its full name."""
    yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {word}")


def _is_option(parameter: Any) -> bool:
    return bool(parameter.opts[0].startswith("--"))


def _spelling(parameter: Any) -> str:
    if _is_option(parameter):
        return f"{parameter.opts[0]} {parameter.metavar or ''}".strip()
    return str(parameter.metavar or parameter.name.upper())


def _usage(name: str, command: Any) -> str:
    words = [name]
    for parameter in command.params:
        if parameter.required:
            words.append(_spelling(parameter))
        elif not _is_option(parameter):
            words.append(f"[{_spelling(parameter)}]")
    if any(_is_option(parameter) and not parameter.required for parameter in command.params):
        words.append("[OPTIONS]")
    return " ".join(words)


def _value_text(annotation: Any) -> str:
    kind, (declared,) = _unwrapped(annotation)
    if get_origin(kind) is list:
        return f"{_TYPES[get_args(kind)[0]]}; may be repeated"
    if get_origin(kind) is tuple:
        return " and ".join(_TYPES[part] for part in get_args(kind))
    if issubclass(kind, Enum):
        return _one_of(choice.value for choice in kind)
    bounds = {"ge": declared.min, "le": declared.max}
    bounds = {key: bound for key, bound in bounds.items() if bound is not None}
    return "no value" if kind is bool else _bounded(_TYPES[kind], bounds)


def _parameter_row(parameter: Any, annotation: Any) -> list[str]:
    meaning, _, default = (parameter.help or "").removesuffix("]").partition("[default: ")
    if parameter.required:
        default = "*required*"
    elif parameter.default is False:
        default = "off"
    elif parameter.default is not None:
        default = f"`{parameter.default}`"
    if meaning and parameter.envvar:
        meaning += f" The environment variable `{parameter.envvar}` also sets it."
    return [f"`{_spelling(parameter)}`", _value_text(annotation), default or "*optional*", meaning]


def _help(command: Any) -> str:
    """A command's help, with the options that it names set as code."""
    return re.sub(r"(?<![\w`])--[a-z0-9-]+", r"`\g<0>`", command.help or "")


def _command_section(name: str, command: Any) -> Iterator[str]:
    inner = getattr(command, "commands", {})
    yield f"{'###' if name.count(' ') > 1 else '##'} `{name}`"
    yield from _prose(_help(command))
    if inner:
        summaries = (
            [f"[`{word}`]({anchor(f'{name} {word}')})", _help(each).partition("\n\n")[0]]
            for word, each in inner.items()
        )
        yield _grid(("Command", "What it does"), summaries)
    else:
        yield f"```text\n{_usage(name, command)}\n```"
    if command.params:
        hints = get_type_hints(command.callback, include_extras=True)
        rows = (_parameter_row(each, hints[each.name]) for each in command.params)
        yield _grid(("Argument or option", "Value", "Default", "Meaning"), rows)


def pages() -> dict[str, str]:
    """The text of each page, by its file's name."""
    commands = _commands(typer.main.get_command(app), "deltagrid")
    sections = (block for each in commands for block in _command_section(*each))
    plugins = [_plugin_table(name) for name in _PLUGINS]
    plugin_links = ", ".join(_link(table.heading) for table in plugins)
    study = Table(Terms, "`study.toml`", suffix=" in `study.toml`")
    site = Table(Site, "`site.toml`", suffix=" in `site.toml`")
    return {
        "commands.md": _page("Commands", _COMMANDS_INTRO, sections),
        "community-toml.md": settings_page(
            "`community.toml`", _COMMUNITY_INTRO, [Table(Community, "The top level")]
        ),
        "node-toml.md": settings_page(
            "`node.toml`", _NODE_INTRO, [Table(NodeSettings, "The top level")]
        ),
        "plugin-settings.md": settings_page(
            "Plugin settings", f"{_PLUGINS_INTRO}These are built in: {plugin_links}.\n", plugins
        ),
        "study-plan-toml.md": settings_page(
            "`study.toml` and `site.toml`", _STUDY_PLAN_INTRO, [study, site]
        ),
    }


if __name__ == "__main__":
    for file_name, page in pages().items():
        (FOLDER / file_name).write_text(page, encoding="utf-8", newline="\n")
