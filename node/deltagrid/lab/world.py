"""Stepping a community's agents through slots together, on a clock that waits for all of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count

from deltagrid_chaincode import records_pb2 as pb

from ..agent.agent import Agent, Turn
from ..files.scenario import Scenario
from .wiring import wiring_for

__all__ = ["World"]


class World(ABC):
    """The base of the simulation and the testbed. It runs the slots, and is the agents' clock.

    After the last slot, it waits up to `closing_slots` for a quorum.
    """

    def __init__(self, scenario: Scenario, closing_slots: float) -> None:
        self._closing_slots = closing_slots
        self.scenario = scenario
        self.slot_seconds = scenario.community.market.slot_seconds
        self.wirings = {name: wiring_for(scenario, name) for name in scenario.membership}
        self._stopping = False
        self._time_s: float = scenario.first_slot * self.slot_seconds

    def time_s(self) -> float:
        return self._time_s

    steady_s = time_s

    def run(self, on_slot: Callable[[], object]) -> None:
        for slot in self.scenario.slots:
            agents = self._begin(slot)
            turns = [(turn, agent) for agent in agents if (turn := agent.turn())]
            if turns:
                self._trade(sorted(turns, key=lambda turn: turn[0].time_s))
            self._run_loads(slot)
            on_slot()
            if self._stopping:
                self.scenario = replace(self.scenario, end_slot=slot + 1)
                break
        self._close_books()

    def stop(self) -> None:
        """End the run after the slot in progress, and close its books."""
        self._stopping = True

    @abstractmethod
    def _meter(self, slot: int) -> Sequence[Agent]:
        """Let every home close the slot before. Returns the agents that can reach the ledger."""

    @abstractmethod
    def _trade(self, turns: Sequence[tuple[Turn, Agent]]) -> bool:
        """Let these agents try for a round, and all hear of it. True if one committed."""

    @abstractmethod
    def _run_loads(self, slot: int) -> None:
        """Let every home set its loads, and the slot's energy flow."""

    def _begin(self, slot: int) -> Sequence[Agent]:
        self._time_s = slot * self.slot_seconds
        return self._meter(slot)

    def _close_books(self) -> None:
        """Run rounds past the last slot, until no reachable member has anything left to record.

        A member who is away holds this up only if there is no quorum without it.
        """
        end_slot = self.scenario.end_slot
        for slot in count(end_slot):
            online = self._begin(slot)
            leaders = [a for a in online if a.market.roster.is_member(a.member, slot - 1)]
            if leaders and not any(map(self._has_open_slots, online)):
                return
            leader = leaders[(slot - end_slot) % len(leaders)] if leaders else None
            led = leader and self._trade([(Turn(self._time_s, pb.CAUSE_CLOSING), leader)])
            if slot >= end_slot + self._closing_slots and not (led and self._made_progress(online)):
                return

    def _made_progress(self, online: Sequence[Agent]) -> bool:
        """Whether another round would still have slots to take."""
        last = online[0].market.last_round
        return last.more_to_settle or any(
            self._has_open_slots(agent) and agent.home.backlog.slots for agent in online
        )

    def _has_open_slots(self, agent: Agent) -> bool:
        market = agent.market
        end_slot = min(self.scenario.end_slot, market.roster.leave_slots[agent.member])
        unrecorded = market.first_unrecorded_slot(agent.member) < end_slot
        return unrecorded or market.last_round.more_to_settle
