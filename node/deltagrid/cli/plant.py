"""Commands for an outside operator, who reads the plant and sends it set-points over MMS."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from ..model.errors import InputError
from .console import FAILED, JsonFlag, argument, fail, new_app, option, print_json, print_table

if TYPE_CHECKING:
    from ..iec61850.operator import Operator

__all__ = ["app"]

app = new_app("Operate a community as one plant, from outside.")

_Card = Annotated[Path, argument("CARD", "This is the steward's card.")]
_Keys = Annotated[Path, option("DIR", "This is the folder that `plant keys` wrote.")]


@app.command()
def keys(folder: Annotated[Path, argument("DIR", "Keep the keys in this folder.")]) -> None:
    """Make an operator's key and certificate, unless DIR has them."""
    from ..service.credentials import ensure_identity, unreadable_as_bad_input

    with unreadable_as_bad_input():
        certificate = ensure_identity(folder, "operator")
    print(f"The steward lists a copy of {certificate} in aggregator.operators,")
    print("and its name in aggregator.dispatchers.")


@app.command()
def read(card: _Card, keys: _Keys, json: JsonFlag = False) -> None:
    """Show the plant's export, its commitments and its offer curve."""
    with _operator(card, keys) as operator:
        found = operator.read()
    if json:
        print_json(found)
        return
    curve = found.pop("offer_curve")
    rows = [
        (
            name.removesuffix("_w").replace("_", " "),
            "-" if power_w is None else f"{power_w / 1000:.3f}",
        )
        for name, power_w in found.items()
    ]
    print_table(("", "kW"), rows)
    print()
    points = [(f"{p['export_w'] / 1000:.3f}", f"{p['price_per_kwh']:.4f}") for p in curve]
    print_table(("Export, kW", "Price for a kWh moved"), points, text_columns=0)


@app.command("set")
def set_point(
    card: _Card,
    keys: _Keys,
    export_kw: Annotated[float, option("KW", "Export this power. A negative one is an import.")],
    minutes: Annotated[int, option("N", "Hold it for this long.", min=1, max=1440)] = 15,
    price: Annotated[
        float | None,
        option("PRICE", "Pay this for each kWh moved. [default: the plant's]", min=0, max=1e6),
    ] = None,
) -> None:
    """Ask the plant for an export, from its next slot."""
    if not abs(export_kw) <= 1e6 or price != price:
        raise InputError("--export-kw and --price take numbers up to a million")
    with _operator(card, keys) as operator:
        operator.send(export_kw * 1000, minutes * 60, price)
    print("The steward has taken it. `plant read` shows it once it is on the ledger and in force.")


@app.command()
def release(card: _Card, keys: _Keys) -> None:
    """End the set-point."""
    with _operator(card, keys) as operator:
        operator.release()


@contextmanager
def _operator(card_path: Path, keys: Path) -> Iterator["Operator"]:
    from deltagrid_network.addresses import Address
    from deltagrid_network.cards import Card

    from ..iec61850.binding import Iec61850Error
    from ..iec61850.neighbours import Peer
    from ..iec61850.operator import Operator
    from ..service.credentials import read_identity, unreadable_as_bad_input

    with unreadable_as_bad_input():
        card = Card.read(card_path)
        steward = Peer(Address.parse(card.aggregator), card.certificate.encode())
        operator = Operator(read_identity(keys), card.id, steward)
    try:
        yield operator
    except Iec61850Error as error:
        fail(
            f"{error}. Is {card.id} the steward, and does it list this operator? See its log.",
            FAILED,
        )
