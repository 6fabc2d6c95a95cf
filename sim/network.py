"""Where flights can fly, on the map: the grid, or a scheme of published procedures."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import shapely

from scenarios.airspace import Airspace, LatLon
from scenarios.events import Event
from scenarios.grid import STEPS
from scenarios.window import Closure, Waypoint


@dataclass(frozen=True)
class Network:
    positions: Mapping[Waypoint, LatLon]
    legs: frozenset[tuple[Waypoint, Waypoint]]
    """Directed."""
    runways: frozenset[Waypoint]
    """The points at which flights land."""


def grid_network(airspace: Airspace) -> Network:
    nodes = list(product(range(airspace.columns), range(airspace.rows)))
    lat, lon = airspace.to_lat_lon(*zip(*map(airspace.node_nm, nodes), strict=True))
    positions: dict[Waypoint, LatLon] = dict(
        zip(nodes, zip(lat.tolist(), lon.tolist(), strict=True), strict=True)
    )
    legs = ((node, (node[0] + east, node[1] + north)) for node in nodes for east, north in STEPS)
    return Network(
        positions, frozenset(leg for leg in legs if leg[1] in positions), frozenset([airspace.runway_node])
    )


def points_nm(network: Network, airspace: Airspace) -> dict[Waypoint, tuple[float, float]]:
    """Miles east and north of the airport."""
    east, north = airspace.to_nm(*zip(*network.positions.values(), strict=True))
    return dict(zip(network.positions, zip(east.tolist(), north.tolist(), strict=True), strict=True))


def closure_of(event: Event, network: Network, airspace: Airspace) -> Closure:
    """The points and legs that an event closes."""
    if event.kind == "runway-closure":
        return Closure(event.start_s, event.end_s, network.runways)
    corners = zip(*airspace.to_nm(*zip(*event.polygon, strict=True)), strict=True)
    area = shapely.make_valid(shapely.Polygon(corners))
    shapely.prepare(area)
    points = points_nm(network, airspace)
    return Closure(
        event.start_s,
        event.end_s,
        frozenset(name for name, point in points.items() if area.intersects(shapely.Point(point))),
        frozenset(
            leg for leg in network.legs if area.intersects(shapely.LineString([points[end] for end in leg]))
        ),
    )
