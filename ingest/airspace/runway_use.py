"""Settling an airspace's runway configurations, stated or found, and each flight's direction under them."""

import hashlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tmasim.ingest.airspace import directions, runways
from tmasim.ingest.airspace.configurations import find_configurations, with_departing
from tmasim.ingest.airspace.grid_layout import runway_on_grid
from tmasim.ingest.airspace.runway_table import listed_thresholds
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.airspace import Airspace
from tmasim.scenarios.model.runways import Configuration
from tmasim.scenarios.settings.base import validated
from tmasim.scenarios.settings.source import Source


def are_as_found(airspace: Airspace) -> bool:
    """Whether ingest found the configurations, and nobody has edited them since."""
    return bool(airspace.configurations) and airspace.found_checksum == _checksum(airspace.configurations)


def with_found_configurations(airspace: Airspace, flights: pd.DataFrame, most: int) -> Airspace:
    """A direction without an open runway is given one that has since been closed, or else an assumed one."""
    in_use = directions.in_use(flights, directions.tracks_deg(airspace))
    thresholds = dict(airspace.thresholds)
    for name in dict.fromkeys(in_use):
        track_deg = airspace.runways[name].track_deg
        if not runways.thresholds_towards(thresholds, track_deg):
            closed = listed_thresholds(airspace.airport, closed=True)
            former = runways.thresholds_towards(closed, track_deg)
            free = directions.free_name(former[0] if former else name, track_deg, thresholds)
            thresholds[free] = closed[former[0]] if former else runways.assumed_threshold(airspace, track_deg)
    airspace = airspace.model_copy(update={"thresholds": thresholds})
    return with_configurations(
        airspace, find_configurations(flights.assign(runway=in_use), airspace, most), as_found=True
    )


def with_found_departing(airspace: Airspace, take_offs: pd.DataFrame) -> Airspace:
    return with_configurations(
        airspace, with_departing(airspace.configurations, take_offs, airspace.thresholds), as_found=True
    )


def with_stated_configurations(airspace: Airspace, source: Source) -> Airspace:
    """The source's, or else the airspace's own. With `source.runway`, each keeps one runway of those."""
    changes = {"configurations": source.configurations or airspace.configurations, "found_checksum": ""}
    airspace = validated(Airspace, dict(airspace) | changes, "source")
    if source.runway and airspace.configurations:
        airspace = airspace.model_copy(update={"configurations": _narrowed(airspace, source.runway)})
    return _with_directions(airspace)


def with_configurations(
    airspace: Airspace, configurations: Sequence[Configuration], as_found: bool
) -> Airspace:
    checksum = _checksum(configurations) if as_found else ""
    changes = {"configurations": tuple(configurations), "found_checksum": checksum}
    return _with_directions(airspace.model_copy(update=changes))


def fits(airspace: Airspace, flights: pd.DataFrame) -> bool:
    """Whether the flights of an ingest folder still have the directions of its configurations."""
    return bool(airspace.configurations) and directions_at(airspace, flights.entry_time) == list(
        flights.runway
    )


def _with_directions(airspace: Airspace) -> Airspace:
    """With a landing direction for the first runway of each configuration, where it has none."""
    for first in dict.fromkeys(one.landing[0] for one in airspace.configurations):
        if airspace.direction_of(first) is None:
            track_deg = airspace.thresholds[first].track_deg
            name = directions.free_name(directions.number_of(first), track_deg, airspace.runways)
            added = airspace.runways | {name: runway_on_grid(airspace.runway_node, track_deg)}
            airspace = validated(Airspace, dict(airspace) | {"runways": added}, "airspace")
    return airspace


def directions_at(airspace: Airspace, entry_times: pd.Series) -> list[str]:
    """The direction of the first landing runway of the configuration at each time."""
    names = [airspace.direction_of(one.landing[0]) or "" for one in airspace.configurations]
    return [names[place] for place in configuration_places(airspace, entry_times)]


def configuration_places(airspace: Airspace, entry_times: pd.Series) -> np.ndarray:
    """The index of the configuration at each time."""
    starts = pd.to_datetime([one.start for one in airspace.configurations[1:]], utc=True)
    return starts.searchsorted(pd.to_datetime(entry_times, utc=True), "right")


def _checksum(configurations: Sequence[Configuration]) -> str:
    text = "".join(one.model_dump_json() for one in configurations)
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def _narrowed(airspace: Airspace, wanted: str) -> tuple[Configuration, ...]:
    meant = {
        name for one in runways.runways_wanted(wanted) for name in runways.thresholds_named(airspace, one)
    }
    narrowed = tuple(
        one.model_copy(update={"landing": tuple(name for name in one.landing if name in meant)[:1]})
        for one in airspace.configurations
        if meant.intersection(one.landing)
    )
    if not narrowed:
        raise InputError(
            f"source.runway is {wanted}, but no configuration lands there; change one of the two"
        )
    return narrowed
