"""Planning one window: what the planner is shown, and what is kept of its answer."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import NamedTuple

from tmasim.optim.sequencer import SequencerError
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.prices import TreePrices
from tmasim.scenarios.model.separation import separation_s
from tmasim.scenarios.model.window import Closure, Flight, Plan, Planner, Trajectory, Window
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.aircraft.fleet import Fleet
from tmasim.sim.engine.arrival import Arrival
from tmasim.sim.engine.rolling_horizon import Batch
from tmasim.sim.engine.take_offs import TakeOffs
from tmasim.sim.networks.base import RouteNetwork
from tmasim.sim.records.trajectories import Clearance, delayed


class Notice(NamedTuple):
    """A closure, and when the planner learns of it."""

    announced_s: int
    label: str
    closure: Closure


@dataclass(frozen=True)
class PlannedWindow:
    """The record of one window. Shift and holding are of the committed flights, as predicted then."""

    number: int
    planned_s: int
    start_s: int
    end_s: int
    runway: str
    flights: int
    committed: int
    carried: int
    left_out: int
    total_shift_s: int
    holding_s: int
    window_holding_s: int
    """Of all its flights, as is the plan's bound."""
    window_left_out: int
    changed_plans: int
    previous: int | None
    """The window whose tree this one follows. None at first, and after a change of runway."""
    cause: str
    plan: Plan
    solve_s: float


