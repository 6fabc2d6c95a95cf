"""Means over flights, with intervals over days.

Flights of one day share its weather and its queue, so the day is the unit of evidence. The standard error is
that of a ratio estimator: each day counts by its flights.
"""

from math import nan, sqrt
from typing import NamedTuple

import pandas as pd
from scipy.special import stdtrit

CONFIDENCE = 0.95
INTERVAL = f"{100 * CONFIDENCE:g} % interval"


class Estimate(NamedTuple):
    mean: float
    standard_error: float
    """NaN with fewer than two days."""
    freedom: float
    """The degrees of freedom."""

    @property
    def margin(self) -> float:
        """Half of Student's interval."""
        return (
            float(stdtrit(self.freedom, (1 + CONFIDENCE) / 2) * self.standard_error)
            if self.standard_error
            else 0
        )

    @property
    def ends(self) -> tuple[float, float]:
        return self.mean - self.margin, self.mean + self.margin

    @property
    def is_clear(self) -> bool:
        """Whether the interval leaves out zero."""
        return abs(self.mean) > self.margin

    def less(self, other: "Estimate") -> "Estimate":
        """The difference from an estimate over other days, with Welch's degrees of freedom."""
        variance = self.standard_error**2 + other.standard_error**2
        if not variance > 0:
            return Estimate(self.mean - other.mean, variance, nan)
        spread = sum(one.standard_error**4 / one.freedom for one in (self, other))
        return Estimate(self.mean - other.mean, sqrt(variance), variance**2 / spread)


def over_days(means: pd.Series, flights: pd.Series) -> Estimate:
    """From each day's mean and the number of flights in it."""
    days = pd.DataFrame({"mean": means, "flights": flights}, dtype=float).dropna()
    days = days[days["flights"] > 0]
    shares = days["flights"] / days["flights"].sum()
    mean, count = float((shares * days["mean"]).sum(min_count=1)), len(days)
    if count < 2:
        return Estimate(mean, nan, nan)
    variance = count / (count - 1) * ((shares * (days["mean"] - mean)) ** 2).sum()
    return Estimate(mean, sqrt(variance), count - 1)


def over_flights(values: pd.Series, dates: pd.Series) -> Estimate:
    by_day = values.groupby(dates)
    return over_days(by_day.mean(), by_day.count())
