"""What one member can put together with its own keys, and with its neighbours' honest answers."""

import copy
import hashlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field

import grpc
from fabric_protos.common import common_pb2 as common
from fabric_protos.common import configtx_pb2 as configtx
from fabric_protos.ledger.rwset import rwset_pb2 as rwset
from fabric_protos.ledger.rwset.kvrwset import kv_rwset_pb2 as kv
from fabric_protos.orderer.ab_pb2 import BroadcastResponse
from fabric_protos.peer import proposal_pb2 as proposals
from fabric_protos.peer import proposal_response_pb2 as responses
from fabric_protos.peer import transaction_pb2 as transactions
from fabric_protos.peer.peer_pb2_grpc import EndorserStub

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_network.fabric import CHAINCODE
from deltagrid_network.fabric.gateway import secure_channel
from deltagrid_network.fabric.identities import read_key
from deltagrid_network.fabric.messages import signed_envelope, signed_proposal
from deltagrid_network.fabric.updates import config_update, sign_update
from tests.hostile.certificates import Holder
from tests.market import START

# An unknown field of 200 groups inside each other. Go skips it, and Python's protobuf gives up.
DEEP = b"\xfb\x01" * 200 + b"\xfc\x01" * 200
FORGED_ORDER = pb.Event(
    round=pb.RoundResult(number=4 * 10**9, order_w=[0, 1500, 0, 0], orders_end_slot=START + 10**6)
).SerializeToString()


def sized(number, content):
    """A field of bytes."""
    return bytes([number << 3 | 2]) + common.Envelope(payload=content).SerializeToString()[1:]


def digest(content):
    return hashlib.sha256(content).digest()


def private(owner="d", key=b"k", *, writes=1, policy=None, reads=(), **more):
    """Writes to a member's own collection."""
    write = kv.KVWriteHash(key_hash=digest(key), value_hash=digest(b"v"), **more)
    hashed = kv.HashedRWSet(hashed_writes=[write] * writes, hashed_reads=reads)
    if policy is not None:
        entries = hashed.metadata_writes.add(key_hash=digest(key)).entries
        entries.add(name="VALIDATION_PARAMETER", value=policy)
    return rwset.CollectionHashedReadWriteSet(
        collection_name=f"_implicit_org_{owner}",
        hashed_rwset=hashed.SerializeToString(),
        pvt_rwset_hash=digest(b"unknown"),
    )


def part(*collections, namespace=CHAINCODE, **public):
    encoded = kv.KVRWSet(**public).SerializeToString()
    return rwset.NsReadWriteSet(
        namespace=namespace, rwset=encoded, collection_hashed_rwset=collections
    )


@dataclass
class Draft:
    """A transaction in parts. `padding` adds bytes to the message of each name."""

    creator: Holder
    header: common.Header
    proposal: bytes
    result: bytes
    endorsements: list = field(default_factory=list)
    padding: dict = field(default_factory=dict)
    action_header: bytes = b""

    def endorsed_by(self, endorser):
        signature = endorser.sign(self.result + endorser.creator)
        self.endorsements.append(
            responses.Endorsement(endorser=endorser.creator, signature=signature)
        )
        return self

    def padded(self, **padding):
        self.padding = padding
        return self

    def sealed(self):
        def encoded(name, message):
            return message.SerializeToString() + self.padding.get(name, b"")

        body = transactions.ChaincodeActionPayload(chaincode_proposal_payload=self.proposal)
        body.action.proposal_response_payload = self.result
        body.action.endorsements.extend(self.endorsements)
        action = transactions.TransactionAction(
            header=self.action_header or self.header.signature_header, payload=encoded("body", body)
        )
        data = encoded("transaction", transactions.Transaction(actions=[action]))
        payload = encoded("payload", common.Payload(header=self.header, data=data))
        envelope = common.Envelope(payload=payload, signature=self.creator.sign(payload))
        return encoded("envelope", envelope)


