"""The best paths for a few flights amid fixed traffic.

Cheap steps come first, and each may end the work: a plan built flight by flight; the runway's own bound, and
a plan that aims at its landing times; and only then the integer program, over what could still be better.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from optim.procedures.arrivals import Arrival, Path
from optim.procedures.curves import Curve
from optim.procedures.reach import Option, Reach
from optim.procedures.seconds import from_flags
from optim.procedures.sequence import Sequencer
from optim.procedures.traffic import Traffic

TOLERANCE = 0.005
"""Costs that differ by less are equal."""

_AIMING_ROUNDS = 3


@dataclass(frozen=True)
class Solution:
    paths: Sequence[Path] | None
    """None if no plan was found."""
    bound: float
    """No plan costs less. Infinite where none exists."""

    @property
    def cost(self) -> float:
        return inf if self.paths is None else sum(path.cost for path in self.paths)

    @property
    def proved(self) -> bool:
        return self.cost <= self.bound + 2 * TOLERANCE

    def improved(self, paths: Sequence[Path] | None, bound: float = 0) -> "Solution":
        offered = Solution(paths, 0)
        best = offered if offered.cost < self.cost else self
        return Solution(best.paths, min(max(bound, self.bound), best.cost))


def solve_batch(
    arrivals: Sequence[Arrival], traffic: Traffic, node_limit: int, start: Sequence[Path] = ()
) -> Solution:
    """`start` holds paths for some of the arrivals that fit the traffic and each other."""
    costs = [Reach(arrival, traffic).costs for arrival in arrivals]
    best = Solution(None, sum(curve.least for curve in costs))
    if not best.proved:
        best = best.improved(_completed(arrivals, traffic, start))
    if best.proved:
        return best
    wakes = [arrival.wake for arrival in arrivals]
    sequencer = Sequencer(costs, wakes, traffic.separation_s, best.cost - TOLERANCE)
    best = best.improved(None, sequencer.bound)
    if not best.proved and (landings := sequencer.landings()):
        slots = {
            arrivals[flight]: (time_s, costs[flight].at(time_s, time_s + 1)[0]) for flight, time_s in landings
        }
        best = best.improved(_aimed(slots, traffic))
    if not best.proved and best.paths:
        best = best.improved(polished(best.paths, traffic))
    return best if best.proved else _by_program(arrivals, traffic, costs, sequencer, best, node_limit)


def _completed(arrivals: Iterable[Arrival], traffic: Traffic, start: Sequence[Path]) -> list[Path] | None:
    """Each flight that has no path takes its cheapest, in the order in which they should land."""
    paths, traffic = list(start), traffic.with_paths(start)
    placed = {path.arrival for path in start}
    for arrival in sorted(arrivals, key=lambda arrival: arrival.target_s):
        if arrival not in placed:
            if not (path := Reach(arrival, traffic).cheapest()):
                return None
            paths.append(path)
            traffic = traffic.with_paths([path])
    return paths


def _aimed(slots: dict[Arrival, tuple[int, float]], traffic: Traffic) -> Sequence[Path] | None:
    """Each flight comes as near as it can to its time and cost. Those that miss go first next time."""
    best, order = Solution(None, 0), list(slots)
    pull = 2 * max(max(arrival.early_cost, arrival.late_cost) for arrival in slots)
    for _ in range(_AIMING_ROUNDS):
        paths, missed, fixed = [], [], traffic
        for arrival in order:
            (slot_s, slot_cost), reach = slots[arrival], Reach(arrival, fixed)
            if costs := reach.costs:
                pulled = Curve(costs.start_s, costs.costs + pull * abs(costs.times_s - slot_s))
                paths.append(reach.path(pulled.best_s))
                fixed = fixed.with_paths(paths[-1:])
            if not costs or pulled.least > slot_cost + TOLERANCE:
                missed.append(arrival)
        if len(paths) == len(order):
            best = best.improved(paths)
        if not missed:
            break
        order = missed + [arrival for arrival in order if arrival not in missed]
    return best.paths


def polished(paths: Sequence[Path], traffic: Traffic) -> list[Path]:
    """Each flight in turn takes its cheapest and plainest path among the others."""
    paths = list(paths)
    for index, path in enumerate(paths):
        others = traffic.with_paths(paths[:index] + paths[index + 1 :])
        paths[index] = Reach(path.arrival, others).cheapest() or path
    return paths


def _by_program(
    arrivals: Sequence[Arrival],
    traffic: Traffic,
    costs: Sequence[Curve],
    sequencer: Sequencer,
    best: Solution,
    node_limit: int,
) -> Solution:
    from optim.procedures.model import Model  # Pyomo takes a second to load, and light traffic never needs it

    ceiling = best.cost - TOLERANCE
    by_time, by_order = sequencer.limits
    options = {
        arrival: _options(arrival, traffic, own, totals, ceiling)
        for arrival, own, totals in zip(arrivals, costs, by_time, strict=True)
    }
    if not all(options.values()):
        return best.improved(None, inf)
    model = Model(options, traffic.separation_s, lambda i, j: bool(by_order[i, j] < ceiling), ceiling)
    outcome, paths = model.solve(node_limit)
    bound = inf if outcome.status == "infeasible" else outcome.bound or 0
    return best.improved(polished(paths, traffic) if paths else None, bound)


def _options(arrival: Arrival, traffic: Traffic, own: Curve, totals: Curve, ceiling: float) -> list[Option]:
    """What the flight could do in a plan below the ceiling, given a bound on plans by its landing time."""
    span_s = arrival.earliest_s, arrival.earliest_s + arrival.span_s + 1
    totals_then, possible = totals.at(*span_s), np.isfinite(totals.at(*span_s))
    uninstructed = np.full(len(possible), inf)
    others = totals_then[possible] - own.at(*span_s)[possible]
    uninstructed[possible] = others + arrival.landing_cost(np.arange(*span_s)[possible])
    wanted = {}
    for given in range(2 * len(arrival.legs)):
        if times := from_flags(uninstructed + given * arrival.instruction_cost < ceiling):
            wanted[given] = times
    return Reach(arrival, traffic, max(wanted, default=0)).options(wanted)
