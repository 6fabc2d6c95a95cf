"""What the approach controller and the tower ask of the arrival manager, about flights in the air."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from tmasim.scenarios.errors import NoRouteError
from tmasim.scenarios.model.terminal import Departure, Terminal
from tmasim.scenarios.model.window import (
    Airborne,
    Closure,
    Flight,
    Planner,
    RnavWindow,
    Trajectory,
)
from tmasim.sim.engine.arrival import Arrival
from tmasim.sim.engine.corrections import slowed
from tmasim.sim.engine.situation import Notice, Situation
from tmasim.sim.records.trajectories import delayed

_SLOWING_SHARE = 12
"""A flight in the air can lose about one part in so many of its time to go."""


class Coordination:
    def __init__(self, situation: Situation) -> None:
        self._situation = situation
        self._network = situation.network
        self._scenario = situation.network.scenario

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
            self._situation.flight(arrival, now_s),
            planned_s=now_s,
            earliest_s=now_s,
            latest_s=now_s + (ahead.times_s[-1] - now_s) // _SLOWING_SHARE,
            crossing_nm=ahead.places_nm[0],
            airborne=Airborne(ahead.altitudes_ft[0], step_nm / abs(step_nm)),
            is_holding=False,
        )
        others = tuple(
            one.predicted for one in self._situation.fixed.values() if one.passed_s and one is not arrival
        )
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
            at_once, way.times_s[0] - now_s, self._situation.fleet.leg_limits(arrival.id, arrival.predicted_s)
        )

    def avoid_closures(self, ways: Sequence[Trajectory], now_s: int) -> list[bool]:
        """For each, whether it keeps clear of the events that are known."""
        known = (notice.as_planned for notice in self._situation.notices if notice.announced_s <= now_s)
        if not (events := tuple(one for one in known if not one.slot_s and one.end_s >= now_s)):
            return [True] * len(ways)
        window = self._window_with_only(now_s, closures=events)
        return [self._network.is_clear(window, way) for way in ways]

    def leaves_room_for(self, way: Trajectory, now_s: int) -> bool:
        """Whether the plans of the flights that have not entered are clear of an amended one."""
        later = tuple(one.cleared for one in self._situation.fixed.values() if not one.passed_s)
        return self._network.is_clear(self._window_with_only(now_s, in_flight=later), way)

    def take_offs_as_flown(self, flown: Sequence[Trajectory], now_s: int) -> Mapping[Departure, int]:
        cleared_s = self._situation.take_offs.times_s
        if not cleared_s or self._scenario.flies_as_cleared or not self._scenario.flying.control:
            return cleared_s
        from tmasim.sim.engine.tower import take_offs_as_flown

        closures = tuple(
            notice.closure for notice in self._situation.notices if notice.closure.stops_take_offs
        )
        return take_offs_as_flown(cleared_s, flown, replace(self._rnav_window((), now_s), closures=closures))

    def _rnav_window(self, flights: tuple[Flight, ...], now_s: int) -> RnavWindow:
        window = self._situation.window(flights, "", now_s, now_s)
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
