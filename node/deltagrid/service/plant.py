"""A node's part in the plant: showing it to an operator, and posting what is promised."""

import logging

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.refusal import RefusalError
from deltagrid_network.ledger import LedgerError

from ..agent.market_view import read_plant
from ..iec61850 import plant_model
from ..iec61850.binding import AddCause, RefusedError, Value
from .parts import NodeParts

__all__ = ["PlantOffice"]

_log = logging.getLogger(__name__)

_LONGEST_S = 86_400


class PlantOffice:
    """Posts the plant's commitments, shows the plant to operators, and takes their orders.

    Only a node with operators has the plant in its aggregator.
    """

    def __init__(self, node: NodeParts) -> None:
        self._node = node
        self._duration_s, self._price = float(plant_model.USUAL_DURATION_S), -1.0
        self._dispatch, self._round = pb.Dispatch(), 0
        self._shown: object = None
        self._has_operators = bool(node.config.settings.aggregator.operators)
        if self._has_operators:
            node.aggregator.on_operator_write(plant_model.DURATION, self._set_duration)
            node.aggregator.on_operator_write(plant_model.PRICE, self._set_price)
            node.aggregator.on_operator_control(plant_model.SET_POINT, self._set_point)
            node.aggregator.on_operator_control(plant_model.RELEASE, self._release)
            node.aggregator.set_values(plant_model.plant_node_values(self._dispatch, (), 0, 0))

    def post(self) -> bool:
        """Post the plant's commitments, and return whether something new went on the ledger."""
        node, clock = self._node, self._node.local.clock
        if node.agent is None or clock.problem():
            return False
        try:
            posted = node.plugins.desk.post(node.agent, clock.time_s(), node.plugins.commitments)
        except (LedgerError, RefusalError) as error:
            node.note("plant", f"the plant's commitments could not be posted: {error}")
            return False
        node.note("plant", None)
        return posted

    def show(self) -> None:
        """Bring the plant's values in the aggregator up to date. Raises LedgerError."""
        node, agent = self._node, self._node.agent
        if not (self._has_operators and agent and node.ledger):
            return
        market = agent.market
        if self._round != (number := market.last_round.number):
            self._dispatch, self._round = read_plant(node.ledger).dispatch, number
        if self._shown != (moment := (number, market.commitments.posts, agent.slot)):
            time_s, self._shown = node.local.clock.time_s(), moment
            promised = market.commitments.open
            values = plant_model.plant_node_values(self._dispatch, promised, agent.slot, time_s)
            node.aggregator.set_values(values)

    def _set_duration(self, value: Value, operator: str) -> None:
        self._check_dispatcher(operator)
        if not (isinstance(value, int) and self._node.local.slot_seconds <= value <= _LONGEST_S):
            raise ValueError("a set-point holds for at least a slot, and at most a day")
        self._duration_s = value

    def _set_price(self, value: Value, operator: str) -> None:
        self._check_dispatcher(operator)
        if not (isinstance(value, float) and value <= 1e6):
            raise ValueError("a price is a number up to a million")
        self._price = value

    def _set_point(self, value: Value, operator: str) -> None:
        self._check_steward(operator)
        node = self._node
        price = node.plugins.call_price if self._price < 0 else self._price
        if price is None or not isinstance(value, float):
            raise ValueError(
                "a set-point needs a number, and a price from SptPrc or the vpp plugin"
            )
        node.plugins.desk.take_set_point(node.local.clock.time_s(), self._duration_s, value, price)
        _log.info(
            "%s asks for %.0f W for %.0f s, at %g a kWh", operator, value, self._duration_s, price
        )

    def _release(self, value: Value, operator: str) -> None:
        self._check_steward(operator)
        if value:
            self._node.plugins.desk.release()

    def _check_steward(self, operator: str) -> None:
        self._check_dispatcher(operator)
        node, agent = self._node, self._node.agent
        if not (agent and agent.market.reachable) or node.local.clock.problem():
            raise ValueError("this node is not trading")
        if not agent.is_steward:
            raise ValueError("only the steward's node speaks for the plant")
        if agent.slot < agent.market.roster.format_2_from_slot:
            raise ValueError("the community has not adopted ledger format 2")

    def _check_dispatcher(self, operator: str) -> None:
        if operator not in self._node.config.settings.aggregator.dispatchers:
            _log.warning(
                "%s may not command the plant: it is not in aggregator.dispatchers", operator
            )
            raise RefusedError(AddCause.NO_ACCESS_AUTHORITY)
