"""A member's card: all that its neighbours need to know of it. Nothing in it is secret."""

import hashlib
import json
import re
from dataclasses import asdict, dataclass
from pathlib import Path

from pydantic import TypeAdapter

from .fabric.organisations import Organisation

__all__ = ["Card", "file_name"]

_FORMAT_VERSION = 1


def file_name(member_id: str) -> str:
    """A name for a member's files that is safe anywhere, and that no other id shares."""
    if re.fullmatch("[a-z][a-z0-9]{0,39}", member_id):
        return member_id
    letters = re.sub("[^a-z0-9]", "", member_id.lower()).lstrip("0123456789")[:20]
    return f"{letters or 'member'}-{hashlib.sha256(member_id.encode()).hexdigest()[:12]}"


@dataclass(frozen=True)
class Card:
    """A member's id, public key, address and certificates."""

    id: str
    public_key: str  # Ed25519, in hex: signs its readings
    aggregator: str  # HOST:PORT
    certificate: str  # PEM: identifies its aggregator, and it to the others'
    organisation: Organisation | None = None  # on Fabric

    @classmethod
    def read(cls, path: Path) -> "Card":
        """Read a card from its JSON file. Raises OSError or ValueError."""
        try:
            fields = json.loads(path.read_bytes())
            version = fields.pop("format_version")
            card = _CARD.validate_python(fields) if version == _FORMAT_VERSION else None
        except (ValueError, TypeError, KeyError, AttributeError):
            raise ValueError(f"{path}: is not a member's card") from None
        if card is None:
            raise ValueError(f"{path}: is not a member's card of format {_FORMAT_VERSION}")
        return card

    def write(self, folder: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / f"{file_name(self.id)}.json"
        fields = {"format_version": _FORMAT_VERSION} | asdict(self)
        path.write_text(json.dumps(fields, indent=2) + "\n")
        return path


_CARD = TypeAdapter(Card)
