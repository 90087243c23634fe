"""Why a transaction could not change the books. No reason quotes what its sender wrote."""

from contextlib import suppress

from fabric_protos.peer import transaction_pb2 as codes
from google.protobuf.message import DecodeError

from .. import CHAINCODE
from .calls import Call
from .endorsement import LIFECYCLE

__all__ = ["ON_TRUST", "why_flagged", "why_idle"]

ON_TRUST = "it is unusual, and the audit takes the peer's word that it is invalid"
_FLAGS = {
    codes.VALID: "it is valid",
    codes.DUPLICATE_TXID: "its id has been used before",
    codes.ENDORSEMENT_POLICY_FAILURE: "its endorsements do not meet the policy",
    codes.MVCC_READ_CONFLICT: "a record that it read had changed",
    codes.PHANTOM_READ_CONFLICT: "a range that it read had changed",
}
_APPROVE = b"ApproveChaincodeDefinitionForMyOrg"


def why_flagged(flag: int) -> str:
    return _FLAGS[flag]


def why_idle(call: Call) -> str:
    """The reason for a valid call that wrote none of the market's records.

    It is empty for a chaincode's definition, which is a majority's and may change the rules.
    """
    if LIFECYCLE in call.accesses and call.accesses[LIFECYCLE].writes_public:
        return ""
    if call.chaincode not in (CHAINCODE, LIFECYCLE):
        return "it calls another chaincode"
    if call.event is not None:
        return "it announces an event, but writes none of the market's records"
    if not any(access.writes for access in call.accesses.values()):
        return "it writes nothing"
    with suppress(DecodeError):
        if call.chaincode == LIFECYCLE and call.arguments[:1] == [_APPROVE]:
            return "it is one member's approval of a chaincode"
    return "it writes private data, and none of the market's records"
