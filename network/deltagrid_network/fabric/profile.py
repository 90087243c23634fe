"""Fabric's common connection profile: which peers there are, and as whom to call them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from ..ledger import NotALedgerError
from . import CHANNEL
from .identities import Signer, read_key
from .organisations import Organisation

__all__ = ["Endpoint", "Profile", "profile_text", "with_peer_at"]

_SCHEME = "grpcs://"


class Endpoint(NamedTuple):
    """A peer's organisation and address, and the authority behind its TLS certificate."""

    msp_id: str
    address: str
    authority_pem: bytes


def profile_text(
    own_msp_id: str, certificate: str, key: str, organisations: Sequence[Organisation]
) -> str:
    """A connection profile in JSON. `certificate` and `key` are paths from its folder."""

    def endpoint(organisation: Organisation, address: str) -> object:
        return {"url": _SCHEME + address, "tlsCACerts": {"pem": organisation.authority}}

    peers = {f"peer.{o.msp_id}": endpoint(o, o.peer) for o in organisations if o.peer}
    orderers = {
        f"orderer.{o.msp_id}": endpoint(o, o.orderer.address) for o in organisations if o.orderer
    }
    user = {"client": {"cert": {"path": certificate}, "key": {"path": key}}}
    profile = {
        "name": "deltagrid",
        "version": "1.0.0",
        "client": {"organization": own_msp_id},
        "channels": {CHANNEL: {"orderers": list(orderers), "peers": {name: {} for name in peers}}},
        "organizations": {
            o.msp_id: {"mspid": o.msp_id, "peers": [f"peer.{o.msp_id}"] if o.peer else []}
            | ({"users": user} if o.msp_id == own_msp_id else {})
            for o in organisations
        },
        "peers": peers,
        "orderers": orderers,
    }
    return json.dumps(profile, indent=2) + "\n"


def with_peer_at(text: bytes, msp_id: str, address: str) -> str:
    """A connection profile with another address for one organisation's peer."""
    profile = json.loads(text)
    profile["peers"][f"peer.{msp_id}"]["url"] = _SCHEME + address
    return json.dumps(profile, indent=2) + "\n"


@dataclass(frozen=True)
class Profile:
    """The peers that can be called, and the identity that calls them."""

    signer: Signer
    peers: Sequence[Endpoint]  # the identity's own first

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            profile = json.loads(path.read_bytes())
            own = profile["organizations"][profile["client"]["organization"]]
            user = own["users"]["client"]
            certificate = (path.parent / user["cert"]["path"]).read_bytes()
            signer = Signer(own["mspid"], certificate, read_key(path.parent / user["key"]["path"]))
            peers = [
                Endpoint(
                    organisation["mspid"],
                    profile["peers"][name]["url"].removeprefix(_SCHEME),
                    profile["peers"][name]["tlsCACerts"]["pem"].encode(),
                )
                for organisation in profile["organizations"].values()
                for name in organisation["peers"]
            ]
        except OSError as error:
            raise NotALedgerError(f"{error.filename}: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise NotALedgerError(f"{path}: is not a connection profile ({error!r})") from None
        if not peers:
            raise NotALedgerError(f"{path}: names no peer")
        # Starting from its own, so that homes that fail over do not all choose one neighbour.
        start = next((n for n, peer in enumerate(peers) if peer.msp_id == signer.msp_id), 0)
        return cls(signer, peers[start:] + peers[:start])
