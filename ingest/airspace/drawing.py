"""An airspace drawn round the traffic, for a scenario that has none."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from tmasim.ingest.airspace.directions import directions_of, find_directions, usual_direction
from tmasim.ingest.airspace.entries import entry_choices
from tmasim.ingest.airspace.grid_layout import Site, lay_out, lay_out_unproven, usual_spacing_nm
from tmasim.ingest.airspace.named_entries import Place, named_places, placing_notes, refuse_guesses
from tmasim.ingest.readers.geojson import read_polygons
from tmasim.ingest.tracks.crossings import DEFAULT_RADIUS_NM, Flights, on_boundary
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.airspace import Airport, Airspace, LatLon, circle_nm
from tmasim.scenarios.model.runways import check_configurations
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.scenarios.settings.source import Source

_MOST_NAMED_ENTRIES = 8
_LEAST_RADIUS_NM = 8


class BoundaryChoice:
    """The polygon or the circle that the settings ask for. A circle's radius may wait for the data."""

    def __init__(self, source: Source, airport: Airport) -> None:
        self._airport = airport
        self.corners: tuple[LatLon, ...] = ()
        self.radius_nm = source.radius_nm
        self.reason = "source.radius_nm says so" if source.radius_nm else "its entries lie there"
        """For a circle that is smaller than usual."""
        if source.boundary and source.radius_nm:
            raise InputError("set source.boundary or source.radius_nm, not both")
        if source.boundary:
            polygons = read_polygons(source.boundary, airport).values()
            around = [
                corners for corners in polygons if airport.polygon_nm(corners).contains(shapely.Point(0, 0))
            ]
            if len(around) != 1:
                raise InputError(
                    f"{source.boundary}: needs one polygon round {airport.airport}, and has {len(around)}"
                )
            self.corners = around[0]
            self.radius_nm = round(float(np.sqrt(self.shape_nm().area / np.pi)), 1)

    def notes(self, airspace: Airspace) -> list[str]:
        if airspace.boundary or airspace.radius_nm >= DEFAULT_RADIUS_NM:
            return []
        return [
            f"The boundary is at {airspace.radius_nm:g} NM, and not at the usual {DEFAULT_RADIUS_NM}, "
            f"because {self.reason}."
        ]

    def shape_nm(self) -> shapely.Polygon:
        return self._airport.polygon_nm(self.corners) if self.corners else circle_nm(self.radius_nm or 40)


def draw(scenario: Scenario, airport: Airport, boundary: BoundaryChoice, traffic: Flights) -> Airspace:
    """RNAV routes need no grid, so for them a grid without a tree of routes gets only a note."""
    source, flights = scenario.source, traffic.table
    try:
        check_configurations(source.configurations, airport.thresholds)
    except ValueError as error:
        raise InputError(f"source.{error}") from None
    places = named_places(flights, airport, boundary.shape_nm() if boundary.radius_nm else None)
    named = {name: place.east_north_nm for name, place in places.items()}
    crossings_nm = _crossings_nm(flights, airport, places)
    keep_names = 0 < len(named) <= (source.max_entries or _MOST_NAMED_ENTRIES)
    refuse_guesses(flights, airport, places, all_of=not keep_names)
    typical_nm = float(np.median(np.hypot(*crossings_nm.T)))
    if typical_nm < _LEAST_RADIUS_NM:
        raise InputError(
            f"flights enter only {typical_nm:.1f} NM from {airport.airport}, which leaves no room for routes"
        )
    site = Site(
        airport=airport,
        radius_nm=boundary.radius_nm or round(typical_nm),
        boundary=boundary.corners,
        obstacles=read_polygons(source.obstacles, airport) if source.obstacles else {},
        spacing_nm=source.spacing_nm or usual_spacing_nm(typical_nm),
        directions=directions_of((one.landing[0] for one in source.configurations), airport)
        or find_directions(flights, airport)
        or usual_direction(airport),
        min_merge_distance_nm=scenario.rules.min_merge_distance_nm,
    )
    choices = [named] if keep_names else list(_clustered(crossings_nm, site, source.max_entries))
    for entries_nm in choices:
        if airspace := lay_out(site, entries_nm):
            return airspace
    fault = (
        f"no tree of routes on the grid joins the entries to every runway direction of {airport.airport}; "
        f"lower source.spacing_nm (now {site.spacing_nm:g}) or rules.min_merge_distance_nm, "
        "or make the obstacles smaller"
    )
    airspace = lay_out_unproven(site, choices[0])
    if scenario.model_copy(update={"airspace": None}).routes != "rnav":
        raise InputError(fault)
    traffic.notes.append(f"This airspace serves RNAV routes only: {fault}.")
    return airspace


def _crossings_nm(flights: pd.DataFrame, airport: Airport, places: dict[str, Place]) -> NDArray:
    """Each flight's own crossing, else the place of the entry that it names, else NaN."""
    own = np.column_stack(airport.to_nm(flights.entry_lat, flights.entry_lon))
    of_entry = np.array(
        [places[name].east_north_nm if name in places else (np.nan, np.nan) for name in flights.entry]
    )
    return np.where(np.isfinite(own), own, of_entry)


def _clustered(crossings_nm: NDArray, site: Site, most: int | None) -> Iterator[dict[str, NDArray]]:
    """A cluster's centre lies inside the arc of its crossings, so it is moved out onto their line."""
    shape = site.airport.polygon_nm(site.boundary) if site.boundary else circle_nm(site.radius_nm)
    on_line = np.median(shapely.distance(shape.exterior, shapely.points(crossings_nm))) < 1
    for entries in entry_choices(crossings_nm, site.spacing_nm, most):
        yield {name: on_boundary(shape, *centre) if on_line else centre for name, centre in entries.items()}


def nearest_entries(flights: pd.DataFrame, airspace: Airspace) -> tuple[pd.Series, list[str]]:
    """Each flight's entry: the one it names, else the one nearest to its crossing. And notes."""
    names = np.array(list(airspace.entries), dtype=object)
    entries_nm = np.array([airspace.to_nm(entry.lat, entry.lon) for entry in airspace.entries.values()])
    known = flights.entry.isin(names)
    places = named_places(flights[~known], airspace, airspace.boundary_nm())
    refuse_guesses(flights, airspace, places, all_of=True)
    crossings_nm = _crossings_nm(flights, airspace, places)
    nearest = np.nan_to_num(np.linalg.norm(crossings_nm[:, None] - entries_nm, axis=2)).argmin(axis=1)
    entry = flights.entry.where(known, names[nearest])
    shape = "a polygon" if airspace.boundary else f"a circle of {airspace.radius_nm:g} NM"
    notes = [f"The boundary is {shape} round {airspace.airport}, with entries {', '.join(names)}."]
    notes += placing_notes(flights, airspace)
    if strange := sorted(set(flights.entry[~known]) - {""}):
        notes.append(f"The airspace has no entry {', '.join(strange)}; those flights take the nearest one.")
    return entry, notes
