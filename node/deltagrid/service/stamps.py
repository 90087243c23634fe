"""Noticing that files have changed, without reading them."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

__all__ = ["stamps"]


def stamps(paths: Iterable[Path]) -> dict[Path, tuple[int, ...]]:
    """Something that differs once a file, or a file in a folder, is written, added or removed."""
    found: dict[Path, tuple[int, ...]] = {}
    for path in paths:
        with suppress(OSError):
            for file in path.iterdir() if path.is_dir() else [path]:
                with suppress(OSError):
                    state = file.stat()
                    found[file] = state.st_ino, state.st_size, state.st_ctime_ns
    return found
