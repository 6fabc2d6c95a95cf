"""Every setting of a run."""

from typing import Literal

from scenarios.airspace import Airspace
from scenarios.demand import Demand
from scenarios.flow import Flow
from scenarios.horizon import Horizon
from scenarios.performance import Performance
from scenarios.procedures import Procedures
from scenarios.rules import Rules
from scenarios.search import Search
from scenarios.settings import Settings
from scenarios.source import Source


class Scenario(Settings):
    """With its source files, enough to repeat a run."""

    format_version: int = 1
    name: str = "replay"
    planner: Literal["tree", "fcfs", "procedures", "path-model", "compact-model"] = "tree"
    seed: int = 0
    """For everything random: prediction errors and generated traffic."""
    source: Source = Source()
    airspace: Airspace | None = None
    """Ingest draws it from the traffic where it is not given."""
    rules: Rules = Rules()
    horizon: Horizon = Horizon()
    search: Search = Search()
    descent: Performance = Performance()
    procedures: Procedures = Procedures()
    flow: Flow = Flow()
    demand: Demand = Demand()
