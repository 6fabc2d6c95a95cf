"""Planning one window: what the planner is shown, and what is kept of its answer."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from math import inf
from statistics import fmean
from typing import NamedTuple

from tmasim.optim.sequencer import SequencerError
from tmasim.scenarios.errors import InputError, NoRouteError
from tmasim.scenarios.model.prices import TreePrices
from tmasim.scenarios.model.separation import separation_s
from tmasim.scenarios.model.terminal import Departure, Terminal
from tmasim.scenarios.model.window import (
    Airborne,
    Closure,
    Flight,
    Plan,
    Planner,
    RnavWindow,
    Trajectory,
    Window,
)
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.aircraft.fleet import Fleet
from tmasim.sim.engine.arrival import Arrival
from tmasim.sim.engine.corrections import slowed
from tmasim.sim.engine.rolling_horizon import Batch
from tmasim.sim.engine.take_offs import TakeOffs
from tmasim.sim.networks.base import RouteNetwork
from tmasim.sim.networks.runway_hours import RunwayHours
from tmasim.sim.records.trajectories import Clearance, delayed, since_its_go_around

_LAST_PLANNED = 10
_SLOWING_SHARE = 12
"""A flight in the air can lose about one part in so many of its time to go."""
_LEAST_TRANSIT_S, _USUAL_TRANSIT_S, _FIRST_REACH_S = 300, 900, 1500


class Notice(NamedTuple):
    """A closure, and when the planner learns of it."""

    announced_s: int
    label: str
    closure: Closure
    margin_s: int = 0

    @property
    def as_planned(self) -> Closure:
        closure, margin_s = self.closure, self.margin_s
        return (
            replace(closure, start_s=closure.start_s - margin_s, end_s=closure.end_s + margin_s)
            if margin_s
            else closure
        )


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
        is_priced = scenario.objective == "cost" and scenario.planner != "current"
        self._tree_prices = (
            TreePrices(rules.tree_price_kg_nm, rules.change_price_kg, rules.detour_price_kg_nm)
            if is_priced
            else None
        )
        self._scenario, self._planner, self._fleet, self._notices = scenario, planner, fleet, notices
        self._separation_s = separation_s(scenario)
        self._buffered_s = {
            leader: {trailer: seconds + scenario.buffer_s for trailer, seconds in row.items()}
            for leader, row in self._separation_s.items()
        }
        self._longest_s = max(
            network.conflicts_last_s, *(max(row.values()) for row in self._buffered_s.values())
        )
        self._fixed: dict[str, Arrival] = {}
        self._last: PlannedWindow | None = None
        self._last_entered = -1
        self._hours, self._reach_s = RunwayHours(scenario), _FIRST_REACH_S
        self._turns_s: dict[str, int] = {}
        self._less_waiting_s = 0.0
        self.windows: list[PlannedWindow] = []

    def plan(self, batch: Batch, now_s: int, cause: str) -> list[Arrival]:
        """Issue plans, in one window for each runway direction. Returns the flights that were committed."""
        committed: list[Arrival] = []
        batch = _in_their_turn(batch) if self._scenario.planner == "current" else batch
        for arrival in (*batch.commit, *batch.ahead, *batch.beyond):
            arrival.come_nearer(now_s)
        self._less_waiting_s = _less_waiting_s(self._fixed.values())
        for runway in dict.fromkeys(arrival.runway for arrival in batch.commit):
            parts = (batch.commit, batch.ahead, batch.beyond if self._tree_prices else ())
            own = ([arrival for arrival in part if arrival.runway == runway] for part in parts)
            committed += self._plan_direction(Batch(batch.start_s, batch.end_s, *own), runway, now_s, cause)
        return committed

    def finish(self, now_s: int) -> None:
        """Give times to the departures that no landing came after."""
        since_s = self._take_offs.since_s(now_s)
        self._take_offs.finish(
            self._window((), next(iter(self._network.airspace.runways)), now_s, since_s), now_s
        )

    def take_offs_as_flown(self, flown: Sequence[Trajectory], now_s: int) -> Mapping[Departure, int]:
        cleared_s = self._take_offs.times_s
        if not cleared_s or self._scenario.flies_as_cleared or not self._scenario.flying.control:
            return cleared_s
        from tmasim.sim.engine.tower import take_offs_as_flown

        closures = tuple(notice.closure for notice in self._notices if notice.closure.stops_take_offs)
        return take_offs_as_flown(cleared_s, flown, replace(self._rnav_window((), now_s), closures=closures))

    def withdraw(self, arrivals: Sequence[Arrival]) -> None:
        """Take back all plans not yet begun. The next tree then follows the last one that is being flown."""
        for arrival in arrivals:
            del self._fixed[arrival.id]
            self._turns_s.pop(arrival.id, None)
        self._last = self.windows[self._last_entered] if self._last_entered >= 0 else None

    def learn_of(self, notice: Notice, now_s: int) -> None:
        if notice.closure.stops_take_offs:
            self._take_offs.withdraw(now_s)

    @property
    def terminal(self) -> Terminal:
        """On RNAV routes only."""
        return self._rnav_window((), 0).terminal

    def plan_in_the_air(self, arrival: Arrival, ahead: Trajectory, notice: Notice) -> Trajectory | None:
        """A way from where a flight is that is clear of a new closure. None if it needs none or has none."""
        now_s, step_nm = ahead.times_s[0], ahead.places_nm[1] - ahead.places_nm[0]
        only_new = self._window_with_only(now_s, closures=(notice.closure,))
        if self._network.is_clear(only_new, ahead) or not step_nm:
            return None
        flight = replace(
            self._flight(arrival, now_s),
            planned_s=now_s,
            earliest_s=now_s,
            latest_s=now_s + (ahead.times_s[-1] - now_s) // _SLOWING_SHARE,
            crossing_nm=ahead.places_nm[0],
            airborne=Airborne(ahead.altitudes_ft[0], step_nm / abs(step_nm)),
            is_holding=False,
        )
        others = tuple(one.predicted for one in self._fixed.values() if one.passed_s and one is not arrival)
        window = replace(
            self._rnav_window((flight,), now_s),
            in_flight=others,
            overload="leave",
            departures=(),
            max_position_shift=None,
        )
        try:
            way = self._planner_in_the_air.plan(window).trajectories.get(arrival.id)
        except NoRouteError:
            return None
        if way is None:
            return None
        at_once = replace(delayed(way, now_s - way.times_s[0]), turn_s=ahead.turn_s, stack=ahead.stack)
        return slowed(
            at_once, way.times_s[0] - now_s, self._fleet.leg_limits(arrival.id, arrival.predicted_s)
        )

    def avoid_closures(self, ways: Sequence[Trajectory], now_s: int) -> list[bool]:
        """For each, whether it keeps clear of the events that are known."""
        known = (notice.as_planned for notice in self._notices if notice.announced_s <= now_s)
        if not (events := tuple(one for one in known if not one.slot_s and one.end_s >= now_s)):
            return [True] * len(ways)
        window = self._window_with_only(now_s, closures=events)
        return [self._network.is_clear(window, way) for way in ways]

    def leaves_room_for(self, way: Trajectory, now_s: int) -> bool:
        """Whether the plans of the flights that have not entered are clear of an amended one."""
        later = tuple(one.cleared for one in self._fixed.values() if not one.passed_s)
        return self._network.is_clear(self._window_with_only(now_s, in_flight=later), way)

    def admit(self, arrival: Arrival, now_s: int) -> bool:
        """Whether a flight may enter. One that is behind its time may, unless that is unsafe."""
        late_s = arrival.behind_s()
        if late_s and not self._is_clear(delayed(arrival.cleared, late_s), arrival.runway, now_s):
            return False
        self._last_entered = max(self._last_entered, arrival.clearances[-1].window)
        return True

    def _plan_direction(self, batch: Batch, runway: str, now_s: int, cause: str) -> Sequence[Arrival]:
        since_s = self._take_offs.since_s(now_s) - self._longest_s
        self._fixed = {name: one for name, one in self._fixed.items() if one.predicted.times_s[-1] >= since_s}
        previous = self._last if self._last and self._last.runway == runway else None
        started_s, number = time.perf_counter(), len(self.windows)
        window, plan = self._solve(batch, runway, now_s, previous.plan if previous else None)
        solve_s, first_s = time.perf_counter() - started_s, min(one.earliest_s for one in window.flights)
        batch = self._with_those_in_turn(batch, window, plan)
        names = {arrival.id for arrival in (*batch.commit, *batch.ahead)}
        flights = [flight for flight in window.flights if flight.id in names]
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
        return batch.commit

    def _solve(self, batch: Batch, runway: str, now_s: int, previous: Plan | None) -> tuple[Window, Plan]:
        """Flights may use the runways that open within `_reach_s` of their entry. If that is too near for
        the queue that the plan shows, the window is planned again.
        """
        while True:
            flights = tuple(
                self._flight(arrival, now_s) for arrival in (*batch.commit, *batch.ahead, *batch.beyond)
            )
            window = self._window(flights, runway, now_s, min(one.earliest_s for one in flights), previous)
            try:
                plan = self._planner.plan(window)
            except SequencerError as error:
                start = datetime.fromtimestamp(batch.start_s, UTC)
                raise InputError(
                    f"window {len(self.windows)}, from {start:%Y-%m-%d %H:%M} UTC: {error}"
                ) from error.__cause__
            landed = [
                (one.planned_s, plan.trajectories[one.id].times_s[-1])
                for one in flights
                if one.id in plan.trajectories
            ]
            is_too_near = any(
                self._hours.changes_between(due_s + self._reach_s, at_s) for due_s, at_s in landed
            )
            reach_s = max([_FIRST_REACH_S, *(at_s - due_s + _LEAST_TRANSIT_S for due_s, at_s in landed)])
            self._reach_s = min(reach_s, 2 * self._reach_s) if is_too_near else reach_s
            if not is_too_near:
                return window, plan

    def _with_those_in_turn(self, batch: Batch, window: Window, plan: Plan) -> Batch:
        """A flight that the committed ones may not pass is committed too, or it could lose its place."""
        turns_s = {name: one.turn_s or 0 for name, one in plan.trajectories.items() if one.keeps_its_turn}
        last_s = max((turns_s[one.id] for one in batch.commit if one.id in turns_s), default=None)
        if last_s is None or not isinstance(window, RnavWindow):
            return batch
        before_s = sorted(at_s for at_s in (*turns_s.values(), *window.issued_turns_s) if at_s < last_s)
        bound_s = before_s[: max(len(before_s) - (window.max_position_shift or 0), 0)][-1:]
        due = [
            one for one in (*batch.ahead, *batch.beyond) if bound_s and turns_s.get(one.id, inf) <= bound_s[0]
        ]
        return replace(
            batch, commit=[*batch.commit, *due], ahead=[one for one in batch.ahead if one not in due]
        )

    def _flight(self, arrival: Arrival, now_s: int) -> Flight:
        earliest_s, latest_s = arrival.entry_window_s(now_s)
        start_nm = arrival.crossing_nm or complex(*self._network.entry_nm(arrival.entry))
        prices = (
            self._fleet.prices(arrival.id, arrival.predicted_s, abs(start_nm)) if self._tree_prices else None
        )
        usual_s = arrival.predicted_s + _USUAL_TRANSIT_S
        later = self._hours.thresholds(
            earliest_s + _LEAST_TRANSIT_S,
            max(earliest_s, arrival.predicted_s) + self._reach_s,
            arrival.real_threshold,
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
            spacing=arrival.expected and arrival.expected.spacing(self._less_waiting_s),
            habit=arrival.expected and arrival.expected.habit,
            is_holding=arrival.is_holding(now_s),
            thresholds=later or arrival.thresholds,
            expected_on=self._hours.thresholds(usual_s, usual_s, arrival.real_threshold),
        )

    def _window(
        self, flights: tuple[Flight, ...], runway: str, now_s: int, first_s: int, previous: Plan | None = None
    ) -> Window:
        """With only the fixed flights and the known closures that can matter from `first_s` on."""
        rules = self._scenario.rules
        horizon = self._scenario.horizon
        carried = (
            way for one in self._fixed.values() if horizon.carry_over for way in _to_keep_clear_of(one)
        )
        known = [notice.as_planned for notice in self._notices if notice.announced_s <= now_s]
        if flights:
            known += self._hours.closures(
                first_s, max(max(one.planned_s, one.earliest_s) for one in flights) + self._reach_s
            )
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
            separation_buffer_s=self._scenario.buffer_s,
        )
        window = self._take_offs.added_to(
            self._on_its_routes(window, previous if horizon.consistency else None), first_s
        )
        if not isinstance(window, RnavWindow):
            return window
        oldest_s = min([first_s, *(one.turn_s for one in window.in_flight if one.turn_s is not None)])
        return replace(
            window, issued_turns_s=tuple(sorted(at_s for at_s in self._turns_s.values() if at_s >= oldest_s))
        )

    def _rnav_window(self, flights: tuple[Flight, ...], now_s: int) -> RnavWindow:
        window = self._window(flights, "", now_s, now_s)
        assert isinstance(window, RnavWindow)
        return window

    def _window_with_only(
        self, now_s: int, in_flight: tuple[Trajectory, ...] = (), closures: tuple[Closure, ...] = ()
    ) -> RnavWindow:
        return replace(self._rnav_window((), now_s), in_flight=in_flight, take_offs_s={}, closures=closures)

    @cached_property
    def _planner_in_the_air(self) -> Planner:
        from tmasim.optim.rnav import RnavPlanner

        return RnavPlanner(self._scenario.search)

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
            if trajectory.turn_s is not None:
                self._turns_s[arrival.id] = trajectory.turn_s
        return changed

    def _is_clear(self, trajectory: Trajectory, runway: str, now_s: int) -> bool:
        """With the buffer used up, but not the separation."""
        window = self._window((), runway, now_s, now_s)
        others = tuple(one.predicted for one in self._fixed.values() if one.id != trajectory.id)
        bare = replace(window, in_flight=others, separation_s=self._separation_s, separation_buffer_s=0)
        return self._network.is_clear(bare, trajectory)


def _in_their_turn(batch: Batch) -> Batch:
    """Current practice looks no further ahead than the flights that are to land before the committed ones."""
    last_s = max(one.expected.habit.turn_s for one in batch.commit if one.expected)
    sooner = [
        one for one in (*batch.ahead, *batch.beyond) if one.expected and one.expected.habit.turn_s <= last_s
    ]
    return Batch(batch.start_s, batch.end_s, [*batch.commit, *sooner])


def _less_waiting_s(planned: Iterable[Arrival]) -> float:
    """How much less the last flights to be planned wait than they would under current practice."""
    last = sorted(planned, key=lambda one: one.predicted_s)[-_LAST_PLANNED:]
    less_s = [
        one.expected.delay_s - max(one.plans[-1].trajectory.times_s[-1] - turn_s, 0)
        for one in last
        if one.expected and (turn_s := one.plans[-1].trajectory.turn_s)
    ]
    return fmean(less_s) if less_s else 0.0


def _to_keep_clear_of(arrival: Arrival) -> Iterator[Trajectory]:
    """Its prediction. Where that has moved, its clearance too, since no two clearances may conflict."""
    predicted, held = arrival.predicted, arrival.as_cleared_at_entry
    yield held
    if held.times_s != predicted.times_s:
        yield replace(since_its_go_around(predicted), keeps_its_turn=False)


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
