"""Cutting GeoJSON features at 180 degrees, as section 3.1.9 of RFC 7946 asks."""

from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import shapely
from shapely.affinity import translate
from shapely.geometry import mapping
from shapely.geometry.polygon import orient

from tmasim.scenarios.model.times import utc_times


def cut_at_date_line(feature: dict[str, Any], near_lon: float) -> dict[str, Any]:
    """From a feature whose geometry is a Shapely point, line or polygon that lies near `near_lon`.

    What crosses becomes a MultiLineString or a MultiPolygon. A track's `times` are then a list for each part.
    """
    shape, properties = feature["geometry"], feature["properties"]
    points = shapely.get_coordinates(shape, include_z=shape.has_z)
    points[:, 0] -= 360 * np.round((points[:, 0] - near_lon) / 360)
    parts: list[Any]
    if isinstance(shape, shapely.Polygon):
        sides = [
            shapely.Polygon(points) & shapely.box(west, -90, west + 360, 90) for west in (-540, -180, 180)
        ]
        parts = [orient(part) for part in shapely.get_parts(sides) if part.area]
    elif isinstance(shape, shapely.LineString):
        lines, places = _cut_line(points)
        parts = list(map(shapely.LineString, lines))
        if len(parts) > 1 and "times" in properties:
            properties = properties | {"times": [_times_at(own, properties["times"]) for own in places]}
    else:
        parts = [shapely.Point(points[0])]
    parts = [translate(part, -360 * round(part.centroid.x / 360)) for part in parts]
    several = shapely.MultiPolygon if isinstance(shape, shapely.Polygon) else shapely.MultiLineString
    whole = shapely.transform(
        parts[0] if len(parts) == 1 else several(parts), _rounded, include_z=shape.has_z
    )
    return feature | {"geometry": mapping(whole), "properties": properties}


def _cut_line(points: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Its parts, and where their points lie along it: 2.5 is half way from the third point to the fourth."""
    lon, numbers = points[:, 0], np.arange(len(points))
    beyond = np.abs(lon) - 180
    before = np.flatnonzero(beyond[:-1] * beyond[1:] < 0)
    places = np.union1d(numbers, before + beyond[before] / (beyond[before] - beyond[before + 1]))
    cut = np.column_stack([np.interp(places, numbers, axis) for axis in points.T])
    is_beyond = np.abs(cut[:-1, 0] + cut[1:, 0]) > 360
    legs = [list(own) for _, own in groupby(range(len(is_beyond)), is_beyond.__getitem__)]
    parts = [slice(own[0], own[-1] + 2) for own in legs]
    return [cut[part] for part in parts], [places[part] for part in parts]


def _times_at(places: np.ndarray, times: list[str]) -> list[str]:
    unix_s = np.interp(places, np.arange(len(times)), [pd.Timestamp(time).timestamp() for time in times])
    return utc_times(unix_s.round()).dt.strftime("%Y-%m-%dT%H:%M:%SZ").tolist()


def _rounded(points: np.ndarray) -> np.ndarray:
    return points.round(6)
