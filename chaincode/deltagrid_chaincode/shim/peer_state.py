"""The contract's State on a peer. A request costs more than most of a round, so they are few."""

from collections.abc import Callable, Iterator, Sequence

from fabric_protos.ledger.queryresult.kv_query_result_pb2 import KV
from fabric_protos.peer import chaincode_shim_pb2 as shim
from fabric_protos.peer.chaincode_pb2 import ChaincodeAdditionalParams
from fabric_protos.peer.chaincode_shim_pb2 import ChaincodeMessage as _Message
from google.protobuf.message import Message

__all__ = ["PeerState"]


class PeerState:
    """One transaction's State. `batches` says what the peer takes in one request.

    Reads never show the transaction's own writes, so a value is fetched once, and writes can wait.
    """

    def __init__(
        self, ask: Callable[[int, Message], bytes], batches: ChaincodeAdditionalParams
    ) -> None:
        self._ask = ask
        self._batches = batches
        self._values: dict[str, bytes] = {}
        self._writes: dict[str, bytes | None] = {}  # None deletes the key

    def get(self, key: str) -> bytes | None:
        if key not in self._values:
            self._values[key] = self._ask(_Message.GET_STATE, shim.GetState(key=key))
        return self._values[key] or None

    def read_ahead(self, keys: Sequence[str]) -> None:
        batches = self._batches
        if batches.use_get_multiple_keys and 1 < len(keys) <= batches.max_size_get_multiple_keys:
            answer = self._ask(_Message.GET_STATE_MULTIPLE, shim.GetStateMultiple(keys=keys))
            values = shim.GetStateMultipleResult.FromString(answer).values
            self._values.update(zip(keys, values, strict=True))

    def scan(self, first_key: str, end_key: str) -> Iterator[tuple[str, bytes]]:
        request = shim.GetStateByRange(startKey=first_key, endKey=end_key)
        page = shim.QueryResponse.FromString(self._ask(_Message.GET_STATE_BY_RANGE, request))
        while True:
            for result in page.results:
                entry = KV.FromString(result.resultBytes)
                yield entry.key, entry.value
            if not page.has_more:  # the peer closes a range at its end, or with the transaction
                return
            following = self._ask(_Message.QUERY_STATE_NEXT, shim.QueryStateNext(id=page.id))
            page = shim.QueryResponse.FromString(following)

    def put(self, key: str, value: bytes) -> None:
        self._writes[key] = value

    def delete(self, key: str) -> None:
        self._writes[key] = None

    def send_writes(self) -> None:
        """Hand the peer all that was put and deleted."""
        if self._batches.use_write_batch:
            records = [_write_record(*write) for write in self._writes.items()]
            size = self._batches.max_size_write_batch
            for first in range(0, len(records), size):
                batch = shim.WriteBatchState(rec=records[first : first + size])
                self._ask(_Message.WRITE_BATCH_STATE, batch)
            return
        for key, value in self._writes.items():
            if value is None:
                self._ask(_Message.DEL_STATE, shim.DelState(key=key))
            else:
                self._ask(_Message.PUT_STATE, shim.PutState(key=key, value=value))


def _write_record(key: str, value: bytes | None) -> shim.WriteRecord:
    kind = shim.WriteRecord.DEL_STATE if value is None else shim.WriteRecord.PUT_STATE
    return shim.WriteRecord(key=key, value=value, type=kind)
