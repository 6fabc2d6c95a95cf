"""The traffic as a run folder keeps it, so that the run can be repeated without its source files."""

import json
from pathlib import Path
from typing import Literal

import pandas as pd

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.io.text import read_json
from tmasim.scenarios.model.day import (
    ARRIVAL_COLUMNS,
    SET_ASIDE_COLUMNS,
    TAKE_OFF_COLUMNS,
    TRACK_COLUMNS,
    Day,
)
from tmasim.scenarios.settings.base import Settings, validated
from tmasim.scenarios.settings.file_names import anchored
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.scenarios.settings.source import Source
from tmasim.sim.results.private_paths import by_name, without_folders

_TABLES = {"arrivals": ARRIVAL_COLUMNS, "tracks": TRACK_COLUMNS, "set_aside": SET_ASIDE_COLUMNS}
_DEPARTURE_TABLES = {"take_offs": TAKE_OFF_COLUMNS, "climbs": TRACK_COLUMNS}
"""Stored only for a day that has departures."""


class _About(Settings):
    account: dict[str, int]
    notes: tuple[str, ...]
    read_with: Scenario
    """Only its source and airspace."""
    departures: Literal["none", "tracks", "file"] = "none"
    """Where the day's departures came from."""


def write_day(day: Day, scenario: Scenario, folder: Path) -> None:
    folder.mkdir()
    for name in _TABLES | (_DEPARTURE_TABLES if len(day.take_offs) else {}):
        getattr(day, name).to_parquet(folder / f"{name}.parquet", index=False, compression="zstd")
    read_with = scenario.model_copy(update={"source": by_name(scenario.source)})
    about = {
        "account": day.account,
        "notes": without_folders(day.notes, scenario),
        "read_with": read_with.model_dump(mode="json", include={"source", "airspace"}),
    }
    if len(day.take_offs):
        about["departures"] = "file" if scenario.departures.file else "tracks"
    (folder / "day.json").write_text(json.dumps(about, ensure_ascii=False) + "\n", encoding="utf-8")


def read_day(folder: Path) -> tuple[Day, Scenario]:
    """The day, and the source and airspace with which it was read."""
    about = _about(folder)
    stored = _TABLES | ({} if about.departures == "none" else _DEPARTURE_TABLES)
    tables = {name: _read_parquet(folder / f"{name}.parquet", columns) for name, columns in stored.items()}
    return Day(**tables, account=about.account, notes=about.notes), anchored(about.read_with, folder.parent)


def _about(folder: Path) -> _About:
    return validated(_About, read_json(folder / "day.json"), str(folder / "day.json"))


def _read_parquet(path: Path, columns: tuple[str, ...]) -> pd.DataFrame:
    try:
        table = pd.read_parquet(path)
    except (OSError, ValueError):
        raise InputError(f"{path}: missing or damaged") from None
    optional = ("threshold",) if columns is ARRIVAL_COLUMNS else ()  # format 1 has none
    if missing := [name for name in columns if name not in table and name not in optional]:
        raise InputError(f"{path}: has no column {missing[0]!r}")
    return table


def edited_source_keys(folder: Path, read_with: Source, source: Source) -> set[str]:
    """A day is not read again for the sake of a setting that is newer than it."""
    recorded = _about(folder).read_with.source.model_fields_set
    return {key for key in recorded if getattr(read_with, key) != getattr(source, key)}


def has_departures_from_a_file(folder: Path) -> bool:
    return _about(folder).departures == "file"
