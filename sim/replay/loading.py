"""Reading what a replay starts from: the traffic, through ingest or from a run folder."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from tmasim.ingest.loading import load, refit
from tmasim.ingest.tracks.pressure_altitudes import with_true_altitudes
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.day import (
    Day,
)
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.engine.demand import with_configuration
from tmasim.sim.results.stored_day import has_departures_from_a_file, read_day


def load_day(scenario: Scenario, data: Any = None) -> tuple[Scenario, Day]:
    """The scenario comes back with its airspace, and keeps `stored_day` only if that is what was read."""
    scenario, day = _load_day(scenario, data)
    if scenario.airspace:
        day = with_true_altitudes(day, scenario.airspace)
    return with_configuration(scenario, day), day


def _load_day(scenario: Scenario, data: Any) -> tuple[Scenario, Day]:
    has_source = bool(scenario.source.files or scenario.source.sample)
    stored = Path(scenario.stored_day) if scenario.stored_day and data is None else None
    if stored and (stored.exists() or not has_source):
        day, read_with = read_day(stored)
        unchanged = (read_with.source, read_with.airspace) == (scenario.source, scenario.airspace)
        if has_departures_from_a_file(stored) and not scenario.departures.file:
            day = replace(day, take_offs=day.take_offs.iloc[:0], climbs=day.climbs.iloc[:0])
            unchanged = unchanged and not has_source
        if unchanged:
            return refit(scenario, day)
        if not has_source:
            return refit(scenario, _under_new_settings(day, scenario))
    scenario, day = load(scenario.model_copy(update={"stored_day": None}), data)
    if data is not None:  # the files alone would give another day
        scenario = without_files(scenario)
    return scenario, day


def without_files(scenario: Scenario) -> Scenario:
    source = scenario.source.model_copy(update={"files": (), "sample": None})
    return scenario.model_copy(update={"source": source})


def _under_new_settings(day: Day, scenario: Scenario) -> Day:
    """Traffic that came as a Python object cannot be read again, but may still fit an edited airspace."""
    airspace = scenario.airspace
    for column, known in (
        ("entry", airspace and airspace.entries),
        ("runway", airspace and airspace.runways),
    ):
        if missing := sorted(set(day.arrivals[column]) - set(known or ())):
            raise InputError(
                f"{scenario.stored_day}: its flights use {column} {missing[0]!r}, which the airspace lacks, "
                "and there are no source files to read again"
            )
    note = "The source or airspace was edited, but the arrivals are as stored: there are no files to read."
    return replace(day, notes=tuple(dict.fromkeys([*day.notes, note])))
