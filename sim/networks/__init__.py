"""Route networks: where flights can fly. All that differs between kinds of routes lives here."""

from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.networks.base import RouteNetwork
from tmasim.sim.networks.grid import GridNetwork
from tmasim.sim.networks.procedures import ProcedureNetwork
from tmasim.sim.networks.rnav import RnavNetwork


def network_for(scenario: Scenario) -> RouteNetwork:
    kinds = {"rnav": RnavNetwork, "grid": GridNetwork, "procedures": ProcedureNetwork}
    return kinds[scenario.routes](scenario)  # type: ignore[abstract]
