"""Everything that one member tries on a channel, in order, and what must come of each.

`python -m tests.hostile.acts FILE` records them on Raft, as a sample for the quick tests.
"""

import datetime as dt
import json
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from unittest import mock

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from fabric_protos.common import common_pb2 as common
from fabric_protos.common import policies_pb2 as policies
from fabric_protos.common.configtx_pb2 import ConfigEnvelope
from fabric_protos.ledger.rwset.kvrwset import kv_rwset_pb2 as kv
from fabric_protos.msp import msp_config_pb2 as msp
from fabric_protos.peer import transaction_pb2 as codes
from fabric_protos.peer.proposal_response_pb2 import Endorsement

from deltagrid.provision import local_fabric
from deltagrid_network.fabric.channel import genesis_block
from deltagrid_network.fabric.export import export_blocks
from deltagrid_network.fabric.wire import decode
from tests.fabric import running_market
from tests.formats.fabric_blocks import inside
from tests.hostile.certificates import ODD, REFUSED, USUAL, curve, der, sign
from tests.hostile.member import DEEP, FORGED_ORDER, Member, digest, part, private, sized
from tests.market import Market

BOOKS, CONFIGURES, NOT_ORDERED = "changes the books", "configures", "is not ordered"
EVENT, PRIVATE, POLICY = "announces an event", "writes private data", "do not meet the policy"
ON_TRUST, USED, STALE = "takes the peer's word", "id has been used", "it read had changed"
ANYONE = policies.SignaturePolicyEnvelope(rule={"n_out_of": {"n": 0}}).SerializeToString()


class Outcome(NamedTuple):
    """What an act must lead to: a constant above, or a part of the audit's reason."""

    expected: str
    block: int | None = None
    flag: int | None = None


def collections(d):
    yield "an order of its own", EVENT, d.alone(part(private()), event=FORGED_ORDER)
    yield "an unreadable event", EVENT, d.alone(part(private()), event=b"\xff")
    yield "an order with no write", POLICY, d.alone(part(), event=FORGED_ORDER)
    books = part(private(), writes=[kv.KVWrite(key="books", value=b"mine")])
    yield "the books beside its collection", POLICY, d.alone(books, event=FORGED_ORDER)
    yield "a neighbour's collection", POLICY, d.alone(part(private("a")))
    yield "a stranger's collection", POLICY, d.alone(part(private("nobody")))
    through = {"chaincode": "_lifecycle", "arguments": [b"ApproveChaincodeDefinitionForMyOrg"]}
    approval = part(private(), namespace="_lifecycle")
    yield "an approval", "approval of a chaincode", d.alone(approval, **through)
    yield (
        "an approval that reaches further",
        "approval",
        d.alone(approval, part(private()), **through),
    )
    definition = [kv.KVWrite(key="namespaces/fields/deltagrid/ValidationInfo", value=b"mine")]
    yield (
        "a definition",
        POLICY,
        d.alone(part(namespace="_lifecycle", writes=definition), **through),
    )
    yield "an undefined chaincode", "not been defined", d.alone(part(private()), chaincode="mine")
    yield "a stale private read", STALE, d.alone(part(private(reads=[{"key_hash": digest(b"k")}])))
    scan = kv.RangeQueryInfo(start_key="z", end_key="a", raw_reads={})
    yield "a backward scan", PRIVATE, d.alone(part(private(), range_queries_info=[scan]))
    yield "one key twice", PRIVATE, d.alone(part(private(key=b"twice", writes=2)))
    unwritten = private(reads=[{"key_hash": digest(b"twice")}])
    yield "a read of that key, which Fabric did not keep", PRIVATE, d.alone(part(unwritten))
    yield "one collection twice", PRIVATE, d.alone(part(private(), private(key=b"other")))
    yield "a purge", PRIVATE, d.alone(part(private(is_purge=True, is_delete=True)))
    yield "a policy for its key", PRIVATE, d.alone(part(private(key=b"open", policy=ANYONE)))
    unendorsed = d.alone(part(private(key=b"open")), event=FORGED_ORDER)
    unendorsed.endorsements.clear()
    yield "an order under that policy", EVENT, unendorsed
    yield "a policy that is junk", PRIVATE, d.alone(part(private(key=b"shut", policy=b"\x08\x01")))
    yield "a write under that policy", ON_TRUST, d.alone(part(private(key=b"shut")))
    opened = [{"key": "books", "entries": [{"name": "VALIDATION_PARAMETER", "value": ANYONE}]}]
    yield "a policy for the books", POLICY, d.alone(part(metadata_writes=opened))


