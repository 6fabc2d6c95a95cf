"""The time that flights take with no queue, by flow, configuration, class and traffic: a ridge regression."""

from typing import Any

import numpy as np
import pandas as pd

from tmasim.scenarios.model.calibration import UsualFlow, place_nm
from tmasim.scenarios.model.profiles import Floats
from tmasim.sim.calibration.traffic import CLASSES, Traffic, direct_s

_PRIOR_FLIGHTS = {"mean": 0, "entry": 2, "flow": 3, "together": 10, "wake": 20, "busy": 2}
"""Each term is drawn towards 0 as if so many more flights had shown none, which keeps a rare one sane."""
_NEIGHBOURS, _NOISY_DELAY_S = 7, 150
_LEAST_LISTED = 3
FEW_FLIGHTS = 150
"""With fewer, only the flows are learnt."""


class RouteRegression:
    """`flights` are those with a real transit, with their `entry` and the `column` of their threshold."""

    def __init__(self, traffic: Traffic, flights: pd.DataFrame) -> None:
        self._traffic, self._flights, rows = traffic, flights, flights.index
        is_enough = len(flights) >= FEW_FLIGHTS
        keys: dict[str, list[Any]] = {
            "mean": [0] * len(rows),
            "entry": list(flights.entry),
            "flow": list(zip(flights.entry, flights.column, strict=True)),
            "together": [
                (one, column) if is_enough and len(traffic.configurations[one]) > 1 else None
                for one, column in zip(traffic.configuration[rows], flights.column, strict=True)
            ],
            "wake": [one if is_enough and CLASSES[one] != "D" else None for one in traffic.wake[rows]],
        }
        self._terms, columns = [], []
        for kind, own in keys.items():
            codes, values = pd.factorize(pd.Series(own, dtype=object))
            self._terms += [(kind, value) for value in values]
            columns.append(codes[:, None] == np.arange(len(values)))
        self._terms.append(("busy", 0))
        self._design = np.column_stack([*columns, traffic.busyness[rows] * is_enough])
        around_s = (flights.beyond_s.rolling(2 * _NEIGHBOURS + 1, 1, center=True).median()).to_numpy()
        self.weight = 1 / (1 + np.square((around_s - np.quantile(around_s, 0.02)).clip(0) / _NOISY_DELAY_S))
        """The queue's own error grows with the delay, so flights among others that had little count most."""
        self._weighted = self._design * self.weight[:, None]
        priors = [_PRIOR_FLIGHTS[kind] for kind, _ in self._terms]
        self._normal = self._weighted.T @ self._design + np.diag(priors)

    def solve(self, beyond_s: Floats) -> tuple[Floats, Floats]:
        """The terms that explain each flight's time beyond the shortest route's, and what is left."""
        sums_s = beyond_s @ self._weighted
        terms_s = np.linalg.solve(self._normal, sums_s)
        if terms_s[-1] < 0:  # more traffic shortens no route
            terms_s = np.append(np.linalg.solve(self._normal[:-1, :-1], sums_s[:-1]), 0)
        return terms_s, beyond_s - self._design @ terms_s

    def named(self, terms_s: Floats, kind: str) -> dict[Any, float]:
        return {key: time_s for (own, key), time_s in zip(self._terms, terms_s, strict=True) if own == kind}

    def flows(self, terms_s: Floats) -> tuple[UsualFlow, ...]:
        """`flights` has each one's `via_nm` too, which may be NaN."""
        traffic, flows = self._traffic, []
        by_entry_s, by_flow_s = self.named(terms_s, "entry"), self.named(terms_s, "flow")
        groups = self._flights.groupby(["entry", "column"])
        least = min(_LEAST_LISTED, groups.size().max())
        for (entry, column), own in groups:
            if len(own) < least:
                continue
            threshold, via_nm = traffic.thresholds[column], own.via_nm.dropna().to_numpy()
            crossing = _polar(_median_nm(traffic.crossing_nm[own.index]))
            time_s = float(direct_s(traffic.airspace, place_nm(*crossing), threshold))
            time_s += terms_s[0] + by_entry_s[entry] + by_flow_s[entry, column]
            via = _polar(_median_nm(via_nm)) if len(via_nm) else (None, None)
            flows.append(
                UsualFlow(
                    bearing_deg=crossing[0],
                    range_nm=crossing[1],
                    threshold=threshold,
                    unimpeded_s=round(np.clip(time_s, 60, 7200)),
                    via_bearing_deg=via[0],
                    via_range_nm=via[1],
                    flights=len(own),
                )
            )
        return tuple(sorted(flows, key=lambda one: (one.threshold, one.bearing_deg)))


def _median_nm(places_nm: np.ndarray) -> complex:
    """The one of these places that is nearest to their middle."""
    return complex(
        places_nm[np.abs(places_nm - complex(np.median(places_nm.real), np.median(places_nm.imag))).argmin()]
    )


def _polar(place: complex) -> tuple[float, float]:
    return round(90 - float(np.angle(place, deg=True))) % 360, round(abs(place), 1)
