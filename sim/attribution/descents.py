"""A track flown again as a continuous descent: the same way over the ground, at the descent's own speeds."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tmasim.scenarios.model.prices import Prices
from tmasim.scenarios.model.profiles import Descent
from tmasim.sim.aircraft.fleet import Fleet
from tmasim.sim.aircraft.fuel_meter import FuelMeter
from tmasim.sim.aircraft.tracks import Track
from tmasim.sim.attribution.steps import ATTRIBUTED
from tmasim.sim.kpis.efficiency import LEVEL_FLOOR_FT, LEVEL_FT_MIN
from tmasim.sim.kpis.spans import Span

_STEP_NM = 1.0
_LEVEL_STEP_S, _SLOWING_KT_S = 20, 0.3
_LAST_NM = 3.0
"""Fuel is not compared over these last miles, where every flight is on the glide path."""
_NEVER_REACHED_NM = 1e6 + 0j
"""The meter stops within range of a goal, so with this goal it measures a whole track."""


def as_descent(span: Span, descent: Descent) -> Span:
    """From the same start, at the same time. The span's `short_nm` is to the threshold."""
    track = span.track
    flown_nm = np.linspace(0, track.length_nm, int(track.length_nm / _STEP_NM) + 2)
    middle_nm = (flown_nm[1:] + flown_nm[:-1]) / 2
    route_nm = track.length_nm + span.short_nm
    air_kt, wind_kt = (
        np.interp(route_nm - middle_nm, descent.to_go_nm, values)
        for values in (descent.tas_kt, descent.wind_east_kt + 1j * descent.wind_north_kt)
    )
    wind_kt = wind_kt / track.directions(middle_nm)
    ground_kt = np.sqrt(air_kt**2 - wind_kt.imag**2) + wind_kt.real
    time_s = track.start_s + np.append(0, np.cumsum(3600 * np.diff(flown_nm) / ground_kt))
    east_nm, north_nm = (
        np.interp(flown_nm, track.flown_nm, axis) for axis in (track.east_nm, track.north_nm)
    )
    altitude_ft = np.interp(route_nm - flown_nm, descent.to_go_nm, descent.altitude_ft)
    return replace(span, track=Track(time_s, east_nm, north_nm, altitude_ft))


def duration_s(span: Span) -> float:
    return span.track.end_s - span.track.start_s


def burnt_kg(span: Span, fleet: Fleet, flight_id: str) -> float:
    """From cruise, as the KPIs count it. NaN without altitudes."""
    measured = span.shortened(max(span.short_nm, _LAST_NM))
    if measured is None or np.isnan(span.track.altitude_ft).any():
        return np.nan
    meter = FuelMeter.of(fleet, flight_id, span.track.start_s)
    return meter.stretch_kg(measured.track, _NEVER_REACHED_NM, measured.short_nm)


def descent_changes(spans: dict[str, Span], fleet: Fleet) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By flight: what flying its track as the replay's descent changes by its speeds, and by its levels.

    A descent is credited only with doing away with level flight, so an idle one at other speeds gets nothing.
    """
    rows, shares = {}, {}
    for name, own in spans.items():
        profile = fleet.profile(name, own.track.start_s)
        if isinstance(profile, Descent):
            ideal = as_descent(own, profile)
            fuel_kg = burnt_kg(ideal, fleet, name) - burnt_kg(own, fleet, name)
            rows[name] = (duration_s(ideal) - duration_s(own), 0, fuel_kg)
            shares[name] = _by_levels(
                own, profile, fleet.prices(name, own.track.start_s, abs(own.track.point(0)))
            )
    whole, levels = (
        pd.DataFrame(list(one.values()), list(one), list(ATTRIBUTED), dtype=float) for one in (rows, shares)
    )
    return whole - levels, levels


def _by_levels(span: Span, descent: Descent, prices: Prices) -> tuple[float, float, float]:
    """Without them, as many more miles are flown in cruise, at its speed and fuel flow.

    Flight that is level only while the aircraft slows down is idle, and so counts for nothing.
    """
    track = span.track.at(
        np.linspace(span.track.start_s, span.track.end_s, int(duration_s(span) / _LEVEL_STEP_S) + 3)
    )
    steps_s, steps_nm = (
        np.diff(track.time_s),
        np.diff(np.interp(track.time_s, span.track.time_s, span.track.flown_nm)),
    )
    speeds_kt = 3600 * steps_nm / steps_s
    is_level = np.abs(np.diff(track.altitude_ft)) * 60 < LEVEL_FT_MIN * steps_s
    is_level &= (np.gradient(speeds_kt) > -_SLOWING_KT_S * steps_s) & (
        track.altitude_ft[1:] > descent.altitude_ft[0] + LEVEL_FLOOR_FT
    )
    level_s, level_nm = steps_s[is_level].sum(), steps_nm[is_level].sum()
    top_kt = np.interp(track.length_nm + span.short_nm, descent.to_go_nm, descent.tas_kt)
    return 3600 * level_nm / top_kt - level_s, 0, prices.mile_kg * level_nm - prices.holding_kg_s * level_s
