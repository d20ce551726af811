"""A lossless packing of 64-bit words, made for a bank's numbers and quick to undo inside a kernel.

General compressors take ten times as long over these, and save less. A bank is mostly rows of one
number for each of 16 members, and a row is often empty, a repeat, or of numbers of a like size.

The packed form is a stream of bits, lowest first, and then a word with the sum of its words.
Each block of 16 words begins with two bits for its kind:

    EMPTY   all are 0
    REPEAT  5 bits: it equals the block that lies one more than so many before it
    SPARSE  16 bits mark the words that are given, and the others are 0
    RUNS    likewise, but each of the others equals the word before it

Before the given words come their least exponent (11 bits), the number of low bits that are 0 in
all of them (6), and their width less one (6). Each is then its sign, under what is left of its
magnitude without those two. This is a stored format, and so cannot change.
"""

import numpy as np
from numpy.typing import NDArray

from priorcast.core.jit import inner, kernel, outlined, warm_up

Words = NDArray[np.uint64]

BLOCK = 16
_EMPTY, _REPEAT, _SPARSE, _RUNS = range(4)
_REACH = 32  # blocks, within which a repeat is looked for
_ALL_GIVEN = (1 << BLOCK) - 1
_0, _1, _52, _63 = map(np.uint64, (0, 1, 52, 63))
_MAGNITUDE = np.uint64(2**63 - 1)


def whole_blocks(count: int) -> int:
    """Return the least number of words, from this one up, that can be packed."""
    return count + -count % BLOCK


def room_for(count: int) -> int:
    """Return the most words that so many can take when they are packed."""
    return count + count // BLOCK + 2


def pack(words: Words) -> bytes:
    """Pack whole blocks of words."""
    packed = np.empty(room_for(len(words)), np.uint64)
    return packed[: _pack(words, packed)].tobytes()


def unpack(packed: bytes | memoryview, count: int) -> Words:
    """Return `count` words, or raise ValueError if these are not their packed form."""
    words = np.empty(count, np.uint64)
    if not _unpack(np.frombuffer(packed, np.uint64).copy(), words):
        raise ValueError("the packed numbers are damaged")
    return words


@kernel
def _pack(words: Words, packed: Words) -> int:
    return pack_into(words, packed)


@kernel
def _unpack(packed: Words, words: Words) -> bool:
    return unpack_into(packed, words)


@outlined
def pack_into(words: Words, packed: Words) -> int:
    """Pack words into `room_for` them, and return how much of it they took."""
    at = packed[0] = 0
    for start in range(0, len(words), BLOCK):
        sparse = runs = surplus = 0
        before = _0
        for i in range(BLOCK):
            word = words[start + i]
            sparse, runs = sparse | (word != _0) << i, runs | (word != before) << i
            surplus += (word != _0) - (word != before)
            before = word
        back = _repeated(words, start) if sparse else 0
        if not sparse:
            at = _put(packed, at, _EMPTY, 2)
        elif back:
            at = _put(packed, at, _REPEAT | (back - 1) << 2, 7)
        else:
            kind, given = (_RUNS, runs) if surplus > 0 else (_SPARSE, sparse)
            at = _put(packed, at, kind | given << 2, 2 + BLOCK)
            at = _put_given(packed, at, words[start : start + BLOCK], given)
    end = (at + 63) >> 6
    packed[end] = _sum(packed, end)
    return end + 1


@outlined
def unpack_into(packed: Words, words: Words) -> bool:
    """Fill `words`, and return whether `packed` was whole. No damage can take it out of bounds."""
    at, end = 0, 64 * (len(packed) - 1)
    if end < 0 or _sum(packed, len(packed) - 1) != packed[-1]:
        return False
    for start in range(0, len(words), BLOCK):
        if at >= end:
            return False
        head, block = _signed(_get(packed, at, 41)), words[start : start + BLOCK]
        if head & 3 == _EMPTY:
            for i in range(BLOCK):
                block[i] = _0
            at += 2
        elif head & 3 == _REPEAT:
            source = start - BLOCK * (1 + (head >> 2 & 31))
            if source < 0:
                return False
            for i in range(BLOCK):
                block[i] = words[source + i]
            at += 7
        else:
            given, least = head >> 2 & _ALL_GIVEN, np.uint64(head >> 18 & 2047) << _52
            low, width = np.uint64(head >> 29 & 63), 1 + (head >> 35)
            word, at = _0, at + 41
            if given == _ALL_GIVEN and at + BLOCK * width <= end:  # the usual block has no tests
                for i in range(BLOCK):
                    block[i] = _as_word(_get(packed, at + i * width, width), low, least)
                at += BLOCK * width
                continue
            for i in range(BLOCK):
                if given >> i & 1:
                    if at >= end:
                        return False
                    word, at = _as_word(_get(packed, at, width), low, least), at + width
                elif head & 3 == _SPARSE:
                    word = _0
                block[i] = word
    return (at + 63) >> 6 == len(packed) - 1


@inner
def _as_word(value: np.uint64, low: np.uint64, least: np.uint64) -> np.uint64:
    return ((value >> _1 << low) + least) | value << _63


@inner
def _sum(words: Words, count: int) -> np.uint64:
    total = _0
    for i in range(count):
        total += words[i]
    return total


@inner
def _repeated(words: Words, start: int) -> int:
    """Return how many blocks back the same block lies, or 0."""
    for back in range(1, min(start // BLOCK, _REACH) + 1):
        same = 0
        while same < BLOCK and words[start + same] == words[start - back * BLOCK + same]:
            same += 1
        if same == BLOCK:
            return back
    return 0


@inner
def _put_given(packed: Words, at: int, block: Words, given: int) -> int:
    least, used = _MAGNITUDE, _0
    for i in range(BLOCK):
        if given >> i & 1:
            least = min(least, block[i] & _MAGNITUDE)
    least = least >> _52 << _52
    for i in range(BLOCK):
        if given >> i & 1:
            used |= (block[i] & _MAGNITUDE) - least
    low, width = 0, 64
    while low < 63 and not used & _1:
        low, used = low + 1, used >> _1
    while width > 1 and not used >> np.uint64(width - 2):
        width -= 1
    at = _put(packed, at, _signed(least >> _52) | low << 11 | (width - 1) << 17, 23)
    for i in range(BLOCK):
        if given >> i & 1:
            rest = ((block[i] & _MAGNITUDE) - least) >> np.uint64(low)
            at = _put(packed, at, _signed(rest << _1 | block[i] >> _63), width)
    return at


@inner
def _signed(word: np.uint64) -> int:
    return np.int64(word)  # type: ignore[return-value]


@inner
def _put(packed: Words, at: int, value: int, width: int) -> int:
    """Add a value of this width to the end of the stream, and return the new end."""
    bits, shift = np.uint64(value), np.uint64(at & 63)
    packed[at >> 6] |= bits << shift
    packed[(at >> 6) + 1] = bits >> _1 >> (_63 - shift)
    return at + width


@inner
def _get(packed: Words, at: int, width: int) -> np.uint64:
    word, shift = np.uint64(at >> 6), np.uint64(at & 63)
    bits = packed[word] >> shift | packed[word + _1] << _1 << (_63 - shift)
    return np.uint64(bits & ~_0 >> np.uint64(64 - width))


@warm_up
def _exercise() -> None:
    unpack(pack(np.ones(BLOCK, np.uint64)), BLOCK)
