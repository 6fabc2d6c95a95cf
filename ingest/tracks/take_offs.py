"""Take-offs in tracks: from which runway, and when the roll started."""

from dataclasses import dataclass

import numpy as np

from tmasim.ingest.tracks.cleaning import PositionTrack
from tmasim.ingest.tracks.finals import Centreline, Finals, last_step, places_of
from tmasim.scenarios.model.units import FT_PER_NM

_ACCELERATION_KT_S = 3.7
_CLIMB_KT = 165
_ROLLING_KT = 120
_FURTHEST_NM = 7
"""From the start of the runway. A track that starts further out may have turned already."""
_STEEPEST_FT_NM, _FLATTEST_FT_NM = 1200, 250
_PRESSURE_ERROR_FT = 800
_FLYING_KT = 50
_LONGEST_STEP_NM = 30
"""A longer step between the first two points shows no direction, so only a start past the middle can."""


@dataclass(frozen=True)
class OutboundTrack:
    """The track of one departure, from its first point in the roll or in the air."""

    labels: dict[str, str]
    track: PositionTrack
    threshold: str
    roll_s: float


def take_off_in(leg: PositionTrack, finals: Finals) -> OutboundTrack | None:
    """None unless the leg starts on one of the airport's runways, or climbing out along it."""
    places = places_of(leg, finals.airport)
    if abs(places[0]) > _FURTHEST_NM or abs(places - places[0]).max() < 1:
        return None
    heights_ft = leg.altitude_ft[np.isfinite(leg.altitude_ft)] - finals.airport.elevation_ft
    if len(heights_ft) and heights_ft.max() < heights_ft[0] + 300:
        return None
    step = -last_step(places[::-1], 0.7)
    out = np.argmax(abs(places - places[0]) >= 1)
    if leg.groundspeed_kt[out] < _FLYING_KT:
        return None
    height_ft = heights_ft[0] if np.isfinite(leg.altitude_ft[:2]).any() else np.nan
    misfits = [(_misfit(line, places[0], step, height_ft), place) for place, line in enumerate(finals.lines)]
    misfit, best = min(misfits, default=(np.inf, 0))
    if np.isinf(misfit):
        return None
    line = finals.lines[best]
    rolling = leg.groundspeed_kt[0] < _ROLLING_KT and (leg.on_ground[0] or height_ft < 300)
    since_s = (
        leg.groundspeed_kt[0] / _ACCELERATION_KT_S if rolling else _time_to_s(_rolled_nm(line, places[0]))
    )
    return OutboundTrack({}, leg, line.name, float(leg.time_s[0] - since_s))


def _rolled_nm(line: Centreline, place: complex) -> float:
    return float(line.frame(place).real) + line.threshold.displaced_ft / FT_PER_NM


def _misfit(line: Centreline, place: complex, step: complex, height_ft: float) -> float:
    """Roughly the miles by which a track's start is off a runway; infinite where it cannot be from there."""
    rolled_nm, aside_nm = _rolled_nm(line, place), abs(float(line.frame(place).imag))
    beyond_nm = float(line.frame(place).real) - line.threshold.length_ft / FT_PER_NM
    possible = (
        -0.2 < rolled_nm < _FURTHEST_NM
        and aside_nm < 0.15 + min(0.15 * max(rolled_nm - 1, 0), 0.5)
        and line.off_deg(step) < (20 if rolled_nm < 0.7 else 75)
        and (abs(step) < _LONGEST_STEP_NM or beyond_nm > -0.45 * line.threshold.length_ft / FT_PER_NM)
        and not height_ft > 1500 + _STEEPEST_FT_NM * rolled_nm
        and not height_ft < _FLATTEST_FT_NM * max(beyond_nm, 0) - _PRESSURE_ERROR_FT
    )
    return aside_nm + line.off_deg(step) / 200 if possible else np.inf


def _time_to_s(rolled_nm: float) -> float:
    """From a standing start at the beginning of the runway: even acceleration, then a steady climb speed."""
    accelerating_s = _CLIMB_KT / _ACCELERATION_KT_S
    accelerating_nm = _CLIMB_KT * accelerating_s / 7200
    if rolled_nm < accelerating_nm:
        return accelerating_s * float(np.sqrt(max(rolled_nm, 0) / accelerating_nm))
    return accelerating_s + 3600 * (rolled_nm - accelerating_nm) / _CLIMB_KT