class ArrivalManager:
    """Makes windows, has them planned, and keeps the flights that later windows must stay clear of."""

    def __init__(
        self,
        scenario: Scenario,
        network: RouteNetwork,
        planner: Planner,
        fleet: Fleet,
        notices: Sequence[Notice],
        take_offs: TakeOffs,
        arrivals: Sequence[Arrival],
    ) -> None:
        rules = scenario.rules
        self._network, self._take_offs = network, take_offs
        self._on_its_routes = network.window_maker([_untimed(arrival, fleet) for arrival in arrivals])
        is_priced = scenario.objective == "cost"
        self._tree_prices = (
            TreePrices(rules.tree_price_kg_nm, rules.change_price_kg, rules.detour_price_kg_nm)
            if is_priced
            else None
        )
        self._scenario, self._planner, self._fleet, self._notices = scenario, planner, fleet, notices
        self._separation_s = separation_s(scenario.rules)
        self._buffered_s = {
            leader: {
                trailer: seconds + scenario.rules.separation_buffer_s for trailer, seconds in row.items()
            }
            for leader, row in self._separation_s.items()
        }
        self._longest_s = max(
            network.conflicts_last_s, *(max(row.values()) for row in self._buffered_s.values())
        )
        self._fixed: dict[str, Arrival] = {}
        self._last: PlannedWindow | None = None
        self._last_entered = -1
        self.windows: list[PlannedWindow] = []

    def plan(self, batch: Batch, now_s: int, cause: str) -> None:
        """Issue plans to the batch's committed flights: one window for each runway direction among them."""
        for runway in dict.fromkeys(arrival.runway for arrival in batch.commit):
            parts = (batch.commit, batch.ahead, batch.beyond if self._tree_prices else ())
            own = ([arrival for arrival in part if arrival.runway == runway] for part in parts)
            self._plan_direction(Batch(batch.start_s, batch.end_s, *own), runway, now_s, cause)

    def finish(self, now_s: int) -> None:
        """Give times to the departures that no landing came after."""
        since_s = self._take_offs.since_s(now_s)
        self._take_offs.finish(
            self._window((), next(iter(self._network.airspace.runways)), now_s, since_s), now_s
        )

    def withdraw(self, arrivals: Sequence[Arrival]) -> None:
        """Take back all plans not yet begun. The next tree then follows the last one that is being flown."""
        for arrival in arrivals:
            del self._fixed[arrival.id]
        self._last = self.windows[self._last_entered] if self._last_entered >= 0 else None

    def admit(self, arrival: Arrival, now_s: int) -> bool:
        """Whether a flight may enter. One that is behind its time may, unless that is unsafe."""
        late_s = arrival.behind_s()
        if late_s and not self._is_clear(delayed(arrival.cleared, late_s), arrival.runway, now_s):
            return False
        self._last_entered = max(self._last_entered, arrival.clearances[-1].window)
        return True

    def _plan_direction(self, batch: Batch, runway: str, now_s: int, cause: str) -> None:
        since_s = self._take_offs.since_s(now_s) - self._longest_s
        self._fixed = {name: one for name, one in self._fixed.items() if one.predicted.times_s[-1] >= since_s}
        previous = self._last if self._last and self._last.runway == runway else None
        flights = tuple(self._flight(arrival, now_s) for arrival in (*batch.commit, *batch.ahead))
        counted = (*flights, *(self._flight(arrival, now_s) for arrival in batch.beyond))
        first_s, number = min(flight.earliest_s for flight in counted), len(self.windows)
        window = self._window(counted, runway, now_s, first_s, previous.plan if previous else None)
        started_s = time.perf_counter()
        try:
            plan = self._planner.plan(window)
        except SequencerError as error:
            start = datetime.fromtimestamp(batch.start_s, UTC)
            raise InputError(
                f"window {number}, from {start:%Y-%m-%d %H:%M} UTC: {error}"
            ) from error.__cause__
        solve_s = time.perf_counter() - started_s
        if not plan.found:
            raise InputError(
                f"planner {self._scenario.planner!r} found no plan for window {number}, of {len(flights)} "
                "flights; give it more time under `search`, or use a shorter window"
            )
        changed_plans = sum(
            self._issue(arrival, plan.trajectories, number, now_s) for arrival in batch.commit
        )
        issued = [(one, one.clearances[-1].entry_s) for one in batch.commit if one.left_in_window is None]
        if landings_s := [arrival.cleared.times_s[-1] for arrival, _ in issued]:
            self._take_offs.commit(plan.take_offs_s, max(landings_s), now_s)
        self._last = PlannedWindow(
            number=number,
            planned_s=now_s,
            start_s=batch.start_s,
            end_s=batch.end_s,
            runway=runway,
            flights=len(flights),
            committed=len(issued),
            carried=sum(fixed.times_s[-1] + self._longest_s > first_s for fixed in window.in_flight),
            left_out=len(batch.commit) - len(issued),
            total_shift_s=sum(abs(entry_s - arrival.predicted_s) for arrival, entry_s in issued),
            holding_s=sum(arrival.holding_s(entry_s) for arrival, entry_s in issued),
            window_holding_s=_holding_s(flights, plan),
            window_left_out=sum(flight.id in plan.left_out for flight in flights),
            changed_plans=changed_plans,
            previous=previous.number if previous else None,
            cause=cause,
            plan=replace(plan, trajectories={}, take_offs_s={}),
            solve_s=solve_s,
        )
        self.windows.append(self._last)

    def _flight(self, arrival: Arrival, now_s: int) -> Flight:
        earliest_s, latest_s = arrival.entry_window_s(now_s)
        start_nm = arrival.crossing_nm or complex(*self._network.entry_nm(arrival.entry))
        prices = (
            self._fleet.prices(arrival.id, arrival.predicted_s, abs(start_nm)) if self._tree_prices else None
        )
        return Flight(
            id=arrival.id,
            entry=arrival.entry,
            planned_s=arrival.predicted_s,
            earliest_s=earliest_s,
            latest_s=latest_s,
            wake=arrival.wake,
            profile=self._fleet.profile(arrival.id, arrival.predicted_s),
            max_route_nm=self._fleet.max_route_nm(arrival.id),
            prices=prices,
            crossing_nm=arrival.crossing_nm,
            thresholds=arrival.thresholds,
        )

    def _window(
        self, flights: tuple[Flight, ...], runway: str, now_s: int, first_s: int, previous: Plan | None = None
    ) -> Window:
        """With only the fixed flights and the known closures that can matter from `first_s` on."""
        rules = self._scenario.rules
        horizon = self._scenario.horizon
        carried = (one.predicted for one in self._fixed.values() if horizon.carry_over)
        known = (notice.closure for notice in self._notices if notice.announced_s <= now_s)
        since_s = self._take_offs.since_s(first_s)
        window = Window(
            runway=runway,
            flights=flights,
            separation_s=self._buffered_s,
            step_s=self._scenario.step_s,
            beta=rules.beta,
            in_flight=tuple(fixed for fixed in carried if fixed.times_s[-1] + self._longest_s > since_s),
            max_changed_edges=rules.max_changed_edges if horizon.consistency else None,
            closures=tuple(closure for closure in known if closure.end_s >= first_s),
            overload=rules.overload,
            tree_prices=self._tree_prices,
            separation_buffer_s=rules.separation_buffer_s,
        )
        return self._take_offs.added_to(
            self._on_its_routes(window, previous if horizon.consistency else None), first_s
        )

    def _issue(
        self, arrival: Arrival, trajectories: Mapping[str, Trajectory], window: int, now_s: int
    ) -> bool:
        """True if this changes a plan that the flight already had."""
        trajectory = trajectories.get(arrival.id)
        changed = bool(arrival.clearances) and arrival.cleared != trajectory
        if trajectory is None:
            arrival.left_in_window = window
        else:
            arrival.clearances.append(Clearance(window, now_s, arrival.predicted_s, trajectory))
            self._fixed[arrival.id] = arrival
        return changed

    def _is_clear(self, trajectory: Trajectory, runway: str, now_s: int) -> bool:
        """With the buffer used up, but not the separation."""
        window = self._window((), runway, now_s, now_s)
        others = tuple(one.predicted for one in self._fixed.values() if one.id != trajectory.id)
        bare = replace(window, in_flight=others, separation_s=self._separation_s, separation_buffer_s=0)
        return self._network.is_clear(bare, trajectory)


def _untimed(arrival: Arrival, fleet: Fleet) -> Flight:
    profile = fleet.profile(arrival.id, arrival.due_s)
    return Flight(
        arrival.id,
        arrival.entry,
        0,
        0,
        0,
        arrival.wake,
        profile,
        crossing_nm=arrival.crossing_nm,
        thresholds=arrival.thresholds,
    )


def _holding_s(flights: Sequence[Flight], plan: Plan) -> int:
    planned = (flight for flight in flights if flight.id in plan.trajectories)
    return sum(max(0, plan.trajectories[flight.id].times_s[0] - flight.latest_s) for flight in planned)
