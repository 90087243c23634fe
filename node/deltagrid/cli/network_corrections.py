"""Commands by which a majority corrects what has been billed, and bounds the grid's prices."""

from typing import TYPE_CHECKING, Annotated

from ..model.errors import InputError
from .console import JsonFlag, option
from .network_changes import (
    AfterOption,
    MemberArgument,
    OutOption,
    SignedByOption,
    TermsOption,
    amend,
    minutes_until,
)
from .network_steps import PlaceArgument

if TYPE_CHECKING:
    from ..provision.amendments import Amendments
    from ..provision.embedded_home import AnyHome
    from ..provision.proposal import Amendment

__all__ = ["correct_energy", "correct_prices", "limit_prices"]

_From = Annotated[str, option("TIME", "The period starts at this local date or time.", "--from")]
_Until = Annotated[str, option("TIME", "The period ends just before this local date or time.")]
_Reason = Annotated[str, option("TEXT", "Statements show this reason, of up to 200 characters.")]


def correct_prices(
    place: PlaceArgument,
    start: _From,
    until: _Until,
    reason: _Reason,
    buy_per_kwh: Annotated[float | None, option("PRICE", "This is the right buy price.")] = None,
    sell_per_kwh: Annotated[float | None, option("PRICE", "This is the right sell price.")] = None,
    community: TermsOption = None,
    out: OutOption = None,
    signed_by: SignedByOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose the right prices for a settled period: those given, or else the tariff's."""
    from ..provision.correcting import draft_prices
    from ..provision.decisions import community_of

    given = buy_per_kwh, sell_per_kwh
    if community and given != (None, None):
        raise InputError("give either --community or the prices, but not both")

    def propose(amendments: "Amendments", home: "AnyHome") -> "Amendment | None":
        source = community_of(home, community) if given == (None, None) else given
        return amendments.propose_correction(
            lambda index: draft_prices(index, (start, until), reason, source)
        )

    amend(propose, place, out, signed_by, as_json)


def correct_energy(
    place: PlaceArgument,
    member_id: MemberArgument,
    start: _From,
    until: _Until,
    reason: _Reason,
    import_kwh: Annotated[
        float, option("KWH", "Add this to its import. A negative amount takes import away.")
    ] = 0,
    export_kwh: Annotated[float, option("KWH", "Add this to its export, in the same way.")] = 0,
    out: OutOption = None,
    signed_by: SignedByOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose to bill a member for more or less energy in a settled period."""
    from ..provision.correcting import draft_energy

    def propose(amendments: "Amendments", _: "AnyHome") -> "Amendment | None":
        return amendments.propose_correction(
            lambda index: draft_energy(
                index, (start, until), reason, member_id, import_kwh, export_kwh
            )
        )

    amend(propose, place, out, signed_by, as_json)


def limit_prices(
    place: PlaceArgument,
    community: TermsOption = None,
    after_minutes: AfterOption = None,
    out: OutOption = None,
    signed_by: SignedByOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose the bound on prices that market.max_price_per_kwh now gives."""
    from ..files.terms import price_limit_of
    from ..provision.decisions import community_of

    def propose(amendments: "Amendments", home: "AnyHome") -> "Amendment | None":
        limit = price_limit_of(community_of(home, community))
        return amendments.propose_price_limit(limit, minutes_until(after_minutes, signed_by))

    amend(propose, place, out, signed_by, as_json)
