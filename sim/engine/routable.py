"""Fitting a day to the limits of its airspace: the finals, and which flights have a route at all."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tmasim.scenarios.errors import InputError, NoRouteError
from tmasim.scenarios.model.day import SET_ASIDE_COLUMNS, Day
from tmasim.scenarios.model.raster import along
from tmasim.scenarios.model.terminal import Terminal
from tmasim.scenarios.model.window import Flight
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.engine.fleet_loading import load_fleet
from tmasim.sim.networks.rnav import RnavNetwork
from tmasim.sim.networks.runway_hours import RunwayHours
from tmasim.sim.records.notes import Note

if TYPE_CHECKING:
    from tmasim.optim.rnav.routing.router import Router

NO_ROUTE = "it has no route"
_LANDS_AFTER_S = (300, 900, 1800)
"""A flight needs a route to a runway that is open at each of these times after its entry."""


def binds_routes(scenario: Scenario) -> bool:
    """Whether the user gave limits that the grid would ignore, so that it is no way out."""
    assert scenario.airspace
    limits = scenario.airspace.limits
    return bool(limits.ground or limits.areas or limits.lowest)


def within_limits(scenario: Scenario, day: Day) -> tuple[Scenario, Day]:
    """With the finals that are to be flown, and with each flight that has no route set aside."""
    airspace = scenario.airspace
    if airspace is None or scenario.routes != "rnav" or day.arrivals.empty:
        return scenario, day
    from tmasim.optim.rnav import compile_kernels
    from tmasim.sim.networks.approach_fitting import fitted_approaches, with_approaches

    compile_kernels()
    scenario = scenario.model_copy(
        update={"airspace": with_approaches(airspace, fitted_approaches(scenario))}
    )
    if not RnavNetwork(scenario).terminal(()).drops_entries:
        return scenario, day
    reasons: dict[str, str] = {}
    left = day
    while len(left.arrivals) and (blocked := dict(_blocked(scenario, left))):
        if (
            open_scenario := _without_corridors(scenario, {name for name, _ in blocked.values()})
        ) is not scenario:
            note = (
                "The climb corridors are left out for some runways, since they leave flights no route there."
            )
            scenario, day = within_limits(open_scenario, day)
            return scenario, replace(day, notes=tuple(dict.fromkeys((*day.notes, note))))
        reasons |= {flight_id: reason for flight_id, (_, reason) in blocked.items()}
        left = replace(day, arrivals=day.arrivals[~day.arrivals.flight_id.isin(list(reasons))])
    if left.arrivals.empty:
        if not binds_routes(scenario) and not _has_room(scenario):
            return scenario, day  # the planner will say so, and the day is replayed on the grid
        flight_id, reason = next(iter(reasons.items()))
        raise InputError(f"{scenario.name}: no flight can be routed. Take {flight_id}: {reason}")
    return scenario, _set_aside(day, reasons) if reasons else day


def _has_room(scenario: Scenario) -> bool:
    """Whether the boundary and obstacles alone leave routes."""
    assert scenario.airspace
    try:
        for runway in scenario.airspace.runways:
            RnavNetwork(scenario).require_routes(runway)
    except NoRouteError:
        return False
    return True


def _without_corridors(scenario: Scenario, thresholds: set[str]) -> Scenario:
    assert scenario.airspace
    limits = scenario.airspace.limits
    kept = {name: one for name, one in limits.corridors.items() if thresholds.isdisjoint(one.landing)}
    if len(kept) == len(limits.corridors):
        return scenario
    limits = limits.model_copy(update={"corridors": kept})
    return scenario.model_copy(update={"airspace": scenario.airspace.model_copy(update={"limits": limits})})


def _blocked(scenario: Scenario, day: Day) -> Iterator[tuple[str, tuple[str, str]]]:
    """Each flight that cannot fly the fixed tree to some runway that it needs; that runway, and why."""
    from tmasim.optim.rnav.routing.router import Router

    network, fleet, hours = RnavNetwork(scenario), load_fleet(scenario, day), RunwayHours(scenario)
    rows = list(day.arrivals.itertuples())
    east_nm, north_nm = network.airspace.to_nm(*day.arrivals[["entry_lat", "entry_lon"]].to_numpy(float).T)
    flights = [
        Flight(
            row.flight_id,
            row.entry,
            planned_s=0,
            earliest_s=0,
            latest_s=0,
            wake="",
            profile=fleet.profile(row.flight_id, row.entry_time.timestamp()),
            crossing_nm=complex(crossing_nm) if np.isfinite(crossing_nm) else None,
            thresholds=network.open_thresholds(row.runway, row.entry_time, row.threshold),
        )
        for row, crossing_nm in zip(rows, east_nm + 1j * north_nm, strict=True)
    ]
    router = Router(network.terminal(flights))
    for row, flight in zip(rows, flights, strict=True):
        times_s = (int(row.entry_time.timestamp()) + after_s for after_s in _LANDS_AFTER_S)
        choices = (hours.thresholds(at_s, at_s, row.threshold) or flight.thresholds for at_s in times_s)
        for names in dict.fromkeys(choices):
            if not any(_has_route(router, flight, name) for name in names):
                yield flight.id, (names[0], _reason(router, flight, names[0]))
                break


def _has_route(router: "Router", flight: Flight, threshold: str) -> bool:
    try:
        return bool(router.path(flight, router.shortest_tree(threshold)))
    except NoRouteError:
        return False


def _reason(router: "Router", flight: Flight, threshold: str) -> str:
    """What is in the way of the final, or else of the straight line to it, flown as high as can be."""
    terminal, final = router.terminal, router.terminal.finals[threshold]
    said = f"{NO_ROUTE} from {flight.entry} to {threshold}"
    if what := _in_the_way(terminal, threshold, [final.join_nm]):
        return f"{said}: the final meets {what}; source.approaches sets another"
    if what := _in_the_way(terminal, threshold, [router.start_nm(flight) * 0.995, final.join_nm]):
        return f"{said}: the direct way meets {what}, and no way round was found"
    return f"{said}: the limits leave no room to turn on to the final, or to merge with the other entries"


def _in_the_way(terminal: Terminal, threshold: str, points_nm: list[complex]) -> str:
    final = terminal.finals[threshold]
    _, to_go_nm, places_nm = along([*points_nm, final.place_nm], 1)
    order = np.argsort(-to_go_nm)
    return terminal.obstruction(places_nm[order], final.highest_ft(to_go_nm[order]))


def _set_aside(day: Day, reasons: dict[str, str]) -> Day:
    gone = day.arrivals.flight_id.isin(list(reasons))
    listed = pd.DataFrame(reasons.items(), columns=list(SET_ASIDE_COLUMNS))
    notes = (
        Note(
            f"no route from {entry}",
            "{flights} of the flights from {entry} are set aside. Take {name}: {reason}.",
            flights=len(own),
            entry=entry,
            name=own.iloc[0],
            reason=reasons[own.iloc[0]],
        )
        for entry, own in day.arrivals[gone].groupby("entry").flight_id
    )
    return replace(
        day,
        arrivals=day.arrivals[~gone].reset_index(drop=True),
        tracks=day.tracks[~day.tracks.flight_id.isin(list(reasons))].reset_index(drop=True),
        set_aside=pd.concat([day.set_aside, listed], ignore_index=True),
        account=day.account | {"arrivals set aside": len(day.set_aside) + len(listed)},
        notes=(*day.notes, *notes),
    )
