"""An MMS client."""

from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from ctypes import byref, c_bool

from deltagrid_network.addresses import Address

from ..model import Attribute, Ied
from ..selectors import Selectors
from ._blocks import Blocks, Borrowed
from ._browse import browse
from ._control import Controls
from ._library import FCS, c_value, encoded_elements, lib, python_value, take_strings
from ._link import Link
from ._reports import Members, Report, deliver
from ._types import attribute_from, name_leaves
from .errors import Iec61850Error
from .tls import Tls
from .values import Value, encode_as

__all__ = ["Borrowed", "Client", "Report"]

_ACCESS_ERROR = 15  # an MMS type
_CODES_OF_ACCESS_ERRORS = (33, 29, 26, 21, 27, 28, 30, 25, 31, 24, 22, 32)


class Client(AbstractContextManager["Client"]):
    """A connection to an MMS server.

    It connects when it is made, and never again: make another once `connected` is false.

    Any thread may call it. Whatever the server or the network does wrong raises Iec61850Error, and
    a request that times out ends the connection. A value that does not fit raises ValueError.

    `borrowed` records the changes to report blocks that are not yet undone. Give the next client
    of the same server the same one, and it undoes what a lost connection left behind.
    """

    def __init__(
        self,
        address: Address,
        *,
        tls: Tls | None = None,
        connect_timeout_s: float = 5,
        request_timeout_s: float = 5,
        password: bytes | None = None,
        selectors: Selectors | None = None,
        borrowed: Borrowed | None = None,
    ) -> None:
        self._link = link = Link(
            address, tls, selectors or Selectors(), password, connect_timeout_s, request_timeout_s
        )
        self._controls = Controls(link)
        self._blocks = blocks = Blocks(self, {} if borrowed is None else borrowed)
        link.on_variable = self._controls.hear
        link.on_report = lambda parts: deliver(parts, blocks.subscriptions)
        self._deletable: set[str] = set()
        self._types: dict[tuple[str, str], Attribute] = {}
        self._members: dict[str, tuple[tuple[str, str], ...]] = {}

    @property
    def connected(self) -> bool:
        return self._link.lost is None

    def read(self, reference: str, fc: str) -> Value:
        """Read an attribute. A structure, data object or logical node comes as nested tuples."""
        pointer = self._link.call(
            reference, lib.IedConnection_readObject, _checked(reference), _fc(reference, fc)
        )
        if not pointer:
            raise Iec61850Error(reference, "malformed message")
        try:
            if lib.MmsValue_getType(pointer) == _ACCESS_ERROR:
                codes = dict(enumerate(_CODES_OF_ACCESS_ERRORS))
                code = codes.get(lib.MmsValue_getDataAccessError(pointer), 99)
                raise self._link.error(reference, code)
            return python_value(pointer)
        finally:
            lib.MmsValue_delete(pointer)

    def read_leaves(self, reference: str, fc: str) -> dict[str, Value]:
        """Read each basic attribute at or under the reference, in one request, by reference."""
        leaves: dict[str, Value] = {}
        name_leaves(reference, self.type_of(reference, fc), self.read(reference, fc), leaves)
        return leaves

    def read_data_set(
        self, reference: str, only: Collection[str] | None = None
    ) -> dict[str, Value]:
        """Each basic attribute of each member, or of `only` these, by reference, from one request.

        A member whose type is not given is left out. One that cannot be decoded gives None.
        """
        members = self._typed_members(reference, only)
        data_set = self._link.call(
            reference, lib.IedConnection_readDataSetValues, _checked(reference), None
        )
        if not data_set:
            raise Iec61850Error(reference, "malformed message")
        values = encoded_elements(lib.ClientDataSet_getValues(data_set))
        lib.ClientDataSet_destroy(data_set)
        if len(values) != members.size:
            raise Iec61850Error(reference, "the data set has changed")
        return members.leaves(dict(enumerate(values)))

    def write(self, reference: str, fc: str, value: Value) -> None:
        with c_value(encode_as(self.type_of(reference, fc), value)) as pointer:
            self._link.call(
                reference, lib.IedConnection_writeObject, _checked(reference), FCS[fc], pointer
            )

    def operate(self, reference: str, value: Value) -> None:
        """Command a data object, such as `LD/CSWI1.Pos`, by the control model that it states.

        Selects first, and waits for the command's termination, where that model says so.
        """
        encoded = encode_as(self.type_of(f"{reference}.Oper.ctlVal", "CO"), value)
        self._controls.operate(reference, encoded)

    def browse(self) -> Ied:
        """The whole model, with the present values of settings and descriptions (CF and DC)."""
        return browse(self, self._link)

    def type_of(self, reference: str, fc: str) -> Attribute:
        """The type of an attribute or object. The server is asked only once."""
        if (reference, fc) not in self._types:
            specification = self._link.call(
                reference,
                lib.IedConnection_getVariableSpecification,
                _checked(reference),
                _fc(reference, fc),
            )
            if not specification:
                raise Iec61850Error(reference, "malformed message")
            try:
                name = reference.replace("/", ".").rpartition(".")[2]
                self._types[reference, fc] = attribute_from(specification, name, fc)
            finally:
                lib.MmsVariableSpecification_destroy(specification)
        return self._types[reference, fc]

    def members_of(self, data_set: str) -> tuple[tuple[str, str], ...]:
        """Each member's reference and functional constraint. The server is asked only once."""
        if data_set not in self._members:
            deletable = c_bool()
            listed = self._link.call(
                data_set,
                lib.IedConnection_getDataSetDirectory,
                _checked(data_set),
                byref(deletable),
            )
            if deletable.value:
                self._deletable.add(data_set)
            parts = [entry.rstrip("]").rpartition("[") for entry in take_strings(listed)]
            self._members[data_set] = tuple((reference, fc) for reference, _, fc in parts)
        return self._members[data_set]

    def is_dynamic(self, data_set: str) -> bool:
        """Whether a client made this data set, and so may replace it with another at any time."""
        self.members_of(data_set)
        return data_set in self._deletable

    def subscribe(
        self,
        data_set: str,
        on_report: Callable[[Report], None],
        *,
        integrity_ms: int = 0,
        buffered: bool | None = None,
        only: Collection[str] | None = None,
    ) -> str:
        """Take a free report block of this data set until `close`; returns its name.

        Unbuffered blocks are tried first, unless `buffered` says which kind. A backlog is thrown
        away, and the first report is complete. `only` names the members to decode. `on_report`
        runs on the client's thread, where it must make no request.
        """
        fcs = {None: ("RP", "BR"), False: ("RP",), True: ("BR",)}[buffered]
        members = self._typed_members(data_set, only)
        return self._blocks.take(data_set, fcs, integrity_ms, members, on_report)

    def close(self) -> None:
        """Restore the report blocks, and end the connection.

        Another thread's request fails, and no handler runs afterwards.
        """
        try:
            if self.connected and not self._link.is_own_thread:
                self._blocks.give_back()
        finally:
            self._link.close()

    def __exit__(self, *_: object) -> None:
        self.close()

    def _typed_members(self, data_set: str, only: Collection[str] | None) -> Members:
        members, typed = self.members_of(data_set), {}
        for position, (member, fc) in enumerate(members):
            # The library answers for an element of an array with the type of the whole array.
            if "(" not in member and (only is None or member in only):
                try:
                    typed[position] = member, self.type_of(member, fc)
                except Iec61850Error:
                    if not self.connected:
                        raise
        return Members(len(members), typed)


def _checked(reference: str) -> bytes:
    """Encode a reference, or refuse it. The library copies each half into 65 bytes."""
    domain, _, item = reference.partition("/")
    fits = 0 < len(domain) <= 64 and 0 < len(item) <= 64 - len("$FC")
    if not (fits and reference.isascii() and reference.isprintable()):
        raise Iec61850Error(reference, "invalid reference")
    return reference.encode()


def _fc(reference: str, fc: str) -> int:
    if fc not in FCS:
        raise Iec61850Error(reference, f"{fc!r} is not a functional constraint")
    return FCS[fc]
