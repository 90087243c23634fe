"""One home's folder: `keys/`, `fabric/` and its public `card.json`."""

import tomllib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from tempfile import TemporaryDirectory

from pydantic import TypeAdapter, ValidationError

from deltagrid_network.addresses import Address, is_host
from deltagrid_network.cards import Card, file_name
from deltagrid_network.fabric.home import FabricHome, Placement, write_public
from deltagrid_network.fabric.ledger import FabricLedger
from deltagrid_network.fabric.profile import Profile

from ..files.community import Name
from ..model.errors import InputError
from ..service.credentials import Credentials, unreadable_as_bad_input

__all__ = [
    "AUDITOR_CARD",
    "CARD",
    "GENESIS",
    "Home",
    "card_bytes",
    "check_addresses",
    "check_names",
    "fabric_in",
    "make_auditor",
    "make_home",
    "path_setting",
    "read_card",
    "read_cards",
    "read_settings",
]

CARD, AUDITOR_CARD, GENESIS = "card.json", "auditor.pem", "genesis.block"


def read_card(path: Path) -> Card:
    with unreadable_as_bad_input():
        card = Card.read(path)
    organisation = card.organisation
    if not (organisation and organisation.peer and organisation.msp_id == file_name(card.id)):
        raise InputError(f"{path}: names no peer of {card.id}'s; `network home` writes such a card")
    check_addresses(card, str(path))
    return card


def check_addresses(card: Card, source: str) -> None:
    """Raise InputError unless each address on a card is a HOST:PORT that reads back the same."""
    for text in (card.aggregator, *(card.organisation.addresses if card.organisation else ())):
        with suppress(ValueError):
            if is_host((address := Address.parse(text)).host) and str(address) == text:
                continue
        raise InputError(f"{source}: {text!r} is not a HOST:PORT")


def read_cards(folder: Path) -> dict[str, Card]:
    cards: dict[str, Card] = {}
    for path in sorted(folder.glob("*.json")):
        card = read_card(path)
        if cards.setdefault(card.id, card) != card:
            raise InputError(f"{path}: is a second, different card of {card.id}")
    return cards


def card_bytes(card: Card) -> bytes:
    with TemporaryDirectory() as scratch:
        return card.write(Path(scratch)).read_bytes()


def fabric_in(folder: Path) -> FabricHome:
    """The Fabric folder within a home's folder. An auditor's folder is itself a Fabric folder."""
    for place in (folder / "fabric", folder):
        if (place / "placement.json").exists():
            return FabricHome(place)
    raise InputError(f"{folder}: is not a home's folder; `network home` makes one")


def read_settings(folder: Path) -> dict[str, object]:
    """A home's node.toml, unchecked. It is empty if the file is missing."""
    path = folder / "node.toml"
    try:
        return tomllib.loads(path.read_text("utf-8")) if path.exists() else {}
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def path_setting(folder: Path, key: str) -> Path | None:
    value = read_settings(folder).get(key)
    return (folder / value).resolve() if isinstance(value, str) else None


class Home:
    """A member's folder, with its card, its keys and its way to the ledger."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.fabric = fabric_in(folder)
        if not self.fabric.placement.peer_port:
            raise InputError(f"{folder}: is an auditor's, who may only read")
        self.card = read_card(folder / CARD)
        self.id = self.card.id

    @property
    def credentials(self) -> Credentials:
        return Credentials.read(self.folder / "keys")

    @property
    def ledger_path(self) -> Path:
        """What `audit` takes to verify the ledger as this home."""
        return self.fabric.profile_path

    @property
    def cards(self) -> Path:
        """The folder in which the home keeps its neighbours' cards."""
        return self.setting("cards") or self.folder / "cards"

    def setting(self, key: str) -> Path | None:
        """A path from the home's node.toml, or None. The file may be missing or incomplete."""
        return path_setting(self.folder, key)

    def keep_card(self, card: Card) -> bool:
        return write_public(self.cards / f"{file_name(card.id)}.json", card_bytes(card))

    @contextmanager
    def ledger(self) -> Iterator[FabricLedger]:
        self.fabric.check_unexpired()
        if not self.fabric.profile_path.exists():
            raise InputError(f"{self.folder}: is in no network yet; run `network join`")
        with closing(FabricLedger(Profile.read(self.fabric.profile_path))) as ledger:
            yield ledger


def check_names(member_id: str, *hosts: str) -> None:
    try:
        TypeAdapter(Name).validate_python(member_id)
    except ValidationError as error:
        raise InputError(f"--id: {error.errors()[0]['ctx']['error']}") from None
    for host in hosts:
        if not is_host(host):
            raise InputError(f"{host!r} is not a host's name or address")


def make_home(
    folder: Path, member_id: str, placement: Placement, aggregator_port: int, *, move: bool = False
) -> bool:
    """Make a home's folder, keeping any keys that exist. Returns whether any file changed.

    Only with `move` may a home that has joined take another host or ports, or change its orderer.
    """
    ports = [value for key, value in vars(placement).items() if key.endswith("_port") and value]
    ports.append(aggregator_port)
    if len(set(ports)) < len(ports):
        raise InputError("each of a home's programs needs a port of its own")
    before = _contents(folder)
    fabric = _ensure_fabric(folder / "fabric", placement, move=move)
    credentials = Credentials.ensure(folder / "keys", member_id)
    card = credentials.card(member_id, Address(placement.host, aggregator_port))
    write_public(folder / CARD, card_bytes(replace(card, organisation=fabric.organisation)))
    return _contents(folder) != before


def make_auditor(folder: Path, placement: Placement) -> bool:
    if (folder / CARD).exists():
        raise InputError(f"{folder}: is a member's folder")
    before = _contents(folder)
    write_public(folder / AUDITOR_CARD, _ensure_fabric(folder, placement).authority_pem)
    return _contents(folder) != before


def _ensure_fabric(folder: Path, placement: Placement, *, move: bool = False) -> FabricHome:
    if not (folder / "placement.json").exists():
        return FabricHome.ensure(folder, placement)
    home = FabricHome(folder)
    old = home.placement
    if old.msp_id != placement.msp_id:
        raise InputError(f"{folder}: belongs to {old.msp_id}")
    # The peer keeps the contract's port from when the contract was installed.
    fixed = ("chaincode_port", *(() if move else ("host", "peer_port", "orderer_port")))
    for key in fixed if home.profile_path.exists() else ():
        if getattr(old, key) != getattr(placement, key):
            unless = "" if key == "chaincode_port" else " unless you give --move"
            raise InputError(
                f"{folder}: has joined with {key} {getattr(old, key)}, which must stay{unless}"
            )
    home = FabricHome.ensure(folder, placement)
    # TLS certificates name both hosts, and Raft notices a new port only with a new certificate.
    reached_at = attrgetter("host", "listen_host", "orderer_port")
    if reached_at(old) != reached_at(placement):
        home.renew()
    if move or old.listen_host != placement.listen_host:
        home.follow_own_peer()  # `sign` and `submit` ask no other peer
    return home


def _contents(folder: Path) -> dict[Path, bytes]:
    """The files that making a home writes, and none of its data."""
    parts = ("keys", "admin", "client", "peer", "orderer", "chaincode")
    bases = (folder, folder / "fabric")
    paths = [path for base in bases for part in parts for path in (base / part).rglob("*")]
    paths += [base / name for base in bases for name in (CARD, AUDITOR_CARD, "placement.json")]
    return {path: path.read_bytes() for path in paths if path.is_file()}
