"""Were flights separated? In time at shared points and, on RNAV routes, in space and from departures."""

from collections.abc import Iterator

from tmasim.scenarios.model.separation import is_in_seconds
from tmasim.sim.check import departures, distances, procedures, records, spacing
from tmasim.sim.check.model import Violation
from tmasim.sim.check.traffic import CheckedTraffic
from tmasim.sim.records.run import RunRecord


def losses(run: RunRecord, traffic: CheckedTraffic) -> Iterator[Violation]:
    separation_s = _strictest_s(run)
    match run.scenario.routes:
        case "rnav":
            yield from spacing.at_nodes([one for one in traffic.at_named_points if one.nodes], separation_s)
            yield from departures.violations(run, traffic.legs)
            if len(traffic.legs):
                yield from distances.violations(run, traffic.legs)
        case "grid":
            yield from spacing.at_nodes(traffic.routes, separation_s)
            yield from spacing.on_edges(traffic.routes)
        case "procedures":
            yield from spacing.at_nodes(traffic.routes, separation_s)
            yield from procedures.spacing_at_holds(traffic.routes, separation_s)


def lost_in_flight(run: RunRecord, flown: CheckedTraffic) -> Iterator[Violation]:
    """Where the rule is in miles, the seconds at shared points only serve to plan, and do not count."""
    if is_in_seconds(run.scenario.rules):
        yield from spacing.at_nodes([one for one in flown.at_named_points if one.nodes], _strictest_s(run))
    yield from (one for one in departures.violations(run, flown.legs) if one.other_id)
    if len(flown.legs):
        yield from distances.violations(run, flown.legs)


def _strictest_s(run: RunRecord) -> dict[str, dict[str, int]]:
    """The scenario and the summary both state the table, and neither can excuse a flight."""
    stated = run.summary["separation_s"]
    return {
        leader: {
            trailer: max(seconds, stated.get(leader, {}).get(trailer, 0)) for trailer, seconds in row.items()
        }
        for leader, row in records.separation_of_its_day_s(run).items()
    }
