"""Taking over an output folder without destroying what an earlier run left in it."""

import fcntl
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from deltagrid_network.embedded.storage import journal_files

from ...model.errors import InputError

__all__ = ["LEDGER", "OUTBOX", "SUMMARY", "output_folder"]

LEDGER = "ledger"
OUTBOX = "outbox"
SUMMARY = "summary.json"

_TABLES = ("bills.csv", "flows.csv", "months.csv", "series.csv", "devices.csv")
_RESULTS = (SUMMARY, *_TABLES, OUTBOX, "report.html", LEDGER)
_MARKER = ".deltagrid-run"
_PREVIOUS = "previous"
_UNFINISHED = "unfinished"


@contextmanager
def output_folder(folder: Path) -> Iterator[None]:
    """Hold the folder for one run. A finished run's files move to `previous/`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _check_nothing_is_in_the_way(folder)
        marker = (folder / _MARKER).open("a+")
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"{folder}: cannot be used as the output folder: {cause}") from None
    with marker:
        try:
            fcntl.flock(marker, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another run is writing there") from None
        marker.seek(0)
        if marker.read() == _UNFINISHED:
            _remove_results(folder)
        else:
            _set_aside(folder)
        marker.truncate(0)
        print(_UNFINISHED, end="", file=marker, flush=True)
        try:
            yield
        except KeyboardInterrupt:
            _remove_results(folder)
            for draft in [path for name in _RESULTS for path in folder.glob(f".{name}.new*")]:
                draft.unlink()
            raise
        marker.truncate(0)


def _check_nothing_is_in_the_way(folder: Path) -> None:
    previous = folder / _PREVIOUS
    strangers = [previous] if previous.is_file() else []
    if not (folder / _MARKER).exists():
        strangers += _results_in(folder) + _results_in(previous)
    if strangers:
        raise InputError(
            f"{strangers[0]}: no run in this folder wrote it, and this one would replace it; "
            "move it, or choose another --out"
        )


def _results_in(folder: Path) -> list[Path]:
    paths = [*(folder / name for name in _RESULTS), *journal_files(folder / LEDGER)]
    return [path for path in paths if path.exists()]


def _set_aside(folder: Path) -> None:
    if results := _results_in(folder):
        previous = folder / _PREVIOUS
        previous.mkdir(exist_ok=True)
        _remove_results(previous)
        for path in results:
            path.rename(previous / path.name)


def _remove_results(folder: Path) -> None:
    for path in _results_in(folder):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
