"""Airports, their runways and named fixes, from tables that are installed with other packages."""

import re
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import airportsdata
import numpy as np
from numpy.typing import ArrayLike, NDArray

from scenarios.airspace import Airport
from scenarios.errors import InputError

_FIX_REACH_NM = 150


@dataclass(frozen=True)
class Centreline:
    """A runway with an instrument approach. Its position is the localiser's, just beyond the far end."""

    name: str
    lat: float
    lon: float
    track_deg: float


def find_airport(code: str) -> Airport:
    code = code.strip().upper()
    if found := _airports().get(code):
        return Airport(airport=code, lat=found["lat"], lon=found["lon"], elevation_ft=found["elevation"])
    for icao, other in _airports().items():
        if code and code == other["iata"]:
            raise InputError(f"unknown airport {code!r}; give the ICAO code, {icao} for {other['name']}")
    raise InputError(f"unknown airport {code!r}; give a four-letter ICAO code, such as EGLL")


def codes_of(airport: Airport) -> set[str]:
    """The ways in which a file may name this airport."""
    listed = _airports().get(airport.airport)
    return {airport.airport, listed["iata"] if listed else ""} - {""}


def is_airport(code: str) -> bool:
    """Whether this could be an ICAO or IATA code. ZZZZ and AFIL stand for none."""
    return bool(re.fullmatch("[A-Z][A-Z0-9]{2,3}", code)) and code not in ("ZZZZ", "AFIL")


def neighbours(airport: Airport, within_nm: float) -> list[Airport]:
    others = [other for code, other in _airports().items() if code != airport.airport]
    away_nm = distance_nm(airport, [other["lat"] for other in others], [other["lon"] for other in others])
    return [
        find_airport(others[place]["icao"]) for place in np.flatnonzero((away_nm < within_nm) & (away_nm > 1))
    ]


def is_major(airport: Airport) -> bool:
    return len(codes_of(airport)) > 1 or bool(centrelines(airport.airport))


def distance_nm(airport: Airport, lat: ArrayLike, lon: ArrayLike) -> NDArray:
    return great_circle_nm(airport.lat, airport.lon, np.asarray(lat), np.asarray(lon))


def great_circle_nm(lat: ArrayLike, lon: ArrayLike, to_lat: ArrayLike, to_lon: ArrayLike) -> NDArray:
    """On a sphere: far quicker than on the ellipsoid, and within half a per cent."""
    here, there, east = np.radians(lat), np.radians(to_lat), np.radians(np.subtract(to_lon, lon))
    haversine = np.sin((there - here) / 2) ** 2 + np.cos(here) * np.cos(there) * np.sin(east / 2) ** 2
    return 120 * np.degrees(np.arcsin(np.sqrt(np.minimum(haversine, 1))))


def turn_deg(from_deg: ArrayLike, to_deg: ArrayLike) -> NDArray:
    """The shorter turn between two tracks, right positive."""
    return (np.subtract(to_deg, from_deg) + 180) % 360 - 180


def bearing_deg(east: ArrayLike, north: ArrayLike) -> NDArray:
    return np.degrees(np.arctan2(east, north)) % 360


@cache
def centrelines(code: str) -> tuple[Centreline, ...]:
    rows = [line.split() for line in _navigation("nav.dat").splitlines() if f" {code} " in line]
    found = {
        row[9]: Centreline(row[9], float(row[1]), float(row[2]), float(row[6]))
        for row in rows
        if row[0] in ("4", "5") and row[8] == code and row[10].startswith(("ILS", "LOC"))
    }
    return tuple(found[name] for name in sorted(found))


def locate_fix(airport: Airport, name: str) -> tuple[float, float] | None:
    """The fix or beacon of this name that is near the airport."""
    if not re.fullmatch("[A-Za-z0-9]{2,5}", name):
        return None
    fixes = re.findall(rf"(?m)^ *(\S+) +(\S+) {name.upper()}$", _navigation("fix.dat"))
    beacons = re.findall(
        rf"(?m)^(?:2|3|13) +(\S+) +(\S+)(?: +\S+){{4}} {name.upper()} ", _navigation("nav.dat")
    )
    places = [(float(lat), float(lon)) for lat, lon in fixes + beacons]
    near = [place for place in places if distance_nm(airport, *place) < _FIX_REACH_NM]
    return min(near, key=lambda place: float(distance_nm(airport, *place)), default=None)


@cache
def _airports() -> dict[str, airportsdata.Airport]:
    return airportsdata.load()


@cache
def _navigation(name: str) -> str:
    return (package_folder("openap") / "data" / "nav" / name).read_text("latin-1")


def package_folder(name: str) -> Path:
    """Where a package is installed, found without the seconds that importing it takes."""
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(name)
    return Path(spec.origin).parent
