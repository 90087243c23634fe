"""Pieces of error messages that the readers share."""

from collections.abc import Iterable

__all__ = ["closest", "counted", "quoted", "suggestion"]

_MAX_QUOTED_CHARACTERS = 80


def quoted(text: str) -> str:
    """Users' text on one short line, with control characters escaped."""
    if len(text) > _MAX_QUOTED_CHARACTERS:
        text = text[:_MAX_QUOTED_CHARACTERS] + "..."
    return repr(text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def closest(word: str, choices: Iterable[str], likeness: float = 0.6) -> str | None:
    """The choice that `word` is most likely a misspelling of, whatever its letter case."""
    from difflib import get_close_matches  # a good file never pays for this import

    by_folded = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(word.casefold(), by_folded, n=1, cutoff=likeness)
    return by_folded[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A question to append to a message, or nothing if no choice is close."""
    match = closest(word, choices)
    return "" if match is None else f"; did you mean {quoted(match)}?"
