"""IEC 61850 with Python values in and out. Nothing outside this package touches ctypes.

A reference names the whole domain and has no functional constraint in it:
`MeterLD0/MMXU1.TotW.mag.f`, or `MeterLD0/LLN0.Totals` for a data set. `values` says which Python
type stands for which basic type.
"""

from ._names import look_up
from .client import Borrowed, Client, Report
from .errors import AddCause, Iec61850Error, RefusedError
from .goose import GooseMessage, GoosePublisher, GooseSubscriber, can_use_goose
from .handlers import Caller
from .server import MAX_CLIENTS, Server
from .tls import Tls, certificate_der
from .values import Dbpos, Quality, Timestamp, Value

__all__ = [
    "MAX_CLIENTS",
    "AddCause",
    "Borrowed",
    "Caller",
    "Client",
    "Dbpos",
    "GooseMessage",
    "GoosePublisher",
    "GooseSubscriber",
    "Iec61850Error",
    "Quality",
    "RefusedError",
    "Report",
    "Server",
    "Timestamp",
    "Tls",
    "Value",
    "can_use_goose",
    "certificate_der",
    "look_up",
]
