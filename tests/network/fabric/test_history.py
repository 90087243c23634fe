"""What a home believes of its neighbours' blocks, and how it keeps them, on recorded channels."""

import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from fabric_protos.common.common_pb2 import Block

from deltagrid_network.audit.export_file import read_records
from deltagrid_network.fabric import block_files
from deltagrid_network.fabric.block_files import BlockFiles, write_blocks
from deltagrid_network.fabric.errors import PeerUnreachableError
from deltagrid_network.fabric.history import History
from deltagrid_network.fabric.orderer_data import OrdererData
from deltagrid_network.fabric.profile import Endpoint

SAMPLES = Path(__file__).parents[2] / "formats"


@pytest.fixture(params=["raft", "smartbft"])
def blocks(request):
    with (SAMPLES / f"fabric-{request.param}-v1.blocks").open("rb") as file:
        return [Block.FromString(record) for record in read_records(file)]


def followed(genesis, blocks, newest):
    history = History.beginning(genesis.SerializeToString())
    source = SimpleNamespace(endpoint=Endpoint("d", "d:1", b""), block=blocks.__getitem__)
    history.follow(source, newest)
    return history


def test_every_configuration_is_found(blocks):
    history = followed(blocks[0], blocks, blocks[-1])
    sequences = [each.membership.sequence for each in history.configurations]
    assert len(sequences) > 1
    assert sequences == list(range(len(sequences)))
    assert history.since(1) == history.configurations
    assert history.since(history.latest.number + 1) == [history.latest]
    assert history.since(history.latest.number) == history.configurations[-2:]


def test_a_peer_cannot_claim_blocks_that_no_orderer_signed(blocks):
    blocks[-1].header.number += 1000
    with pytest.raises(PeerUnreachableError, match="signature"):
        followed(blocks[0], blocks, blocks[-1])


def test_a_peer_cannot_alter_a_configuration(blocks):
    number = followed(blocks[0], blocks, blocks[-1]).latest.number
    blocks[number].data.data[0] = blocks[0].data.data[0]
    with pytest.raises(PeerUnreachableError, match="does not match its hash"):
        followed(blocks[0], blocks, blocks[-1])


def test_blocks_are_read_across_files_and_up_to_a_torn_one(blocks, tmp_path, monkeypatch):
    monkeypatch.setattr(block_files, "_FILE_BYTES", 20_000)
    write_blocks(folder := tmp_path / "chain", blocks)
    paths, files = sorted(folder.iterdir()), BlockFiles(folder)
    assert len(paths) > 1
    assert [files.block(number) for number in range(len(blocks))] == blocks
    paths[-1].write_bytes(paths[-1].read_bytes()[:-1])
    assert files.newest() == blocks[-2]


def test_a_copy_of_an_orderers_folder_is_told_from_the_original(tmp_path):
    data, copy = (OrdererData(SimpleNamespace(data=tmp_path / name)) for name in "ab")
    assert not data.is_copy
    data.seal()
    assert not data.is_copy
    time.sleep(1.1)  # the seal counts whole seconds
    shutil.copytree(data.folder, copy.folder)
    assert copy.is_copy
    assert not data.is_copy
