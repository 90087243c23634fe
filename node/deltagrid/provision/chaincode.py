"""Serving the contract to a home's peer."""

import json
from contextlib import AbstractContextManager, suppress
from functools import partial
from pathlib import Path

from deltagrid_chaincode.shim.market import handle
from deltagrid_chaincode.shim.server import ServiceTls, serving
from deltagrid_chaincode.shim.stream import Handler
from deltagrid_chaincode.witness import Reader
from deltagrid_network.addresses import LOOPBACK
from deltagrid_network.fabric import CHAINCODE
from deltagrid_network.fabric.package import package_id

__all__ = ["serve_contract", "serve_handler"]

_WITNESS_S = 1.5  # well within the time that a gateway gives an endorser


def serve_contract(folder: Path, witness: tuple[Path, Path] | None) -> AbstractContextManager[None]:
    """Serve the market's contract to a home's peer until the context ends.

    `witness` is the home's folder of keys, and the folder of its neighbours' cards.
    """
    reader = _mms_reader(*witness) if witness else None
    return serve_handler(folder, _port(folder), CHAINCODE, partial(handle, reader=reader))


def serve_handler(
    folder: Path, port: int, service: str, handler: Handler
) -> AbstractContextManager[None]:
    names = "chaincode/link.key", "chaincode/link.pem", "ca.pem"
    tls = ServiceTls(*((folder / name).read_bytes() for name in names))
    return serving(f"{LOOPBACK}:{port}", tls, package_id(service), handler)


def _port(folder: Path) -> int:
    """The contract's port. FabricHome brings 10 MB of libraries, so it only names what is wrong."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        return int(json.loads((folder / "placement.json").read_bytes())["chaincode_port"])
    from deltagrid_network.fabric.home import FabricHome

    return FabricHome(folder).placement.chaincode_port or 0


def _mms_reader(keys: Path, cards: Path) -> Reader:
    from ..iec61850.neighbours import MmsNeighbours
    from ..service.credentials import read_identity, read_peers

    return MmsNeighbours(read_identity(keys), lambda: read_peers(cards), _WITNESS_S).collect
