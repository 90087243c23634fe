"""The chaincode definitions committed through `_lifecycle`, and the endorsements they ask for."""

import re
from typing import Any

from fabric_protos.peer.lifecycle.chaincode_definition_pb2 import ChaincodeValidationInfo
from fabric_protos.peer.lifecycle.db_pb2 import StateData
from fabric_protos.peer.policy_pb2 import ApplicationPolicy

from .. import CHAINCODE
from .calls import Call, MalformedError
from .policies import Rules, Signers
from .versions import Access

__all__ = ["LIFECYCLE", "Definitions"]

LIFECYCLE = "_lifecycle"
_LIFECYCLE_RULE = ChaincodeValidationInfo(
    validation_plugin="vscc",
    validation_parameter=ApplicationPolicy(
        channel_config_policy_reference="/Channel/Application/LifecycleEndorsement"
    ).SerializeToString(),
)
_RULE_KEY = re.compile("namespaces/fields/([^/]+)/ValidationInfo")
_OWN_COLLECTION = "_implicit_org_"


class Definitions:
    """The endorsement rule of each chaincode that has been defined so far."""

    def __init__(self) -> None:
        self._rules = {LIFECYCLE: _LIFECYCLE_RULE}
        self._with_key_policies: set[str] = set()

    def saved(self) -> list[Any]:
        """The definitions, fit for JSON."""
        rules = {name: rule.SerializeToString().hex() for name, rule in self._rules.items()}
        return [rules, sorted(self._with_key_policies)]

    def restore(self, saved: list[Any]) -> None:
        for name, rule in saved[0].items():
            self._rules[name] = ChaincodeValidationInfo.FromString(bytes.fromhex(rule))
        self._with_key_policies = set(saved[1])

    def is_endorsed(self, call: Call, rules: Rules) -> bool | None:
        """Whether a transaction has the endorsements that it needs.

        None if only a peer can tell: that depends on an odd certificate, on a collection's rules,
        or on another chaincode's own rules.
        """
        namespaces = {name for name, access in call.accesses.items() if access.writes}
        namespaces.add(call.chaincode)
        if namespaces - self._rules.keys():
            raise MalformedError("it is for a chaincode that has not been defined")
        signers = rules.members.signers(call.endorsements)
        verdicts = {self._verdict(n, call.accesses.get(n), rules, signers) for n in namespaces}
        return False if False in verdicts else None if None in verdicts else True

    def apply(self, call: Call) -> None:
        """Note a valid transaction, once its whole block has been judged."""
        self._with_key_policies.update(n for n, a in call.accesses.items() if a.writes_metadata)
        for write in call.accesses[LIFECYCLE].public.writes if LIFECYCLE in call.accesses else ():
            if (found := _RULE_KEY.fullmatch(write.key)) and found[1] != LIFECYCLE:
                encoded = StateData.FromString(write.value).Bytes
                self._rules[found[1]] = ChaincodeValidationInfo.FromString(encoded)

    def _verdict(
        self, namespace: str, access: Access | None, rules: Rules, signers: Signers
    ) -> bool | None:
        collections = access.changed_collections if access else []
        owners = [
            n.removeprefix(_OWN_COLLECTION) for n in collections if n.startswith(_OWN_COLLECTION)
        ]
        has_key_policies = namespace in self._with_key_policies
        if namespace not in (CHAINCODE, LIFECYCLE) and (
            self._rules[namespace].validation_plugin != "vscc"
            or has_key_policies
            or len(owners) < len(collections)
        ):
            return None
        if not has_key_policies and not all(rules.endorses_for(o, signers) for o in owners):
            return False
        if access and collections and not access.writes_public:
            return None  # such as one organisation's approval of a definition
        policy = self._rules[namespace].validation_parameter
        if not collections and rules.endorses(policy, tuple(s for s in signers if s.is_certain)):
            return True
        return None if rules.endorses(policy, signers) else False
