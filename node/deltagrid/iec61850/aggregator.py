"""A home's MMS server, from which a round's leader collects the signed reading."""

import logging
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType

from deltagrid_network.addresses import Address

from ..model.status import HomeStatus
from .binding import AddCause, Caller, RefusedError, Server, Tls, Value, certificate_der
from .certificates import Identity
from .model import LogicalNode
from .site_model import domain, reading_reference, reading_values, site_model, status_values

__all__ = ["Aggregator"]

_log = logging.getLogger(__name__)

_NOBODY: Mapping[str, bytes] = MappingProxyType({})
_NO_ROLE = "", b""


class Aggregator:
    """A home's MMS server, which offers its signed reading and its status.

    It accepts only mutual TLS, and listens from the first call of `trust`. Members can only read.

    `on_collected` gets the id of a member that reads the signed reading, before that member has its
    answer. It and the operators' handlers run on the server's thread and hold up every other call:
    they may call this object, but must not wait for a thread that does.
    """

    def __init__(
        self,
        member_id: str,
        listen: Address,
        identity: Identity,
        *,
        on_collected: Callable[[str], None],
        extra_nodes: Sequence[LogicalNode] = (),
    ) -> None:
        self._identity = identity
        self._on_collected = on_collected
        self._domain = domain(member_id)
        data = reading_reference(member_id).rpartition(".")[0]
        self._holders_of_reading = data, data.partition(".")[0]
        self._server = Server(site_model(member_id, extra_nodes), listen, tls=self._tls({}))
        self._server.on_read(self._read)
        self._server.limit_reports(lambda caller: bool(_operator(caller)))
        self.set_values(status_values(None))

    def trust(self, members: Mapping[str, bytes], operators: Mapping[str, bytes] = _NOBODY) -> None:
        """Admit these certificates, by id, and disconnect any other.

        One that cannot be read is logged and left out, so that it shuts nobody else out. Raises
        OSError, naming the address, if the server cannot listen; a later call tries again.
        """
        member_of, operator_of = _by_certificate(members), _by_certificate(operators)
        # The name carries the roles, so a connection keeps them only while they are current.
        names = {
            f"{member_of.get(der, _NO_ROLE)[0]}\n{operator_of.get(der, _NO_ROLE)[0]}": pem
            for der, (_, pem) in (member_of | operator_of).items()
        }
        self._server.trust(self._tls(names))
        self._server.start()

    def use_identity(self, identity: Identity) -> None:
        """Show this certificate from the next call of `trust`."""
        self._identity = identity

    def publish_reading(self, signed_reading: bytes | None) -> None:
        self.set_values(reading_values(signed_reading or b""))

    def update(self, status: HomeStatus) -> None:
        self.set_values(status_values(status))

    def set_values(self, values: Mapping[str, Value]) -> None:
        """Set values all at once, by references such as `ZRGL1.Spt.setMag.f`.

        A reference may leave out the domain.
        """
        self._server.update({self._whole(reference): value for reference, value in values.items()})

    def on_operator_write(self, reference: str, handler: Callable[[Value, str], None]) -> None:
        """Let operators write a setting. `handler` gets the value and the operator's id, and
        refuses by raising ValueError or RefusedError."""
        self._server.on_write(self._whole(reference), _for_operators(reference, handler))

    def on_operator_control(self, reference: str, handler: Callable[[Value, str], None]) -> None:
        """Let operators command a control. `handler` works as in `on_operator_write`."""
        self._server.on_control(self._whole(reference), _for_operators(reference, handler))

    def close(self) -> None:
        self._server.close()

    def _tls(self, trusted: Mapping[str, bytes]) -> Tls:
        return Tls(self._identity.certificate_pem, self._identity.key_pem, trusted)

    def _whole(self, reference: str) -> str:
        return reference if "/" in reference else f"{self._domain}/{reference}"

    def _read(self, reference: str, fc: str, caller: Caller) -> None:
        if reference in self._holders_of_reading and fc == "ST" and (member := _member(caller)):
            try:
                self._on_collected(member)
            except Exception:  # the leader still needs the reading
                _log.exception("could not note that %s collected", member)


def _for_operators(
    reference: str, handler: Callable[[Value, str], None]
) -> Callable[[Value, Caller], None]:
    def guarded(value: Value, caller: Caller) -> None:
        if not (operator := _operator(caller)):
            raise RefusedError(AddCause.NO_ACCESS_AUTHORITY)
        try:
            handler(value, operator)
        except ValueError as error:
            _log.warning("refused %s from %s: %s", reference, operator, error)
            raise RefusedError from None

    return guarded


def _by_certificate(pems: Mapping[str, bytes]) -> dict[bytes, tuple[str, bytes]]:
    """Each id and PEM, by the certificate's DER form. If two ids share one, the first wins."""
    holders: dict[bytes, tuple[str, bytes]] = {}
    for holder, pem in pems.items():
        try:
            holders.setdefault(certificate_der(pem), (holder, pem))
        except ValueError as error:
            _log.warning("%s cannot connect: %s", holder, error)
    return holders


def _member(caller: Caller) -> str:
    return (caller.name or "").partition("\n")[0]


def _operator(caller: Caller) -> str:
    return (caller.name or "").partition("\n")[2]
