"""Who waits: each flight's delay against its unimpeded landing, and how many places it gained or lost."""

from typing import Any

import pandas as pd


def delays(flights: pd.DataFrame) -> pd.DataFrame:
    """The flights that have an unimpeded landing time, with `delay_s` and `places_lost` on their runway."""
    known = flights.dropna(subset="unimpeded_landing_time")
    places = known.groupby("threshold")[["landing_time", "unimpeded_landing_time"]].rank(method="first")
    return known.assign(
        delay_s=(known.landing_time - known.unimpeded_landing_time).dt.total_seconds(),
        places_lost=places.landing_time - places.unimpeded_landing_time,
    )


def delay_by_class(flights: pd.DataFrame) -> list[dict[str, Any]]:
    """A row for each wake class, for summary.json."""
    return [
        {
            "wake": wake,
            "flights": len(own),
            "mean_delay_s": round(float(own.delay_s.mean()), 1),
            "greatest_delay_s": float(own.delay_s.max()),
            "most_places_lost": int(own.places_lost.max()),
        }
        for wake, own in delays(flights).groupby("wake")
    ]
