"""Files that hold no secret."""

import os
import stat
from contextlib import suppress
from pathlib import Path

__all__ = ["write_public"]


def write_public(path: Path, content: str | bytes, mode: int = 0o644) -> bool:
    """Write a file whole or not at all, and only if it differs. Returns whether it did differ.

    A file that exists keeps its owner and its mode. A power cut leaves the old content or the new.
    """
    data = content.encode() if isinstance(content, str) else content
    old = path.stat() if path.exists() else None
    if old and path.read_bytes() == data:
        return False
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)  # root also writes in folders of others, who could leave a link
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            with suppress(PermissionError):  # only root can give a file away
                if old:
                    os.fchown(file.fileno(), old.st_uid, old.st_gid)
            os.fchmod(file.fileno(), stat.S_IMODE(old.st_mode) & 0o777 if old else mode)
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return True
