"""How quickly and how slowly an aircraft can fly the legs of a trajectory, in the wind of its hour."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tmasim.optim.descent.airframe import Airframe
from tmasim.optim.descent.atmosphere import sound_kt, to_tas_kt
from tmasim.optim.descent.wind import WindColumn
from tmasim.scenarios.model.profiles import Floats

_LIMIT_KT, _LIMIT_BELOW_FT = 250, 10_000
_TO_GO_NM, _OVER_APPROACH_KT = (4, 12, 25), (-3, 15, 45)
"""The least speed that a controller asks for. Flaps come out only as the runway gets near."""


@dataclass(frozen=True)
class LegLimits:
    airframe: Airframe
    wind: WindColumn
    keeps_250_kt: bool

    def range_s(self, places_nm: ArrayLike, altitudes_ft: ArrayLike) -> tuple[Floats, Floats]:
        """The least and the most seconds for each leg of a way that ends at the threshold."""
        airframe, heights_ft = self.airframe, np.asarray(altitudes_ft, float)
        top_ft = np.maximum(heights_ft[1:], heights_ft[:-1])
        bottom_ft = np.minimum(heights_ft[1:], heights_ft[:-1])
        is_limited = self.keeps_250_kt & (bottom_ft < _LIMIT_BELOW_FT)
        fastest_kt = to_tas_kt(np.where(is_limited, min(_LIMIT_KT, airframe.vmo_kt), airframe.vmo_kt), top_ft)
        to_go_nm = np.cumsum(np.abs(np.diff(places_nm))[::-1])[::-1]
        slowest_kt = to_tas_kt(
            airframe.approach_kt + np.interp(to_go_nm, _TO_GO_NM, _OVER_APPROACH_KT), bottom_ft
        )
        speeds_kt = np.array([np.minimum(fastest_kt, airframe.mmo * sound_kt(top_ft)), slowest_kt])
        least_s, most_s = self.legs_s(places_nm, altitudes_ft, speeds_kt)
        return least_s, most_s

    def legs_s(self, places_nm: ArrayLike, altitudes_ft: ArrayLike, tas_kt: ArrayLike) -> Floats:
        """At these true airspeeds, crabbing to hold each leg. Several ways may be given as rows."""
        steps_nm, heights_ft = np.diff(places_nm), np.asarray(altitudes_ft, float)
        east_kt, north_kt = self.wind.at((heights_ft[..., 1:] + heights_ft[..., :-1]) / 2)
        wind_kt = (east_kt + 1j * north_kt) * np.exp(-1j * np.angle(steps_nm))
        ground_kt = np.sqrt(np.maximum(np.square(tas_kt) - wind_kt.imag**2, 0)) + wind_kt.real
        return 3600 * np.abs(steps_nm) / np.maximum(ground_kt, 20)
