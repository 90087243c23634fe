"""Print a member's bill with hfc, Fabric's old Python SDK. Nothing of deltagrid is needed.

Usage: python read_bill.py PROFILE MEMBER
"""

import argparse
import asyncio
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from hfc.fabric import Client
from hfc.fabric.peer import Peer
from hfc.fabric.user import create_user
from hfc.util.keyvaluestore import FileKeyValueStore

_CHANNEL, _CHAINCODE = "market", "deltagrid"
_TIMEOUT_S = 30


async def _read_bill(profile_path: Path, member: str, scratch: str) -> str:
    # hfc reads a dialect of its own, so its objects are made from the profile here.
    profile = json.loads(profile_path.read_text())
    organisation = profile["organizations"][profile["client"]["organization"]]
    files = organisation["users"]["client"]
    user = create_user(
        name="client",
        org=organisation["mspid"],
        state_store=FileKeyValueStore(scratch),
        msp_id=organisation["mspid"],
        key_path=profile_path.parent / files["key"]["path"],
        cert_path=profile_path.parent / files["cert"]["path"],
    )
    first = next(iter(profile["peers"].values()))
    peer = Peer(
        endpoint=first["url"].removeprefix("grpcs://"),
        tls_ca_cert_file=first["tlsCACerts"]["pem"].encode(),
        opts=[("grpc.enable_http_proxy", 0)],
    )
    client = Client()
    client.new_channel(_CHANNEL)
    query = client.chaincode_query(
        user, _CHANNEL, [peer], args=[member], cc_name=_CHAINCODE, fcn="bill"
    )
    return await asyncio.wait_for(query, _TIMEOUT_S)


def _main() -> None:
    parser = argparse.ArgumentParser(description="Print a member's bill as JSON.")
    parser.add_argument("profile", type=Path, help="a connection.json")
    parser.add_argument("member")
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:  # hfc stores a copy of the key
        try:
            print(asyncio.run(_read_bill(arguments.profile, arguments.member, scratch)))
        except Exception as error:  # hfc raises nothing narrower
            sys.exit(f"no bill: {str(error) or type(error).__name__}")


if __name__ == "__main__":
    _main()
