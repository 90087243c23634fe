"""Writing the folders of homes that share one machine."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from deltagrid_network.addresses import LOOPBACK, Address, free_port
from deltagrid_network.cards import file_name

from .credentials import Credentials

__all__ = ["HomeFolder", "make_homes"]


class HomeFolder:
    """A home's folder, `ROOT/homes/NAME/`. It makes its keys, and its card in `ROOT/cards/`."""

    def __init__(self, root: Path, member_id: str) -> None:
        self.member_id = member_id
        self.path = root / "homes" / file_name(member_id)
        self.credentials = Credentials.ensure(self.path / "keys", member_id)
        self._aggregator = Address(LOOPBACK, free_port())
        self.card = self.credentials.card(member_id, self._aggregator)
        self.card.write(root / "cards")

    def write_settings(
        self, community: Path, operators: Mapping[str, str] = {}, **tables: object
    ) -> Path:
        settings: Mapping[str, Any] = {
            "member": self.member_id,
            "community": str(community.resolve()),
            "keys": "keys",
            "cards": "../../cards",
            "data": "data",
            "aggregator": {"listen": str(self._aggregator)}
            | ({"operators": dict(operators), "dispatchers": list(operators)} if operators else {}),
            "web": {"listen": str(Address(LOOPBACK, free_port()))},
        } | tables
        path = self.path / "node.toml"
        path.write_text(tomli_w.dumps(settings), encoding="utf-8")
        return path


def make_homes(root: Path, member_ids: Iterable[str]) -> dict[str, HomeFolder]:
    return {member_id: HomeFolder(root, member_id) for member_id in member_ids}
