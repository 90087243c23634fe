"""Making one offer for all of a home's loads, and sharing out the order that follows."""

import math
from collections.abc import Mapping

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.rules import Offer, grant_orders

from ..model.measurement import DEADBAND_W
from .asset import Asset

__all__ = ["JointOffer"]

_STANDS_BACK_S = 900


class JointOffer:
    """A reading has room for one offer, so the loads' offers are added up.

    The order is then shared among them by the contract's own rule.
    """

    def __init__(self) -> None:
        self.parts: Mapping[Asset, pb.Offer] = {}
        self._wasted_s = -math.inf

    def gather(self, time_s: float, offers: Mapping[Asset, pb.Offer]) -> None:
        """Take the loads' offers, and keep those that can be made together."""
        flexible = {load: offer for load, offer in offers.items() if not offer.all_or_nothing}
        if len(offers) > 1 and not flexible:
            # Their sum would need more surplus than either. The smaller one joins when that runs.
            self.parts = dict([min(offers.items(), key=lambda each: each[1].spare_w)])
        elif flexible and 0 <= time_s - self._wasted_s < _STANDS_BACK_S:
            self.parts = flexible
        else:
            self.parts = offers

    def whole(self, most_w: int) -> pb.Offer | None:
        offers = list(self.parts.values())
        if len(offers) < 2:
            return next(iter(offers), None)
        return pb.Offer(
            spare_w=min(sum(offer.spare_w for offer in offers), most_w),
            capacity_milliwh=max(offer.capacity_milliwh for offer in offers),
        )

    def share(self, time_s: float, order_w: int) -> dict[Asset, int]:
        """Each load's part of the order.

        If a load that needs all or nothing is left with a part, it stands back for a while, so
        that the neighbours get that power.
        """
        offers = self.parts.values()
        terms = [Offer(o.spare_w, o.capacity_milliwh, o.all_or_nothing) for o in offers]
        shares_w = grant_orders(order_w, terms)
        is_unmet = any(o.all_or_nothing and not w for o, w in zip(terms, shares_w, strict=True))
        if is_unmet and len(terms) > 1 and order_w - sum(shares_w) > DEADBAND_W:
            self._wasted_s = time_s
        return dict(zip(self.parts, shares_w, strict=True))
