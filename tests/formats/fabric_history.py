"""A short history with one of everything that an audit has to judge, on a real network.

`python -m tests.formats.fabric_history raft FILE` records one, for a new format's sample.
"""

import json
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from fabric_protos.common import common_pb2 as common
from fabric_protos.common import configtx_pb2 as configtx

from deltagrid_chaincode.signing import Kind
from deltagrid_network.fabric import CHAINCODE, CHANNEL
from deltagrid_network.fabric.admin import patiently
from deltagrid_network.fabric.channel import channel_group
from deltagrid_network.fabric.export import export_blocks
from deltagrid_network.fabric.messages import header, signed_envelope
from deltagrid_network.fabric.organisations import Terms
from deltagrid_network.fabric.programs import find_program
from tests.fabric import running_market
from tests.market import START
from tests.runs import deltagrid


@contextmanager
def eventful_market(folder, consensus, network=""):
    terms = Terms(consensus, batch_count=2, batch_timeout_ms=100)
    with running_market(folder, "abcd", f'consensus = "{consensus}"\n{network}', terms) as running:
        _live_through(*running)
        yield running


def _live_through(market, fabric, ledger):
    gateway = ledger.peers.best()

    def endorsed(arguments, endorsers):
        fabric.await_height(ledger.height())
        return patiently(lambda: gateway.endorse(CHAINCODE, arguments, list(endorsers), 10), 30)

    def a_round(slot, endorsers="abc", readings=None):
        return endorsed([Kind.ROUND.encode(), market.signed_round(slot, readings)], endorsers)

    def commit(*calls):
        for call in calls:
            gateway.submit(*call, 10)
        gateway.commit_status(calls[-1][1], 20)

    market.post_prices()
    market.meter(range(START, START + 9), a=(3000, 1000, 0), b=(0, 2500, 0), d=(0, 700, 0))
    first, rival = a_round(START + 1), a_round(START + 1)
    commit(first, rival)  # a conflict, as a rule within one block
    commit(endorsed([b"status"], "abc"))  # a query
    commit(a_round(START + 2, "ab"))  # too few endorsers
    _change_endorsers(fabric, ledger, 2)
    commit(a_round(START + 2, "ab"))  # now enough
    if "Orderers" not in ledger.config().channel_group.groups["Orderer"].values:
        gateway.submit(*first, 10)  # a duplicate, which SmartBFT would not order
    commit(a_round(START + 4, "ab", "abc"))
    commit(a_round(START + 6, "cd"))
    fabric.await_height(ledger.height())


def _change_endorsers(fabric, ledger, count):
    organisations = [home.organisation for home in fabric.homes]
    wanted = channel_group(organisations, Terms(endorsers=count)).groups["Application"]
    update = configtx.ConfigUpdate(channel_id=CHANNEL)
    for part in (update.read_set, update.write_set):
        part.groups["Application"].SetInParent()
    policy = update.write_set.groups["Application"].policies["Endorsement"]
    policy.CopyFrom(wanted.policies["Endorsement"])
    policy.version = 1
    signed = configtx.ConfigUpdateEnvelope(config_update=update.SerializeToString())
    for admin in (home.signer("admin") for home in fabric.homes[:3]):
        naming = header(common.CONFIG_UPDATE, admin.creator)[0].signature_header
        signature = admin.sign(naming + signed.config_update)
        signed.signatures.add(signature_header=naming, signature=signature)
    home, height = fabric.homes[0], ledger.height()
    envelope = signed_envelope(
        home.signer("admin"), common.CONFIG_UPDATE, signed.SerializeToString()
    )
    (path := fabric.root / "update.tx").write_bytes(envelope.SerializeToString())
    via = ["-o", home.organisation.orderer.address, "--tls", "--cafile", home.folder / "ca.pem"]
    subprocess.run(
        [find_program("peer"), "channel", "update", "-c", CHANNEL, "-f", path, *via],
        env={
            "FABRIC_CFG_PATH": str(home.folder / "peer"),
            "FABRIC_LOGGING_SPEC": "error",
            "CORE_PEER_MSPCONFIGPATH": str(home.folder / "admin/msp"),
        },
        check=True,
        timeout=60,
    )
    fabric.await_height(height + 1)


def _record(consensus, path):
    with TemporaryDirectory() as folder:
        short_lived = "certificate_days = 0.001"
        with (
            eventful_market(Path(folder), consensus, short_lived) as (market, fabric, _),
            closing(fabric.ledger(fabric.auditor)) as ledger,
        ):
            export_blocks(ledger, path)
            bills = market.ask("bills")
    stated = deltagrid("audit", "statement", path, "--json").json
    assert [line["cost"] for line in stated["members"]] == [bill["cost"] for bill in bills]
    path.with_suffix(".json").write_text(json.dumps(stated, indent=2) + "\n")


if __name__ == "__main__":
    _record(sys.argv[1], Path(sys.argv[2]))
