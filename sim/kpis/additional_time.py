"""Additional time: how much longer a flight takes than the unimpeded flights with its entry and runway.

The rules on which flights may stand for the unimpeded time, and on how many are needed, are those of
Eurocontrol's unimpeded ASMA time.
"""

from pathlib import Path
from typing import Any

import pandas as pd

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.io.text import read_json
from tmasim.scenarios.model.airspace import Airspace

UNIMPEDED_SHARE = 0.05
LEAST_FLIGHTS = 20
LEAST_COVERAGE = 0.9
"""The share of the flights that must have an unimpeded time for their mean to be given."""
_DAY_H = (6.5, 22)
_LONGEST_S = 7200
_SAME_ENTRY_NM, _SAME_RANGE_NM = 15, 3
_FLOW = ["entry", "runway"]


def unimpeded_s(flights: pd.DataFrame, longitude_deg: float) -> pd.Series:
    """By entry and runway, where enough flights entered by day. The local time is that of the sun."""
    hour = (flights["entry_s"] / 3600 + longitude_deg / 15) % 24
    sample = flights[hour.between(*_DAY_H) & (flights["transit_s"] <= _LONGEST_S)]
    by_flow = sample.groupby(_FLOW)["transit_s"]
    return by_flow.quantile(UNIMPEDED_SHARE)[by_flow.size() >= LEAST_FLIGHTS]


def additional_s(flights: pd.DataFrame, unimpeded: pd.Series) -> pd.Series:
    """NaN for a flight whose entry and runway have no unimpeded time, and for all if too many have none."""
    known = unimpeded.to_dict()
    flows = zip(flights["entry"], flights["runway"], strict=True)
    extra_s = flights["transit_s"] - pd.Series([known.get(flow) for flow in flows], flights.index, float)
    return (
        extra_s
        if extra_s.count() >= LEAST_COVERAGE * flights["transit_s"].count()
        else extra_s * float("nan")
    )


def as_rows(unimpeded: pd.Series, airspace: Airspace) -> list[dict[str, Any]]:
    """For summary.json, from where another run can take them as its reference."""
    return [
        {"entry": entry, "runway": runway, "time_s": round(float(time_s), 1)}
        | airspace.entries[entry].model_dump(include={"lat", "lon"})
        for (entry, runway), time_s in unimpeded.to_dict().items()
    ]


def read_reference(path: Path, side: str, airspace: Airspace, measured_to: str) -> pd.Series:
    """Another run's unimpeded times for one side. Entries are matched by place, since names may differ."""
    if path.is_dir():
        raise InputError(f"kpis.reference: {path} is a folder; give the summary.json in it")
    summary = read_json(path)
    try:
        kpis = summary["kpis"]
        rows = pd.DataFrame(kpis["unimpeded"][side], columns=["runway", "lat", "lon", "time_s"])
        rows = rows.astype({"runway": str, "lat": float, "lon": float, "time_s": float}).dropna()
        theirs = summary["airport"], kpis["measured_to"]
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{path}: it has no unimpeded times under kpis; kpis.reference needs the summary.json of a run "
            "that this version of tmasim made"
        ) from None
    if theirs != (airspace.airport, measured_to):
        raise InputError(
            f"{path}: that run is at {theirs[0]} and measured to the {theirs[1]}, but this one is at "
            f"{airspace.airport} and measured to the {measured_to}"
        )
    east_nm, north_nm = airspace.to_nm(rows["lat"], rows["lon"])
    places_nm = pd.Series(east_nm + 1j * north_nm, rows.index)
    times_s: dict[tuple[str, str], float] = {}
    for name, entry in airspace.entries.items():
        place_nm = complex(*airspace.to_nm(entry.lat, entry.lon))
        away_nm = (places_nm - place_nm).abs()
        same = (away_nm <= min(away_nm.min(), _SAME_ENTRY_NM)) & (
            (places_nm.abs() - abs(place_nm)).abs() <= _SAME_RANGE_NM
        )
        times_s |= {(name, row.runway): row.time_s for row in rows[same].itertuples()}
    return pd.Series(times_s, dtype=float)
