"""A Fabric network for the homes in one folder on this machine."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

from deltagrid_chaincode.refusal import Reason, RefusalError
from deltagrid_chaincode.signing import Kind
from deltagrid_network.addresses import free_port
from deltagrid_network.cards import file_name
from deltagrid_network.fabric import CHAINCODE
from deltagrid_network.fabric.admin import patiently
from deltagrid_network.fabric.channel import genesis_block
from deltagrid_network.fabric.gateway import Gateway
from deltagrid_network.fabric.home import FabricHome, Placement
from deltagrid_network.fabric.ledger import FabricLedger
from deltagrid_network.fabric.local import LocalNetwork
from deltagrid_network.fabric.organisations import AUDITOR, Terms
from deltagrid_network.fabric.profile import Profile
from deltagrid_network.ledger import UnavailableError

from ..files.community import Community
from ..model.errors import InputError
from ..service.layout import HomeFolder
from .home import CARD

__all__ = ["LEDGER_TABLE", "OUTSIDE", "LocalFabric", "is_local_network", "place_home"]

LEDGER_TABLE = {"profile": "fabric/client/connection.json"}
OUTSIDE = "outside"  # marks the Fabric folder of a home that is not in the channel

_GENESIS, _CHARTER, _WITNESS = "genesis.block", "charter.signed", "witness"
_CATCH_UP_S = 30


def is_local_network(folder: Path) -> bool:
    return (folder / _GENESIS).exists() and (folder / "homes").is_dir()


def _await_block(gateway: Gateway, number: int) -> None:
    """A peer waits for its very next block, and refuses to wait for a later one."""
    next(iter(gateway.blocks(number, number)))


def place_home(root: Path, folder: HomeFolder, days: float, *, orderer: bool) -> FabricHome:
    """Give a home its Fabric folder, on free loopback ports."""
    placement = Placement(
        file_name(folder.member_id),
        peer_port=free_port(),
        chaincode_port=free_port(),
        orderer_port=free_port() if orderer else None,
        orderer_admin_port=free_port() if orderer else None,
        certificate_days=days,
    )
    home = FabricHome.ensure(folder.path / "fabric", placement)
    card = replace(folder.card, organisation=home.organisation)
    card.write(root / "cards")
    card.write(folder.path).replace(folder.path / CARD)
    return home


class LocalFabric:
    """A network in one folder: `homes/*/fabric`, `auditor`, the genesis block and the charter."""

    def __init__(self, root: Path) -> None:
        if not is_local_network(root):
            raise InputError(f"{root}: holds no Fabric network; `network init` makes one")
        self.root = root.resolve()
        folders = sorted(root.glob("homes/*/fabric"))
        self.homes = [FabricHome(path) for path in folders if not (path / OUTSIDE).exists()]
        self.auditor = FabricHome(root / "auditor")
        self.network = LocalNetwork(self.homes, root / _GENESIS, self._chaincode_command)

    @classmethod
    def create(
        cls,
        root: Path,
        community: Community,
        folders: Mapping[str, HomeFolder],
        signed_charter: bytes,
        terms: Terms | None = None,
    ) -> "LocalFabric":
        settings, days = community.network, community.network.certificate_days
        orderers = settings.orderers_among(list(folders))
        homes = [
            place_home(root, folder, days, orderer=name in orderers)
            for name, folder in folders.items()
        ]
        homes.append(FabricHome.ensure(root / "auditor", Placement(AUDITOR, certificate_days=days)))
        organisations = [home.organisation for home in homes]
        for home in homes:
            home.write_profile(organisations)
        if settings.witness:
            (root / _WITNESS).touch()
        (root / _CHARTER).write_bytes(signed_charter)
        terms = terms or Terms(settings.consensus, settings.endorsers)
        (root / _GENESIS).write_bytes(genesis_block(organisations, terms))
        return cls(root)

    def up(self) -> bool:
        """Start the network, and return whether anything changed.

        It waits until every peer answers for the contract, and the community is founded.
        """
        changed = self.network.up(version("deltagrid"))
        for home in self.homes:
            with closing(self.ledger(home)) as ledger:
                changed |= patiently(partial(self._found, ledger, home))
        return changed

    def ledger(self, home: FabricHome) -> FabricLedger:
        return FabricLedger(Profile.read(home.profile_path))

    def await_height(self, height: int, homes: Sequence[FabricHome] | None = None) -> None:
        """Wait until the peers of these homes, or of all, have this many blocks."""
        for home in homes or self.homes:
            with closing(self.ledger(home)) as ledger:
                own = ledger.peers.gateway(home.msp_id)
                patiently(partial(_await_block, own, height - 1), _CATCH_UP_S)

    def _found(self, ledger: FabricLedger, home: FabricHome) -> bool:
        try:
            ledger.peers.gateway(home.msp_id).evaluate(CHAINCODE, [b"status"], 10)
        except RefusalError as refusal:
            if refusal.reason is not Reason.NOT_FOUND or home is not self.homes[0]:
                raise UnavailableError(f"{home.msp_id}'s peer is behind: {refusal}") from None
            ledger.submit(Kind.CHARTER, (self.root / _CHARTER).read_bytes())
            return True
        return False

    def _chaincode_command(self, home: FabricHome) -> list[object]:
        witness = ["--witness", home.folder.parent / "keys", self.root / "cards"]
        command = [sys.executable, "-m", "deltagrid", "network", "chaincode", home.folder]
        return [*command, *(witness if (self.root / _WITNESS).exists() else [])]
