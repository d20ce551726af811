import numpy as np
import pytest

from priorcast.core.packing import BLOCK, pack, room_for, unpack

RNG = np.random.default_rng(0)
ROW = RNG.normal(size=BLOCK)
ODD = [0.0, -0.0, np.nan, np.inf, -np.inf, 5e-324, -5e-324, 1.7e308, 1.0, -1.0, 0.5, 2.0**-1022]
WORDS = {
    "nothing": np.zeros(0),
    "zeros": np.zeros(3 * BLOCK),
    "any bits": RNG.integers(0, 2**64, 50 * BLOCK, np.uint64),
    "small integers": RNG.integers(0, 4, 50 * BLOCK, np.uint64),
    "odd floats": RNG.choice(ODD, 50 * BLOCK),
    "sparse": RNG.normal(size=50 * BLOCK) * (RNG.random(50 * BLOCK) < 0.3) + 0.0,
    "runs": RNG.normal(size=160).repeat(5),
    "repeats near and far": np.concatenate([ROW, ROW, np.zeros(31 * BLOCK), ROW, -ROW] * 2),
}


@pytest.mark.parametrize("name", WORDS)
def test_every_bit_comes_back(name):
    words = WORDS[name].view(np.uint64)
    packed = pack(words)
    assert len(packed) <= 8 * room_for(len(words))
    np.testing.assert_array_equal(unpack(packed, len(words)), words)


def test_the_stored_form_is_as_described():
    """The bits are written out here from the module's description, for 1 and then fifteen -1.5."""
    words = np.array([0.0] * BLOCK + ([1.0] + [-1.5] * 15) * 2).view(np.uint64)
    empty, repeat = [(0, 2)], [(1, 2), (0, 5)]
    runs = [(3, 2), (0b11, 16), (1023, 11), (51, 6), (1, 6), (0b00, 2), (0b11, 2)]
    bits = "".join(f"{value:0{width}b}"[::-1] for value, width in empty + runs + repeat)
    assert pack(words) == 2 * int(bits[::-1], 2).to_bytes(8, "little")  # a word, and its sum


def test_damage_is_refused():
    words = np.concatenate([WORDS["sparse"], WORDS["runs"]]).view(np.uint64)
    packed = pack(words)
    for at in range(0, len(packed), 7):
        changed = packed[:at] + bytes([packed[at] ^ 0x10]) + packed[at + 1 :]
        for damaged in (changed, packed[:at], packed + bytes(8)):
            with pytest.raises(ValueError, match=r"damaged|multiple"):
                unpack(damaged, len(words))
