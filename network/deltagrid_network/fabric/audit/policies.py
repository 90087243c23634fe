"""One configuration of the channel, and whether a set of signers satisfies its policies."""

from collections.abc import Callable, Sequence
from functools import lru_cache

from fabric_protos.common import configtx_pb2 as configtx
from fabric_protos.common import policies_pb2 as policies
from fabric_protos.common.configuration_pb2 import Orderers
from fabric_protos.msp import msp_principal_pb2 as principals
from fabric_protos.msp.identities_pb2 import SerializedIdentity
from fabric_protos.peer.policy_pb2 import ApplicationPolicy
from google.protobuf.message import DecodeError

from ..wire import decode
from .members import EVERY_ROLE, Identity, Members, msp_id_in

__all__ = ["Rules", "Signers"]

Signers = tuple[Identity, ...]

_MOST_CACHED = 1024


class Rules:
    """The members and policies of one configuration of the channel.

    Verdicts are cached, because the same few sets of signers come up again and again.
    """

    def __init__(self, config: configtx.Config) -> None:
        self.config = config
        sections = config.channel_group.groups
        self.members = Members(
            organisation.values["MSP"].value
            for section in sections.values()
            for organisation in section.groups.values()
            if "MSP" in organisation.values
        )
        self.consenters: dict[int, bytes] = {}  # SmartBFT's signatures name them by number
        if "Orderer" in sections and "Orderers" in sections["Orderer"].values:
            listed = decode(Orderers, sections["Orderer"].values["Orderers"].value)
            for consenter in listed.consenter_mapping:
                named = SerializedIdentity(mspid=consenter.msp_id, id_bytes=consenter.identity)
                self.consenters[consenter.id] = named.SerializeToString()
        self._organisations: dict[str, list[tuple[str, configtx.ConfigGroup]]] = {}
        for name, group in (
            sections["Application"].groups.items() if "Application" in sections else ()
        ):
            if "MSP" in group.values:
                msp_id = msp_id_in(group.values["MSP"].value)
                self._organisations.setdefault(msp_id, []).append((name, group))
        self.may_write = lru_cache(_MOST_CACHED)(self._may_write)
        self.allows = lru_cache(_MOST_CACHED)(self._allows)
        self.endorses = lru_cache(_MOST_CACHED)(self._endorses)

    def endorses_for(self, msp_id: str, signers: Signers) -> bool:
        """Whether the signers may write to one organisation's own collection."""
        # Fabric takes any one of the groups that bear the name.
        return any(
            self.allows(f"/Channel/Application/{name}/Endorsement", signers)
            if "Endorsement" in group.policies
            else any(signer.msp_id == msp_id for signer in signers)
            for name, group in self._organisations.get(msp_id, ())
        )

    def _may_write(self, msp_id: str) -> bool:
        """Whether an organisation may send transactions. It can give itself any role."""
        return self.allows(
            "/Channel/Writers", (Identity(msp_id, b"", EVERY_ROLE, frozenset(), None),)
        )

    def _allows(self, path: str, signers: Signers) -> bool:
        """Whether the signers meet the policy at a path such as /Channel/Writers.

        A policy that is missing allows nothing. An organisation's own policy governs only its own
        group and collection, so the peers are trusted about one that is not of the usual form.
        """
        *groups, name = path.removeprefix("/Channel/").split("/")
        group = self._group(groups)
        if group is None or name not in group.policies:
            return False
        is_own_and_odd = len(groups) == 2 and not _is_any_of_roles(group.policies[name].policy)
        return is_own_and_odd or self._meets(group, name, signers)

    def _endorses(self, encoded_policy: bytes, signers: Signers) -> bool:
        """Whether the signers meet a chaincode definition's ApplicationPolicy."""
        policy = decode(ApplicationPolicy, encoded_policy)
        if policy.HasField("signature_policy"):
            return self._meets_signatures(policy.signature_policy, signers)
        return self.allows(policy.channel_config_policy_reference, signers)

    def _group(self, names: Sequence[str]) -> configtx.ConfigGroup | None:
        group = self.config.channel_group
        for name in names:
            if name not in group.groups:
                return None
            group = group.groups[name]
        return group

    def _meets(self, group: configtx.ConfigGroup, name: str, signers: Signers) -> bool:
        if name not in group.policies:
            return False
        policy = group.policies[name].policy
        if policy.type == policies.Policy.SIGNATURE:
            envelope = decode(policies.SignaturePolicyEnvelope, policy.value)
            return self._meets_signatures(envelope, signers)
        if policy.type != policies.Policy.IMPLICIT_META:
            return False
        meta, count = decode(policies.ImplicitMetaPolicy, policy.value), len(group.groups)
        needed = {meta.ANY: 1, meta.ALL: count, meta.MAJORITY: count // 2 + 1}[meta.rule]
        met = sum(self._meets(inner, meta.sub_policy, signers) for inner in group.groups.values())
        return met >= min(needed, count)

    def _meets_signatures(
        self, envelope: policies.SignaturePolicyEnvelope, signers: Signers
    ) -> bool:
        tests = [self._test(principal) for principal in envelope.identities]

        # Greedy, as Fabric is: a better matching would accept what the peers did not.
        def left_after(rule: policies.SignaturePolicy, unused: Signers) -> Signers | None:
            if rule.HasField("signed_by"):
                chosen = next(filter(tests[rule.signed_by], unused), None)
                return tuple(s for s in unused if s is not chosen) if chosen else None
            met = 0
            for inner in rule.n_out_of.rules:
                if (left := left_after(inner, unused)) is not None:
                    met, unused = met + 1, left
            return unused if rule.HasField("n_out_of") and met >= rule.n_out_of.n else None

        return left_after(envelope.rule, signers) is not None

    def _test(self, principal: principals.MSPPrincipal) -> Callable[[Identity], bool]:
        kind, encoded = principal.principal_classification, principal.principal
        if kind == principal.ROLE:
            role = decode(principals.MSPRole, encoded)
            return lambda signer: signer.msp_id == role.msp_identifier and role.role in signer.roles
        if kind == principal.IDENTITY and (named := self.members.identity(encoded)):
            return lambda s: (s.msp_id, s.certified) == (named.msp_id, named.certified)
        if kind == principal.ORGANIZATION_UNIT:
            unit = decode(principals.OrganizationUnit, encoded)
            name = unit.organizational_unit_identifier
            return lambda signer: signer.msp_id == unit.msp_identifier and name in signer.units
        return lambda _: False


def _is_any_of_roles(policy: policies.Policy) -> bool:
    try:
        envelope = decode(policies.SignaturePolicyEnvelope, policy.value)
        for principal in envelope.identities:
            decode(principals.MSPRole, principal.principal)
    except DecodeError:
        return False
    return (
        policy.type == policies.Policy.SIGNATURE
        and envelope.rule.n_out_of.n == 1
        and all(rule.HasField("signed_by") for rule in envelope.rule.n_out_of.rules)
        and all(each.principal_classification == each.ROLE for each in envelope.identities)
    )
