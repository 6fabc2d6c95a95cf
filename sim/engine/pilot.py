"""The pilot, who flies a clearance from the entry to the runway and takes amendments on the way."""

from collections.abc import Callable, Generator
from dataclasses import replace
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np
import simpy

from tmasim.scenarios.model.profiles import Floats
from tmasim.scenarios.model.window import Instruction, Trajectory, kind_of_point, own_point
from tmasim.sim.aircraft.leg_limits import LegLimits
from tmasim.sim.engine.arrival import Arrival
from tmasim.sim.engine.corrections import least_for_turns_s
from tmasim.sim.engine.drift import Crew

Process = Generator[simpy.Event, Any, Any]
_LOOK_S, _CLOSE_LOOK_S, _CLOSE_WITHIN_S = 30, 8, 150
"""On a long leg it is seen between its points too, and more often as it nears the runway."""


class Pilot:
    """This one takes exactly the cleared time over each leg. It wakes at its points, and when interrupted."""

    def __init__(self, env: simpy.Environment, arrival: Arrival, report: Callable[[Any], None]) -> None:
        """It enters now. `report` is called with the pilot whenever it is seen."""
        self.arrival, self._env, self._report = arrival, env, report
        self._cleared_s = arrival.cleared.times_s
        arrival.passed_s.append(self.now_s + arrival.behind_s())
        self._due_s = self._times_to_come_s(moved_s=0)
        self.flying = env.process(self._fly())

    @property
    def now_s(self) -> int:
        return int(self._env.now)

    @property
    def has_landed(self) -> bool:
        return len(self.arrival.passed_s) == len(self._due_s)

    @property
    def landing_s(self) -> float:
        """As predicted from where it is now, at the cleared speeds. Every flight near it asks for this."""
        now_s, passed_s = self._env.now, self.arrival.passed_s
        times_s, point, last_s = self._cleared_s, len(passed_s), passed_s[-1]
        if point == len(times_s):
            return last_s
        if now_s <= last_s:
            return last_s + times_s[-1] - times_s[point - 1]
        share = (now_s - last_s) / ((self._due_s[point] - last_s) or 1)
        return now_s + (1 - share) * (times_s[point] - times_s[point - 1]) + times_s[-1] - times_s[point]

    def ahead(self) -> Trajectory:
        """The rest of its clearance, starting from where it is now. On RNAV routes only."""
        cleared, point, share = self.arrival.cleared, len(self.arrival.passed_s), self._share_of_leg
        late_s = ceil(self.landing_s - 1e-9) - cleared.times_s[-1]
        rest = replace(cleared, times_s=tuple(time_s + late_s for time_s in cleared.times_s)).part(
            slice(point - 1, None)
        )
        place_nm, altitude_ft = (
            one[0] + share * (one[1] - one[0]) for one in (rest.places_nm, rest.altitudes_ft)
        )
        node = own_point(cleared.id, 0, kind_of_point(rest.nodes[1])) if share else rest.nodes[0]
        now_s = max(self.now_s, self.arrival.passed_s[-1])
        here = replace(
            rest, nodes=(node,), times_s=(now_s,), places_nm=(place_nm,), altitudes_ft=(altitude_ft.real,)
        )
        return here.then(rest.part(slice(1 + (share == 1), None)))

    def behind(self) -> Trajectory:
        """The points that it has passed, but for the one that it may be at now."""
        passed_s = self.arrival.passed_s
        return self.arrival.predicted.part(slice(len(passed_s) - (passed_s[-1] >= self.now_s)))

    def amend(self, ahead: Trajectory, instruction: str) -> None:
        """Fly `ahead`, which starts where the flight is now, in place of the rest of its clearance."""
        arrival, whole = self.arrival, self.behind().then(ahead)
        moved_s = ahead.times_s[-1] - self.landing_s
        if arrival.passed_s[-1] < ahead.times_s[0]:
            arrival.passed_s.append(ahead.times_s[0])
        said = (*arrival.cleared.instructions, Instruction(self.now_s, instruction))
        amended = replace(whole, instructions=said)
        arrival.clearances.append(arrival.clearances[-1]._replace(issued_s=self.now_s, trajectory=amended))
        arrival.amendments += 1
        self._cleared_s = amended.times_s
        self._due_s = self._times_to_come_s(moved_s)
        if self._env.active_process is not self.flying:
            self.flying.interrupt()

    @property
    def _share_of_leg(self) -> float:
        passed_s = self.arrival.passed_s
        return max(self.now_s - passed_s[-1], 0) / max(self._due_s[len(passed_s)] - passed_s[-1], 1)

    def _times_to_come_s(self, moved_s: float) -> list[int]:
        """When it will really pass each point of its clearance. An amendment just moved it by `moved_s`."""
        return list(self.arrival.predicted.times_s)

    def _next_look_s(self) -> float:
        return np.inf

    def _fly(self) -> Process:
        passed_s = self.arrival.passed_s
        while not self.has_landed:
            due_s = self._due_s[len(passed_s)]
            try:
                yield self._env.timeout(min(due_s - self.now_s, self._next_look_s()))
            except simpy.Interrupt:
                continue
            if self.now_s == self._due_s[len(passed_s)]:
                passed_s.append(self.now_s)
            self._report(self)


class DriftingPilot(Pilot):
    """Flies each leg a little faster or slower than cleared, within what its aircraft can do."""

    def __init__(
        self,
        env: simpy.Environment,
        arrival: Arrival,
        report: Callable[[Any], None],
        crew: Crew,
        limits: LegLimits,
    ) -> None:
        self.crew, self.limits = crew, limits
        super().__init__(env, arrival, report)

    def range_s(self, ahead: Trajectory) -> tuple[Floats, Floats]:
        """The least and the most seconds for each leg of a way from here, with room for its turns."""
        least_s, most_s = self.limits.range_s(ahead.places_nm, ahead.altitudes_ft)
        return np.maximum(least_s, least_for_turns_s(self.behind().then(ahead))[-len(least_s) :]), most_s

    def _times_to_come_s(self, moved_s: float) -> list[int]:
        times_s = list(self.arrival.passed_s)
        ahead = self.arrival.cleared.part(slice(len(times_s) - 1, None))
        least_s, most_s = self.range_s(ahead)
        # Until the crew has acted on an instruction, it keeps a speed that is out by about a tenth.
        owed_s = -0.1 * self.crew.reaction_s * float(np.sign(moved_s))
        legs = zip(
            pairwise(ahead.times_s),
            self.crew.legs_s(ahead).tolist(),
            least_s.tolist(),
            most_s.tolist(),
            strict=True,
        )
        for (start_s, end_s), wanted_s, fastest_s, slowest_s in legs:
            rounded_s = round(wanted_s + owed_s)
            owed_s += wanted_s - rounded_s
            cleared_s = end_s - start_s
            times_s.append(
                times_s[-1]
                + min(max(rounded_s, min(ceil(fastest_s), cleared_s), 1), max(int(slowest_s), cleared_s, 1))
            )
        return times_s

    def _next_look_s(self) -> float:
        return _CLOSE_LOOK_S if self._due_s[-1] - self.now_s < _CLOSE_WITHIN_S else _LOOK_S
