"""The world's runways, from a table that is derived from OurAirports (public domain, February 2026)."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import compute, csv
from pyproj import Geod

from tmasim.scenarios.model.airspace import Airport
from tmasim.scenarios.model.runways import Threshold
from tmasim.scenarios.model.units import M_PER_FT

TABLE = Path(__file__).with_name("runways.csv.gz")
EARTH = Geod(ellps="WGS84")

_END = ("name", "lat", "lon", "displaced_ft")


def thresholds_of(airport: Airport) -> dict[str, Threshold]:
    """The thresholds that the scenario gives the airport, or else those of the table."""
    return airport.thresholds or listed_thresholds(airport.airport)


@cache
def listed_thresholds(code: str, closed: bool = False) -> dict[str, Threshold]:
    """The runways that are open today, or those that have been closed, by name."""
    runways = _table().filter(compute.equal(_table()["airport"], code)).to_pylist()
    ends = dict(end for runway in runways if runway["closed"] == closed for end in _thresholds(runway))
    return dict(sorted(ends.items()))


def _thresholds(runway: dict[str, Any]) -> Iterator[tuple[str, Threshold]]:
    """The centreline runs from one end to the other, and the threshold lies on it."""
    low, high = ([runway[f"{end}_{column}"] for column in _END] for end in ("low", "high"))
    for (name, lat, lon, displaced_ft), (_, far_lat, far_lon, _) in ((low, high), (high, low)):
        track_deg, _, length_m = EARTH.inv(lon, lat, far_lon, far_lat)
        lon, lat, _ = EARTH.fwd(lon, lat, track_deg, displaced_ft * M_PER_FT)
        threshold = Threshold(
            lat=round(lat, 5),
            lon=round(lon, 5),
            track_deg=round(track_deg % 360, 2),
            length_ft=round(length_m / M_PER_FT - displaced_ft),
            displaced_ft=displaced_ft,
        )
        yield name, threshold


@cache
def _table() -> pa.Table:
    names = dict.fromkeys(("low_name", "high_name"), pa.string())
    return csv.read_csv(TABLE, convert_options=csv.ConvertOptions(column_types=names))
