"""A page of the keys in a settings file.

A key's meaning is the docstring under its field. It is read from the source, so that the program
itself never loads it.
"""

import ast
import inspect
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from deltagrid.files.layout import Layout
from deltagrid.model.section import Section
from docs.generator.markdown import anchor, grid, link, lower_first, page, prose
from docs.generator.values import TIME, toml, type_text, unwrapped

_HOW_TO_READ = """
You must give a *required* key whenever you write its table. You may leave out all other keys.
The end of a key's name gives its unit, such as `_kw` or `_s` for seconds. A
path is relative to the file that holds it. Unknown keys and values of the wrong type are refused.
The [glossary](../start/glossary.md) explains the terms.
"""

# Headings of the tables that several keys take, by their classes' names, or package and name.
_SHARED = {
    "Layout": "Reading settings",
    "GooseMember": "GOOSE member",
    "modbus.Contact": "Modbus contact",
    "mqtt.Contact": "MQTT contact",
    "Register": "Modbus register",
    "Quantity": "MQTT value",
    "Message": "MQTT message",
    "_Source": "Sensor",
}


class Table(NamedTuple):
    """A TOML table, which gets one section of a page."""

    model: type[Section]
    heading: str
    path: str = ""  # as in the file, such as "member.battery"
    intro: str = ""  # goes before the model's docstring
    suffix: str = ""  # of the headings of its inner tables, on a page of several files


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
        return prose(inner.__doc__)[0] if inner.__doc__ else ""
    return ""


def _is_list(field: FieldInfo) -> bool:
    return get_origin(unwrapped(field.annotation)[0]) is tuple


def _inner_model(field: FieldInfo) -> type[Section] | None:
    kind, _ = unwrapped(field.annotation)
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
    if isinstance(field.default, int) and type_text(field.annotation, field.metadata) == TIME:
        return f'`"{field.default // 3600:02}:{field.default // 60 % 60:02}"`'
    return f"`{toml(field.default)}`"


def _key_row(table: Table, name: str, shared: dict[type[Section], str]) -> list[str]:
    field = table.model.model_fields[name]
    if inner := _inner_table(table, name):
        heading = shared.get(inner.model, inner.heading)
        kind = f"[{heading.removesuffix(table.suffix)}]({anchor(heading)})"
    else:
        kind = type_text(field.annotation, field.metadata)
    return [f"`{field.alias or name}`", kind, _default_text(field), _meaning(table.model, name)]


def _table_section(table: Table, shared: dict[type[Section], str]) -> Iterator[str]:
    model, names = table.model, list(table.model.model_fields)
    yield f"## {shared.get(model, table.heading)}"
    yield from prose(table.intro)
    if model.__doc__:
        yield from prose(f"These keys describe {lower_first(model.__doc__)}")
    if Layout in model.__bases__:
        names = [name for name in names if name not in Layout.model_fields]
        yield f"This table also takes every key under {link(shared[Layout])}."
    rows = (_key_row(table, name, shared) for name in names)
    yield grid(("Key", "Value", "Default", "Meaning"), rows)


def _shared_heading(model: type[Section]) -> str:
    name, package = model.__name__, model.__module__.split(".")[-2]
    return _SHARED.get(f"{package}.{name}") or _SHARED.get(name, name)


def settings_page(title: str, intro: str, roots: Iterable[Table]) -> str:
    """One section for each table. A table that several keys take is described once, at the end."""
    tables = [table for root in roots for table in _tables(root)]
    tables += [Table(Layout, "") for table in tables if Layout in table.model.__bases__]
    uses = Counter(table.model for table in tables)
    shared = {m: _shared_heading(m) for m, count in uses.items() if count > 1}
    once = sorted({t.model: t for t in tables}.values(), key=lambda table: table.model in shared)
    blocks = (block for table in once for block in _table_section(table, shared))
    return page(title, intro + _HOW_TO_READ, blocks)
