"""The command that renews a home's certificates."""

from functools import partial
from typing import Annotated

from .console import JsonFlag, option
from .network_steps import PlaceArgument, report

__all__ = ["lifetime_option", "renew"]

lifetime_option = partial(option, "DAYS", min=1e-5, max=3650)


def renew(
    place: PlaceArgument,
    within_days: Annotated[
        float | None,
        option(
            "DAYS",
            "Renew only what expires this soon. [default: 90, or half of a shorter lifetime]",
            min=0,
        ),
    ] = None,
    days: Annotated[
        float | None, lifetime_option("Renew for this long. [default: as at first]", "--days")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Issue new certificates for the same keys, also after the old ones have expired.

    A timer can run this. It names the programs that must restart to load their new certificates.
    """
    from ..provision import renewal
    from ..provision.local_fabric import LocalFabric, is_local_network

    folders = [place]
    if is_local_network(place):
        fabric = LocalFabric(place)
        folders = [*(each.folder.parent for each in fabric.homes), fabric.auditor.folder]
    renewed = sorted({k for folder in folders for k in renewal.renew(folder, within_days, days)})
    stale = {name for folder in folders for name in renewal.programs_to_restart(folder)}
    if "aggregator" in renewed:
        stale.add("chaincode")  # a witness shows the aggregator's certificate
    restart = [name for name in ("chaincode", "orderer", "peer") if name in stale]
    report(as_json, bool(renewed), "Renewed.", renewed=renewed, restart=restart)
    if restart and not as_json:
        print(f"Restart the {' and the '.join(restart)}, to load the new certificates.")
    if "aggregator" in renewed and not as_json:
        print("Give the new card.json to the other members.")
