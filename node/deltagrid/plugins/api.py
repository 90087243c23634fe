"""The interface of a plugin.

A plugin gets a view of the past, and answers with series and proposals. It commands no device.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

from deltagrid_chaincode.unpacking import unpacks_through

from ..files.community import Community, Member
from ..model.appliance import Job
from ..model.measurement import Measurement
from ..model.proposals import Commitment, Outputs
from ..model.section import Section
from ..model.series import History, Series

__all__ = ["Context", "Plugin", "Price", "Round", "View"]


class Context(NamedTuple):
    """What a plugin is told once, when it starts."""

    community: Community
    member: Member
    folder: Path  # the plugin's own, kept across restarts


class Price(NamedTuple):
    """The grid's prices between two Unix times."""

    from_s: int
    until_s: int
    buy_per_kwh: float
    sell_per_kwh: float


class Round(NamedTuple):
    """The result of one market round, as this home sees it."""

    time_s: int
    order_w: int  # this home's
    local_per_kwh: float | None


@unpacks_through("commitments")
class View(NamedTuple):
    """What a plugin gets at each step: all that is known at `time_s`, and nothing later."""

    time_s: float
    history: History
    prices: Sequence[Price]  # from now, as far as they are published
    rounds: Sequence[Round]  # since the last step
    heater_remaining_wh: float | None
    outputs: Mapping[str, Sequence[Series]]  # of the home's other plugins, by name
    neighbours: Mapping[str, Sequence[Series]]  # shared ones by member, if `reads_neighbours`
    messages: Mapping[str, bytes]  # the latest on each of its `topics`
    devices: Mapping[str, Measurement] = {}  # by role, of those that answer
    is_steward: bool = False
    commitments: Sequence[Commitment] = ()  # for the steward: those on the ledger, from now
    jobs: Mapping[str, Job] = {}  # by role, of the appliances that are loaded and wait


class Plugin(Protocol):
    """What a plugin's class must provide. Its docstring describes it to the user.

    Register it under the entry point group `deltagrid.plugins`. It may set `topics` to the MQTT
    topics that it wants, and `reads_neighbours = True` to get the neighbours' series. These are
    fetched every hour, or every `neighbours_s` seconds if it sets that.
    """

    Settings: ClassVar[type[Section]]
    version: ClassVar[str]
    period_s: int  # `step` runs at its start, and then at each multiple of this

    def __init__(self, settings: Any, context: Context) -> None: ...

    def step(self, view: View) -> Outputs: ...
