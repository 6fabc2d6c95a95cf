"""The search workspace: what all searches of one window share.

That is the goal that a tree must meet to be of interest, the landing problem at hand, and the cached answers
to earlier ones.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from tmasim.optim.grid.graph.flight_arrays import FlightArrays
from tmasim.optim.grid.routing.timing import most_closed
from tmasim.optim.grid.sequencing.feasibility import check_feasibility
from tmasim.optim.grid.sequencing.labels import Labels, new_labels
from tmasim.optim.grid.sequencing.landing import LandingProblem, new_landing_problem
from tmasim.optim.jit import Ints, Record, step
from tmasim.optim.records import new_record, record_type

CACHE_SIZE = 1 << 16

_CACHED = record_type(key=int, answer=int)
_GOAL = record_type(
    cost_nm=float,  # look for trees that cost no more than this,
    max_changes=float,  # change no more edges than this,
    breaking_ties=int,  # and, if this is set, beat the next two
    shift=int,
    changes=float,
    key=int,  # of the landing problem at hand
)


class Workspace(NamedTuple):
    goal: Record
    landing: LandingProblem  # the one at hand
    labels: Labels
    times_s: Ints  # [flight]: scratch
    feasibility_cache: Record  # [key % CACHE_SIZE]: what `check_feasibility` said of a landing problem
    shift_cache: Record  # the same for a lower bound on its total shift


def new_workspace(arrivals: FlightArrays, max_changes: int | None = None) -> Workspace:
    goal = new_record(_GOAL)
    goal.cost_nm, goal.max_changes = np.finfo(float).max, inf if max_changes is None else max_changes
    return Workspace(
        goal=goal,
        landing=new_landing_problem(arrivals.first, most_closed(arrivals)),
        labels=new_labels(len(arrivals.profile)),
        times_s=np.zeros_like(arrivals.planned_s),
        feasibility_cache=np.zeros(CACHE_SIZE, _CACHED),
        shift_cache=np.zeros(CACHE_SIZE, _CACHED),
    )


@step
def cached_feasibility(
    landing: LandingProblem, labels: Labels, times_s: Ints, cache: Record, key: int
) -> int:
    """Thousands of trees lead to the same landing problem, so each is solved only once."""
    labels.counters.work += 2 + len(landing.gap_s) ** 2 // 16
    known = cache[key % CACHE_SIZE]
    if known.key != key:
        known.key, known.answer = key, check_feasibility(landing, labels, times_s)
    return known.answer
