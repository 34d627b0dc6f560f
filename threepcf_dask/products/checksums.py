"""The checksums of the FITS standard, taken a block at a time."""

from collections.abc import Iterable

import numpy as np

ALL_ONES = 2**32 - 1  # the sum of a sound header and its data
_PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")


def word_sum(pieces: Iterable[bytes], start: int = 0) -> int:
    """The ones' complement sum of big-endian words. Each piece is padded to whole words."""
    for piece in pieces:
        start += int(np.frombuffer(piece + bytes(-len(piece) % 4), ">u4").sum(dtype=np.uint64))
    return start and (start - 1) % ALL_ONES + 1


def complement_as_text(total: int) -> bytes:
    """The 16 letters and digits that bring a sum to all ones, in place of as many zeros in the CHECKSUM card."""
    spread = []
    for byte in (ALL_ONES - total).to_bytes(4, "big"):
        quarter, own = ord("0") + byte // 4, []
        for first, second in ((quarter + byte % 4, quarter), (quarter, quarter)):
            while first in _PUNCTUATION or second in _PUNCTUATION:
                first, second = first + 1, second - 1
            own += [first, second]
        spread.append(own)
    text = bytes(own[word] for word in range(4) for own in spread)
    return text[-1:] + text[:-1]  # the card's value begins one byte before a word
