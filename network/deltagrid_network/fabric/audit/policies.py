"""One configuration of the channel, and whether a set of signers satisfies its policies."""

from collections.abc import Callable, Sequence
from functools import lru_cache

from fabric_protos.common import configtx_pb2 as configtx
from fabric_protos.common import policies_pb2 as policies
from fabric_protos.common.configuration_pb2 import Orderers
from fabric_protos.msp import msp_principal_pb2 as principals
from fabric_protos.msp.identities_pb2 import SerializedIdentity
from fabric_protos.msp.msp_config_pb2 import FabricMSPConfig, MSPConfig
from fabric_protos.peer.policy_pb2 import ApplicationPolicy

from .members import Identity, Members

__all__ = ["Rules", "Signers"]

Signers = tuple[Identity, ...]

_MOST_CACHED = 4096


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
            listed = Orderers.FromString(sections["Orderer"].values["Orderers"].value)
            for consenter in listed.consenter_mapping:
                named = SerializedIdentity(mspid=consenter.msp_id, id_bytes=consenter.identity)
                self.consenters[consenter.id] = named.SerializeToString()
        self.allows = lru_cache(_MOST_CACHED)(self._allows)
        self.endorses = lru_cache(_MOST_CACHED)(self._endorses)

    def endorses_for(self, msp_id: str, signers: Signers) -> bool:
        """Whether the signers may write to one organisation's own collection."""
        application = self._group(["Application"])
        for name, group in application.groups.items() if application else ():
            config = MSPConfig.FromString(group.values["MSP"].value).config
            if FabricMSPConfig.FromString(config).name == msp_id:
                if "Endorsement" in group.policies:
                    return self.allows(f"/Channel/Application/{name}/Endorsement", signers)
                return any(signer.msp_id == msp_id for signer in signers)
        return False

    def _allows(self, path: str, signers: Signers) -> bool:
        """Whether the signers meet the policy at a path such as /Channel/Writers.

        A policy that is missing allows nothing.
        """
        *groups, name = path.removeprefix("/Channel/").split("/")
        group = self._group(groups)
        return group is not None and self._meets(group, name, signers)

    def _endorses(self, encoded_policy: bytes, signers: Signers) -> bool:
        """Whether the signers meet a chaincode definition's ApplicationPolicy."""
        policy = ApplicationPolicy.FromString(encoded_policy)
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
            envelope = policies.SignaturePolicyEnvelope.FromString(policy.value)
            return self._meets_signatures(envelope, signers)
        if policy.type != policies.Policy.IMPLICIT_META:
            return False
        meta, count = policies.ImplicitMetaPolicy.FromString(policy.value), len(group.groups)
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
            role = principals.MSPRole.FromString(encoded)
            return lambda signer: signer.msp_id == role.msp_identifier and role.role in signer.roles
        if kind == principal.IDENTITY and (named := self.members.identity(encoded)):
            return lambda s: (s.msp_id, s.certified) == (named.msp_id, named.certified)
        if kind == principal.ORGANIZATION_UNIT:
            unit = principals.OrganizationUnit.FromString(encoded)
            name = unit.organizational_unit_identifier
            return lambda signer: signer.msp_id == unit.msp_identifier and name in signer.units
        return lambda _: False
