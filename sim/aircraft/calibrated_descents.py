"""An optimal descent, flown as the calibration says: at the airport's speeds, and with its level segments."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tmasim.optim.descent.airframe import Airframe, energy_ft
from tmasim.optim.descent.atmosphere import sound_kt, to_cas_kt, to_tas_kt
from tmasim.optim.descent.wind import WindColumn
from tmasim.scenarios.model.calibration import ApproachSpeed, LevelSegment
from tmasim.scenarios.model.profiles import Descent, Floats

_BLEND_NM = (2, 10)
"""Over so many miles, nearer in and further out, the calibrated speeds give way to the descent's own."""
_MOST_FASTER = 1.15
_LIMIT_KT, _LIMIT_BELOW_FT, _SLOWING_FT = 250, 10_200, 600
_GLIDE_NM, _LEAST_FT_NM = 3, 110


def as_calibrated(
    descent: Descent,
    speeds: Sequence[ApproachSpeed],
    levels: Sequence[LevelSegment],
    airframe: Airframe,
    wind: WindColumn,
    keeps_250_kt: bool,
) -> Descent:
    """Speed that is given up becomes height, as far up as the glide path, so the engines stay near idle."""
    miles, own_ft = descent.to_go_nm, descent.altitude_ft
    own_kt = wanted_kt = to_cas_kt(descent.tas_kt, own_ft)
    if speeds:
        knots_nm = [one.to_go_nm for one in speeds]
        edges_nm = knots_nm[0] - _BLEND_NM[0], knots_nm[0], knots_nm[-1], knots_nm[-1] + _BLEND_NM[1]
        given_kt = np.interp(miles, knots_nm, [one.speed_kt for one in speeds])
        given_kt = given_kt.clip(airframe.approach_kt, np.minimum(_MOST_FASTER * own_kt, airframe.vmo_kt))
        wanted_kt = own_kt + np.interp(miles, edges_nm, (0, 1, 1, 0)) * (given_kt - own_kt)
    spare_ft = energy_ft(own_ft, descent.tas_kt) - energy_ft(own_ft, to_tas_kt(wanted_kt, own_ft))
    glide_ft = own_ft[0] + miles * (np.interp(_GLIDE_NM, miles, own_ft) - own_ft[0]) / _GLIDE_NM
    altitude_ft = np.minimum(own_ft + spare_ft.clip(0), np.maximum(glide_ft, own_ft))
    least_ft = np.minimum(np.diff(own_ft), _LEAST_FT_NM * np.diff(miles))
    rising_ft = np.append(0, np.cumsum(least_ft))
    altitude_ft = np.minimum.accumulate((altitude_ft - rising_ft)[::-1])[::-1] + rising_ft
    altitude_ft = np.interp(descending_nm(miles, altitude_ft, levels, altitude_ft[0]), miles, altitude_ft)
    if keeps_250_kt:
        limit_kt = np.interp(altitude_ft, [_LIMIT_BELOW_FT, _LIMIT_BELOW_FT + _SLOWING_FT], [_LIMIT_KT, 400])
        wanted_kt = np.minimum(wanted_kt, limit_kt)
    east_kt, north_kt = wind.at(altitude_ft)
    return replace(
        descent,
        altitude_ft=altitude_ft,
        tas_kt=np.minimum(to_tas_kt(wanted_kt, altitude_ft), airframe.mmo * sound_kt(altitude_ft)),
        wind_east_kt=east_kt,
        wind_north_kt=north_kt,
    )


def descending_nm(
    miles: Floats, altitude_ft: Floats, levels: Sequence[LevelSegment], ground_ft: float
) -> Floats:
    """For each distance to go, how much of it is flown descending."""
    level_nm = np.zeros_like(miles)
    for place, one in enumerate(ordered := sorted(levels, key=lambda one: one.height_ft)):
        start_nm = np.interp(ground_ft + one.height_ft, altitude_ft, miles)
        level_nm += (miles - start_nm - sum(below.length_nm for below in ordered[:place])).clip(
            0, one.length_nm
        )
    return miles - level_nm
