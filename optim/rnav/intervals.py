"""A set of whole seconds for each of several owners, as intervals in two flat arrays."""

from typing import NamedTuple

import numpy as np

from tmasim.optim.jit import NEVER, Ints


class Intervals(NamedTuple):
    """Each owner's intervals are in order and include their ends. No two of them overlap."""

    first: Ints  # [owner + 1]
    bounds_s: Ints  # [interval, start or end]

    def of(self, owner: int) -> list[list[int]]:
        return self.bounds_s[self.first[owner] : self.first[owner + 1]].tolist()


def merged(starts_s: Ints, ends_s: Ints) -> Intervals:
    """From a row of intervals for each owner, in any order. One that ends before it starts is empty."""
    owner, column = np.nonzero(starts_s <= ends_s)
    start_s, end_s = starts_s[owner, column], ends_s[owner, column]
    shift_s = 8 * NEVER * owner  # puts all owners on one line, one after the other
    order = np.argsort(shift_s + start_s, kind="stable")
    start_s, end_s = start_s[order], np.maximum.accumulate(shift_s + end_s[order]) - shift_s
    begins = np.ones(len(owner) + 1, bool)
    begins[1:-1] = (owner[1:] != owner[:-1]) | (start_s[1:] > end_s[:-1])
    first = np.searchsorted(owner[begins[:-1]], np.arange(len(starts_s) + 1))
    return Intervals(first, np.column_stack([start_s[begins[:-1]], end_s[begins[1:]]]))
