"""The controller, who watches the flights inside the boundary and may amend their clearances."""

from typing import Any

import simpy

from tmasim.sim.engine.arrival import Arrival
from tmasim.sim.engine.pilot import Pilot
from tmasim.sim.engine.situation import Notice


class Controller:
    """This one does nothing, which is right while every flight keeps its clearance to the second."""

    def __init__(self) -> None:
        self.requests: list[str] = []
        """Its reasons to plan again the flights that have not entered. The simulation empties this."""

    def accept(self, env: simpy.Environment, arrival: Arrival, report: Any) -> Pilot:
        """Take a flight that enters now. Its pilot is to call `report` whenever it is seen."""
        return Pilot(env, arrival, report)

    def watch(self, pilot: Any) -> None:
        """Called whenever a flight is seen, at its threshold too. It acts by `Pilot.amend`."""

    def learn_of(self, notice: Notice) -> None:
        """Called when a closure is announced."""