class Member:
    """Home d of four. Homes a and b endorse what it asks, so its own word makes the majority."""

    def __init__(self, market, fabric, ledger):
        self.market, self.fabric, self.ledger = market, fabric, ledger
        self.home = fabric.homes[-1]
        key = read_key(self.home.folder / "admin/ca.key")
        self.authority = Holder("d", self.home.authority_pem, key)
        self.client, self.peer, self.admin = map(self.authority.issue, ("client", "peer", "admin"))
        self.slot, self.height = START, ledger.height()
        self.group = ledger.config().channel_group

    def propose(self, arguments, creator=None, chaincode=CHAINCODE):
        signed = signed_proposal(creator or self.client, chaincode, arguments)[0]
        return proposals.Proposal.FromString(signed.proposal_bytes)

    def ask(self, proposal, creator=None, homes=(0, 1)):
        """A draft with the neighbours' endorsements."""
        creator, encoded = creator or self.client, proposal.SerializeToString()
        signed = proposals.SignedProposal(proposal_bytes=encoded, signature=creator.sign(encoded))
        answers = []
        for home in (self.fabric.homes[number] for number in homes):
            with secure_channel(home.organisation.peer, home.authority_pem) as link:
                answers.append(EndorserStub(link).ProcessProposal(signed, timeout=60))
        if refusals := [a.response.message for a in answers if a.response.status != 200]:
            raise PermissionError(refusals[0])
        header, endorsements = (
            common.Header.FromString(proposal.header),
            [a.endorsement for a in answers],
        )
        return Draft(creator, header, proposal.payload, answers[0].payload, endorsements)

    def next_round(self):
        """The arguments of an honest round."""
        self.market.meter(self.slot, a=(3000, 1000, 0), b=(0, 2500, 0))
        self.slot += 1
        return [b"round", self.market.signed_round(self.slot)]

    def round(self, creator=None, endorser=None):
        draft = self.ask(self.propose(self.next_round(), creator), creator)
        return draft.endorsed_by(endorser or self.peer)

    def alone(self, *parts, event=None, chaincode=CHAINCODE, arguments=(b"note",), by=None):
        """A draft with any result, which only its own peer has endorsed."""
        proposal = self.propose(arguments, chaincode=chaincode)
        action = proposals.ChaincodeAction(
            results=rwset.TxReadWriteSet(ns_rwset=parts).SerializeToString()
        )
        action.chaincode_id.name, action.chaincode_id.version = chaincode, "1"
        if event is not None:
            action.events = sized(1, chaincode.encode()) + sized(4, event)
        header = common.Header.FromString(proposal.header)
        result = responses.ProposalResponsePayload(
            proposal_hash=digest(
                header.channel_header + header.signature_header + proposal.payload
            ),
            extension=action.SerializeToString(),
        )
        draft = Draft(self.client, header, proposal.payload, result.SerializeToString())
        return draft.endorsed_by(by or self.peer)

    def junk(self, data=b"junk", sender=None, **fields):
        """A signed envelope that holds no transaction. Keywords replace fields of its header."""
        header = common.Header.FromString(self.propose([]).header)
        channel = common.ChannelHeader.FromString(header.channel_header)
        for name, value in fields.items():
            setattr(channel, name, value)
        header.channel_header = channel.SerializeToString()
        header.signature_header = sender or header.signature_header
        payload = common.Payload(header=header, data=data).SerializeToString()
        return common.Envelope(
            payload=payload, signature=self.client.sign(payload)
        ).SerializeToString()

    def change(self, edit):
        """An update that only its own administrator has signed. `edit` gets each of its groups."""
        wanted = copy.deepcopy(self.group)
        for section in wanted.groups.values():
            if "d" in section.groups:
                edit(section.groups["d"])
        update = config_update(self.group, wanted).SerializeToString()
        signature = configtx.ConfigSignature.FromString(sign_update(self.admin, update))
        content = configtx.ConfigUpdateEnvelope(config_update=update, signatures=[signature])
        data = content.SerializeToString() + DEEP
        return signed_envelope(self.admin, common.CONFIG_UPDATE, data).SerializeToString() + DEEP

    def broadcast(self, encoded):
        """Whether an orderer takes an envelope. SmartBFT wants it sent to all."""
        homes = [home for home in self.fabric.homes if home.organisation.orderer]
        asked = homes if "Orderers" in self.group.groups["Orderer"].values else homes[:1]
        with ThreadPoolExecutor() as pool:
            return common.SUCCESS in list(pool.map(lambda home: _broadcast(home, encoded), asked))

    def send(self, envelope):
        """Have an envelope ordered. Returns its block's number and its flag, or None if refused."""
        if not self.broadcast(envelope.sealed() if isinstance(envelope, Draft) else envelope):
            return None
        for msp_id in "cba":
            gateway = self.ledger.peers.gateway(msp_id)
            with closing(gateway.blocks(self.height, self.height)) as stream:
                block = next(iter(stream))
        self.height += 1
        return block.header.number, block.metadata.metadata[common.TRANSACTIONS_FILTER][0]


def _broadcast(home, encoded):
    with secure_channel(home.organisation.orderer.address, home.authority_pem) as link:
        call = link.stream_stream(
            "/orderer.AtomicBroadcast/Broadcast", None, BroadcastResponse.FromString
        )
        try:
            return next(call(iter([encoded]), timeout=60)).status
        except grpc.RpcError:
            return None
