"""The page of commands. A command's text is its --help."""

import re
from collections.abc import Iterator
from enum import Enum
from typing import Any, get_args, get_origin, get_type_hints

import typer

from deltagrid.cli import app
from docs.generator.markdown import anchor, grid, page, prose
from docs.generator.values import TYPES, bounded, one_of, unwrapped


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
    kind, (declared,) = unwrapped(annotation)
    if get_origin(kind) is list:
        return f"{TYPES[get_args(kind)[0]]}; may be repeated"
    if get_origin(kind) is tuple:
        return " and ".join(TYPES[part] for part in get_args(kind))
    if issubclass(kind, Enum):
        return one_of(choice.value for choice in kind)
    bounds = {"ge": declared.min, "le": declared.max}
    bounds = {key: bound for key, bound in bounds.items() if bound is not None}
    return "no value" if kind is bool else bounded(TYPES[kind], bounds)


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
    yield from prose(_help(command))
    if inner:
        summaries = (
            [f"[`{word}`]({anchor(f'{name} {word}')})", _help(each).partition("\n\n")[0]]
            for word, each in inner.items()
        )
        yield grid(("Command", "What it does"), summaries)
    else:
        yield f"```text\n{_usage(name, command)}\n```"
    if command.params:
        hints = get_type_hints(command.callback, include_extras=True)
        rows = (_parameter_row(each, hints[each.name]) for each in command.params)
        yield grid(("Argument or option", "Value", "Default", "Meaning"), rows)


def commands_page(intro: str) -> str:
    """One section for each command of the program."""
    commands = _commands(typer.main.get_command(app), "deltagrid")
    sections = (block for each in commands for block in _command_section(*each))
    return page("Commands", intro, sections)
