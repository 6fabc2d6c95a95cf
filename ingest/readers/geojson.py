"""Polygons from GeoJSON files."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.io.text import read_text
from tmasim.scenarios.model.airspace import Airport, LatLon, circle_nm

_REACH_NM = 500

Feature = tuple[str, tuple[LatLon, ...], dict[str, Any]]
"""A name, the (lat, lon) corners of an outer ring, and the properties by their keys in lower case."""


def read_polygons(path: str, airport: Airport) -> dict[str, tuple[LatLon, ...]]:
    """The outer ring of each polygon as (lat, lon) corners, by the `name` of its feature."""
    polygons: dict[str, tuple[LatLon, ...]] = {}
    for name, corners, _ in features(path, read_text(Path(path))):
        key = f"{name} {len(polygons) + 1}" if name in polygons else name
        polygons[key] = _checked(corners, path, name, airport)
    return polygons


def features(path: str, text: str) -> list[Feature]:
    try:
        found = list(_features(json.loads(text), {"name": Path(path).stem}))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: is not valid JSON: {error.msg}") from None
    except (KeyError, TypeError, ValueError, AttributeError, IndexError):
        raise InputError(f"{path}: is not GeoJSON with coordinates as [lon, lat] numbers") from None
    if not found:
        raise InputError(f"{path}: holds no Polygon or MultiPolygon")
    return found


def _features(item: dict[str, Any], inherited: dict[str, Any]) -> Iterator[Feature]:
    properties = inherited | {key.lower(): value for key, value in (item.get("properties") or {}).items()}
    properties["name"] = name = str(properties["name"] or inherited["name"])
    if item["type"] in ("Polygon", "MultiPolygon"):
        for ring, *_ in [item["coordinates"]] if item["type"] == "Polygon" else item["coordinates"]:
            corners = tuple(
                (float(lat), (float(lon) + 180) % 360 - 180 if abs(lon) > 180 else float(lon))
                for lon, lat, *_ in ring
            )
            yield name, corners, properties
    for part in filter(None, [item.get("geometry"), *item.get("features", ()), *item.get("geometries", ())]):
        yield from _features(part, properties)


def _checked(corners: tuple[LatLon, ...], path: str, name: str, airport: Airport) -> tuple[LatLon, ...]:
    if len(set(corners)) < 3 or not all(abs(lat) <= 90 and abs(lon) <= 180 for lat, lon in corners):
        raise InputError(f"{path}: polygon {name!r} needs three or more corners as [lon, lat] in degrees")
    polygon = airport.polygon_nm(corners)
    if not polygon.intersects(circle_nm(_REACH_NM)):
        raise InputError(
            f"{path}: polygon {name!r} is far from {airport.airport}; GeoJSON puts longitude first"
        )
    if not polygon.is_valid:
        raise InputError(f"{path}: polygon {name!r} crosses itself")
    return corners[:-1] if corners[0] == corners[-1] else corners
