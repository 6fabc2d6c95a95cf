"""The land around an airport, from Natural Earth at 1:10 million (public domain). It has no lakes.

`python -m tmasim.ingest.airspace.coast land-10m.json` makes land.npy.gz again. That file is Natural Earth 4.1
as TopoJSON, from Mike Bostock's package `world-atlas` 2.0.2.
"""

import gzip
import json
import sys
from functools import cache
from math import cos, radians
from pathlib import Path

import numpy as np
import shapely

from tmasim.scenarios.model.airspace import Airport

_FILE = Path(__file__).parent / "land.npy.gz"
_STEPS_PER_DEG = 250
_BEYOND_THE_MAP = 1.3


def land_nm(airport: Airport, reach_nm: float) -> list[shapely.Polygon]:
    """Shores, cut well outside a square of this half side. One that lies within another encloses water."""
    tall_deg = _BEYOND_THE_MAP * reach_nm / 60
    wide_deg = min(tall_deg / max(cos(radians(abs(airport.lat) + tall_deg)), 0.01), 90)
    south, north = max(airport.lat - tall_deg, -90), min(airport.lat + tall_deg, 90)
    cuts = [
        _within(lon - wide_deg, south, lon + wide_deg, north)
        for lon in airport.lon + np.array([-360, 0, 360])
    ]
    parts = shapely.segmentize(
        [part for part in shapely.get_parts(np.concatenate(cuts)) if part.area], tall_deg / 4
    )
    return list(shapely.transform(parts, lambda at: np.column_stack(airport.to_nm(at[:, 1], at[:, 0]))))


def _within(west: float, south: float, east: float, north: float) -> np.ndarray:
    points_deg, first, least_deg, most_deg = _shores()
    near = np.flatnonzero((((east, north) >= least_deg.T) & ((west, south) <= most_deg.T)).all(axis=1))
    shores = [shapely.Polygon(points_deg[:, first[shore] : first[shore + 1]].T) for shore in near]
    return shapely.clip_by_rect(np.array(shores, object), west, south, east, north)


@cache
def _shores() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Rows of longitude and latitude for all points, where each shore begins in them, and its bounds.

    The file has the number of points of each shore, and then the step to each point.
    """
    with gzip.open(_FILE) as file:
        counts, steps = np.load(file), np.load(file)
    points_deg, first = steps.cumsum(axis=1) / _STEPS_PER_DEG, np.append(0, np.cumsum(counts))
    least_deg, most_deg = (
        bound.reduceat(points_deg, first[:-1], axis=1) for bound in (np.minimum, np.maximum)
    )
    return points_deg, first, least_deg, most_deg


def _make(topojson: Path) -> None:
    topology = json.loads(topojson.read_text(encoding="utf-8"))
    scale, origin = topology["transform"]["scale"], topology["transform"]["translate"]
    arcs = [np.cumsum(arc, axis=0) * scale + origin for arc in topology["arcs"]]
    shores = []
    for ring in (
        ring for shape in topology["objects"]["land"]["geometries"] for part in shape["arcs"] for ring in part
    ):
        points = np.concatenate([arcs[number] if number >= 0 else arcs[~number][::-1] for number in ring])
        points[:, 0] = np.unwrap(points[:, 0], period=360)
        if abs(points[0, 0] - points[-1, 0]) > 180:  # Antarctica is closed by way of the pole
            points = np.concatenate([points, [[points[-1, 0], -90], [points[0, 0], -90]]])
        if len(points) > 3:
            shores.append(np.rint(_STEPS_PER_DEG * points).astype(np.int32))
    with gzip.GzipFile(_FILE, "wb", mtime=0) as file:
        np.save(file, np.array([len(shore) for shore in shores], np.int32))
        np.save(file, np.ascontiguousarray(np.diff(np.concatenate(shores), axis=0, prepend=0).T, np.int32))


if __name__ == "__main__":
    _make(Path(sys.argv[1]))
