"""A Fabric network for the homes in one folder on this machine."""

import sys
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from deltagrid_chaincode.refusal import Reason, RefusalError
from deltagrid_chaincode.signing import Kind
from deltagrid_network.addresses import free_port
from deltagrid_network.cards import file_name
from deltagrid_network.fabric import CHAINCODE
from deltagrid_network.fabric.admin import patiently
from deltagrid_network.fabric.channel import genesis_block
from deltagrid_network.fabric.home import FabricHome, Placement
from deltagrid_network.fabric.ledger import FabricLedger
from deltagrid_network.fabric.local import LocalNetwork
from deltagrid_network.fabric.organisations import AUDITOR, Terms
from deltagrid_network.fabric.profile import Profile
from deltagrid_network.ledger import UnavailableError

from ..errors import InputError
from ..files.community import Community
from ..service.layout import HomeFolder

__all__ = ["LEDGER_TABLE", "LocalFabric"]

LEDGER_TABLE = {"profile": "fabric/client/connection.json"}

_GENESIS, _CHARTER, _WITNESS = "genesis.block", "charter.signed", "witness"


class LocalFabric:
    """`ROOT/homes/*/fabric`, `ROOT/auditor`, the genesis block and the signed charter."""

    def __init__(self, root: Path) -> None:
        if not (root / _GENESIS).exists():
            raise InputError(f"{root}: holds no Fabric network; `network init` makes one")
        self.root = root.resolve()
        self.homes = [FabricHome(path) for path in sorted(root.glob("homes/*/fabric"))]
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
        homes = []
        for name, folder in folders.items():
            placement = Placement(
                file_name(name),
                peer_port=free_port(),
                chaincode_port=free_port(),
                orderer_port=free_port() if name in orderers else None,
                orderer_admin_port=free_port() if name in orderers else None,
                certificate_days=days,
            )
            homes.append(FabricHome.ensure(folder.path / "fabric", placement))
            replace(folder.card, organisation=homes[-1].organisation).write(root / "cards")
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

    def up(self) -> None:
        """Returns when every peer answers for the contract, and the community is founded."""
        self.network.up([home.organisation for home in self.homes], version("deltagrid"))
        for home in self.homes:
            with closing(self.ledger(home)) as ledger:
                patiently(lambda: self._found(ledger, home))  # noqa: B023

    def ledger(self, home: FabricHome) -> FabricLedger:
        return FabricLedger(Profile.read(home.profile_path))

    def await_height(self, height: int) -> None:
        """Until every peer has this many blocks."""
        with closing(self.ledger(self.auditor)) as ledger:
            for home in self.homes:
                next(iter(ledger.peers.gateway(home.msp_id).blocks(height - 1, height - 1)))

    def _found(self, ledger: FabricLedger, home: FabricHome) -> None:
        try:
            ledger.peers.gateway(home.msp_id).evaluate(CHAINCODE, [b"status"], 10)
        except RefusalError as refusal:
            if refusal.reason is not Reason.NOT_FOUND or home is not self.homes[0]:
                raise UnavailableError(f"{home.msp_id}'s peer is behind: {refusal}") from None
            ledger.submit(Kind.CHARTER, (self.root / _CHARTER).read_bytes())

    def _chaincode_command(self, home: FabricHome) -> list[object]:
        witness = ["--witness", home.folder.parent / "keys", self.root / "cards"]
        command = [sys.executable, "-m", "deltagrid", "network", "chaincode", home.folder]
        return [*command, *(witness if (self.root / _WITNESS).exists() else [])]
