"""The traffic of a scenario, as ingest hands it to the replay."""

from dataclasses import dataclass, field

import pandas as pd

ARRIVAL_COLUMNS = (
    "flight_id",  # unique
    "callsign",
    "entry",  # a key of Airspace.entries
    "entry_time",  # when it really crossed the boundary; UTC, whole seconds
    "entry_lat",  # where it crossed; NaN where only the entry's name is known
    "entry_lon",
    "runway",  # a key of Airspace.runways
    "type",  # ICAO designator; empty where unknown
    "wake",  # as the source gave it; empty where it is to come from the type
    "landing_time",  # real; NaT where unknown
    "profile",  # a key of the scenario's own leg times; empty for a descent by type
    "threshold",  # where it really landed, a key of Airspace.thresholds; empty where unknown
)
TRACK_COLUMNS = ("flight_id", "time", "lat", "lon", "altitude_ft", "groundspeed_kt")
TAKE_OFF_COLUMNS = (
    "flight_id",  # unique
    "callsign",
    "type",
    "threshold",  # a key of Airspace.thresholds
    "time",  # the start of the real take-off roll; UTC, whole seconds
)
SET_ASIDE_COLUMNS = ("flight_id", "reason")


@dataclass(frozen=True)
class Day:
    """Usually one day, though nothing depends on that."""

    arrivals: pd.DataFrame
    """One row for each usable flight, by entry time. Where the source names any, it also has `origin`."""
    tracks: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(TRACK_COLUMNS)))
    """Clean real positions by flight and time, from some way outside the boundary. Empty without tracks."""
    set_aside: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(SET_ASIDE_COLUMNS)))
    """Arrivals at this airport that cannot be replayed."""
    account: dict[str, int] = field(default_factory=dict)
    """What the input held, in the order to show it: rows read, flights found, departures and so on."""
    notes: tuple[str, ...] = ()
    """What was assumed, a sentence each, for the reader of the report."""
    take_offs: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(TAKE_OFF_COLUMNS)))
    """The airport's real departures, by time."""
    climbs: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(TRACK_COLUMNS)))
    """Their tracks inside the boundary, where known."""

    def __post_init__(self) -> None:
        """Days that were stored or built without the column `threshold` get it, empty."""
        if "threshold" not in self.arrivals or self.arrivals.threshold.isna().any():
            known = self.arrivals.reindex(columns=["threshold"]).threshold.astype(object)
            object.__setattr__(
                self, "arrivals", self.arrivals.assign(threshold=known.where(known.notna(), ""))
            )
