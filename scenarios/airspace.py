"""The terminal area on the map: airport, boundary, entries, runway directions and their grid."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field
from pyproj import Proj

from scenarios.grid import Grid, Node
from scenarios.settings import Settings

METRES_PER_NM = 1852.0

LatLon = tuple[float, float]


class Entry(Settings):
    """A place where flights come in."""

    lat: float = Field(ge=-90, le=90)
    lon: float = Field(ge=-180, le=180)
    node: Node
    """The grid node that stands for it."""


class Runway(Settings):
    """A landing direction. Parallel runways are one."""

    track_deg: float = Field(ge=0, le=360)
    """The true track of the real final approach."""
    final: Node
    """The grid node from which flights land."""


class Airspace(Settings):
    """One grid for the whole day, north up, with the airport at its runway node."""

    airport: str
    """ICAO code."""
    lat: float = Field(ge=-90, le=90)
    lon: float = Field(ge=-180, le=180)
    elevation_ft: float = 0
    radius_nm: float = Field(default=40, gt=0)
    """The boundary, where no polygon is given."""
    boundary: tuple[LatLon, ...] = ()
    """The boundary as a polygon of [lat, lon] corners."""
    obstacles: dict[str, tuple[LatLon, ...]] = {}
    """Polygons that no route may touch."""
    spacing_nm: float = Field(default=6, gt=0)
    columns: int = Field(ge=1)
    rows: int = Field(ge=1)
    runway_node: Node
    max_edges: int = Field(ge=1)
    """The most edges in a route."""
    entries: dict[str, Entry]
    runways: dict[str, Runway]

    def to_nm(self, lat: ArrayLike, lon: ArrayLike) -> tuple[NDArray, NDArray]:
        """Miles east and north of the airport."""
        east, north = _projection(self.lat, self.lon)(np.asarray(lon), np.asarray(lat))
        return np.asarray(east) / METRES_PER_NM, np.asarray(north) / METRES_PER_NM

    def to_lat_lon(self, east_nm: ArrayLike, north_nm: ArrayLike) -> tuple[NDArray, NDArray]:
        metres = np.asarray(east_nm) * METRES_PER_NM, np.asarray(north_nm) * METRES_PER_NM
        lon, lat = _projection(self.lat, self.lon)(*metres, inverse=True)
        return np.asarray(lat), np.asarray(lon)

    def node_nm(self, node: Node) -> tuple[float, float]:
        """A node's miles east and north of the airport."""
        column, row = self.runway_node
        return (node[0] - column) * self.spacing_nm, (node[1] - row) * self.spacing_nm

    def grid(self, runway: str) -> Grid:
        """The planner's view while `runway` is in use."""
        return Grid(
            columns=self.columns,
            rows=self.rows,
            spacing_nm=self.spacing_nm,
            runway=self.runway_node,
            final=self.runways[runway].final,
            entries={name: entry.node for name, entry in self.entries.items()},
            max_edges=self.max_edges,
        )


@cache
def _projection(lat: float, lon: float) -> Proj:
    return Proj(proj="aeqd", lat_0=lat, lon_0=lon, ellps="WGS84")
