"""What time costs on one tree, or at least costs on any tree of a length-range subproblem."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from tmasim.optim.grid.cost.beam import LandingCosts, least_cost
from tmasim.optim.grid.graph.problem import Problem
from tmasim.optim.grid.routing.workspace import Workspace
from tmasim.optim.grid.sequencing.beam import new_extensions
from tmasim.optim.grid_costs import GridCosts, holding_from_s, prices_of
from tmasim.optim.jit import Ints

_UNIT_KG = 1e-8
"""The beam counts in whole units. Rates are rounded down to them, so that its bounds stay true."""
_NO_LIMIT = 1 << 62
_CALL_WORK = 1000
"""The work that is charged for setting up a beam in Python."""


@dataclass(frozen=True)
class PricedTimes:
    """The cost of the shifts, and of the time by which routes take longer than the shortest."""

    cost_kg: float
    """Infinite if no times were found."""
    bound_kg: float
    entry_s: dict[str, int]


class CostScheduler:
    """Solves the landing problem that is in the workspace. Flights may hold if the window says `hold`."""

    def __init__(self, problem: Problem, workspace: Workspace, costs: GridCosts) -> None:
        self._problem, self._workspace, self._extensions = problem, workspace, new_extensions()
        flights = problem.flights
        rates = [
            (prices.early_kg_s, prices.time_kg_s, prices.late_kg_s, prices.holding_kg_s - prices.late_kg_s)
            for prices in map(prices_of, flights)
        ]
        by_kind = (np.reshape(rates, (-1, 4)).T / _UNIT_KG).astype(np.int64, order="C")
        self._early_rate, self._late_rate = by_kind[0], by_kind[1:]
        self._shortest_s = np.array([costs.shortest_s[flight.id] for flight in flights], np.int64)
        self._speed_absorbs_s = np.array([holding_from_s(f) - f.planned_s for f in flights], np.int64)

    def schedule(self, width: int, below_kg: float = inf, order: Sequence[str] = ()) -> PricedTimes:
        """The cheapest times that a beam of this width finds below `below_kg`, in `order` if one is given.

        Where travel times are known only as ranges, the bound alone has a meaning.
        """
        workspace, flights = self._workspace, self._problem.flights
        landing, arrivals = workspace.landing, self._problem.tables.arrivals
        least_travel_s = landing.target_s - arrivals.planned_s
        longer_s = least_travel_s - self._shortest_s
        routes_kg = _UNIT_KG * float(self._late_rate[0] @ np.maximum(longer_s, 0))
        costs = self._landing_costs(landing.latest_s - arrivals.latest_s - least_travel_s, longer_s, order)
        upper = int(np.clip((below_kg - routes_kg) / _UNIT_KG + 1, 0, _NO_LIMIT))
        workspace.labels.counters.work += _CALL_WORK
        cost, bound = least_cost(
            landing, workspace.labels, self._extensions, costs, width, upper, workspace.times_s
        )
        bound_kg = routes_kg + _UNIT_KG * bound if bound < _NO_LIMIT else inf
        if cost == upper:
            return PricedTimes(inf, bound_kg, {})
        shifts_s = (workspace.times_s - landing.target_s).tolist()
        entry_s = {f.id: f.planned_s + shift_s for f, shift_s in zip(flights, shifts_s, strict=True)}
        return PricedTimes(routes_kg + _UNIT_KG * cost, bound_kg, entry_s)

    def _landing_costs(self, spread_s: Ints, longer_s: Ints, order: Sequence[str]) -> LandingCosts:
        """There are three deadlines: for the cost index, for the fuel of a late entry, and for holding.

        A flight whose travel time may be `spread_s` more than its least can lose that much on its route, at
        the cost index alone. It is not charged for being early, since its slots are not yet known.
        """
        landing = self._workspace.landing
        slowed_s = landing.target_s + spread_s
        timed_s = landing.target_s + np.clip(-longer_s, 0, spread_s)
        deadline_s = np.array([timed_s, slowed_s, slowed_s + self._speed_absorbs_s])
        queue_of = {f.id: queue for f, queue in zip(self._problem.flights, landing.queue, strict=True)}
        return LandingCosts(
            early_rate=self._early_rate * (spread_s == 0),
            late_rate=self._late_rate,
            deadline_s=deadline_s,
            by_deadline=tuple(
                landing._replace(latest_s=due_s, by_latest=due_s.argsort()) for due_s in deadline_s
            ),
            least_late_rate=self._late_rate.min(axis=1, initial=_NO_LIMIT),
            may_hold=self._problem.window.overload == "hold",
            order=np.array([queue_of[name] for name in order], np.int64),
        )
