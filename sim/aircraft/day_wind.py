"""The wind in which a day is flown: the scenario's, or else an estimate from the tracks, or else none."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tmasim.ingest.readers.wind_files import WindFromFile
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.model.times import unix_s
from tmasim.scenarios.settings.descent import WIND_HOLDS_S, Wind
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.aircraft.wind_estimate import estimate_wind

_STILL_AIR = "No wind is given, so descents and fuel are for still air."


@dataclass(frozen=True)
class DayWind:
    wind: Wind
    notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """In the form of a wind file."""
        table = pd.DataFrame([level.model_dump(exclude_none=True) for level in self.wind.as_levels])
        return table[
            [name for name in ("time", "hour", "altitude_ft", "from_deg", "speed_kt") if name in table]
        ]


def day_wind(scenario: Scenario, day: Day, given: Wind) -> DayWind:
    """`given` is the scenario's wind, with any file read in."""
    if given.is_given:
        of_file = given.notes if isinstance(given, WindFromFile) else ()
        return DayWind(given, (*_notes_on_given(given, scenario.descent.wind.file, day), *of_file))
    if not given.estimate or day.tracks.empty or day.arrivals.empty or scenario.airspace is None:
        return DayWind(given, (_STILL_AIR,))
    levels, notes = estimate_wind(day, scenario.airspace)
    return DayWind(Wind(levels=levels), notes)


def _notes_on_given(wind: Wind, file: str | None, day: Day) -> Iterator[str]:
    if not any(level.speed_kt for level in wind.as_levels):
        yield "The scenario's descent.wind gives still air, so descents and fuel are for that."
        return
    if wind.speed_kt:
        yield f"The wind is {wind.speed_kt:g} kt from {wind.from_deg:g} degrees at every altitude."
    else:
        source = f"that of {Path(file).name}" if file else "the scenario's"
        yield f"The wind is {source}, by altitude; a flight keeps that of its planned entry time."
    if not day.tracks.empty:
        yield "The fuel of the real tracks is computed as if this had been the real wind."
    if times_s := [level.time.timestamp() for level in wind.levels if level.time]:
        entry_s = unix_s(day.arrivals["entry_time"])
        if count := np.sum(~entry_s.between(min(times_s) - WIND_HOLDS_S, max(times_s) + WIND_HOLDS_S)):
            yield (
                "Flights more than three hours outside the wind table's times take its nearest wind: "
                f"{count} of {len(entry_s)}."
            )
