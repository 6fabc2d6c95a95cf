"""Published procedures in a replay: their planner, their place on the map, and what a run assumes of them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from math import dist
from typing import NamedTuple

import shapely

from optim.procedures.clearance import LONGEST_LAP_S, Clearance, PointNm, racetrack
from optim.procedures.network import fix_of
from optim.procedures.planner import ProcedurePlanner
from scenarios.airspace import Airspace
from scenarios.day import Day
from scenarios.errors import InputError
from scenarios.procedures import Procedures
from scenarios.procedures_file import Chart, angle_deg, chart_for, place_nm, read_scheme, scheme_path
from scenarios.procedures_scheme import HOLD_EXIT, TURN_MARK, Scheme
from scenarios.scenario import Scenario
from scenarios.settings import suggest
from scenarios.window import Plan, Planner, Trajectory, Waypoint, Window
from sim.network import Network
from sim.separation import separation_s

_SAME_PLACE_NM = 0.5
_SAME_TRACK_DEG = 5


class Point(NamedTuple):
    node: str
    time_s: int
    lat: float
    lon: float
    altitude_ft: float


def _airspace(scenario: Scenario) -> Airspace:
    assert scenario.airspace, "ingest gives every scenario its airspace"
    return scenario.airspace


def chart(scenario: Scenario) -> Chart:
    return chart_for(scenario.procedures, _airspace(scenario))


def pinned(scenario: Scenario) -> Scenario:
    """With the scheme named by its file, so that a run folder gets a copy even of a bundled one."""
    chart(scenario)
    path = scheme_path(scenario.procedures, _airspace(scenario).airport)
    procedures = scenario.procedures.model_copy(update={"scheme": str(path)})
    return scenario.model_copy(update={"procedures": procedures})


@dataclass(frozen=True)
class _ByRunway:
    """Hands each window to the planner of its landing direction."""

    planners: Mapping[str, Planner]
    airspace: Airspace
    runway_of: Mapping[str, str]

    def plan(self, window: Window) -> Plan:
        # A window names only its final edge, which runways less than 45 degrees apart may share.
        runways = [
            name for name, runway in self.airspace.runways.items() if runway.final == window.grid.final
        ]
        wanted = [self.runway_of.get(flight.id) for flight in window.flights]
        return self.planners[max(runways, key=wanted.count)].plan(window)


def planner_for(scenario: Scenario, day: Day) -> Planner:
    laid, classes = chart(scenario), separation_s(scenario.rules)
    for wake in scenario.procedures.wake_weights:
        if wake not in classes and wake not in Procedures().wake_weights:
            raise InputError(f"procedures.wake_weights: no wake class {wake!r}; {suggest(wake, classes)}")
    planners = {
        theirs: ProcedurePlanner(laid.scheme, ours, scenario.procedures, laid.entries[theirs])
        for theirs, ours in laid.runways.items()
    }
    runway_of = dict(zip(day.arrivals.flight_id, day.arrivals.runway, strict=True))
    return _ByRunway(planners, _airspace(scenario), runway_of)


def network(scenario: Scenario) -> Network:
    laid = chart(scenario)
    scheme, approaches = laid.scheme, [laid.approach(runway) for runway in laid.runways]
    corners: dict[tuple[Waypoint, Waypoint], list[PointNm]] = defaultdict(list)
    for approach in approaches:
        holds = {hold.fix for hold in approach.holds}
        for way in approach.ways:
            for tail in (way.tail, way.tail + HOLD_EXIT) if way.tail in holds else (way.tail,):
                corners[tail, way.head] += [
                    scheme.points_nm[fix] for fix in (way.tail, way.along, way.head) if fix
                ]
        for fix in holds:
            lap_nm = scheme.speeds_kt(fix)[-1] * LONGEST_LAP_S / 3600
            corners[fix, fix + HOLD_EXIT] = racetrack(scheme.points_nm[fix], lap_nm)
    thresholds = frozenset(approach.threshold for approach in approaches)
    names = sorted({*thresholds, *(str(name) for leg in corners for name in leg)})
    hulls = {leg: shapely.MultiPoint(points).convex_hull for leg, points in corners.items()}
    return Network(
        {name: scheme.lat_lon(scheme.points_nm[fix_of(name)]) for name in names},
        frozenset(corners),
        thresholds,
        {leg: tuple(map(scheme.lat_lon, hull.exterior.coords)) for leg, hull in hulls.items() if hull.area},
    )


def points(scenario: Scenario, trajectory: Trajectory) -> list[Point]:
    """The track as flown: the fixes, and the turns between them."""
    scheme = _scheme(scenario)
    track = []
    for node, time_s in zip(map(str, trajectory.nodes), trajectory.times_s, strict=True):
        fix = fix_of(node)
        track.append(
            Point(node, time_s, *scheme.lat_lon(scheme.points_nm[fix]), scheme.fixes[fix].altitude_ft)
        )
    for number, turn in enumerate(trajectory.turns if isinstance(trajectory, Clearance) else (), start=1):
        name, time_s = f"{trajectory.id}{TURN_MARK}{number}", trajectory.times_s[0] + turn.after_entry_s
        track.append(Point(name, time_s, *scheme.lat_lon(turn.point_nm), turn.altitude_ft))
    return sorted(track, key=lambda point: point.time_s)


def is_turn(node: str) -> bool:
    return TURN_MARK in node


def _scheme(scenario: Scenario) -> Scheme:
    return read_scheme(scheme_path(scenario.procedures, _airspace(scenario).airport))


def notes(scenario: Scenario) -> list[str]:
    laid, airspace = chart(scenario), _airspace(scenario)
    scheme = laid.scheme
    said = [
        f"Flights follow the procedures in {scheme_path(scenario.procedures, airspace.airport).name}. "
        f"{scheme.description}".strip(),
        "On procedures, speeds are over the ground and alike for all types; altitudes are the fixes'.",
    ]
    if unlisted := [
        wake for wake in separation_s(scenario.rules) if wake not in scenario.procedures.wake_weights
    ]:
        said.append(
            f"Wake classes that procedures.wake_weights does not list weigh 1: {', '.join(unlisted)}."
        )
    moved = []
    for name, fix in dict.fromkeys(pair for entries in laid.entries.values() for pair in entries.items()):
        entry, position = airspace.entries[name], scheme.lat_lon(scheme.points_nm[fix])
        away_nm = dist(place_nm(airspace, entry.lat, entry.lon), place_nm(airspace, *position))
        if name != fix or away_nm > _SAME_PLACE_NM:
            moved.append(f"{name} at {fix} ({away_nm:.0f} NM away)")
    if moved:
        said.append(
            "Flights start from the scheme's entries at the times they reached their own, matched by name or "
            f"else by bearing (procedures.entries overrides that): {', '.join(moved)}."
        )
    for theirs, ours in laid.runways.items():
        off_deg = angle_deg(airspace.runways[theirs].track_deg, scheme.runways[ours].track_deg)
        if off_deg > _SAME_TRACK_DEG:
            said.append(
                f"Flights for runway {theirs} fly the scheme's {ours}, {off_deg:.0f} degrees off their track."
            )
    return said
