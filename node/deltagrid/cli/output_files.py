"""Writing the files that a command was asked for."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ..model.errors import InputError

__all__ = ["write_all"]


def write_all(files: Mapping[Path, bytes]) -> None:
    """Write several files, and replace none until every one has been written in full.

    The drafts have hidden names, so a steward's node does not read them as prices.
    """
    drafts: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            if path.exists() and not path.is_file():
                raise InputError(f"--out: {path} is not a file")
            target = path.resolve()
            target.parent.mkdir(parents=True, exist_ok=True)
            draft = target.with_name(f".deltagrid.{os.getpid()}.{len(drafts)}.tmp")
            drafts[target] = draft
            draft.write_bytes(content)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
