"""The parts of a node, as the helpers that it owns see them."""

import logging

from deltagrid_network.ledger import Ledger

from ..agent.agent import Agent
from ..iec61850.aggregator import Aggregator
from ..iec61850.neighbours import MmsNeighbours, Peer
from ..plugins.host import Host
from .books import PostedPrices
from .local import LocalHome
from .settings import NodeConfig

__all__ = ["NodeParts"]

_log = logging.getLogger(__name__)


class NodeParts:
    """What a Node builds and passes to its helpers. There is no agent until the ledger answers."""

    config: NodeConfig
    local: LocalHome
    prices: PostedPrices
    aggregator: Aggregator
    neighbours: MmsNeighbours
    plugins: Host
    problems: dict[str, str]
    agent: Agent | None = None
    ledger: Ledger | None = None
    _peers: dict[str, Peer] | None = None

    @property
    def peers(self) -> dict[str, Peer]:
        return self._peers or {}

    def note(self, topic: str, problem: str | None) -> None:
        """Raise a problem, or clear it with None. Only changes are logged, to spare the SD card."""
        if problem is None:
            if self.problems.pop(topic, None):
                _log.info("%s: in order", topic)
        elif self.problems.get(topic) != problem:
            self.problems[topic] = problem
            _log.warning("%s: %s", self.config.settings.member, problem)