def junk(d, is_raft):
    yield "junk", "cannot be read", d.junk()
    yield "a long id", "id is not derived", d.junk(tx_id="<b>\x1b" * 500)
    yield "an epoch", "its header is not", d.junk(epoch=7)
    yield "junk as a configuration", NOT_ORDERED, d.junk(type=common.CONFIG)
    yield "junk as an update", NOT_ORDERED, d.junk(type=common.CONFIG_UPDATE)
    query = d.ask(d.propose([b"status"])).endorsed_by(d.peer)
    yield "a query", "writes nothing", query
    if is_raft:  # SmartBFT drops a request that it has lately ordered
        yield "a query again", USED, query
    victim = d.round()
    taken = common.ChannelHeader.FromString(victim.header.channel_header).tx_id
    yield "junk with a round's id", "id is not derived", d.junk(tx_id=taken)
    yield "that round", USED, victim
    if is_raft:
        victim = d.round()
        yield (
            "junk with no id",
            "id is not",
            d.junk(tx_id="", sender=victim.header.signature_header),
        )
        yield "a round with the id that Fabric gave the junk", USED, victim


def envelopes(d):
    for layer in ("envelope", "payload", "transaction", "body"):
        yield f"deep groups in the {layer}", BOOKS, d.round().padded(**{layer: DEEP})
    yield "a padded tag", BOOKS, d.round().padded(payload=b"\xf8\x81\x80\x80\x80\x80\x00\x01")
    overflow = b"\xf8\x01" + b"\xff" * 9 + b"\x7f"
    yield "a number that overflows", "cannot be read", d.round().padded(body=overflow)
    draft = d.round()
    draft.endorsements[0].signature += b"junk"
    draft.endorsements[1].signature = der(0x30, draft.endorsements[1].signature[2:], der(5))
    yield "junk in its neighbours' signatures", BOOKS, draft
    draft = d.round().endorsed_by(d.client).endorsed_by(d.peer._replace(msp_id="c"))
    draft.endorsements[:0] = [Endorsement(endorser=e) for e in (b"\xff", d.peer.creator, b"")]
    yield "junk endorsements", BOOKS, draft
    draft = d.round()
    draft.endorsements[2].signature = sign(d.peer.key, draft.result + d.peer.creator, high=True)
    yield "a signature with a high S", POLICY, draft
    yield "itself in a neighbour's name", POLICY, d.round(endorser=d.peer._replace(msp_id="c"))
    twice = d.ask(d.propose(d.next_round()), homes=[0]).endorsed_by(d.peer)
    yield "two peers of its own", POLICY, twice.endorsed_by(d.authority.issue("peer"))
    proposal = d.propose(d.next_round())
    with inside(proposal, "payload", common.Envelope) as payload:  # its input is the first field
        payload.payload += DEEP
    with inside(proposal, "header", common.Header) as header:
        header.channel_header += DEEP
        sender = header.signature_header
        header.signature_header *= 2
    draft = d.ask(proposal).endorsed_by(d.peer)
    draft.action_header, draft.proposal = sender, sender + draft.proposal
    yield "bytes moved from the header to the proposal", BOOKS, draft


def identities(d):
    for name, oddities in (USUAL | ODD).items():
        client, peer = (d.authority.issue(role, **oddities) for role in ("client", "peer"))
        yield f"a certificate with {name}", BOOKS, d.round(client, peer)
    expired = d.authority.issue(
        "peer", end=f"{_now() - dt.timedelta(minutes=5):%y%m%d%H%M%SZ}".encode()
    )
    yield "an expired certificate", BOOKS, d.round(endorser=expired)
    for name, oddities in REFUSED.items():
        why = POLICY if name == "SHA-224" else ON_TRUST
        yield (
            f"a certificate with {name}",
            why,
            d.round(endorser=d.authority.issue("peer", **oddities)),
        )


