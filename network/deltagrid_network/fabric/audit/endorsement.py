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

__all__ = ["Definitions"]

_LIFECYCLE = "_lifecycle"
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
        self._rules = {_LIFECYCLE: _LIFECYCLE_RULE}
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

        None if that depends on another chaincode's own rules, which cannot affect the market.
        """
        signers, verdict = rules.members.signers(call.endorsements), True
        written = {name for name, access in call.accesses.items() if access.writes}
        if (written | {call.chaincode}) - self._rules.keys():
            raise MalformedError("it is for a chaincode that has not been defined")
        for namespace in written | {call.chaincode}:
            access = call.accesses.get(namespace)
            if self._has_own_rules(namespace, access):
                verdict = False
            elif not self._meets(namespace, access, rules, signers):
                return False
        return verdict or None

    def apply(self, call: Call) -> None:
        """Note a valid transaction, once its whole block has been judged."""
        self._with_key_policies.update(n for n, a in call.accesses.items() if a.writes_metadata)
        for write in call.accesses[_LIFECYCLE].public.writes if _LIFECYCLE in call.accesses else ():
            if (found := _RULE_KEY.fullmatch(write.key)) and found[1] != _LIFECYCLE:
                encoded = StateData.FromString(write.value).Bytes
                self._rules[found[1]] = ChaincodeValidationInfo.FromString(encoded)

    def _has_own_rules(self, namespace: str, access: Access | None) -> bool:
        """Whether a chaincode has a validation plugin, or policies for keys or collections."""
        collections = access.written_collections if access else []
        return namespace not in (CHAINCODE, _LIFECYCLE) and (
            self._rules[namespace].validation_plugin != "vscc"
            or namespace in self._with_key_policies
            or bool(access and access.writes_metadata)
            or not all(name.startswith(_OWN_COLLECTION) for name in collections)
        )

    def _meets(self, namespace: str, access: Access | None, rules: Rules, signers: Signers) -> bool:
        collections = access.written_collections if access else []
        if not all(
            name.startswith(_OWN_COLLECTION)
            and rules.endorses_for(name.removeprefix(_OWN_COLLECTION), signers)
            for name in collections
        ):
            return False
        if access and collections and not (access.public.writes or access.writes_metadata):
            return True  # such as one organisation's approval of a definition
        return rules.endorses(self._rules[namespace].validation_parameter, signers)
