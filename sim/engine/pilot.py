"""The pilot, who flies a clearance from the entry to the runway and takes amendments on the way."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any

import simpy

from tmasim.scenarios.model.procedure_scheme import TURN_MARK
from tmasim.scenarios.model.window import Instruction, Trajectory
from tmasim.sim.engine.arrival import Arrival

Process = Generator[simpy.Event, Any, Any]


class Pilot:
    """Takes exactly the cleared time over each leg. It wakes at its points, and when it is interrupted."""

    def __init__(self, env: simpy.Environment, arrival: Arrival, report: Callable[["Pilot"], None]) -> None:
        """It enters now. `report` is called at each point that it passes."""
        self.arrival, self._env, self._report = arrival, env, report
        arrival.at_entry = arrival.clearances[-1]
        arrival.passed_s.append(self.now_s + arrival.behind_s())
        self.flying = env.process(self._fly())

    @property
    def now_s(self) -> int:
        return int(self._env.now)

    def ahead(self) -> Trajectory:
        """What it is predicted to fly, starting from where it is now. On RNAV routes only."""
        whole, leg = self.arrival.predicted, len(self.arrival.passed_s) - 1
        if self.now_s <= whole.times_s[leg]:
            return whole.part(slice(leg, None))
        share = min((self.now_s - whole.times_s[leg]) / (whole.times_s[leg + 1] - whole.times_s[leg]), 1)
        place_nm, altitude_ft = (
            values[leg] + share * (values[leg + 1] - values[leg])
            for values in (whole.places_nm, whole.altitudes_ft)
        )
        here = replace(
            whole,
            nodes=(TURN_MARK,),
            times_s=(self.now_s,),
            places_nm=(place_nm,),
            altitudes_ft=(altitude_ft.real,),
        )
        return here.then(whole.part(slice(leg + 1 + (share == 1), None)))

    def amend(self, ahead: Trajectory, instruction: str) -> None:
        """Fly `ahead`, which starts where the flight is now, in place of the rest of its clearance."""
        arrival = self.arrival
        if arrival.passed_s[-1] < ahead.times_s[0]:
            arrival.passed_s.append(ahead.times_s[0])
        whole = arrival.predicted.part(slice(len(arrival.passed_s) - 1)).then(ahead)
        said = (*arrival.cleared.instructions, Instruction(self.now_s, instruction))
        amended = replace(whole, instructions=said)
        arrival.clearances.append(arrival.clearances[-1]._replace(issued_s=self.now_s, trajectory=amended))
        if self._env.active_process is not self.flying:
            self.flying.interrupt()

    def _fly(self) -> Process:
        arrival = self.arrival
        while (point := len(arrival.passed_s)) < len(arrival.cleared.nodes):
            try:
                yield self._env.timeout(arrival.cleared.times_s[point] + arrival.late_s - self.now_s)
            except simpy.Interrupt:
                continue
            arrival.passed_s.append(self.now_s)
            self._report(self)
