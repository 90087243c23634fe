"""Files that hold no secret."""

from pathlib import Path

__all__ = ["write_public"]


def write_public(path: Path, content: str | bytes, mode: int = 0o644) -> bool:
    """Write a file whole or not at all, and only if it differs. Returns whether it did differ."""
    data = content.encode() if isinstance(content, str) else content
    if path.exists() and path.read_bytes() == data:
        return False
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    draft.write_bytes(data)
    draft.chmod(mode)
    draft.replace(path)
    return True
