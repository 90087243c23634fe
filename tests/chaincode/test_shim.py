"""The shim before a real peer, serving a handler of these tests' own as a second chaincode."""

import json
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing

import grpc
import pytest
from fabric_protos.peer import chaincode_shim_pb2 as shim
from fabric_protos.peer.chaincode_shim_pb2_grpc import ChaincodeStub

from deltagrid.provision.chaincode import serve_handler
from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.refusal import Reason, RefusalError
from deltagrid_chaincode.shim.stream import PeerError, Reply, converse
from deltagrid_network.addresses import LOOPBACK, Address, free_port
from deltagrid_network.fabric.admin import Admin, patiently
from deltagrid_network.fabric.errors import EndorseError
from deltagrid_network.fabric.home import FabricHome, Placement
from deltagrid_network.fabric.ledger import FabricLedger
from deltagrid_network.fabric.profile import Profile
from deltagrid_network.ledger import ConflictError
from tests.fabric import running_market

pytestmark = pytest.mark.fabric

SERVICE = "probe"
MEETING = threading.Barrier(8)


def event(number):
    return pb.Event(round=pb.RoundResult(number=number))


def handler(state, arguments):
    name, *rest = (argument.decode() for argument in arguments)
    match name:
        case "write":
            order = json.loads(rest[0])
            list(state.scan(*order["scan"]) if "scan" in order else ())
            for key, value in order["values"].items():
                state.get(key)
                state.delete(key) if value is None else state.put(key, value.encode())
            number = order.get("event")
            return Reply(event=None if number is None else event(number).SerializeToString())
        case "get":
            return Reply(state.get(rest[0]) or b"nothing")
        case "scan":
            return Reply(json.dumps([(k, v.decode()) for k, v in state.scan(*rest)]).encode())
        case "meet":
            MEETING.wait(timeout=25)
            return Reply(state.get(rest[0]))
        case "refuse":
            raise RefusalError(Reason.NOT_ALLOWED, "two lines,\nand ünicode")
        case "rich-query":  # which LevelDB does not answer; State itself offers no way to fail
            state._ask(shim.ChaincodeMessage.GET_QUERY_RESULT, shim.GetQueryResult(query="{}"))
            return Reply(b"the error was taken for an answer")
    raise ValueError(f"no call is named {name}")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    with running_market(tmp_path_factory.mktemp("shim"), "ab", "endorsers = 1") as (_, fabric, _):
        port, organisations = free_port(), [home.organisation for home in fabric.homes]
        fabric.homes[0].link_chaincode(SERVICE, Address(LOOPBACK, port))
        admins = [Admin(home, organisations) for home in fabric.homes]
        with serve_handler(fabric.homes[0].folder, port, SERVICE, handler):
            admins[0].install(SERVICE)
            for admin in admins:
                patiently(lambda admin=admin: admin.approve(1, "1", SERVICE))
            patiently(lambda: admins[0].commit(1, "1", SERVICE))
            yield fabric.homes[0]


@pytest.fixture
def ledger(home):
    profile = Profile.read(home.profile_path)
    own_peer = Profile(profile.signer, profile.peers[:1])
    with closing(FabricLedger(own_peer, chaincode=SERVICE, timeout_s=60)) as ledger:
        patiently(lambda: ledger.evaluate("get", "key"))
        yield ledger


def order(values, **more):
    return "write", json.dumps({"values": values} | more).encode()


def test_a_value_is_written_read_and_deleted(ledger):
    value = "ü" * 300_000
    ledger.submit(*order({"kept": value}))
    assert ledger.evaluate("get", "kept").decode() == value
    ledger.submit(*order({"kept": None}))
    assert ledger.evaluate("get", "kept") == b"nothing"


def test_megabytes_of_writes_arrive_in_several_batches(ledger):
    entries = [[f"batch/{n:04}", f"{n:01000}"] for n in range(1200)]  # a batch holds 1,000
    ledger.submit(*order(dict(entries)))
    assert json.loads(ledger.evaluate("scan", "batch/", "batch0")) == entries


