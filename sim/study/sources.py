"""The days of a study: its sources as scenarios, each read once and cut into days if it holds several."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from os import PathLike
from pathlib import Path
from typing import Any

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.io.scenario_file import bundled_names, resolve, with_settings
from tmasim.scenarios.io.study_file import Design
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.jobs.days import parts, starts_of_days
from tmasim.sim.replay.loading import load_day, without_files


def scenarios_of(design: Design) -> tuple[list[Scenario], Any]:
    """One for each scenario named, or one for all the data; and the Traffic or DataFrame, if one is given."""
    names = [source for source in design.sources if isinstance(source, str | PathLike)]
    data = [source for source in design.sources if not isinstance(source, str | PathLike)]
    apart = len(names) > 1 and all(map(_is_scenario, names))
    if len(data) > 1 or (data and apart):
        raise InputError("a study takes one Traffic, Flight or DataFrame, with one scenario at most")
    groups = [[name] for name in dict.fromkeys(names)] if apart else [names]
    scenarios = [_scenario(group, design) for group in groups]
    if data:
        scenarios = [without_files(scenarios[0])]
    return scenarios, data[0] if data else None


def _scenario(names: Sequence[str | PathLike[str]], design: Design) -> Scenario:
    """A user's scenario file has its own format version. Data and bundled scenarios follow the study's."""
    scenario = resolve(names, design.airport, design.columns)
    if any(_is_scenario(name) and name not in bundled_names() for name in names):
        return scenario
    unset = {
        key: value
        for key, value in design.source_defaults.items()
        if attrgetter(key)(scenario) == attrgetter(key)(Scenario())
    }
    return with_settings(scenario, unset)


def _is_scenario(name: str | PathLike[str]) -> bool:
    path = Path(name).expanduser()
    return name in bundled_names() or path.suffix.lower() == ".toml" or (path / "scenario.toml").is_file()


class DayReader:
    """Reads the traffic once for all the scenarios that would read the same."""

    def __init__(self, data: Any) -> None:
        self._data = data
        self._read: dict[str, tuple[Scenario, dict[str, Day]]] = {}

    def days(self, scenario: Scenario) -> tuple[Scenario, dict[str, Day]]:
        """The days by date. The scenario has its airspace, and no longer names the files that were read."""
        read_with: Any = {"source": True, "airspace": True, "stored_day": True, "departures": {"file"}}
        key = scenario.model_dump_json(include=read_with)
        if scenario.airspace is None:
            key += str(scenario.rules.min_merge_distance_nm)  # the airspace is drawn so that a tree fits
        if not (scenario.source.files or scenario.source.sample):
            key += str(scenario.demand.generates)
        if key not in self._read:
            loaded, day = load_day(scenario, self._data)
            self._read[key] = loaded, dict(split(day))
        loaded, days = self._read[key]
        source = loaded.source.model_copy(update={"files": ()})
        return scenario.model_copy(
            update={"airspace": loaded.airspace, "source": source, "stored_day": None}
        ), days


def split(day: Day) -> Iterator[tuple[str, Day]]:
    """Traffic of more than a day and a half is cut into days."""
    if not (starts := starts_of_days(day)):
        yield _date_of(day), day
        return
    note = (
        f"The source holds several days. They are cut at about {min(starts.values()):%H:%M} UTC and replayed "
        f"apart; the {len(day.set_aside)} arrivals that were set aside are counted in none of them."
    )
    for date, part in zip(starts, parts(day, list(starts.values())), strict=True):
        yield date, replace(part, notes=(*day.notes, note))


def _date_of(day: Day) -> str:
    """The date of its middle flight; empty where all the traffic is yet to be generated."""
    times = day.arrivals.entry_time
    return "" if times.empty else f"{times.iloc[len(times) // 2]:%Y-%m-%d}"
