"""Runway labels in a table that cannot be right.

A source that names the runway whose threshold a track last passed may name one that the flight only taxied
past. Such a label gives itself away twice: it turns up among the landings on a runway that points another
way, and its landing time is minutes later than a flight to that runway would take.
"""

import re
from collections.abc import Collection, Container, Iterable

import numpy as np
import pandas as pd

from tmasim.ingest.airspace.airports import turn_deg
from tmasim.ingest.airspace.runway_table import thresholds_of
from tmasim.ingest.tracks.finals import centrelines
from tmasim.scenarios.model.airspace import Airport
from tmasim.scenarios.model.runways import USUAL_FINAL_NM

_S_PER_NM = 15
_LATE_S = 150
_ACROSS_DEG = 60
_AMONG = pd.Timedelta(minutes=10)
_LEAST_AMONG = 3


def without_stray_labels(
    flights: pd.DataFrame, airport: Airport, trusted: Container[str]
) -> tuple[pd.DataFrame, list[str]]:
    """The flights, with no runway for those whose label is doubted, and a note on each such label."""
    timed = flights[flights.stated & (flights.threshold != "")].dropna(subset=["landing_time", "entry_lat"])
    if timed.threshold.nunique() < 2:
        return flights, []
    timed = timed.sort_values("landing_time")
    extra_s = _extra_s(timed, airport).groupby(timed.threshold).median()
    busiest, known = timed.threshold.value_counts().idxmax(), thresholds_of(airport)
    notes = []
    for name, late_s in (extra_s - extra_s[busiest]).items():
        across = abs(turn_deg(known[str(name)].track_deg, known[busiest].track_deg)) > _ACROSS_DEG
        if (
            name not in trusted
            and across
            and late_s > _LATE_S
            and _count_among_others(timed, str(name), airport) >= _LEAST_AMONG
        ):
            doubted = flights.threshold == name
            flights = flights.copy()
            flights.loc[doubted, ["runway", "threshold", "track_deg"]] = ["", "", np.nan]
            notes.append(
                f"The label {name} of {doubted.sum()} flights is ignored: it comes among landings in "
                f"another direction, and its landing times are about {late_s / 60:.0f} minutes later than "
                "the distance explains, as if taken while taxiing. They are kept, and make the real day "
                "look slower. To use that runway, state source.configurations."
            )
    return flights, notes


def doubted_in(notes: Iterable[str]) -> tuple[str, ...]:
    """The labels that were ignored, going by a day's notes."""
    return tuple(
        found[1] for note in notes if (found := re.match(r"The label (\S+) of \d+ flights is ignored", note))
    )


def without_labels(flights: pd.DataFrame, names: Collection[str]) -> tuple[pd.DataFrame, list[str]]:
    """For labels that are known to be wrong. A time that was taken at the wrong place goes with its label."""
    counts, doubted = flights.threshold.value_counts(), flights.stated & flights.threshold.isin(names)
    flights = flights.copy()
    flights.loc[doubted, ["runway", "threshold", "track_deg", "landing_time"]] = ["", "", np.nan, pd.NaT]
    return flights, [
        f"The label {name} of {counts[name]} flights is ignored, and so are their landing times, since "
        "source.doubted_runways or the calibration names it."
        for name in names
        if name in counts and doubted.any()
    ]


def _extra_s(flights: pd.DataFrame, airport: Airport) -> pd.Series:
    """The time from the boundary to the runway, less that of the straight way to the final."""
    joins = {line.name: line.place - USUAL_FINAL_NM * line.heading for line in centrelines(airport, airport)}
    east, north = airport.to_nm(flights.entry_lat, flights.entry_lon)
    way_nm = abs(east + 1j * north - np.array([joins[name] for name in flights.threshold]))
    return (flights.landing_time - flights.entry_time).dt.total_seconds() - _S_PER_NM * way_nm


def _count_among_others(flights: pd.DataFrame, name: str, airport: Airport) -> int:
    """How many landings with this label have one in another direction shortly before and shortly after."""
    known = thresholds_of(airport)
    off_deg = abs(turn_deg([known[one].track_deg for one in flights.threshold], known[name].track_deg))
    others = flights.landing_time.where(off_deg > _ACROSS_DEG)
    among = (flights.landing_time - others.ffill() < _AMONG) & (
        others.bfill() - flights.landing_time < _AMONG
    )
    return int((among & (flights.threshold == name)).sum())
