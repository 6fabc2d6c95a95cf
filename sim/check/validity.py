"""Is the plan valid? Its routes, trees, entry times and speeds, and its regard for closures and rates."""

from collections.abc import Iterator

from tmasim.scenarios.model.planner_kinds import PLANNERS
from tmasim.sim.check import (
    accounts,
    approaches,
    clearance,
    closures,
    performance,
    positions,
    procedures,
    rates,
    routes,
    stacks,
    trees,
)
from tmasim.sim.check.legs import FlownLegs
from tmasim.sim.check.model import Violation, grid_node
from tmasim.sim.check.traffic import CheckedTraffic
from tmasim.sim.records.run import RunRecord


def violations(run: RunRecord, traffic: CheckedTraffic) -> Iterator[Violation]:
    yield from accounts.shifts(run, traffic.routes)
    yield from closures.broken(run)
    yield from rates.exceeded(run)
    on_its_routes = {"rnav": _on_waypoints, "grid": _on_the_grid, "procedures": procedures.violations}
    yield from on_its_routes[run.scenario.routes](run, traffic)


def in_flight(run: RunRecord, inside: CheckedTraffic) -> Iterator[Violation]:
    """Whatever a flight was told, it stays within what its aircraft can do, and where flights may be."""
    if len(inside.legs):
        yield from performance.in_space(run, inside.legs)
        yield from approaches.as_flown(run, inside.legs)
        yield from clearance.violations(run, FlownLegs.of(run.passages, run.airspace))
    yield from stacks.violations(run)


def _on_waypoints(run: RunRecord, traffic: CheckedTraffic) -> Iterator[Violation]:
    for track in traffic.at_named_points:
        if len(track.nodes) < 2:
            yield Violation("route", None, "", track.id, detail="it passes no join point and threshold")
    if PLANNERS[run.scenario.planner].draws_trees:
        yield from trees.violations(
            run, [track for track in traffic.at_named_points if track.nodes], traffic.legs
        )
    yield from positions.violations(run)
    if len(traffic.legs):
        yield from performance.in_space(run, traffic.legs)
        yield from approaches.violations(run, traffic.legs)
        yield from clearance.violations(run, traffic.legs)


def _on_the_grid(run: RunRecord, traffic: CheckedTraffic) -> Iterator[Violation]:
    yield from routes.misplaced(
        run, lambda name: run.airspace.node_nm(node) if (node := grid_node(name)) else None
    )
    yield from routes.route_violations(run, traffic.routes)
    yield from performance.on_grid(run)
