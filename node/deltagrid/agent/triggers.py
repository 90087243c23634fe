"""When a home starts a round, and how homes that want one together take turns."""

from deltagrid_chaincode import records_pb2 as pb

__all__ = ["balance_has_moved", "turn_delay_s"]


def balance_has_moved(
    parameters: pb.Parameters,
    balance_milliwh: int,
    reported_milliwh: int,
    had_offers: bool,
    had_discharge_offers: bool = False,
) -> bool:
    """Send-on-delta, under the `paper` and `delta` triggers."""
    if abs(balance_milliwh - reported_milliwh) < parameters.delta_milliwh:
        return False
    if had_discharge_offers:  # then a deficit moves an order as a surplus does
        return True
    if parameters.trigger == pb.TRIGGER_PAPER:
        return balance_milliwh > 0
    # A vanished surplus must stop the neighbours' heaters; with no offer, no round can move one.
    return had_offers and (balance_milliwh > 0 or reported_milliwh > 0)


def turn_delay_s(member: int, members: int, slot: int, slot_seconds: int, turn_s: float) -> float:
    """How long into a slot a member waits before leading. First place rotates with the slot."""
    return (member - slot) % members * min(turn_s, slot_seconds / 2 / members)
