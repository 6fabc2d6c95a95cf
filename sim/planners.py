"""The planner that a scenario names, and the routes it plans on. Each is imported only when chosen."""

from scenarios.airspace import Airspace
from scenarios.day import Day
from scenarios.scenario import Scenario
from scenarios.window import Planner
from sim import procedures
from sim.network import Network, grid_network


def load_planner(scenario: Scenario) -> None:
    """Do now what the planner's first window would otherwise count as solving."""
    if scenario.planner in ("tree", "fcfs"):
        from optim.tree import compile_kernels

        compile_kernels()


def planner_for(scenario: Scenario, day: Day) -> Planner:
    load_planner(scenario)
    match scenario.planner:
        case "tree":
            from optim.tree import TreePlanner

            return TreePlanner(scenario.search)
        case "fcfs":
            from optim.fcfs import FirstComeFirstServed

            return FirstComeFirstServed()
        case "procedures":
            return procedures.planner_for(scenario, day)
        case "path-model" | "compact-model":
            from optim.reference import CompactModel, PathModel

            return (PathModel if scenario.planner == "path-model" else CompactModel)(scenario.search)


def network_for(scenario: Scenario, airspace: Airspace) -> Network:
    return procedures.network(scenario) if scenario.planner == "procedures" else grid_network(airspace)
