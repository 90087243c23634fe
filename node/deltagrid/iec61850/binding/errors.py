"""What a client is told when a request fails, and how a server's handler refuses one."""

from enum import IntEnum

__all__ = ["AddCause", "Iec61850Error", "RefusedError"]


class AddCause(IntEnum):
    """Why a control failed, as IEC 61850-7-2 numbers it."""

    UNKNOWN = 0
    NOT_SUPPORTED = 1
    BLOCKED_BY_SWITCHING_HIERARCHY = 2
    SELECT_FAILED = 3
    INVALID_POSITION = 4
    POSITION_REACHED = 5
    PARAMETER_CHANGE_IN_EXECUTION = 6
    STEP_LIMIT = 7
    BLOCKED_BY_MODE = 8
    BLOCKED_BY_PROCESS = 9
    BLOCKED_BY_INTERLOCKING = 10
    BLOCKED_BY_SYNCHROCHECK = 11
    COMMAND_ALREADY_IN_EXECUTION = 12
    BLOCKED_BY_HEALTH = 13
    ONE_OF_N_CONTROL = 14
    ABORTION_BY_CANCEL = 15
    TIME_LIMIT_OVER = 16
    ABORTION_BY_TRIP = 17
    OBJECT_NOT_SELECTED = 18
    OBJECT_ALREADY_SELECTED = 19
    NO_ACCESS_AUTHORITY = 20
    ENDED_WITH_OVERSHOOT = 21
    ABORTION_DUE_TO_DEVIATION = 22
    ABORTION_BY_COMMUNICATION_LOSS = 23
    ABORTION_BY_COMMAND = 24
    NONE = 25
    INCONSISTENT_PARAMETERS = 26
    LOCKED_BY_OTHER_CLIENT = 27

    @classmethod
    def _missing_(cls, value: object) -> "AddCause":
        return cls.UNKNOWN

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


class Iec61850Error(Exception):
    """A request failed. `Client.connected` says whether the connection outlived it."""

    def __init__(self, subject: str, cause: str, add_cause: AddCause | None = None) -> None:
        super().__init__(f"{subject}: {cause}")
        self.cause = cause  # such as "access denied", "no such object" or "timed out"
        self.add_cause = add_cause


class RefusedError(Exception):
    """Raised by a server's handler to refuse a write or a command.

    For a write, the client sees "access denied" if the cause is NO_ACCESS_AUTHORITY, and "invalid
    value" for any other cause.
    """

    def __init__(self, add_cause: AddCause = AddCause.INCONSISTENT_PARAMETERS) -> None:
        super().__init__(add_cause.words)
        self.add_cause = add_cause
