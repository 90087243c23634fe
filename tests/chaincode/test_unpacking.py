import copy
import pickle
from typing import NamedTuple

import pytest
from pydantic import TypeAdapter

from deltagrid_chaincode.unpacking import unpacks_through


@unpacks_through("second")
class Grown(NamedTuple):
    first: int
    second: int = 2
    later: int = 0

    @property
    def total(self):
        return self.first + self.second + self.later


def test_a_grown_record_is_still_the_tuple_that_was_released():
    record = Grown(1, later=7)
    first, second = record
    assert (first, second, len(record), record[-1]) == (1, 2, 2, 2)
    assert (record, hash(record), Grown._fields) == ((1, 2), hash((1, 2)), ("first", "second"))
    assert Grown._make([3, 4]) == Grown(3, 4) == TypeAdapter(Grown).validate_json("[3, 4]")
    assert TypeAdapter(Grown).dump_json(record) == b"[1,2]"


def test_its_later_fields_are_kept_but_not_compared():
    record = Grown(1, 2, 7)
    assert (record.total, Grown(1).later) == (10, 0)
    assert record == Grown(1) != Grown(2)
    assert record._replace(first=5).total == 14
    assert record._asdict() == {"first": 1, "second": 2}
    assert record._replace(later=0).total == 3
    assert pickle.loads(pickle.dumps(record)).later == copy.deepcopy(record).later == 7
    assert repr(record) == "Grown(first=1, second=2, later=7)"


def test_it_is_as_strict_as_any_named_tuple():
    with pytest.raises(AttributeError):
        Grown(1).second = 3
    with pytest.raises(ValueError, match="third"):
        Grown(1)._replace(third=3)
    with pytest.raises(TypeError):
        Grown(later=1)
