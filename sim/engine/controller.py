"""The controller, who watches the flights inside the boundary and may amend their clearances."""

from tmasim.sim.engine.pilot import Pilot


class Controller:
    """This one does nothing, which is right while every flight keeps its clearance to the second."""

    def watch(self, pilot: Pilot) -> None:
        """Called whenever a flight passes a point, its threshold included. It acts by `Pilot.amend`."""
