"""Pairs of legs that are flown at the same time, and how close they come. Nothing here is sampled."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmasim.sim.check.legs import ROUNDING_NM, FlownLegs, spread
from tmasim.sim.check.model import Violation
from tmasim.sim.records.run import RunRecord

VERTICAL_FT = 999
"""A thousand, less the rounding of two altitudes to whole feet."""

_LEGS_AT_ONCE = 20_000


class Encounters(NamedTuple):
    """Two legs by their indices, and the span of time in which both are flown."""

    one: NDArray
    other: NDArray
    start_s: NDArray
    end_s: NDArray

    def where(self, which: NDArray) -> "Encounters":
        return Encounters(*(column[which] for column in self))


def radar_nm(run: RunRecord) -> float:
    """Off the final."""
    return max(run.scenario.radar_minimum_nm, 3.0)


def encounters(legs: FlownLegs, within_nm: float) -> Iterator[Encounters]:
    """All that may come this close, in batches that keep a month of traffic in little memory."""
    order = np.argsort(legs.start_s, kind="stable")
    stop = np.searchsorted(legs.start_s[order], legs.end_s[order], "right")
    middle_nm, reach_nm = (legs.start_nm + legs.end_nm) / 2, (np.abs(legs.step_nm) + within_nm) / 2
    for first in range(0, len(legs), _LEGS_AT_ONCE):
        ranks = np.arange(first, min(first + _LEGS_AT_ONCE, len(legs)))
        earlier, later = spread(ranks + 1, stop[ranks])
        one, other = order[ranks[earlier]], order[later]
        near = np.abs(middle_nm[one] - middle_nm[other]) < reach_nm[one] + reach_nm[other]
        near &= legs.flight[one] != legs.flight[other]
        one, other = one[near], other[near]
        yield Encounters(one, other, legs.start_s[other], np.minimum(legs.end_s[one], legs.end_s[other]))


def closest(legs: FlownLegs, met: Encounters, within_ft: float = np.inf) -> tuple[NDArray, NDArray]:
    """The least distance while two are within so many feet of each other, and its time.

    The distance is infinite if they never are. An unknown altitude separates nothing.
    """
    (start_nm, start_ft), (end_nm, end_ft) = (
        _apart(legs, met, time_s) for time_s in (met.start_s, met.end_s)
    )
    start_ft, rise_ft = np.nan_to_num(start_ft), np.nan_to_num(end_ft - start_ft)
    rise_ft[rise_ft == 0] = 1e-9
    first, last = np.sort([(side * within_ft - start_ft) / rise_ft for side in (-1, 1)], axis=0)
    step_nm = end_nm - start_nm
    nearest = -(start_nm * np.conj(step_nm)).real / np.maximum(np.abs(step_nm) ** 2, 1e-18)
    share = np.clip(nearest, np.clip(first, 0, 1), np.clip(last, 0, 1))
    distance_nm = np.where((first < 1) & (last > 0), np.abs(start_nm + share * step_nm), np.inf)
    return distance_nm, met.start_s + share * (met.end_s - met.start_s)


def too_close(
    legs: FlownLegs, met: Encounters, needed_nm: NDArray, kind: str
) -> Iterator[tuple[float, Violation]]:
    """Each encounter that has neither its distance nor 1,000 ft, after the distance that it does have."""
    distance_nm, time_s = closest(legs, met, VERTICAL_FT)
    broken = distance_nm < needed_nm - ROUNDING_NM
    met, time_s = met.where(broken), time_s[broken]
    rows = met.one, met.other, time_s, distance_nm[broken], np.abs(_apart(legs, met, time_s)[1])
    for one, other, at_s, miles, feet, least_nm in zip(*rows, needed_nm[broken], strict=True):
        leg, other_leg = max(one, other), min(one, other)
        detail = f"{miles:.2f} NM and {feet:.0f} ft apart, where {least_nm:g} NM or 1,000 ft are needed"
        names = legs.flight_id[leg], legs.flight_id[other_leg]
        yield miles, Violation(kind, round(at_s), legs.start_node[leg], *names, detail, miles / least_nm)


def worst_of_each_pair(found: list[tuple[float, Violation]]) -> Iterator[Violation]:
    """From violations with their distances, the closest of each kind for each two flights."""
    worst: dict[tuple[str, str, str], Violation] = {}
    for _, violation in sorted(found):
        worst.setdefault((violation.kind, violation.flight_id, violation.other_id), violation)
    return iter(worst.values())


def _apart(legs: FlownLegs, met: Encounters, time_s: NDArray) -> tuple[NDArray, NDArray]:
    (one_nm, one_ft), (other_nm, other_ft) = legs.at(met.one, time_s), legs.at(met.other, time_s)
    return one_nm - other_nm, one_ft - other_ft
