"""Remembered results for pairs of things, looked up by the thousand."""

from hashlib import blake2b

import numpy as np
from numpy.typing import ArrayLike

from tmasim.optim.jit import Ints

_SLOTS = 1 << 17


def digest(label: str, *arrays: ArrayLike) -> int:
    """A key for these values. Unlike `hash`, it is the same in every process."""
    content = b"".join([label.encode(), *(np.asarray(one).tobytes() for one in arrays)])
    return int.from_bytes(blake2b(content, digest_size=8).digest(), signed=True)


class PairCache:
    """Two whole numbers for each pair of 64-bit keys. A pair has one slot, and displaces what was in it."""

    def __init__(self) -> None:
        self._rows = np.zeros((_SLOTS, 4), np.int64)

    def get(self, first: Ints, second: Ints) -> tuple[np.ndarray, Ints]:
        """Whether each pair is known, and a row of values that means nothing where it is not."""
        rows = self._rows.take(_slots(first, second), axis=0)
        return (rows[:, 0] == first) & (rows[:, 1] == second), rows[:, 2:]

    def put(self, first: Ints, second: Ints, values: Ints) -> None:
        self._rows[_slots(first, second)] = np.column_stack([first, second, values])


def _slots(first: Ints, second: Ints) -> Ints:
    """The keys are hashes already. One is shifted so that a pair and its reverse differ."""
    return (first ^ (second >> 20)) & (_SLOTS - 1)
