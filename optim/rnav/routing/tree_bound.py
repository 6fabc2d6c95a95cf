"""A lower bound on the cost of bringing any group of neighbouring entries to the start of any leg.

Branches cannot cross, so the entries that share a leg are neighbours in clockwise order. That leaves few
groups, and dynamic programming finds the cheapest way to merge each. Branches may touch in it, and
a few merge points be too near each other. So it is a lower bound, and nearly always the true cost.
"""

from functools import cache
from itertools import product
from math import radians
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmasim.optim.jit import Reals, fill, kernel, lesser, lower
from tmasim.optim.rnav.routing.graph import LegArrays

LEAST_MERGE_RAD = radians(10)
"""The least angle between two legs that merge."""

_Groups = NDArray[np.uint32]
"""Unsigned, so that numba need not test each for counting from the end of an array."""


class TreeCosts(NamedTuple):
    """Entries are in clockwise order. A group is its first entry and its size, and may wrap round."""

    branch_kg: Reals  # [entry, leg]: for the entry's own branch, if its first merge is at the leg's tail
    branch_rad: Reals  # [entry, leg]: where that branch comes from, as in LegArrays.turn_rad
    mile_kg: Reals  # [first entry, size]: for a mile flown by all the group's flights
    leg_kg: Reals  # [leg]: for having it in the tree


def least_costs_kg(legs: LegArrays, costs: TreeCosts) -> Reals:
    """By leg, first entry and size. Each includes the leg itself, and is infinite for a single entry."""
    entries, count = costs.branch_kg.shape
    least_kg = np.full((count, entries * (entries + 1)), np.inf)
    _sweep_legs(legs, costs, *_merges(entries), least_kg, np.empty(least_kg.shape[1]))
    return least_kg.reshape(count, entries, entries + 1)


@cache
def _merges(entries: int) -> tuple[_Groups, _Groups]:
    """Every way in which two neighbouring groups make one. A group is numbered by first entry and size.

    The first table has rows of (whole, group, next group clockwise) for groups of two or more. The second
    has rows by entry: (whole, group) with the entry ahead of such a group, and then the same with it behind.
    """

    def group(first: int, size: int) -> int:
        return first % entries * (entries + 1) + size

    of_groups = [
        (group(first, size), group(first, part), group(first + part, size - part))
        for first, size in product(range(entries), range(4, entries + 1))
        for part in range(2, size - 1)
    ]
    with_entry = [
        (group(one, size + 1), group(one + 1, size), group(one - size, size + 1), group(one - size, size))
        for one, size in product(range(entries), range(2, entries))
    ]
    return (
        np.array(of_groups, np.uint32).reshape(-1, 3),
        np.array(with_entry, np.uint32).reshape(entries, max(entries - 2, 0), 4),
    )


@kernel
def _sweep_legs(
    legs: LegArrays,
    costs: TreeCosts,
    of_groups: _Groups,
    with_entry: _Groups,
    least_kg: Reals,
    ahead_kg: Reals,
) -> None:
    """The ways on to a leg are swept clockwise. `ahead_kg` has the cheapest that can merge with the next."""
    entries = len(with_entry)
    for leg in range(len(least_kg) - 1, -1, -1):
        here_kg, seen, may_merge = least_kg[leg], legs.first_turn[leg], legs.may_merge[leg]
        fill(ahead_kg, np.inf)
        for turn in range(legs.first_turn[leg], legs.first_turn[leg + 1]):
            way_kg, way_rad = least_kg[legs.turn_from[turn]], legs.turn_rad[turn]
            lower(here_kg, way_kg)
            if not may_merge:
                continue
            while legs.turn_rad[seen] <= way_rad - LEAST_MERGE_RAD:
                lower(ahead_kg, least_kg[legs.turn_from[seen]])
                seen += 1
            for row in range(len(of_groups)):
                whole, ahead, behind = of_groups[row, 0], of_groups[row, 1], of_groups[row, 2]
                here_kg[whole] = lesser(ahead_kg[ahead] + way_kg[behind], here_kg[whole])
            for entry in range(entries):
                own_kg, own_rad = costs.branch_kg[entry, leg], costs.branch_rad[entry, leg]
                is_behind = way_rad <= own_rad - LEAST_MERGE_RAD
                if is_behind or own_rad <= way_rad - LEAST_MERGE_RAD:
                    column = 2 if is_behind else 0
                    for row in range(with_entry.shape[1]):
                        whole, group = with_entry[entry, row, column], with_entry[entry, row, column + 1]
                        here_kg[whole] = lesser(own_kg + way_kg[group], here_kg[whole])
        for first in range(entries):
            other, at = first + 1 if first + 1 < entries else 0, first * (entries + 1)
            if may_merge and costs.branch_rad[first, leg] <= costs.branch_rad[other, leg] - LEAST_MERGE_RAD:
                pair_kg = costs.branch_kg[first, leg] + costs.branch_kg[other, leg]
                here_kg[at + 2] = lesser(pair_kg, here_kg[at + 2])
            for size in range(2, entries + 1):
                here_kg[at + size] += costs.leg_kg[leg] + costs.mile_kg[first, size] * legs.length_nm[leg]
