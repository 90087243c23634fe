"""How commands talk: tables, JSON, progress and exit codes."""

import io
import json
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

__all__ = [
    "BAD_INPUT",
    "FAILED",
    "INTERRUPTED",
    "JsonFlag",
    "fail",
    "harden_output",
    "new_app",
    "on_stop_request",
    "print_document",
    "print_json",
    "print_table",
    "progress_bar",
    "warn",
]

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]


def new_app(description: str) -> typer.Typer:
    return typer.Typer(
        help=description,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )


def warn(problem: object) -> None:
    print(f"deltagrid: {problem}", file=sys.stderr)


class _Output(io.FileIO):
    """A reader that stops early, such as `head`, must not change the exit code."""

    def write(self, data: "ReadableBuffer") -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return memoryview(data).nbytes


def harden_output() -> None:
    """Survive a closed pipe, and names that the terminal's encoding cannot show."""
    if (stdout := sys.__stdout__) is not None and sys.stdout is stdout:
        raw = _Output(stdout.fileno(), "w", closefd=False)
        sys.stdout = io.TextIOWrapper(
            io.BufferedWriter(raw), stdout.encoding, "backslashreplace", line_buffering=True
        )


def fail(problem: object, exit_code: int) -> NoReturn:
    warn(problem)
    sys.exit(exit_code)


def print_document(text: str) -> None:
    """A file's content, which is UTF-8 whatever the terminal's encoding."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    print(text, end="")


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2))


def print_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1
) -> None:
    """The first columns are aligned left, and the numbers after them right. Nothing is cut."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        cells = [
            cell.ljust(width) if place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        print("  ".join(cells).rstrip())


@contextmanager
def progress_bar(description: str, steps: int) -> Iterator[Callable[[], object]]:
    """Yields the call that counts one step. Draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(description, total=steps)
        yield lambda: progress.advance(task)


@contextmanager
def on_stop_request(stop: Callable[[], object]) -> Iterator[None]:
    """Ctrl-C or SIGTERM calls `stop`; a second one interrupts."""

    def request(*_: object) -> None:
        for number in before:
            signal.signal(number, signal.default_int_handler)
        stop()

    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for number in before:
        signal.signal(number, request)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
