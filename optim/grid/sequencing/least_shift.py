"""The least total shift of a landing problem.

The Lagrangian bound and the beam search take turns, with a wider beam each time, until they meet.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from tmasim.optim.grid.sequencing.beam import least_shift, new_extensions
from tmasim.optim.grid.sequencing.feasibility import YES, check_feasibility
from tmasim.optim.grid.sequencing.labels import Labels
from tmasim.optim.grid.sequencing.lagrangian_bound import new_lagrangian_bound, optimise_multipliers
from tmasim.optim.grid.sequencing.landing import LandingProblem
from tmasim.optim.jit import NEVER, Ints

_STAGES = ((15, 8), (40, 32), (60, 256), (60, 2048), (0, 16384), (0, NEVER))
"""For each stage: the subgradient rounds, and then the width of the beam."""

_MOST_SLOTS = 4_000_000
"""With more (flight, slot) pairs than this, the bound takes too much memory and any feasible times do."""


@dataclass(frozen=True)
class LandingSchedule:
    """`shift` and `lower_bound` are totals in steps. Where they are equal, the schedule is optimal."""

    shifts_s: Ints
    shift: int
    lower_bound: int


class Scheduler:
    """Solves a window's landing problems. They are alike, so each starts from the last one's multipliers."""

    def __init__(self, labels: Labels, flights: int) -> None:
        self._labels, self._extensions = labels, new_extensions()
        self._multiplier = np.zeros(flights)

    def schedule(
        self, landing: LandingProblem, below: int, until_work: int, known_s: Sequence[int] = ()
    ) -> LandingSchedule:
        """The best schedule found by `until_work`. `known_s` are feasible shifts to start from, if any.

        It stops early once it is clear that no schedule shifts less than `below`.
        """
        counters = self._labels.counters
        times_s = np.zeros_like(landing.target_s)
        if not len(times_s):
            return LandingSchedule(times_s, 0, 0)
        landing = _narrowed(landing)
        if known_s:
            times_s = landing.target_s + known_s
        found = bool(known_s) or check_feasibility(landing, self._labels, times_s) == YES
        shift = int(np.abs(times_s - landing.target_s).sum() // landing.step_s[0]) if found else NEVER
        widest_slots = (landing.latest_s - landing.earliest_s).max() // landing.step_s[0]
        if not found or widest_slots * len(times_s) > _MOST_SLOTS:
            return LandingSchedule(times_s - landing.target_s, shift, 0)
        lagrangian, lower_bound = new_lagrangian_bound(landing, self._multiplier), 0
        for rounds, width in _STAGES:
            upper = min(shift, below)
            if rounds:
                bound, taken = optimise_multipliers(landing, lagrangian, rounds, upper)
                lower_bound = max(lower_bound, ceil(bound - 1e-6))
                counters.work += taken * len(lagrangian.latest_first) // 6 + 500
            least, proved = least_shift(
                landing, self._labels, self._extensions, lagrangian, width, upper, times_s
            )
            shift, lower_bound = least if least < upper else shift, max(lower_bound, proved)
            if lower_bound >= min(shift, below) or counters.work >= until_work:
                break
        self._multiplier = lagrangian.multiplier
        return LandingSchedule(times_s - landing.target_s, shift, lower_bound)


def _narrowed(landing: LandingProblem) -> LandingProblem:
    """The problem without the slots that are so far from every target that no optimum uses them."""
    step_s = landing.step_s[0]
    closed_s = landing.closed_s[np.arange(landing.closed_s.shape[1]) < landing.closed_count[:, None]]
    busy_s = np.concatenate([landing.target_s, closed_s.ravel()])
    train_s = len(landing.target_s) * (landing.widest_gap_s.max() + step_s)
    too_early = np.maximum(busy_s.min() - train_s - landing.earliest_s, 0) // step_s
    if not too_early.any() and landing.latest_s.max() <= busy_s.max() + train_s:
        return landing
    earliest_s = landing.earliest_s + too_early * step_s
    latest_s = np.minimum(landing.latest_s, max(busy_s.max(), earliest_s.max()) + train_s)
    return landing._replace(
        earliest_s=earliest_s,
        latest_s=latest_s,
        by_earliest=np.argsort(earliest_s, kind="stable"),
        by_latest=np.argsort(latest_s, kind="stable"),
    )
