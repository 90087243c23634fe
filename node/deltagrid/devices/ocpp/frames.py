"""Reading OCPP-J frames, and checking them against the protocol's schemas."""

import re
from collections.abc import Mapping
from typing import Any

from ocpp.exceptions import OCPPError
from ocpp.messages import Call, CallError, CallResult, MessageType, get_validator, unpack

from ...model.wording import quoted
from .samples import is_used

__all__ = ["FrameError", "check_request", "read_frame"]

_CALL_ID = re.compile(r'\s*\[\s*2\s*,\s*"([ !#-\[\]-~]{1,36})"')
_NO_ID = "-1"
_ERROR_CODES = {
    "type": "TypeConstraintViolation",
    "required": "ProtocolError",
    "enum": "PropertyConstraintViolation",
}


class FrameError(Exception):
    """A message that cannot be used, with the OCPP error that answers it."""

    def __init__(self, unique_id: str, code: str, cause: str) -> None:
        super().__init__(cause)
        self.answer: str = CallError(unique_id, code, cause, {}).to_json()


def read_frame(data: str | bytes) -> Call | CallResult | CallError:
    """Raises FrameError."""
    text = data if isinstance(data, str) else data.decode(errors="replace")
    try:
        frame = unpack(text)
        action = frame.action if isinstance(frame, Call) else ""
        is_sound = isinstance(frame.unique_id, str) and isinstance(action, str)
    except (OCPPError, ValueError, RecursionError):
        is_sound = False
    if not is_sound:
        found = _CALL_ID.match(text)
        raise FrameError(found[1] if found else _NO_ID, "FormationViolation", "not an OCPP frame")
    return frame


def check_request(call: Call) -> None:
    """Raise FrameError if a request of a known action breaks its schema in a way that matters."""
    for error in get_validator(MessageType.Call, call.action, "1.6").iter_errors(call.payload):
        if not _is_harmless(error, call.payload):
            place = ".".join(map(str, (call.action, *error.absolute_path)))
            code = _ERROR_CODES.get(str(error.validator), "FormationViolation")
            raise FrameError(call.unique_id, code, f"{place}: {quoted(error.message)}")


def _is_harmless(error: Any, payload: Mapping[str, Any]) -> bool:
    """Whether a breach of the schema, as real wallboxes commit, leaves our values as they are."""
    if error.validator in ("maxLength", "minItems"):
        return True
    match list(error.absolute_path):
        case []:
            return bool(error.validator == "additionalProperties")
        case ["transactionData" | "reason", *_]:
            return True
        case ["meterValue", int(entry), "sampledValue", int(number), "unit" | "value" | "context"]:
            value = payload["meterValue"][entry]["sampledValue"][number]
            return isinstance(value.get("measurand"), str) and not is_used(value)
    return False
