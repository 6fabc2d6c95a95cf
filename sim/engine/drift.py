"""Why flights drift from their clearances: the wind forecast is wrong, and crews keep speeds unevenly.

Both are errors of ground speed along the track. The wind's is a smooth field that flights near in place and
time share. A crew's is drawn by the seed and the flight's id, as a function of the miles to go. So two runs
with one seed differ only by the setting that was changed.
"""

from random import Random
from typing import NamedTuple

import numpy as np

from tmasim.scenarios.model.profiles import Floats
from tmasim.scenarios.model.window import Trajectory
from tmasim.scenarios.settings.scenario import Scenario


class _Errors(NamedTuple):
    """Standard deviations. Together they give the spacing errors that `flying.accuracy` states."""

    wind_kt: float
    """What is left after the aircraft's own systems have corrected for it."""
    speed_share: float
    reaction_s: float


_ERRORS = {"exact": _Errors(0, 0, 0), "managed": _Errors(1.5, 0.015, 4), "vectored": _Errors(3.5, 0.038, 8)}
_WAVES, _WIND_REACH_NM, _WIND_LASTS_S = 12, 30, 1800
_SPEED_HOLDS_NM, _FURTHEST_NM = 5, 200
_TO_GO_NM, _STEADINESS = (4, 12), (0.4, 1)
"""Crews fly the last miles on a speed that they watch closely."""


class Crew:
    """All that is random about one flight."""

    def __init__(self, drift: "Drift", flight_id: str) -> None:
        random, self._drift = Random(f"{drift.seed}/crew/{flight_id}"), drift
        self.goes_around = random.random() < drift.go_around_share
        self.reaction_s = drift.errors.reaction_s * random.lognormvariate(0, 0.5)
        self._to_go_nm = np.arange(0.0, _FURTHEST_NM, _SPEED_HOLDS_NM)
        shares = np.array([random.gauss() for _ in self._to_go_nm]) * np.interp(
            self._to_go_nm, _TO_GO_NM, _STEADINESS
        )
        self._gained_nm = np.append(0, np.cumsum(drift.errors.speed_share * _SPEED_HOLDS_NM * shares[:-1]))

    def legs_s(self, cleared: Trajectory) -> Floats:
        """What it would take over each leg, if its aircraft had no limits."""
        places_nm, times_s = np.array(cleared.places_nm), np.array(cleared.times_s, float)
        legs_nm, legs_s = np.abs(np.diff(places_nm)), np.diff(times_s)
        to_go_nm = np.append(np.cumsum(legs_nm[::-1])[::-1], 0)
        gained_nm = -np.diff(np.interp(to_go_nm, self._to_go_nm, self._gained_nm))
        wind_kt = self._drift.wind_error_kt((places_nm[1:] + places_nm[:-1]) / 2, times_s[1:])
        gained_nm += (wind_kt * np.exp(-1j * np.angle(np.diff(places_nm)))).real * legs_s / 3600
        return legs_s / (1 + gained_nm / np.maximum(legs_nm, 1e-6))


class Drift:
    def __init__(self, scenario: Scenario) -> None:
        self.seed = scenario.seed
        self.errors = _ERRORS[scenario.accuracy]
        self.go_around_share = scenario.go_around_share
        random = np.random.default_rng([scenario.seed, *b"wind"])
        self._waves = random.normal(size=(3, _WAVES)) / [[_WIND_REACH_NM], [_WIND_REACH_NM], [_WIND_LASTS_S]]
        self._phases = random.uniform(0, 2 * np.pi, _WAVES)

    def wind_error_kt(self, places_nm: np.ndarray, times_s: Floats) -> np.ndarray:
        """East + i north, as a sum of plane waves."""
        angles = np.column_stack([places_nm.real, places_nm.imag, times_s]) @ self._waves + self._phases
        return self.errors.wind_kt * np.sqrt(2 / _WAVES) * np.exp(1j * angles).sum(axis=1)
