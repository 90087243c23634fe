"""What a node gives its plugins, and where their series go."""

import logging
import zlib
from collections.abc import Mapping, Sequence
from functools import partial

from pydantic import TypeAdapter

from deltagrid_chaincode.units import PriceInterval

from ..agent.agent import Agent
from ..agent.backlog import MeteredSlot
from ..iec61850.series_model import MAX_SHARED_BYTES, SHARED, plant_values, shared_values
from ..model.series import Series
from .parts import NodeParts

__all__ = ["NodeSurroundings"]

_log = logging.getLogger(__name__)

_SERIES = TypeAdapter(list[Series])
_MAX_UNPACKED_BYTES = 2**18
_OUTLASTS_SILENCE_S = 2 * 3600
_PLANT = "plant"


def _unpack(packed: bytes) -> list[Series]:
    try:
        return _SERIES.validate_json(zlib.decompressobj().decompress(packed, _MAX_UNPACKED_BYTES))
    except (zlib.error, ValueError):
        return []


class NodeSurroundings:
    """What plugins can ask of a running node. Their own threads call it, so it may wait."""

    def __init__(self, node: NodeParts) -> None:
        self._node = node
        self._messages: dict[str, bytes] = {}
        self._neighbours: dict[str, tuple[float, list[Series]]] = {}
        self._announced: set[str] = set()

    def history(self, first_slot: int, end_slot: int) -> Sequence[MeteredSlot]:
        return self._node.local.history(first_slot, end_slot)

    def prices(self) -> Sequence[PriceInterval]:
        return self._node.prices.intervals

    def neighbours_series(self, kept_s: int = 3600) -> Mapping[str, Sequence[Series]]:
        """Fetch the series that each neighbour shares.

        It asks one neighbour at a time, starting after this home's id, so that a round's leader
        still finds a free place on each server.
        """
        node, fetched = self._node, {}
        own, now_s = node.config.settings.member, node.local.clock.time_s()
        for name in sorted(node.peers, key=lambda name: (name < own, name)):
            fetched_s, series = self._neighbours.get(name, (0, []))
            if fetched_s // kept_s != now_s // kept_s or not series:
                packed = node.neighbours.read_octets(name, SHARED)
                if packed or not 0 <= now_s - fetched_s < _OUTLASTS_SILENCE_S:
                    fetched_s, series = now_s, _unpack(packed)
            fetched[name] = fetched_s, series
        self._neighbours = fetched
        return {name: series for name, (_, series) in fetched.items()}

    def messages(self, topics: Sequence[str]) -> Mapping[str, bytes]:
        if broker := self._node.local.broker:
            for topic in set(topics) - self._messages.keys():
                self._messages[topic] = b""
                broker.subscribe(topic, partial(self._keep, topic))
        return {topic: payload for topic in topics if (payload := self._messages.get(topic))}

    def agent(self) -> Agent | None:
        return self._node.agent

    def publish(self, series: Sequence[Series]) -> None:
        """Show all the home's series in the aggregator and over MQTT, after a plugin's step."""
        packed = zlib.compress(_SERIES.dump_json([each for each in series if each.shared]))
        if len(packed) > MAX_SHARED_BYTES:
            _log.warning("the shared series take over %d bytes, and are left out", MAX_SHARED_BYTES)
            packed = b""
        plant = next((s for s in series if s.name == _PLANT), Series(_PLANT, "W", 0, 1, ()))
        curves = plant.values, plant.lower, plant.upper
        try:
            values = plant_values(plant.start_s, plant.step_s, curves)
            self._node.aggregator.set_values(shared_values(packed) | values)
        except (ValueError, OverflowError) as error:
            _log.warning("a series does not fit the aggregator: %s", error)
        if broker := self._node.local.broker:
            payloads = {each.name: _SERIES.dump_json([each])[1:-1] for each in reversed(series)}
            for name in self._announced | payloads.keys():  # an empty payload clears a topic
                broker.publish(broker.topic("series", name), payloads.get(name, b""), retain=True)
            self._announced = set(payloads)

    def _keep(self, topic: str, payload: bytes, retained: bool) -> None:
        self._messages[topic] = payload
