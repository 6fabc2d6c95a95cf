"""The runway as a queue, with no routes in space. It lands a month in milliseconds, so it can be fitted.

Current practice aims each flight at the time that it has here, and the engine finds it a route for that.
"""

from math import exp, inf
from typing import NamedTuple

import numpy as np

from tmasim.optim.jit import Ints, Reals, forget_stale_kernels, kernel, small_step

_PRESSURE_S = 300
_MOST_WAITING = 60
"""No more are looked at for the next landing."""


class Waiting(NamedTuple):
    """By flight."""

    due_s: Reals  # [flight, runway]: when it could land; infinite where it may not
    first_s: Reals  # the earliest of these
    turn_s: Reals  # of those that are waiting, the least is taken
    wake: Ints
    factor: Reals  # on its gaps
    beside_s: Reals


class Runways(NamedTuple):
    gap_s: Reals  # [leader, trailer]
    least_s: Reals  # the same by the rules
    no_queue_factor: float
    long_queue_factor: float
    first_hour: int
    hour_factor: Reals  # by the hour of the landing, from the first on


class Landings(NamedTuple):
    """By flight."""

    time_s: Reals
    runway: Ints
    gap_s: Reals  # after the landing before it on its runway
    factor: Reals  # that it had on its gaps for the hour, the configuration and the wind
    waited_s: Reals  # from when it was due until the landing before it


def land(demand: Waiting, runways: Runways) -> Landings:
    count, columns = demand.due_s.shape
    landings = Landings(np.full(count, inf), np.zeros(count, np.int64), *np.empty((3, count)))
    order = np.argsort(demand.first_s, kind="stable")
    _land(demand, runways, order, np.full(columns, -1e12), np.zeros(columns, np.int64), landings)
    return landings


@small_step
def pressure(runways: Runways, waited_s: float) -> float:
    """The factor on the gap ahead of a flight that has waited this long."""
    slack = exp(-waited_s / _PRESSURE_S)
    return slack * runways.no_queue_factor + (1 - slack) * runways.long_queue_factor


@kernel
def _land(demand: Waiting, runways: Runways, order: Ints, last_s: Reals, leader: Ints, out: Landings) -> None:
    first, latest = 0, 0
    for _ in range(len(order)):
        while out.time_s[order[first]] < inf:
            first += 1
        best, best_runway, best_s, best_factors = -1, -1, inf, (1.0, 1.0)
        for flight in order[first : first + _MOST_WAITING]:
            if demand.first_s[flight] >= best_s:
                break
            if out.time_s[flight] < inf:
                continue
            runway, time_s, factors = -1, inf, (1.0, 1.0)
            for one in range(len(last_s)):
                due_s = demand.due_s[flight, one]
                if due_s == inf:
                    continue
                waited_s = max(last_s[one] - due_s, 0.0)
                hour = int(max(due_s, last_s[one]) // 3600) - runways.first_hour
                factor = demand.factor[flight] * runways.hour_factor[min(hour, len(runways.hour_factor) - 1)]
                own, pair = factor * pressure(runways, waited_s), (leader[one], demand.wake[flight])
                at_s = max(due_s, last_s[one] + max(own * runways.gap_s[pair], runways.least_s[pair]))
                if one != latest:
                    at_s = max(at_s, last_s[latest] + own * demand.beside_s[flight])
                if at_s < time_s:
                    runway, time_s, factors = one, at_s, (factor, waited_s)
            if demand.turn_s[flight] < demand.turn_s[best] if runway == best_runway else time_s < best_s:
                best, best_runway, best_s, best_factors = flight, runway, time_s, factors
        out.time_s[best], out.runway[best] = best_s, best_runway
        out.factor[best], out.waited_s[best] = best_factors
        out.gap_s[best] = best_s - last_s[best_runway]
        last_s[best_runway], leader[best_runway], latest = best_s, demand.wake[best], best_runway


forget_stale_kernels("tmasim.sim.calibration")
