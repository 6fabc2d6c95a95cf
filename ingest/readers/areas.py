"""Areas with a floor and a ceiling, from GeoJSON and OpenAir files."""

import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from tmasim.ingest.readers.geojson import features
from tmasim.ingest.readers.openair import airspaces
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.io.text import read_text
from tmasim.scenarios.model.airspace import Airspace, LatLon
from tmasim.scenarios.model.limits import SURFACE_FT, UNLIMITED_FT, Area
from tmasim.scenarios.model.raster import Raster
from tmasim.scenarios.model.units import M_PER_FT
from tmasim.scenarios.settings.base import validated

_NEAR_NM = 28
"""Areas further outside the boundary touch no stack."""
_FLOORS = (
    "floor_ft",
    "floor",
    "lower_ft",
    "lower",
    "lowerlimit",
    "lower_limit",
    "lowerceiling",
    "base",
    "bottom",
)
_CEILINGS = ("ceiling_ft", "ceiling", "upper_ft", "upper", "upperlimit", "upper_limit", "upperceiling", "top")
_ALTITUDE = re.compile(
    r"(?P<level>FL)?(?P<number>-?\d+(?:\.\d+)?)(?P<unit>FT|FEET|F|M|FL)?"
    r"(?:A?MSL|ALT|STD|(?P<above>AGL|A?GND|A?SFC))?"
)
_OPENAIP = {"unit": {0: "M", 1: "FT", 6: "FL"}, "referenceDatum": {0: "AGL", 1: "MSL", 2: "STD"}}


class _Listed(NamedTuple):
    name: str
    origin: str
    corners: tuple[LatLon, ...]
    floor: Any
    ceiling: Any


def read_areas(
    path: str, airspace: Airspace, ground: Raster | None, classes: Collection[str]
) -> tuple[dict[str, Area], list[str]]:
    """Those near the boundary, by name; and notes."""
    text, others = read_text(Path(path)), 0
    if text.lstrip().startswith(("{", "[")):
        listed = list(_of_geojson(path, text))
    else:
        every, closed = list(airspaces(path, text)), {name.upper() for name in classes}
        listed = [_Listed(*one[:5]) for one in every if one.classes & closed]
        others = len(every) - len(listed)
    areas: dict[str, Area] = {}
    near, guessed = airspace.boundary_nm().buffer(_NEAR_NM), False
    for one in listed:
        floor_ft, floor_is_height = _altitude_ft(one.floor, SURFACE_FT, f"{one.origin}: its floor")
        ceiling_ft, ceiling_is_height = _altitude_ft(one.ceiling, UNLIMITED_FT, f"{one.origin}: its ceiling")
        validated(Area, {"corners": one.corners}, one.origin)
        if not (shape := shapely.make_valid(airspace.polygon_nm(one.corners))).intersects(near):
            continue
        if floor_is_height or ceiling_is_height:
            lowest_ft, highest_ft = _ground_under(shape, ground) or (airspace.elevation_ft,) * 2
            floor_ft = floor_ft + floor_is_height * lowest_ft
            ceiling_ft = ceiling_ft + ceiling_is_height * highest_ft
            guessed |= ground is None
        name = f"{one.name} {len(areas) + 1}" if one.name in areas else one.name
        corners = [(round(lat, 6), round(lon, 6)) for lat, lon in one.corners]
        given = {"corners": corners, "floor_ft": round(floor_ft), "ceiling_ft": round(ceiling_ft)}
        areas[name] = validated(Area, given, one.origin)
    if listed and not areas:
        raise InputError(
            f"{path}: none of its areas is near {airspace.airport}; GeoJSON puts longitude first"
        )
    note = f"{Path(path).name} closes {len(areas)} of its {len(listed) + others} areas."
    note += f" Too far from the boundary to matter: {len(listed) - len(areas)}." * (len(listed) > len(areas))
    note += f" Of classes that source.area_classes leaves open: {others}." * bool(others)
    note += " With no terrain, heights above the ground count from the airport's elevation." * guessed
    return areas, [note]


def warn_of_altitudes(obstacles: str) -> None:
    if any(one.floor or one.ceiling for one in _of_geojson(obstacles, read_text(Path(obstacles)))):
        advice = "to keep their floors and ceilings, give it as source.areas"
        warnings.warn(f"{obstacles}: obstacles are closed at every altitude; {advice}", stacklevel=1)


def _of_geojson(path: str, text: str) -> Iterator[_Listed]:
    for name, corners, properties in features(path, text):
        floor, ceiling = (_limit(properties, keys) for keys in (_FLOORS, _CEILINGS))
        yield _Listed(name, f"{path}: area {name!r}", corners, floor, ceiling)


def _limit(properties: Mapping[str, Any], keys: tuple[str, ...]) -> Any:
    for key in keys:
        if properties.get(f"{key}_m") is not None:
            return f"{properties[f'{key}_m']} M"
        if isinstance(given := properties.get(key), dict):  # as openAIP writes it
            words = (codes.get(given.get(part, ""), given.get(part, "")) for part, codes in _OPENAIP.items())
            return " ".join(map(str, (given.get("value"), *words)))
        if given is not None:
            return given
    return None


def _altitude_ft(given: Any, unset_ft: float, origin: str) -> tuple[float, bool]:
    """Feet, and whether they count from the ground. A flight level is taken in the standard atmosphere."""
    text = re.sub(r"\s|,(?=\d{3})", "", "" if given is None else str(given).upper())
    if not text:
        return unset_ft, False
    if text in ("GND", "SFC", "GROUND", "SURFACE", "MSL"):
        return SURFACE_FT, False
    if text.startswith("UNL"):
        return UNLIMITED_FT, False
    if not (found := _ALTITUDE.fullmatch(text)):
        raise InputError(f"{origin} is {given!r}; write it as 4500, 4500 ft, 1500 m AGL, FL95, GND or UNL")
    unit = found["level"] or found["unit"]
    feet = float(found["number"]) * {"FL": 100, "M": 1 / M_PER_FT}.get(unit, 1)
    return (min(feet, UNLIMITED_FT), bool(found["above"])) if feet else (SURFACE_FT, False)


def _ground_under(shape: shapely.Geometry, ground: Raster | None) -> tuple[float, float] | None:
    if ground is None:
        return None
    at_nm = ground.centres_nm
    under_ft = ground.values_ft[shapely.contains_xy(shape.buffer(ground.cell_nm), at_nm.real, at_nm.imag)]
    under_ft = under_ft[np.isfinite(under_ft)]
    return (float(under_ft.min()), float(under_ft.max())) if len(under_ft) else None
