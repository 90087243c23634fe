"""Cut and altered GOOSE frames: each is refused, or read as another stack reads it."""

import random
import struct

import pytest
from open61850 import goose

from deltagrid.iec61850.binding import Dbpos, GooseMessage, Quality, Timestamp
from deltagrid.iec61850.binding._frames import decode_frame, encode_frame
from deltagrid.iec61850.binding.values import decode

ETHERNET = bytes.fromhex("010ccd010001 020000000001 88b8")
VALUES = 4000.5, -300, True, Quality.GOOD, ((230.25,), Dbpos.ON, Timestamp(5.5)), "x" * 130, 2**40
MESSAGE = GooseMessage("LD/LLN0$GO$a", "LD/LLN0$s", "id", 7, 3, 300, 2, 1000, 2000, False, VALUES)
FRAME = encode_frame(MESSAGE)


def numbers(values):
    """Each plain number by its place, from our values or from open61850's."""
    for place, value in enumerate(values):
        value = getattr(value, "members", getattr(value, "value", value))
        if isinstance(value, tuple | list):
            yield from (((place, *inner), number) for inner, number in numbers(value))
        elif type(values[place]).__name__ in ("int", "float", "IntData", "UIntData", "FloatData"):
            yield (place,), struct.pack(">f", value) if isinstance(value, float) else value


def test_a_whole_frame_is_read_with_or_without_padding():
    assert decode_frame(FRAME) == decode_frame(FRAME + bytes(9)) == MESSAGE


def test_a_frame_that_is_cut_anywhere_is_refused_even_if_its_length_agrees():
    for size in range(len(FRAME)):
        for cut in (FRAME[:size], (FRAME[:2] + struct.pack(">H", size) + FRAME[4:])[:size]):
            with pytest.raises(ValueError, match=r"cut short|not a GOOSE"):
                decode_frame(cut)


def test_an_altered_frame_is_refused_or_gives_the_numbers_that_another_stack_finds():
    chance, compared = random.Random(61850), 0
    for _ in range(5000):
        altered = bytearray(FRAME)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(altered))
            altered[at : at + chance.choice((0, 1, 1, 1, 1))] = chance.randbytes(
                chance.random() < 0.9
            )
        try:
            ours = decode_frame(bytes(altered))
        except ValueError:
            continue
        try:
            _, theirs = goose.decode_goose_frame(ETHERNET + altered)
        except ValueError:
            continue
        compared += 1
        assert (ours.st_num, ours.revision) == (theirs.st_num, theirs.conf_rev), altered.hex()
        assert set(numbers(ours.values)) <= set(numbers(theirs.all_data)), altered.hex()
    assert compared > 500


def test_random_bytes_are_refused():
    chance = random.Random(8)
    for _ in range(2000):
        noise = chance.randbytes(chance.randrange(100))
        with pytest.raises(ValueError):
            decode_frame(struct.pack(">HHxxxxBB", 1, len(noise) + 10, 0x61, len(noise)) + noise)


@pytest.mark.parametrize(
    "encoded",
    ["8500", "8600", "8300", "87050b457a0000", "870408457a00", "840100", "8514" + "7f" * 20],
)
def test_a_malformed_value_is_no_number(encoded):
    assert decode(bytes.fromhex(encoded)) == (None,)
