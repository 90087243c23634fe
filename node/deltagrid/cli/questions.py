"""Asking at the terminal, where a flag may have given the answer already."""

import sys
from collections.abc import Callable, Mapping
from typing import TypeVar

from ..model.errors import InputError
from ..model.wording import quoted, suggestion

__all__ = ["Questions", "printable", "yes_or_no"]

_Answer = TypeVar("_Answer")


class Questions:
    """Asks questions on standard input. With `take_defaults`, only those without a default."""

    def __init__(self, *, take_defaults: bool) -> None:
        self.take_defaults = take_defaults

    @property
    def has_person(self) -> bool:
        return not self.take_defaults and sys.stdin is not None and sys.stdin.isatty()

    def ask(
        self,
        text: str,
        flag: str,
        read: Callable[[str], _Answer],
        given: str | None = None,
        default: str | None = None,
    ) -> _Answer:
        """The answer, as `read` takes it. If that raises ValueError, a person is asked again."""
        if given is None and self.take_defaults:
            given = default
        while True:
            answer = self._input(text, flag, default) if given is None else given
            try:
                return read(answer)
            except ValueError as error:
                if given is not None or not self.has_person:
                    raise InputError(f"{text if given is None else flag}: {error}") from None
                print(f"  {error}")

    def choose(self, text: str, flag: str, choices: Mapping[str, str]) -> str:
        """List the choices with their meanings, and take a number or a name."""
        width = max(map(len, choices))
        for number, (name, meaning) in enumerate(choices.items(), 1):
            print(f"{number:4}  {name:{width}}  {meaning}".rstrip())
        names = {str(number): name for number, name in enumerate(choices, 1)}

        def read(answer: str) -> str:
            if (name := names.get(answer, answer.lower())) not in choices:
                raise ValueError(f"{quoted(answer)} is not in the list{suggestion(name, choices)}")
            return name

        return self.ask(text, flag, read)

    def _input(self, text: str, flag: str, default: str | None) -> str:
        try:
            if sys.stdin is None:
                raise EOFError
            return input(f"{text} [{default}]: " if default else f"{text}: ").strip() or (
                default or ""
            )
        except EOFError:
            print()
            cause = f"the input ended at the question {quoted(text)}, so nothing was written"
            raise InputError(f"{cause}; a script answers it with {flag}") from None
        except UnicodeError:
            raise InputError(f"{text}: the answer is not text in the terminal's encoding") from None


def yes_or_no(answer: str) -> bool:
    if answer.lower() not in ("y", "yes", "true", "n", "no", "false"):
        raise ValueError(f"answer yes or no, not {quoted(answer)}")
    return answer.lower() in ("y", "yes", "true")


def printable(text: object) -> str:
    """Text from a device, without the characters that would control the terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in str(text))
