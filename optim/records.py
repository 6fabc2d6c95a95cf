"""Named fields that compiled code can change in place.

Kernels are handed named tuples, whose own fields cannot be assigned. Whatever changes during a search is
therefore kept in a NumPy record, which numba passes by reference.
"""

import mmap
from typing import Any

import numpy as np

from tmasim.optim.jit import Record


def record_type(**fields: Any) -> np.dtype:
    """The type of a record with these fields, each given as `int`, `float` or (type, shape)."""
    return np.dtype((np.record, list(fields.items())))


def new_record(kind: np.dtype) -> Record:
    """One record, with every field zero."""
    return np.zeros(1, kind)[0]


def workspace(shape: int | tuple[int, ...], kind: Any = float) -> np.ndarray:
    """A large array of zeros of which little may be used. Only the pages that are written take memory."""
    count = int(np.prod(shape))
    pages = mmap.mmap(-1, max(count * np.dtype(kind).itemsize, 1), access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, kind, count).reshape(shape)