def test_fifty_concurrent_transactions_each_keep_their_own_writes_and_event(ledger):
    def write(n):
        return ledger.submit(*order({f"many/{n}/{k}": f"{n}" for k in range(5)}, event=n))

    with ThreadPoolExecutor(50) as pool:
        committed = list(pool.map(write, range(50)))
        read = list(pool.map(lambda n: ledger.evaluate("get", f"many/{n}/4"), range(50)))
    assert [c.event for c in committed] == [event(n) for n in range(50)]
    assert read == [b"%d" % n for n in range(50)]


def test_transactions_run_side_by_side(ledger):
    values = {f"meet/{n}": str(n) for n in range(MEETING.parties)}
    ledger.submit(*order(values))
    with ThreadPoolExecutor(MEETING.parties) as pool:
        read = pool.map(lambda key: ledger.evaluate("meet", key).decode(), values)
        assert list(read) == list(values.values())


def test_only_a_transaction_with_an_event_delivers_one(ledger):
    silent = ledger.submit(*order({"silent": "1"}))
    loud = ledger.submit(*order({"loud": "1"}, event=7))
    assert ledger.events(silent.block - 1, wait_s=60) == [(loud.block, event(7))]


def test_a_range_is_read_whole_over_several_pages(ledger):
    entries = [[f"page/{n:03}", str(n)] for n in range(450)]  # the peer sends 100 at a time
    ledger.submit(*order(dict(entries)))
    for first, end in [(0, 999), (0, 100), (0, 101), (50, 250), (7, 7), (500, 600)]:
        read = json.loads(ledger.evaluate("scan", f"page/{first:03}", f"page/{end:03}"))
        assert read == entries[first:end]


def test_a_key_that_appears_in_a_scanned_range_is_a_conflict(ledger):
    endorsed = ledger.endorse(*order({"total": "0"}, scan=["phantom/", "phantom0"]))
    ledger.submit(*order({"phantom/1": "1"}))
    with pytest.raises(ConflictError, match="PHANTOM"):
        ledger.commit(*endorsed)


def test_a_refusal_reaches_the_caller_whole(ledger):
    with pytest.raises(RefusalError, match=r"not-allowed: two lines,\nand ünicode$"):
        ledger.submit("refuse", b"")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("crash", "ValueError: no call is named crash"),
        ("rich-query", "PeerError: .*not supported for leveldb"),
    ],
)
def test_a_failure_reaches_the_caller_and_the_service_goes_on(ledger, call, message):
    with pytest.raises(EndorseError, match=message):
        ledger.evaluate(call)
    with pytest.raises(EndorseError, match=message):
        ledger.peers.best().endorse(SERVICE, [call.encode()], ["a"], 60)
    assert ledger.evaluate("get", "key") == b"nothing"


def first_message(home, folder):
    """What the home's contract says to a client with the link certificate from `folder`."""
    files = [(folder / f"peer/link.{kind}").read_bytes() for kind in ("key", "pem") if folder]
    credentials = grpc.ssl_channel_credentials(home.authority_pem, *files)
    address = f"{LOOPBACK}:{home.placement.chaincode_port}"
    with grpc.secure_channel(address, credentials, [("grpc.enable_http_proxy", 0)]) as channel:
        return next(ChaincodeStub(channel).Connect(iter([]), timeout=60))


def test_only_a_client_with_the_homes_certificate_is_served(home, tmp_path):
    assert first_message(home, home.folder).type == shim.ChaincodeMessage.REGISTER
    namesake = FabricHome.ensure(tmp_path, Placement(home.msp_id, peer_port=1, chaincode_port=1))
    for folder in (None, namesake.folder):
        with pytest.raises(grpc.RpcError) as refused:
            first_message(home, folder)
        assert refused.value.code() is grpc.StatusCode.UNAVAILABLE


def test_a_transaction_that_starts_after_its_peer_left_fails_without_waiting():
    left, read = threading.Event(), Future()

    def late(state, _):
        try:
            state.get("key")
        except PeerError as error:
            read.set_result(str(error))
        return Reply()

    call = shim.ChaincodeMessage(type=shim.ChaincodeMessage.TRANSACTION, txid="late")
    with ThreadPoolExecutor(1) as workers:
        workers.submit(left.wait)
        list(converse("package", late, workers, iter([call])))
        left.set()
    assert read.result(0) == "the peer has disconnected"
