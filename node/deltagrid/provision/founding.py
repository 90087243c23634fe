"""Founding a community that starts now, with all its homes on this machine."""

import shutil
import time
from collections.abc import Mapping
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from deltagrid_chaincode.drafts import sign_charter
from deltagrid_chaincode.signing import public_bytes
from deltagrid_network.embedded import EmbeddedLedger
from deltagrid_network.keys import key_pem, write_secret

from ..files.community import Community, load_community
from ..files.terms import charter_for
from ..model.errors import InputError
from ..service.layout import HomeFolder, make_homes

__all__ = ["check_all_found_together", "found_locally"]


def found_locally(community_path: Path, root: Path, *, fabric: bool) -> list[Path]:
    """Found a community under `root`, and return the path of each home's node.toml."""
    community = load_community(community_path)
    if root.exists() and (not root.is_dir() or any(root.iterdir())):
        raise InputError(f"{root}: is in use; a community's keys need a new or empty folder")
    check_all_found_together(community, community_path)
    existed = root.exists()
    try:
        return _found(community, community_path, root, fabric=fabric)
    except BaseException:
        for made in root.iterdir() if root.is_dir() else ():
            shutil.rmtree(made) if made.is_dir() else made.unlink()
        if not existed and root.is_dir():
            root.rmdir()
        raise


def check_all_found_together(community: Community, path: Path) -> None:
    for member in community.members:
        if member.joins or member.leaves:
            raise InputError(
                f"{path}: {member.id} has `joins` or `leaves`, which only simulations follow; "
                "on a live network use `network add-member` and `network remove-member`"
            )


def _found(community: Community, community_path: Path, root: Path, *, fabric: bool) -> list[Path]:
    homes = make_homes(root, (member.id for member in community.members))
    if fabric:
        from .local_fabric import LEDGER_TABLE, LocalFabric

        LocalFabric.create(root, community, homes, _signed_charter(community, homes, b""))
        table = LEDGER_TABLE
    else:
        key = Ed25519PrivateKey.generate()
        write_secret(root / "ledger.key", key_pem(key))
        charter = _signed_charter(community, homes, public_bytes(key))
        EmbeddedLedger.create(root / "ledger", charter, key).close()
        table = {"file": "../../ledger", "key": "../../ledger.key"}
    return [home.write_settings(community_path, ledger=table) for home in homes.values()]


def _signed_charter(
    community: Community, homes: Mapping[str, HomeFolder], ledger_key: bytes
) -> bytes:
    keys = {name: home.credentials.signing_key for name, home in homes.items()}
    first_slot = int(time.time() // community.market.slot_seconds)
    charter = charter_for(community, first_slot, {n: public_bytes(key) for n, key in keys.items()})
    charter.ledger_key = ledger_key
    return sign_charter(charter, dict(enumerate(keys.values())))
