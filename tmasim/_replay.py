"""`tmasim.replay`."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

from scenarios.day import Day
from scenarios.errors import InputError
from scenarios.scenario import Scenario
from scenarios.scenario_file import resolve
from sim.inputs import load_day
from sim.replay import replay as replay_day
from tmasim._run import Run


def replay(
    *sources: Any,
    airport: str | None = None,
    columns: Mapping[str, str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Run:
    """Replay a day of arrivals, check the result and measure it. Nothing is written until `Run.save`.

    Args:
        sources: A bundled scenario's name, a scenario file, a run folder or data files; or, alone or with
            a scenario, a `Traffic`, a `Flight` or a DataFrame.
        airport: The ICAO code of the airport whose arrivals to take.
        columns: Our column names -> those in the data.
        settings: Dotted keys and their values, as with `--set`: `{"horizon.window_min": 60}`.

    Raises:
        InputError: The message names the file or setting, and the cause.
    """
    return Run(replay_day(*load_sources(sources, airport, columns, settings)))


def load_sources(
    sources: Sequence[Any],
    airport: str | None,
    columns: Mapping[str, str] | None,
    settings: Mapping[str, Any] | None,
) -> tuple[Scenario, Day]:
    return load_day(*scenario_and_data(sources, airport, columns, settings))


def scenario_and_data(
    sources: Sequence[Any],
    airport: str | None,
    columns: Mapping[str, str] | None,
    settings: Mapping[str, Any] | None,
) -> tuple[Scenario, Any]:
    """Data given as an object takes the place of the scenario's own files."""
    given = [one for source in sources for one in (source if isinstance(source, list | tuple) else [source])]
    names = [source for source in given if isinstance(source, str | PathLike)]
    data = [source for source in given if not isinstance(source, str | PathLike)]
    if not given or len(data) > 1:
        raise InputError("give a scenario, data files, or one Traffic, Flight or DataFrame")
    scenario = resolve(names, airport, columns, settings)
    if data:
        source = scenario.source.model_copy(update={"files": (), "sample": None})
        scenario = scenario.model_copy(update={"source": source})
    return scenario, next(iter(data), None)
