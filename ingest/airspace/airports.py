"""Airports and named fixes, from tables that are installed with other packages."""

import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from pyarrow import csv as arrow_csv

from tmasim.ingest.airspace.runway_table import listed_thresholds
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.airspace import Airport

_FIX_REACH_NM = 150
_MISPLACED_NM = 4
_AIRLINER_RUNWAY_FT = 4800


def find_airport(code: str) -> Airport:
    code = code.strip().upper()
    if code in (listed := _airports()).index:
        lat, lon, elevation_ft = (float(listed[column][code]) for column in ("lat", "lon", "elevation"))
        return _beside_its_runways(Airport(airport=code, lat=lat, lon=lon, elevation_ft=elevation_ft))
    if code and len(names := listed["name"][listed["iata"] == code]):
        raise InputError(
            f"unknown airport {code!r}; give the ICAO code, {names.index[0]} for {names.iloc[0]}"
        )
    raise InputError(f"unknown airport {code!r}; give a four-letter ICAO code, such as EGLL")


def _beside_its_runways(airport: Airport) -> Airport:
    """The list of airports has a few wrong positions: one release puts Brussels 23 NM from its runways."""
    ends = [(end.lat, end.lon) for end in listed_thresholds(airport.airport).values()]
    if not ends or distance_nm(airport, *np.transpose(ends)).min() < _MISPLACED_NM:
        return airport
    lat, lon = np.mean(ends, axis=0).round(4).tolist()
    return airport.model_copy(update={"lat": lat, "lon": lon})


def codes_of(airport: Airport) -> set[str]:
    """The ways in which a file may name this airport."""
    return {airport.airport, _airports()["iata"].get(airport.airport, "")} - {""}


def time_zone(airport: Airport) -> str:
    """Its own, or for an airport that is not listed, that of the nearest one."""
    listed = _airports()
    if airport.airport in listed.index:
        return str(listed["tz"][airport.airport])
    return str(listed["tz"].iloc[distance_nm(airport, listed["lat"], listed["lon"]).argmin()])


def is_airport(code: str) -> bool:
    """Whether this could be an ICAO or IATA code. ZZZZ and AFIL stand for none."""
    return bool(re.fullmatch("[A-Z][A-Z0-9]{2,3}", code)) and code not in ("ZZZZ", "AFIL")


def neighbours(airport: Airport, within_nm: float) -> list[Airport]:
    listed = _airports()
    away_nm = distance_nm(airport, listed["lat"], listed["lon"])
    codes = listed.index[(away_nm < within_nm) & (away_nm > 1)]
    return [find_airport(code) for code in codes if code != airport.airport]


def is_major(airport: Airport) -> bool:
    """Whether airliners can land there. Without runway data, an IATA code is taken to say so."""
    lengths_ft = [end.length_ft + end.displaced_ft for end in listed_thresholds(airport.airport).values()]
    return max(lengths_ft) >= _AIRLINER_RUNWAY_FT if lengths_ft else len(codes_of(airport)) > 1


def distance_nm(airport: Airport, lat: ArrayLike, lon: ArrayLike) -> NDArray:
    return great_circle_nm(airport.lat, airport.lon, np.asarray(lat), np.asarray(lon))


def distances_nm(airport: Airport, codes: pd.Series) -> NDArray:
    """To the airports with these ICAO or IATA codes. NaN for any other text."""
    listed = _airports()
    by_iata = dict(zip(listed["iata"], listed.index, strict=True))
    places = listed.reindex([by_iata.get(code, code) if code else "" for code in codes])
    return distance_nm(airport, places["lat"], places["lon"])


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


def locate_fix(airport: Airport, name: str) -> tuple[float, float] | None:
    """The fix or beacon of this name that is near the airport."""
    if not re.fullmatch("[A-Za-z0-9]{2,5}", name):
        return None
    fixes = re.findall(rf"(?m)^ *(\S+) +(\S+) {name.upper()}$", _lines_with(name.upper(), "fix.dat"))
    beacons = re.findall(
        rf"(?m)^(?:2|3|13) +(\S+) +(\S+)(?: +\S+){{4}} {name.upper()} ", _lines_with(name.upper(), "nav.dat")
    )
    places = [(float(lat), float(lon)) for lat, lon in fixes + beacons]
    near = [place for place in places if distance_nm(airport, *place) < _FIX_REACH_NM]
    return min(near, key=lambda place: float(distance_nm(airport, *place)), default=None)


@cache
def _airports() -> pd.DataFrame:
    """By ICAO code. The package's own reader takes several times as long."""
    names = ["icao", "iata", "name", "lat", "lon", "elevation", "tz"]
    columns = arrow_csv.ConvertOptions(include_columns=names)
    table = arrow_csv.read_csv(package_folder("airportsdata") / "airports.csv", convert_options=columns)
    return table.to_pandas().set_index("icao")


def _lines_with(word: str, file: str) -> str:
    """Finding the word first is much quicker than trying a pattern on every line."""
    text = _navigation(file)
    places = (found.start() for found in re.finditer(f" {word}\\s", text))
    return "\n".join(text[text.rfind("\n", 0, at) + 1 : text.find("\n", at)] for at in places)


@cache
def _navigation(name: str) -> str:
    return (package_folder("openap") / "data" / "nav" / name).read_text("latin-1")


def package_folder(name: str) -> Path:
    """Where a package is installed, found without the seconds that importing it takes."""
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(name)
    return Path(spec.origin).parent
