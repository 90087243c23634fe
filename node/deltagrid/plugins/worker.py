"""The process in which one plugin runs, for one home or for all the homes of a lab."""

import math
import os
import pickle
import select
import socket
import threading
import traceback
from array import array
from collections.abc import Sequence
from typing import NamedTuple

from pydantic import BaseModel, Field

from ..agent.backlog import MeteredSlot
from ..model.errors import InputError
from ..model.proposals import Outputs
from ..model.series import History
from .api import Context, Plugin, View
from .registry import Choice, load

__all__ = ["HISTORY_DAYS", "Answer", "Call", "Start", "serve"]

HISTORY_DAYS = 400


class Start(NamedTuple):
    """The host's request to start a plugin for one home."""

    choice: Choice
    context: Context


class Call(NamedTuple):
    """The host's request to run one step of a home's plugin."""

    member: str
    new_slots: Sequence[MeteredSlot]
    view: View  # with an empty history, which this process fills


class Answer(BaseModel):
    """The reply to a request. It travels as JSON, so the node runs no code that a plugin sends."""

    error: str = ""
    bad_settings: bool = False
    version: str = ""
    period_s: int = 0
    reads_neighbours: bool = False
    neighbours_s: int = Field(default=3600, gt=0)
    topics: tuple[str, ...] = ()
    outputs: Outputs = Outputs()


def _extend(history: History, slots: Sequence[MeteredSlot]) -> None:
    columns, step_s = (history.pv_w, history.demand_w, history.flex_w), history.step_s
    for metered in slots:
        if not history.pv_w:
            history.start_s = metered.slot * step_s
        place = max(metered.slot - history.start_s // step_s, 0)
        for column, energy_milliwh in zip(columns, metered[1:4], strict=True):
            del column[place:]  # after a clock has gone back
            column.extend(array("f", [math.nan]) * (place - len(column)))
            column.append(math.nan if metered.estimated else energy_milliwh * 3.6 / step_s)
    if (excess := len(history.pv_w) - HISTORY_DAYS * 86_400 // step_s) > 0:
        history.start_s += excess * step_s
        for column in columns:
            del column[:excess]


class _Worker:
    def __init__(self) -> None:
        self._homes: dict[str, tuple[Plugin, History]] = {}

    def start(self, choice: Choice, context: Context) -> Answer:
        kind = load(choice.name)
        settings = choice.settings(kind)
        context.folder.mkdir(parents=True, exist_ok=True)
        plugin = kind(settings, context)
        self._homes[context.member.id] = plugin, History(0, context.community.market.slot_seconds)
        return Answer(
            version=kind.version,
            period_s=plugin.period_s,
            reads_neighbours=getattr(plugin, "reads_neighbours", False),
            neighbours_s=getattr(plugin, "neighbours_s", 3600),
            topics=getattr(plugin, "topics", ()),
        )

    def step(self, member: str, new_slots: Sequence[MeteredSlot], view: View) -> Answer:
        plugin, history = self._homes[member]
        _extend(history, new_slots)
        # A copy, since numpy views that a plugin keeps would stop the arrays from growing.
        columns = (column[:] for column in (history.pv_w, history.demand_w, history.flex_w))
        copy = History(history.start_s, history.step_s, *columns)
        outputs = plugin.step(view._replace(history=copy))
        return Answer(outputs=outputs, reads_neighbours=getattr(plugin, "reads_neighbours", False))


def _exit_on_hang_up(descriptor: int) -> None:
    """End this process when its node has gone. A busy plugin would otherwise run for ever."""
    watch = select.poll()
    watch.register(descriptor, select.POLLHUP)
    watch.poll()
    os._exit(0)


def serve(descriptor: int) -> None:
    os.nice(19)
    threading.Thread(target=_exit_on_hang_up, args=(descriptor,), daemon=True).start()
    worker = _Worker()
    with socket.socket(fileno=descriptor) as link, link.makefile("rb") as requests:
        while requests.peek(1):
            request = pickle.load(requests)  # from the node that started this process
            try:
                answer = (worker.start if isinstance(request, Start) else worker.step)(*request)
            except InputError as error:
                answer = Answer(error=str(error), bad_settings=True)
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                answer = Answer(error=f"{error!r:.300} at {place.filename}:{place.lineno}")
            link.sendall(answer.model_dump_json().encode() + b"\n")
