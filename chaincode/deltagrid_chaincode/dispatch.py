"""Orders for the members' batteries: sharing between neighbours, and serving the plant's calls."""

from collections.abc import Mapping
from itertools import pairwise

from . import records_pb2 as pb
from .rules import Line, level_out

__all__ = ["bid_line", "dispatch_call", "offer_curve", "share_batteries"]


def share_batteries(surplus_w: int, offers: Mapping[int, pb.BatteryOffer]) -> dict[int, int]:
    """Share a surplus or a deficit among the batteries, in W for each member.

    The emptiest take a surplus and the fullest cover a deficit, so their energy levels out. Orders
    last at most an hour, in which a watt moves a watt-hour, so no battery overtakes another.
    """
    sign = 1 if surplus_w > 0 else -1
    lines = [
        Line(
            sign * offer.stored_wh,
            most_w := offer.charge_w if sign > 0 else offer.discharge_w,
            most_w,
        )
        for offer in offers.values()
    ]
    powers_w = level_out(abs(surplus_w), lines)
    return {member: sign * power_w for member, power_w in zip(offers, powers_w, strict=True)}


def dispatch_call(dispatch: pb.Dispatch) -> None:
    """Fill in the power that each battery is asked to give for a call.

    The cheapest watts come first, and bids above the call's price are not used. This is the
    uniform-price dispatch of Gao et al. 2018 (doi:10.3390/en11113072).
    """
    call = dispatch.call
    wanted_w = call.power_w
    if call.product == pb.PRODUCT_SET_POINT:
        wanted_w -= dispatch.usual_export_w
    lines = _lines(dispatch, up=wanted_w > 0)
    affordable_w = sum(line.at(call.price_micro) for line in lines)
    powers_w = level_out(min(abs(wanted_w), affordable_w), lines)
    for part, power_w in zip(dispatch.parts, powers_w, strict=True):
        part.asked_w = power_w if wanted_w > 0 else -power_w


def offer_curve(dispatch: pb.Dispatch) -> list[tuple[int, int]]:
    """The plant's export in W, ascending, and the price from which each can be had.

    Straight lines join the points. The usual export, which needs no call, is free.
    """
    curve = [(dispatch.usual_export_w, 0)]
    for sign in (1, -1):
        lines = [line for line in _lines(dispatch, up=sign > 0) if line.most]
        corners = sorted({price for start, rise, _ in lines for price in (start, start + rise)})
        side = [
            (dispatch.usual_export_w + sign * sum(line.at(price) for line in lines), price)
            for price in corners
        ]
        curve = curve + side if sign > 0 else side[::-1] + curve
    return curve[:1] + [point for before, point in pairwise(curve) if point != before]


def bid_line(bid: pb.Bid) -> Line:
    return Line(bid.base_micro_per_kwh, bid.rise_micro_per_kwh, bid.most_w)


def _lines(dispatch: pb.Dispatch, *, up: bool) -> list[Line]:
    return [bid_line(part.up if up else part.down) for part in dispatch.parts]
