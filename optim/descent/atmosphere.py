"""The International Standard Atmosphere up to 20 km, and airspeeds in it. The constants are OpenAP's.

A test holds these to OpenAP's own functions. Importing those would add most of a second to every command.
"""

import numpy as np
from numpy.typing import ArrayLike

from tmasim.scenarios.model.profiles import Floats
from tmasim.scenarios.model.units import M_PER_FT, M_S_PER_KT

SEA_LEVEL_KG_M3 = 1.225

_SEA_LEVEL_K, _SEA_LEVEL_PA = 288.15, 101_325.0
_LAPSE_K_M, _TROPOPAUSE_M, _TROPOPAUSE_K = 0.0065, 11_000.0, 216.65
_GAS_CONSTANT_J_KG_K, _HEAT_RATIO = 287.05287, 1.4
_DENSITY_EXPONENT = 4.256848030018761
_STRATOSPHERE_SCALE_M = 6341.552161


def sound_kt(altitude_ft: ArrayLike) -> Floats:
    return np.sqrt(_HEAT_RATIO * _GAS_CONSTANT_J_KG_K * _temperature_k(altitude_ft)) / M_S_PER_KT


def density_kg_m3(altitude_ft: ArrayLike) -> Floats:
    above_m = np.maximum(np.multiply(altitude_ft, M_PER_FT) - _TROPOPAUSE_M, 0.0)
    below = SEA_LEVEL_KG_M3 * np.power(_temperature_k(altitude_ft) / _SEA_LEVEL_K, _DENSITY_EXPONENT)
    return below * np.exp(-above_m / _STRATOSPHERE_SCALE_M)


def to_tas_kt(cas_kt: ArrayLike, altitude_ft: ArrayLike) -> Floats:
    return _same_impact_kt(cas_kt, (_SEA_LEVEL_PA, SEA_LEVEL_KG_M3), _air(altitude_ft))


def to_cas_kt(tas_kt: ArrayLike, altitude_ft: ArrayLike) -> Floats:
    return _same_impact_kt(tas_kt, _air(altitude_ft), (_SEA_LEVEL_PA, SEA_LEVEL_KG_M3))


def _temperature_k(altitude_ft: ArrayLike) -> Floats:
    return np.maximum(_SEA_LEVEL_K - _LAPSE_K_M * np.multiply(altitude_ft, M_PER_FT), _TROPOPAUSE_K)


def _air(altitude_ft: ArrayLike) -> tuple[Floats, Floats]:
    """Its pressure in Pa and its density."""
    density = density_kg_m3(altitude_ft)
    return density * _GAS_CONSTANT_J_KG_K * _temperature_k(altitude_ft), density


def _same_impact_kt(
    speed_kt: ArrayLike,
    air: tuple[Floats | float, Floats | float],
    other: tuple[Floats | float, Floats | float],
) -> Floats:
    """The speed at which a pitot tube feels in the `other` air what it feels at this speed in `air`."""
    (pressure, density), (other_pressure, other_density) = air, other
    speed = np.multiply(speed_kt, M_S_PER_KT)
    impact = pressure * (np.power(1 + density * speed * speed / (7 * pressure), 3.5) - 1)
    squared = 7 * other_pressure / other_density * (np.power(1 + impact / other_pressure, 2 / 7) - 1)
    return np.sqrt(squared) / M_S_PER_KT
