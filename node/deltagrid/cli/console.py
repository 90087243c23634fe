"""What all commands share: arguments and options, tables, JSON, progress and exit codes."""

import io
import json
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

__all__ = [
    "BAD_INPUT",
    "FAILED",
    "INTERRUPTED",
    "CommunityArgument",
    "JsonFlag",
    "LedgerArgument",
    "argument",
    "fail",
    "harden_output",
    "new_app",
    "on_stop_request",
    "option",
    "print_document",
    "print_json",
    "print_table",
    "progress_bar",
    "warn",
]

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


def argument(metavar: str, meaning: str) -> Any:
    """Declare an argument, with the name and the meaning that --help shows."""
    return typer.Argument(metavar=metavar, help=meaning)


def option(metavar: str, meaning: str, *flags: str, **more: Any) -> Any:
    """Declare an option that takes a value. Its flag is the parameter's name unless given."""
    return typer.Option(*flags, metavar=metavar, help=meaning, **more)


CommunityArgument = Annotated[Path, argument("COMMUNITY.toml", "Read the community from here.")]
LedgerArgument = Annotated[
    Path, argument("LEDGER", "Read this embedded ledger, export, or Fabric network's PROFILE.json.")
]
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
    """Standard output that ignores a closed pipe, so `head` cannot change the exit code."""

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
    """Print a file's content in UTF-8, whatever the terminal's encoding."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    print(text, end="")


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2))


def print_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1
) -> None:
    """Print a table, uncut. The first columns are aligned left, and the numbers right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        cells = [
            cell.ljust(width) if place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        print("  ".join(cells).rstrip())


@contextmanager
def progress_bar(
    description: str, steps: int | None, *, hidden: bool = False
) -> Iterator[Callable[[], object]]:
    """Draw a progress bar, if on a terminal. Yields the function that counts one step.

    With no number of steps, the bar only shows that work goes on.
    """
    if hidden or not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, soft_wrap=True)  # a warning under the bar stays one line
    with Progress(console=console, transient=True, refresh_per_second=4) as progress:
        task = progress.add_task(description, total=steps)
        yield lambda: progress.advance(task)


@contextmanager
def on_stop_request(stop: Callable[[], object]) -> Iterator[None]:
    """Call `stop` on Ctrl-C or SIGTERM. A second signal interrupts the program."""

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
