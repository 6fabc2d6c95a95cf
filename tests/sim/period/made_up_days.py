"""A few made-up days at Heathrow, small enough to replay in a moment."""

from functools import cache

import numpy as np
import pandas as pd

import tmasim

FIRST = pd.Timestamp("2024-05-06T00:00Z")
QUICK = {
    "calibration.fit": False,
    "flying.accuracy": "exact",
    "attribution.replays": False,
    "search.work_limit": 200_000,
}
CROSSINGS = ((51.684, 0.551), (51.088, 0.409))


def arrivals(minutes, transit_s=900):
    """A flight at each of these minutes after FIRST, from two directions in turn."""
    entry = FIRST + pd.to_timedelta(list(minutes), unit="min")
    lat, lon = np.resize(CROSSINGS, (len(entry), 2)).T
    columns = {"flight_id": [f"F{minute:g}" for minute in minutes], "entry_time": entry, "runway": "27L"}
    landing = entry + pd.to_timedelta(transit_s, unit="s")
    return pd.DataFrame(
        columns | {"entry_lat": lat, "entry_lon": lon, "landing_time": landing, "type": "A320"}
    )


def days(flights=(14, 18, 16), later_days=0):
    """Flights enter three minutes apart from 09:00, and take a minute longer than the day before."""
    minutes = [
        1440 * (day + later_days) + 540 + 3 * n for day, count in enumerate(flights) for n in range(count)
    ]
    slower_s = np.repeat(60 * np.arange(len(flights)), flights)
    return arrivals(minutes, 900 + slower_s + np.random.default_rng(0).integers(90, size=len(minutes)))


def replayed(table, settings=None, workers=1):
    return tmasim.replay(table, airport="EGLL", settings=QUICK | (settings or {}), workers=workers)


@cache
def three_days():
    return replayed(days())
