"""A flight's three trajectories: what is cleared, what is predicted, and what is flown.

Planners see the first two, and KPIs only the last. An amendment is a whole clearance too: it begins with
what has been flown, so the points of the last clearance are always the points of the flight.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from tmasim.scenarios.model.window import MISSED, Instruction, Trajectory, kind_of_point


class Clearance(NamedTuple):
    """A plan as it was issued."""

    window: int
    issued_s: int
    predicted_s: int
    """When the flight was expected at the boundary, if left alone."""
    trajectory: Trajectory

    @property
    def entry_s(self) -> int:
        return self.trajectory.times_s[0]


@dataclass(eq=False, kw_only=True)
class FlightLog:
    clearances: list[Clearance] = field(default_factory=list)
    passed_s: list[int] = field(default_factory=list)
    """The times at which it has passed the points of its last clearance."""
    amendments: int = 0
    """How many of its clearances were given in flight."""
    go_arounds: int = 0

    @property
    def cleared(self) -> Trajectory:
        return self.clearances[-1].trajectory

    @property
    def plans(self) -> list[Clearance]:
        """The clearances that it was given before it entered."""
        return self.clearances[: len(self.clearances) - self.amendments]

    @property
    def as_cleared_at_entry(self) -> Trajectory:
        """Its last plan, from the time at which it really entered, if it has."""
        plan = self.plans[-1]
        late_s = self.passed_s[0] - plan.entry_s if self.passed_s else 0
        return delayed(plan.trajectory, late_s) if late_s else plan.trajectory

    @property
    def planned_final(self) -> Trajectory:
        """Its first clearance to the runway that it is now bound for, which no correction has slowed."""
        held = self.clearances[len(self.plans) - 1 :]
        return next(one.trajectory for one in held if one.trajectory.threshold == self.cleared.threshold)

    @property
    def late_s(self) -> int:
        """How long after its cleared time it passed its last point."""
        return self.passed_s[-1] - self.cleared.times_s[len(self.passed_s) - 1] if self.passed_s else 0

    @property
    def predicted(self) -> Trajectory:
        """As it has been seen so far, and from there at the cleared speeds. After landing, as flown."""
        cleared, late_s = self.cleared, self.late_s
        times_s = (*self.passed_s, *(time_s + late_s for time_s in cleared.times_s[len(self.passed_s) :]))
        return cleared if times_s == cleared.times_s else replace(cleared, times_s=times_s)

    @property
    def flown(self) -> Trajectory:
        assert len(self.passed_s) == len(self.cleared.nodes), "it has not landed"
        return self.predicted


def delayed(trajectory: Trajectory, by_s: int) -> Trajectory:
    return replace(
        trajectory,
        times_s=tuple(time_s + by_s for time_s in trajectory.times_s),
        instructions=tuple(Instruction(said.time_s + by_s, said.text) for said in trajectory.instructions),
    )


def since_its_go_around(way: Trajectory) -> Trajectory:
    """From the end of its last climb, which the flight has no choice but to fly. Without one, all of it."""
    missed = [number for number, node in enumerate(way.nodes) if kind_of_point(node) == MISSED]
    return way.part(slice(missed[-1], None)) if missed else way
