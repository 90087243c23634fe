"""An MMS client."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import NamedTuple

from deltagrid_network.addresses import Address

from ..model import Attribute, Ied
from ._browse import browse
from ._control import Controls
from ._library import FCS, c_value, callback, lib, python_value, take_strings
from ._link import Link
from ._types import attribute_from, name_leaves
from .errors import Iec61850Error
from .tls import Tls
from .values import Value, encode_as

__all__ = ["Client", "Report"]

_ACCESS_ERROR = 15  # an MMS type
_CODES_OF_ACCESS_ERRORS = (33, 29, 26, 21, 27, 28, 30, 25, 31, 24, 22, 32)
_EVERY_TRIGGER = 0b011111  # changed data and quality, update, integrity, interrogation
_SEQUENCE_AND_REASON = 0b0101000000
_RESERVED_S = 1  # after a lost connection, so that the next one soon gets the block back


class Report(NamedTuple):
    """The values that a server has sent for a data set, without a request."""

    values: dict[str, Value]  # each basic attribute of the members that it includes
    complete: bool  # it includes every member of the data set


class Client(AbstractContextManager["Client"]):
    """A connection to an MMS server.

    It connects when it is made, and never again: make another once `connected` is false.

    Any thread may call it. Whatever the server or the network does wrong raises Iec61850Error, and
    a request that times out ends the connection. A value that does not fit raises ValueError.
    """

    def __init__(
        self,
        address: Address,
        *,
        tls: Tls | None = None,
        connect_timeout_s: float = 5,
        request_timeout_s: float = 5,
    ) -> None:
        self._link = Link(address, tls, connect_timeout_s, request_timeout_s)
        self._controls = Controls(self._link)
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

    def read_data_set(self, reference: str) -> dict[str, Value]:
        """Each basic attribute of each member, by reference, from one request."""
        members = self._typed_members(reference)
        data_set = self._link.call(
            reference, lib.IedConnection_readDataSetValues, _checked(reference), None
        )
        if not data_set:
            raise Iec61850Error(reference, "malformed message")
        values = python_value(lib.ClientDataSet_getValues(data_set))
        lib.ClientDataSet_destroy(data_set)
        if not isinstance(values, tuple) or len(values) != len(members):
            raise Iec61850Error(reference, "the data set has changed")
        leaves: dict[str, Value] = {}
        for (member, attribute), value in zip(members, values, strict=True):
            name_leaves(member, attribute, value, leaves)
        return leaves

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
            listed = self._link.call(
                data_set, lib.IedConnection_getDataSetDirectory, _checked(data_set), None
            )
            parts = [entry.rstrip("]").rpartition("[") for entry in take_strings(listed)]
            self._members[data_set] = tuple((reference, fc) for reference, _, fc in parts)
        return self._members[data_set]

    def subscribe(
        self,
        data_set: str,
        on_report: Callable[[Report], None],
        *,
        integrity_ms: int = 0,
        buffered: bool | None = None,
    ) -> str:
        """Take a free report block of this data set until the connection ends; returns its name.

        Unbuffered blocks are tried first, unless `buffered` says which kind. A backlog is thrown
        away, and the first report is complete. `on_report` runs on the client's thread, where it
        must make no request.
        """
        members = self._typed_members(data_set)
        node = data_set.partition(".")[0]
        failure = Iec61850Error(data_set, "no free report block")
        for fc in {None: ("RP", "BR"), False: ("RP",), True: ("BR",)}[buffered]:
            for block in self._blocks(node, fc):
                try:
                    leaves = self.read_leaves(block, fc)
                    state = {leaf.rpartition(".")[2]: value for leaf, value in leaves.items()}
                    reported = str(state.get("DatSet")).replace("$", ".")
                    if reported == data_set and not state.get("RptEna"):
                        self._reserve(block, fc, state, integrity_ms)
                        self._enable(block, fc, state, _report_reader(members, on_report))
                        return block
                except Iec61850Error as error:
                    if not self.connected:
                        raise
                    failure = error
        raise failure

    def close(self) -> None:
        """End the connection. Another thread's request fails, and no handler runs afterwards."""
        self._link.close()

    def __exit__(self, *_: object) -> None:
        self.close()

    def _typed_members(self, data_set: str) -> list[tuple[str, Attribute]]:
        return [(member, self.type_of(member, fc)) for member, fc in self.members_of(data_set)]

    def _blocks(self, node: str, fc: str) -> list[str]:
        try:
            return [f"{node}.{block.name}" for block in self.type_of(node, fc).children]
        except Iec61850Error:
            if not self.connected:
                raise
            return []

    def _reserve(self, block: str, fc: str, state: dict[str, Value], integrity_ms: int) -> None:
        if "Resv" in state:
            self.write(f"{block}.Resv", fc, True)
        settings = {
            "ResvTms": _RESERVED_S,
            "TrgOps": _EVERY_TRIGGER,
            "OptFlds": _SEQUENCE_AND_REASON,
            "IntgPd": integrity_ms,
        }
        for name, value in settings.items():
            if state.get(name, value) != value:
                with suppress(Iec61850Error):  # a device may have fixed it; enabling will tell
                    self.write(f"{block}.{name}", fc, value)
        if "PurgeBuf" in state:
            self.write(f"{block}.PurgeBuf", fc, True)

    def _enable(
        self, block: str, fc: str, state: dict[str, Value], read: Callable[[int, int], None]
    ) -> None:
        node, _, name = block.partition(".")
        c_name, report_id = f"{node}.{fc}.{name}".encode(), str(state.get("RptID") or "").encode()
        handler = callback("v:pp", read)
        with self._link.request(block) as handle:
            self._link.cleanup.callback(lambda: handler)  # keeps it alive
            lib.IedConnection_installReportHandler(handle, c_name, report_id or None, handler, None)
        try:
            self.write(f"{block}.RptEna", fc, True)
        except Iec61850Error:
            with self._link.request(block) as handle:
                lib.IedConnection_uninstallReportHandler(handle, c_name)
            raise
        with suppress(Iec61850Error):  # not every device offers interrogation
            self.write(f"{block}.GI", fc, True)


def _report_reader(
    members: list[tuple[str, Attribute]], on_report: Callable[[Report], None]
) -> Callable[[int, int], None]:
    def read(_: int, report: int) -> None:
        if not (values := lib.ClientReport_getDataSetValues(report)):
            return
        leaves: dict[str, Value] = {}
        included = 0
        for index, (member, attribute) in enumerate(members):
            # The element is looked up first: only that call checks the index.
            element = lib.MmsValue_getElement(values, index)
            if element and lib.ClientReport_getReasonForInclusion(report, index):
                name_leaves(member, attribute, python_value(element), leaves)
                included += 1
        on_report(Report(leaves, included == len(members)))

    return read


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