def own_group(d):
    """On a channel whose members govern their own groups, as the first release made them."""

    def provider(**fields):
        def edit(group):
            outer = msp.MSPConfig.FromString(released)
            with inside(outer, "config", msp.FabricMSPConfig) as config:
                config.MergeFrom(msp.FabricMSPConfig(**fields))
            group.values["MSP"].value = outer.SerializeToString() + DEEP

        return d.change(edit)

    def value(name, content):
        def edit(group):
            if name in group.values:
                group.values[name].value = content

        return d.change(edit)

    def policy(name, content):
        return d.change(lambda group: setattr(group.policies[name].policy, "value", content))

    released = d.group.groups["Application"].groups["d"].values["MSP"].value
    yield "no anchor peer", CONFIGURES, value("AnchorPeers", DEEP)
    if "d" in d.group.groups["Orderer"].groups:
        yield "a false endpoint", CONFIGURES, value("Endpoints", sized(1, b"127.0.0.1:1"))
    yield "a revocation", CONFIGURES, provider(revocation_list=[_revocation(d.authority, 77)])
    yield "a revoked peer", POLICY, d.round(endorser=d.authority.issue("peer", serial=77))
    yield "a peer that is not revoked", BOOKS, d.round()
    root = d.authority.authority("root", ed25519.Ed25519PrivateKey.generate)
    middle = root.authority("middle", root=False)
    chain = {"root_certs": [root.certificate_pem], "intermediate_certs": [middle.certificate_pem]}
    yield "an intermediate authority", CONFIGURES, provider(**chain)
    yield "a peer under it", BOOKS, d.round(middle.issue("client"), middle.issue("peer"))
    yield "a peer that skips it", ON_TRUST, d.round(endorser=root.issue("peer"))
    root = d.authority.authority("rsa", partial(rsa.generate_private_key, 65537, 2048))
    yield "a root with RSA", CONFIGURES, provider(root_certs=[root.certificate_pem])
    yield "a peer under RSA", BOOKS, d.round(root.issue("client"), root.issue("peer"))
    units = {"peer_ou_identifier": {"organizational_unit_identifier": "mine"}}
    yield "another unit for peers", CONFIGURES, provider(fabric_node_ous=units)
    yield "a peer of the old unit", POLICY, d.round()
    yield "a peer of the new unit", BOOKS, d.round(endorser=d.authority.issue("mine"))
    yield "anyone may endorse for it", CONFIGURES, policy("Endorsement", ANYONE)
    yield (
        "an order that its client endorses",
        EVENT,
        d.alone(part(private()), event=FORGED_ORDER, by=d.client),
    )
    named = policies.SignaturePolicyEnvelope(rule={"signed_by": 0})
    named.identities.add(principal_classification="COMBINED", principal=sized(1, _role("d")))
    yield (
        "a combined principal for its administrator",
        CONFIGURES,
        policy("Admins", named.SerializeToString()),
    )
    yield "SHA-3", CONFIGURES, provider(crypto_config={"signature_hash_family": "SHA3"})
    sha2, d.client, d.peer, d.admin = (
        d.peer,
        *(h._replace(digest=hashes.SHA3_256) for h in (d.client, d.peer, d.admin)),
    )
    yield "a peer that signs with SHA-2", POLICY, d.round(endorser=sha2)
    yield "a peer that signs with SHA-3", BOOKS, d.round()
    yield "Idemix, which the channel's version rules out", NOT_ORDERED, value("MSP", _idemix())
    honest = d.fabric.homes[0].signer("client")
    draft = d.ask(d.propose(d.next_round(), honest), honest, homes=(0, 1, 2))
    yield "a round of the others", BOOKS, draft


def _idemix():
    """A provider without certificates. The issuer's public key was made with Fabric's library."""
    revocation_key = curve(ec.SECP384R1)().public_key()
    config = msp.IdemixMSPConfig(
        name="d",
        ipk=Path(__file__).with_name("idemix-issuer.bin").read_bytes(),
        revocation_pk=revocation_key.public_bytes(
            serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
        ),
    )
    return msp.MSPConfig(type=1, config=config.SerializeToString()).SerializeToString()


def _role(msp_id):
    return sized(2, sized(1, msp_id.encode()) + b"\x10\x01")


def _now():
    return dt.datetime.now(dt.UTC)


def _revocation(authority, serial):
    issuer = x509.load_pem_x509_certificate(authority.certificate_pem)
    revoked = x509.RevokedCertificateBuilder(serial, _now()).build()
    named = x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer.public_key())
    draft = x509.CertificateRevocationListBuilder(issuer.subject, _now(), _now() + dt.timedelta(1))
    draft = draft.add_revoked_certificate(revoked).add_extension(named, critical=False)
    return draft.sign(authority.key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


@contextmanager
def hostile_market(folder, consensus):
    """A market in the released ledger format and form of channel, and its home d."""
    released = partial(genesis_block, self_governed=True)
    with (
        mock.patch.object(local_fabric, "genesis_block", released),
        mock.patch("tests.fabric.Market", partial(Market, format_version=2)),
        running_market(folder, "abcd", f'consensus = "{consensus}"') as (market, fabric, ledger),
    ):
        market.post_prices()
        fabric.await_height(ledger.height())
        yield Member(market, fabric, ledger)


def perform(d, consensus):
    """Returns each act's Outcome by its name."""
    outcomes = {}
    for acts in (
        collections(d),
        junk(d, consensus == "raft"),
        envelopes(d),
        identities(d),
        own_group(d),
    ):
        for name, expected, envelope in acts:
            outcomes[name] = outcome = Outcome(expected, *d.send(envelope) or ())
            if expected == CONFIGURES and outcome.flag == codes.VALID:
                d.group = _configuration(d, outcome.block)
    return outcomes


def _configuration(d, number):
    [block] = d.ledger.peers.gateway("a").blocks(number, number)
    payload = decode(common.Payload, decode(common.Envelope, block.data.data[0]).payload)
    return decode(ConfigEnvelope, payload.data).config.channel_group


if __name__ == "__main__":
    with TemporaryDirectory() as scratch, hostile_market(Path(scratch), "raft") as member:
        recorded = perform(member, "raft")
        export_blocks(member.ledger, path := Path(sys.argv[1]))
        bills = {bill["member"]: bill["cost"] for bill in member.market.ask("bills")}
    lines = [f" {json.dumps(name)}: {json.dumps(outcome)}" for name, outcome in recorded.items()]
    acts_text = ",\n".join(lines)
    path.with_suffix(".json").write_text(
        f'{{"costs": {json.dumps(bills)}, "acts": {{\n{acts_text}\n}}}}\n'
    )
