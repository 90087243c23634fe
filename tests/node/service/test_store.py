import pickle
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from deltagrid.agent.backlog import Backlog, MeteredSlot
from deltagrid.agent.metering import SlotMeter
from deltagrid.agent.packed_slots import packed
from deltagrid.devices.site import Metering
from deltagrid.model.errors import InputError
from deltagrid.service.store import Checkpoint, Store, encode

FORMATS = Path(__file__).parents[2] / "formats"
SLOTS = [MeteredSlot(n, n % 999, 5000 + n % 77, 30, 10, n % 50 == 0) for n in range(10_000)]


def checkpoint(stored_slots):
    backlog = Backlog(10**6, end_slot=len(SLOTS))
    return encode(Checkpoint("a", "", 0, Metering(SlotMeter(60)), backlog, stored_slots))


def test_a_long_backlog_comes_back_from_the_table(tmp_path):
    with closing(Store(tmp_path, durable=False)) as store:
        store.save(checkpoint(9000), [*SLOTS, SLOTS[-1]._replace(others_milliwh={"car": 5})])
        slots = store.load().backlog.slots
        assert (slots, slots[-1].heater_milliwh) == (SLOTS[1000:], 15)
        store.save(checkpoint(10_001), [])
        with pytest.raises(InputError, match="is damaged"):
            store.load()


def test_a_long_history_is_small_and_still_a_sequence():
    history = pickle.loads(sent := pickle.dumps(packed(map(tuple, SLOTS))))
    assert len(sent) < 15 * len(SLOTS)
    assert (len(history), list(history), history[-1]) == (len(SLOTS), SLOTS, SLOTS[-1])
    assert (history[4096], history[4090:4100]) == (SLOTS[4096], SLOTS[4090:4100])


@pytest.mark.parametrize("name", ["node-v1-backlog.db", "node-v2.db"])
def test_a_stored_backlog_of_each_version_opens_whole(tmp_path, name):
    shutil.copy(FORMATS / name, tmp_path / "node.db")
    for _ in range(2):  # the second time after any conversion
        with closing(Store(tmp_path)) as store:
            backlog = store.load().backlog
        assert [slot.demand_milliwh for slot in backlog.slots] == [5000] * 30
        assert backlog.end_slot == backlog.slots[-1].slot + 1
