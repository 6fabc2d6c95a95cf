"""Where flights can fly, on the map: the grid, or a scheme of published procedures."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import product

import shapely

from scenarios.airspace import Airspace, LatLon
from scenarios.errors import InputError
from scenarios.events import Event
from scenarios.grid import STEPS
from scenarios.window import Closure, Waypoint

_FAR_NM = 100
"""An area that misses the grid by less is weather that passes by. Further off, it is a mistake."""


@dataclass(frozen=True)
class Network:
    positions: Mapping[Waypoint, LatLon]
    legs: frozenset[tuple[Waypoint, Waypoint]]
    """Directed."""
    runways: frozenset[Waypoint]
    """The points at which flights land."""
    areas: Mapping[tuple[Waypoint, Waypoint], tuple[LatLon, ...]] = field(default_factory=dict)
    """For legs that are not flown as one straight line: the polygon that holds every way to fly them."""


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


def closure_of(event: Event, network: Network, airspace: Airspace) -> Closure:
    """The points and legs that an event closes."""
    if event.kind == "runway-closure":
        return Closure(event.start_s, event.end_s, network.runways)

    def in_nm(corners: Iterable[LatLon]) -> list[tuple[float, float]]:
        return list(zip(*airspace.to_nm(*zip(*corners, strict=True)), strict=True))

    def shape(leg: tuple[Waypoint, Waypoint]) -> shapely.Geometry:
        if leg in network.areas:
            return shapely.make_valid(shapely.Polygon(in_nm(network.areas[leg])))
        return shapely.MultiPoint([points[end] for end in leg]).convex_hull

    points = dict(zip(network.positions, in_nm(network.positions.values()), strict=True))
    area = shapely.make_valid(shapely.Polygon(in_nm(event.polygon)))
    corner = airspace.columns - 1, airspace.rows - 1
    if area.distance(shapely.box(*airspace.node_nm((0, 0)), *airspace.node_nm(corner))) > _FAR_NM:
        raise InputError(
            f"events: {event.label} lies outside the airspace of {airspace.airport}; corners are [lat, lon]"
        )
    return Closure(
        event.start_s,
        event.end_s,
        frozenset(name for name, point in points.items() if area.intersects(shapely.Point(point))),
        frozenset(leg for leg in network.legs if area.intersects(shape(leg))),
    )
