"""How the network's commands report a step that is safe to repeat."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from .console import FAILED, argument, fail, print_json

if TYPE_CHECKING:
    from ..provision.proposal import Outcome

__all__ = ["HomeArgument", "PlaceArgument", "refusals_as_failures", "report", "report_outcome"]

HomeArgument = Annotated[Path, argument("HOME", "This is one home's folder.")]
PlaceArgument = Annotated[
    Path, argument("DIR|HOME", "DIR is the folder that `network init` wrote. HOME is one home's.")
]


def report(as_json: bool, changed: bool, text: str, **more: object) -> None:
    if as_json:
        print_json({"changed": changed} | more)
    else:
        print(text if changed else "Nothing to change.")


def report_outcome(as_json: bool, outcome: "Outcome", text: str, **more: Any) -> None:
    """Report a step's outcome. Exit with 1 if it still waits for other homes."""
    if waiting := outcome.waiting_for:
        if as_json:
            print_json({"done": False} | outcome.model_dump())
        fail(f"not done; repeat this later. Waiting for: {waiting}", FAILED)
    report(as_json, text=text, done=True, **outcome.model_dump(), **more)


@contextmanager
def refusals_as_failures() -> Iterator[None]:
    from deltagrid_chaincode.refusal import RefusalError

    try:
        yield
    except RefusalError as refusal:
        fail(f"refused: {refusal}", FAILED)
