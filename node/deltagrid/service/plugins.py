"""What a node gives its plugins, and where their series go."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from deltagrid_chaincode.units import PriceInterval

from ..agent.backlog import MeteredSlot
from ..plugins.api import Series

if TYPE_CHECKING:
    from .node import Node

__all__ = ["NodeSurroundings"]

_MAX_MESSAGE_BYTES = 2**20


class NodeSurroundings:
    def __init__(self, node: "Node") -> None:
        self._node = node
        self._messages: dict[str, bytes] = {}

    def history(self, first_slot: int, end_slot: int) -> Sequence[MeteredSlot]:
        return self._node.local.history(first_slot, end_slot)

    def prices(self) -> Sequence[PriceInterval]:
        return self._node.prices.intervals

    def neighbours_series(self) -> Mapping[str, Sequence[Series]]:
        return {}

    def messages(self, topics: Sequence[str]) -> Mapping[str, bytes]:
        if broker := self._node.local.broker:
            for topic in set(topics) - self._messages.keys():
                self._messages[topic] = b""
                broker.subscribe(topic, partial(self._keep, topic))
        return {topic: payload for topic in topics if (payload := self._messages.get(topic))}

    def publish(self, series: Sequence[Series]) -> None:
        """Called after each step of a plugin, with all the home's series."""

    def _keep(self, topic: str, payload: bytes, retained: bool) -> None:
        if len(payload) <= _MAX_MESSAGE_BYTES:
            self._messages[topic] = payload
