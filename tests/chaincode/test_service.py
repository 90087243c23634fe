"""The contract's own gRPC server, before the client of another implementation."""

import random
import socket
import ssl
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue

import grpc
import pytest
from fabric_protos.peer.chaincode_pb2 import ChaincodeInput
from fabric_protos.peer.chaincode_shim_pb2 import ChaincodeMessage as Message
from fabric_protos.peer.chaincode_shim_pb2_grpc import ChaincodeStub
from fabric_protos.peer.proposal_response_pb2 import Response

from deltagrid.provision.chaincode import serve_handler
from deltagrid_chaincode.shim.stream import Reply
from deltagrid_network.addresses import LOOPBACK, free_port
from deltagrid_network.fabric.home import FabricHome, Placement
from tests.components import wait_until
from tests.runs import COMMAND, deltagrid

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
HEADERS = bytes.fromhex("000000 01 04 00000001")


def new_home(folder):
    return FabricHome.ensure(folder, Placement("a", peer_port=1, chaincode_port=free_port()))


def serve_echo(home):
    port = home.placement.chaincode_port
    return serve_handler(home.folder, port, "echo", lambda _, arguments: Reply(arguments[0]))


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    with serve_echo(home := new_home(tmp_path_factory.mktemp("service"))):
        yield home


@contextmanager
def connected(home, *options):
    """A queue of messages to the service, and the service's messages after it has registered."""
    files = [(home.folder / f"peer/link.{kind}").read_bytes() for kind in ("key", "pem")]
    credentials = grpc.ssl_channel_credentials(home.authority_pem, *files)
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1), *options]
    address, outbox = f"{LOOPBACK}:{home.placement.chaincode_port}", SimpleQueue()
    with grpc.secure_channel(address, credentials, options) as channel:
        answers = ChaincodeStub(channel).Connect(iter(outbox.get, None), timeout=120)
        try:
            assert next(answers).type == Message.REGISTER
            yield outbox, answers
        finally:
            outbox.put(None)


def transaction(txid, argument):
    payload = ChaincodeInput(args=[argument]).SerializeToString()
    return Message(type=Message.TRANSACTION, txid=txid, payload=payload)


def echoed(home, argument):
    with connected(home) as (outbox, answers):
        outbox.put(transaction("only", argument))
        return Response.FromString(next(answers).payload).payload


@pytest.mark.parametrize("window_bytes", [1000, 2**22])
def test_messages_of_every_size_pass_both_ways_whatever_the_window(home, window_bytes):
    sizes = [0, 1, *range(2**14 - 40, 2**14), 2**16, 2**20 + 1, 1_500_000]
    sent = {str(size): random.Random(size).randbytes(size) for size in sizes}
    window = ("grpc.http2.lookahead_bytes", window_bytes), ("grpc.http2.bdp_probe", 0)
    with connected(home, *window) as (outbox, answers):
        for txid, argument in sent.items():
            outbox.put(transaction(txid, argument))
        done = [next(answers) for _ in sent]
        outbox.put(None)
        assert list(answers) == []
        assert answers.code() is grpc.StatusCode.OK
    assert {each.txid: Response.FromString(each.payload).payload for each in done} == sent


@contextmanager
def raw_link(home):
    context = ssl.create_default_context(cadata=home.authority_pem.decode())
    context.verify_flags = ssl.VERIFY_DEFAULT
    context.load_cert_chain(home.folder / "peer/link.pem", home.folder / "peer/link.key")
    link = socket.create_connection((LOOPBACK, home.placement.chaincode_port), 60)
    with context.wrap_socket(link, server_hostname=LOOPBACK) as secured:
        yield secured


def until_closed(link):
    received = b""
    with suppress(ConnectionResetError):
        while more := link.recv(4096):
            received += more
    return received


def test_a_ping_is_answered_and_padding_is_dropped(home):
    message = Message(type=Message.KEEPALIVE, txid="padded").SerializeToString()
    padded = b"\x03\0" + len(message).to_bytes(4) + message + bytes(3)
    last_data = len(padded).to_bytes(3) + bytes.fromhex("00 09 00000001") + padded
    with raw_link(home) as link:
        link.sendall(PREFACE + HEADERS + bytes.fromhex("000008 06 00 00000000") + b"12345678")
        link.sendall(last_data)
        received = until_closed(link)
    assert bytes.fromhex("000008 06 01 00000000") + b"12345678" in received
    assert len(message).to_bytes(5) + message in received


@pytest.mark.parametrize(
    "sent",
    [
        b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n",
        PREFACE + bytes.fromhex("000001 04 00 00000000 00"),  # a sixth of a setting
        PREFACE + HEADERS + bytes.fromhex("000005 00 00 00000001 00ffffffff"),  # 4 GB to come
        PREFACE + HEADERS + bytes.fromhex("000005 00 00 00000001 0100000000"),  # compressed
        PREFACE + HEADERS + bytes.fromhex("000006 00 00 00000001 0000000001ff"),  # no message
        PREFACE + HEADERS + bytes.fromhex("000000 01 04 00000003"),  # a second call
        PREFACE + HEADERS + bytes.fromhex("000004 03 00 00000001 00000008"),  # cancelled
    ],
)
def test_a_client_that_errs_is_hung_up_on_and_the_service_goes_on(home, sent):
    with raw_link(home) as link:
        link.sendall(sent)
        until_closed(link)
    assert echoed(home, b"still here") == b"still here"


def test_a_silent_client_holds_up_no_other(home):
    with socket.create_connection((LOOPBACK, home.placement.chaincode_port)):
        assert echoed(home, b"served") == b"served"


def test_a_service_stops_while_connected_and_its_port_is_free_at_once(tmp_path):
    home = new_home(tmp_path)
    (service := serve_echo(home)).__enter__()
    with connected(home) as (_, answers):
        with pytest.raises(OSError, match=r"cannot listen on .* in use"), serve_echo(home):
            pass
        service.__exit__(None, None, None)
        with pytest.raises(grpc.RpcError):
            next(answers)
    with serve_echo(home):
        assert echoed(home, b"again") == b"again"


def test_the_command_serves_without_the_large_libraries_until_it_is_stopped(tmp_path):
    home = new_home(tmp_path)

    def is_listening():
        with socket.socket() as link:
            return link.connect_ex((LOOPBACK, home.placement.chaincode_port)) == 0

    with subprocess.Popen([*COMMAND, "network", "chaincode", home.folder]) as service:
        try:
            wait_until(is_listening, 120)
            with connected(home) as (outbox, answers):
                outbox.put(transaction("unknown", b"no such query"))
                assert Response.FromString(next(answers).payload).status == 400
            loaded = Path(f"/proc/{service.pid}/maps").read_text()
        finally:
            service.terminate()
    assert service.returncode == 0
    assert [n for n in ("/grpc/", "/cryptography/", "/pydantic_core/") if n in loaded] == []


def test_the_command_names_a_folder_that_is_no_homes(tmp_path):
    ran = deltagrid("network", "chaincode", tmp_path)
    assert ran.code == 1
    assert f"{tmp_path}: is not a home's Fabric folder" in ran.err
