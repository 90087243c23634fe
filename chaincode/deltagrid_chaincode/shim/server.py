"""The gRPC service that a peer connects to, over mutual TLS."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

import grpc
from fabric_protos.peer.chaincode_shim_pb2 import ChaincodeMessage

from .stream import Handler, converse

__all__ = ["ServiceTls", "serving"]

_CONCURRENT_TRANSACTIONS = 16
_CONNECTIONS = 4
_MAX_MESSAGE_BYTES = 100 * 2**20
_OPTIONS = (
    ("grpc.so_reuseport", 0),
    ("grpc.max_receive_message_length", _MAX_MESSAGE_BYTES),
    ("grpc.http2.min_ping_interval_without_data_ms", 5000),  # the peer pings an idle stream
    ("grpc.keepalive_permit_without_calls", 1),
)


class ServiceTls(NamedTuple):
    """The service's TLS files, in PEM. Only clients certified by `authority` are served."""

    key: bytes
    certificate: bytes
    authority: bytes


@contextmanager
def serving(address: str, tls: ServiceTls, package_id: str, handler: Handler) -> Iterator[None]:
    """Serve the handler to a peer until the context ends. Raises OSError if it cannot listen."""
    with (
        ThreadPoolExecutor(_CONCURRENT_TRANSACTIONS) as workers,
        ThreadPoolExecutor(_CONNECTIONS) as streams,
    ):
        connect = grpc.stream_stream_rpc_method_handler(
            lambda incoming, _: converse(package_id, handler, workers, incoming),
            request_deserializer=ChaincodeMessage.FromString,
            response_serializer=ChaincodeMessage.SerializeToString,
        )
        service = grpc.method_handlers_generic_handler("protos.Chaincode", {"Connect": connect})
        server = grpc.server(streams, [service], options=_OPTIONS)
        credentials = grpc.ssl_server_credentials(
            [(tls.key, tls.certificate)], tls.authority, require_client_auth=True
        )
        try:
            server.add_secure_port(address, credentials)
        except RuntimeError:
            raise OSError(f"cannot listen on {address}") from None
        server.start()
        try:
            yield
        finally:
            server.stop(grace=None).wait()
