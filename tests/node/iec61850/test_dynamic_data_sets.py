"""Data sets that another stack's client creates on our server."""

import queue
import struct
from contextlib import ExitStack
from dataclasses import replace

import pytest
from open61850 import ber, mms
from open61850.data import VisibleStringData
from open61850.mms import rcb
from open61850.mms.errors import MmsError
from open61850.mms.pdu import encode_object_name

from deltagrid.iec61850.binding import Client, Server
from deltagrid.iec61850.model import DynamicDataSets
from tests.node.iec61850.sample_ied import POWER, TOTALS, model, new_address

BLOCK = mms.ObjectName("LLN0$RP$urcb01", "TestLD")
MEMBER = mms.ObjectName("MMXU1$MX$TotW", "TestLD")
PERSISTENT, FLEETING = mms.ObjectName("LLN0$Mine", "TestLD"), b"\x82\x04Mine"
DEFINE, READ = 0xAB, 0xA4


@pytest.fixture
def serve():
    with ExitStack() as stack:
        yield lambda allowed: stack.enter_context(
            Server(replace(model(), dynamic_data_sets=allowed), new_address()).start()
        )


def define(client, name, size=1):
    member = ber.encode_tlv(0x30, ber.encode_tlv(0xA0, encode_object_name(MEMBER)))
    client.request(ber.encode_tlv(DEFINE, name + ber.encode_tlv(0xA0, member * size)))


def assign(client, reference):
    client.write(mms.ObjectName(f"{BLOCK.item}$DatSet", "TestLD"), VisibleStringData(reference))


def test_a_client_creates_a_set_and_gets_its_reports(serve):
    server, messages = serve(DynamicDataSets(1, 2)), queue.Queue()
    with mms.MmsClient.connect(*server.address, on_information_report=messages.put) as client:
        with pytest.raises(MmsError):
            define(client, encode_object_name(PERSISTENT), size=3)
        define(client, encode_object_name(PERSISTENT))
        with pytest.raises(MmsError):
            define(client, encode_object_name(mms.ObjectName("LLN0$More", "TestLD")))
        assign(client, "TestLD/LLN0$Mine")
        rcb.enable(client, BLOCK)
        server.update({f"{POWER}.mag.f": 12.5})
        while "12.5" not in str(mms.decode_report(messages.get(timeout=30)).entries):
            pass
    with Client(server.address, request_timeout_s=30) as ours:
        assert (ours.is_dynamic("TestLD/LLN0.Mine"), ours.is_dynamic(TOTALS)) == (True, False)


def test_a_non_persistent_set_is_read_where_no_block_can_be_given_it(serve):
    server = serve(DynamicDataSets(reportable=False))
    server.update({f"{POWER}.mag.f": 12.5})
    read = ber.encode_tlv(READ, ber.encode_tlv(0xA1, ber.encode_tlv(0xA1, FLEETING)))
    for _ in range(2):
        with mms.MmsClient.connect(*server.address) as client:
            define(client, FLEETING)
            assert struct.pack(">f", 12.5) in client.request(read).content
            with pytest.raises(MmsError):
                assign(client, "@Mine")


def test_a_non_persistent_set_never_stays_in_a_block_after_its_client(serve):
    server = serve(DynamicDataSets(reportable=True))
    with mms.MmsClient.connect(*server.address) as client:
        with pytest.raises(MmsError):
            define(client, FLEETING)
        with pytest.raises(MmsError):
            assign(client, "@Mine")
    with Client(server.address, request_timeout_s=30) as ours:
        assert ours.subscribe(TOTALS, lambda _: None).startswith("TestLD/LLN0.urcb")


def test_a_model_that_allows_none_refuses_them(serve):
    with mms.MmsClient.connect(*serve(None).address) as client:
        for name in (encode_object_name(PERSISTENT), FLEETING):
            with pytest.raises(MmsError):
                define(client, name)
