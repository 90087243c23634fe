"""Keeping a home's budget and its forecast's bias through a restart."""

from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, FiniteFloat, ValidationError

from .controller import Controller

__all__ = ["restore", "save"]


class _Memory(BaseModel):
    version: Literal[1] = 1
    money: FiniteFloat
    energy_kwh: FiniteFloat
    over_wh: FiniteFloat
    under_wh: FiniteFloat


def restore(controller: Controller, path: Path) -> None:
    """Without a file that can be read, the home starts as a new one."""
    with suppress(OSError, ValidationError):
        kept, budget = _Memory.model_validate_json(path.read_bytes()), controller.budget
        budget.money, budget.energy_kwh = kept.money, kept.energy_kwh
        controller.bias.over_wh, controller.bias.under_wh = kept.over_wh, kept.under_wh


def save(controller: Controller, path: Path) -> None:
    budget, bias = controller.budget, controller.bias
    kept = _Memory(
        money=budget.money,
        energy_kwh=budget.energy_kwh,
        over_wh=bias.over_wh,
        under_wh=bias.under_wh,
    )
    with suppress(OSError):  # the node reports a full disk, and steering need not stop for it
        (draft := path.with_suffix(".new")).write_text(kept.model_dump_json(), encoding="utf-8")
        draft.replace(path)
