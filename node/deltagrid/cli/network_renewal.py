"""The command that renews a home's certificates."""

from functools import partial
from typing import Annotated

from .console import JsonFlag, option
from .network_steps import PlaceArgument, report

__all__ = ["lifetime_option", "renew"]

lifetime_option = partial(option, "DAYS", min=1e-5, max=3650)


def renew(
    place: PlaceArgument,
    within_days: Annotated[float, option("DAYS", "Renew only what expires this soon.", min=0)] = 90,
    days: Annotated[
        float | None, lifetime_option("Renew for this long. [default: as at first]", "--days")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Issue new certificates for the same keys, also after the old ones have expired."""
    from ..provision import renewal
    from ..provision.local_fabric import LocalFabric, is_local_network

    folders = [place]
    if is_local_network(place):
        fabric = LocalFabric(place)
        folders = [*(each.folder.parent for each in fabric.homes), fabric.auditor.folder]
    renewed = sorted({k for folder in folders for k in renewal.renew(folder, within_days, days)})
    text = "Renewed. Restart the peer, the orderer and the node to use the new certificates."
    if "aggregator" in renewed:
        text += " Give the new card.json to the other members."
    report(as_json, bool(renewed), text, renewed=renewed)
