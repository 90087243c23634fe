"""The command that checks the members' readings against the common meter."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..model.errors import InputError
from .console import (
    FAILED,
    JsonFlag,
    LedgerArgument,
    argument,
    option,
    print_json,
    print_table,
    warn,
)
from .reading import ReadingOption, layout_from

if TYPE_CHECKING:
    from deltagrid_chaincode.roster import Roster

    from ..books.netting import Netting
    from ..books.reconciliation import Comparison

__all__ = ["reconcile"]

_MOST_SHOWN = 15


def reconcile(
    ledger: LedgerArgument,
    meter: Annotated[Path, argument("METER.csv", "Read the common meter's readings, or a bill.")],
    losses_percent: Annotated[
        float, option("PERCENT", "The cables may lose at most this much.", min=0, max=50)
    ] = 3,
    accuracy_percent: Annotated[
        float, option("PERCENT", "The meters may disagree by this much, either way.", min=0, max=50)
    ] = 1,
    resolution_wh: Annotated[
        float, option("WH", "The meter's file counts in steps of this size.", min=0, max=1e6)
    ] = 10,
    json: JsonFlag = False,
    more: Annotated[
        list[Path] | None, argument("[FILE]...", "Read these files of the same meter too.")
    ] = None,
    reading: ReadingOption = None,
) -> None:
    """Compare the members' sum with the common meter, and show the periods that do not fit.

    Both percentages are of the energy through the members' meters, in either direction. The
    resolution is added to each period's allowance; use 1000 for a file in whole kWh.
    """
    from zoneinfo import ZoneInfo

    from ..books import reconciliation
    from ..books.auditing import verified_index
    from ..files.common_meter import read_common_meter

    if any(value != value for value in (losses_percent, accuracy_percent, resolution_wh)):
        raise InputError("the losses, accuracy and resolution must be numbers")
    allowance = reconciliation.Allowance(
        losses_percent / 100, accuracy_percent / 100, round(resolution_wh * 1000)
    )
    paths, layout = [meter, *(more or ())], layout_from(reading)
    with verified_index(ledger) as index:
        roster = index.roster
        periods, warnings = read_common_meter(paths, ZoneInfo(roster.charter.timezone), layout)
        found = reconciliation.reconcile(index, periods, allowance)
        head = index.head.hash.hex()
    if found.whole is None:
        raise InputError(f"{meter}: has no period that every member has reported to this ledger")
    answer = {
        "fits": found.fits,
        "periods": len(found.periods),
        "incomplete_periods": sum(each.basis == "incomplete" for each in found.periods),
        "estimated_periods": sum(each.basis == "estimated" for each in found.periods),
        "whole": _describe(found.whole, roster) | {"fits": found.whole.fits},
        "misfits": [_describe(each, roster) for each in found.misfits],
        "netted": [_describe_netting(each, roster) for each in found.netted],
        "suspect": found.suspect._asdict() if found.suspect else None,
        "billed_cost": None if found.billed_cost is None else float(found.billed_cost),
        "members_cost": None if found.members_cost is None else float(found.members_cost),
        "currency": roster.charter.currency,
        "head": head,
        "warnings": warnings,
    }
    if json:
        print_json(answer)
    else:
        _explain(answer)
        for warning in warnings:
            warn(warning)
    raise typer.Exit(0 if found.fits else FAILED)


def _describe(comparison: "Comparison", roster: "Roster") -> dict[str, Any]:
    from ..books.statements.figures import slot_text

    return {
        "from": slot_text(roster, comparison.slots.start),
        "until": slot_text(roster, comparison.slots.stop),
        "meter_kwh": comparison.meter_milliwh / 1e6,
        "members_kwh": comparison.members_milliwh / 1e6,
        "gap_kwh": comparison.gap_milliwh / 1e6,
        "least_gap_kwh": comparison.least_gap_milliwh / 1e6,
        "most_gap_kwh": comparison.most_gap_milliwh / 1e6,
    }


def _describe_netting(netting: "Netting", roster: "Roster") -> dict[str, Any]:
    from ..books.statements.figures import slot_text

    return {
        "from": slot_text(roster, netting.slots.start),
        "until": slot_text(roster, netting.slots.stop),
        "import_kwh": netting.import_milliwh / 1e6,
        "export_kwh": netting.export_milliwh / 1e6,
        "estimated_members": list(netting.estimated_members),
    }


def _explain(answer: dict[str, Any]) -> None:
    whole, misfits = answer["whole"], answer["misfits"]
    print(
        f"{whole['from']} to {whole['until']}, in {answer['periods']} periods.\n"
        f"Net import: {whole['meter_kwh']:.3f} kWh at the common meter, and "
        f"{whole['members_kwh']:.3f} kWh by the members.\n"
        f"The gap of {whole['gap_kwh']:.3f} kWh is {'within' if whole['fits'] else 'outside'} the "
        f"{whole['least_gap_kwh']:.3f} to {whole['most_gap_kwh']:.3f} kWh allowed."
    )
    if answer["billed_cost"] is not None:
        print(
            f"The utility billed {answer['billed_cost']:.2f} {answer['currency']}; the members' "
            f"bills, which have no losses or fixed charges, come to {answer['members_cost']:.2f}."
        )
    if count := answer["incomplete_periods"]:
        print(f"{count} periods were left out, since not every member has reported them.")
    if count := answer["estimated_periods"]:
        print(f"{count} periods hold estimated energy, and were judged only together.")
    if misfits:
        print(f"\n{len(misfits)} periods do not fit. The largest gaps, in kWh:")
        largest = sorted(misfits, key=lambda each: -abs(each["gap_kwh"]))[:_MOST_SHOWN]
        amounts = ("meter_kwh", "members_kwh", "gap_kwh", "most_gap_kwh")
        rows = [[each["from"], *(f"{each[key]:.3f}" for key in amounts)] for each in largest]
        print_table(("From", "Meter", "Members", "Gap", "Allowed"), sorted(rows))
    for each in answer["netted"][:_MOST_SHOWN]:
        names = ", ".join(each["estimated_members"])
        print(
            f"\nFrom {each['from']} until {each['until']}, the readings lack at least "
            f"{each['import_kwh']:.3f} kWh of import and {each['export_kwh']:.3f} kWh of export, "
            "which cancel in the net. "
            + (
                f"Compare the estimates of {names} with the meters."
                if names
                else "Check the meters."
            )
        )
    if suspect := answer["suspect"]:
        print(
            f"\nThe gaps follow {suspect['member']}'s {suspect['quantity']}: an error of "
            f"{suspect['missing_share']:.0%} of what it reported would explain "
            f"{suspect['explained']:.0%} of their variation. Have that meter checked."
        )
    print("\nThe readings fit." if answer["fits"] else "\nThe readings do not fit.")
