"""The user's wind and descent profile tables."""

from pathlib import Path
from typing import Any

import pandas as pd

from tmasim.ingest.readers.era5 import is_weather_file, read_era5
from tmasim.ingest.readers.tables import fault, numbers, read_table, refuse, require, times
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.airspace import Airport
from tmasim.scenarios.model.units import M_PER_FT, M_S_PER_KT
from tmasim.scenarios.settings.base import Model, validated
from tmasim.scenarios.settings.descent import Performance, ProfilePoint, Wind, WindLevel
from tmasim.scenarios.settings.source import DateOrder

_OTHER_UNITS: dict[str, dict[str, float]] = {
    "altitude_ft": {"flight_level": 100, "fl": 100, "altitude_m": 1 / M_PER_FT},
    "speed_kt": {"speed_m_s": 1 / M_S_PER_KT},
    "from_deg": {"direction_deg": 1},
    "to_go_nm": {"distance_nm": 1, "to_go_km": 1 / 1.852},
    "tas_kt": {"tas_m_s": 1 / M_S_PER_KT},
    "fuel_flow_kg_s": {"fuel_flow_kg_min": 1 / 60, "fuel_flow_kg_h": 1 / 3600},
}
"""Column -> another header that it may have -> the factor from that one's unit."""


def with_tables(
    settings: Performance,
    date_order: DateOrder | None = None,
    traffic: tuple[Airport, pd.Series] | None = None,
    encoding: str | None = None,
) -> Performance:
    """The settings with the files that they name read in. A file's profile replaces one of the same name.

    `traffic` is the airport and the flights' entry times, for which a weather file is read.
    """
    changes: dict[str, Any] = {}
    if settings.wind.file:
        path = Path(settings.wind.file)
        if not is_weather_file(path):
            changes["wind"] = read_wind(path, date_order)
        elif traffic:
            changes["wind"] = read_era5(path, *traffic)
        else:
            raise InputError(
                f"{path}: a weather file needs an airport and a day; give the wind.csv of a replay"
            )
    if settings.profiles_file:
        profiles = {**settings.profiles, **read_profiles(Path(settings.profiles_file))}
        changes |= {"profiles": profiles, "profiles_file": None}
    return settings.model_copy(update=changes)


def read_wind(path: Path, date_order: DateOrder | None = None) -> Wind:
    table = _read(path, required=("from_deg", "speed_kt"), optional=("altitude_ft", "time", "hour"))
    columns = {name: _numbers(table, name) for name in ("from_deg", "speed_kt", "altitude_ft", "hour")}
    if "time" in table:
        columns["time"] = times(table, "time", date_order)
    given = {name: column for name, column in columns.items() if column.notna().any()}
    levels = _rows(WindLevel, table, given, filled=[*given])
    return validated(Wind, {"levels": levels}, str(path))


def read_profiles(path: Path) -> dict[str, tuple[ProfilePoint, ...]]:
    table = _read(path, required=("type", "to_go_nm", "altitude_ft", "tas_kt"), optional=("fuel_flow_kg_s",))
    refuse(table, "type", table["type"] == "", "is empty")
    columns = {name: _numbers(table, name) for name in ProfilePoint.model_fields}
    points = _rows(ProfilePoint, table, columns, filled=["to_go_nm", "altitude_ft", "tas_kt"])
    profiles: dict[str, list[ProfilePoint]] = {}
    for name, point in zip(table["type"], points, strict=True):
        profiles.setdefault(name, []).append(point)
    return validated(Performance, {"profiles": profiles}, str(path)).profiles


def _read(path: Path, required: tuple[str, ...], optional: tuple[str, ...]) -> pd.DataFrame:
    """Refuses a column that looks like an optional one but would be passed over, such as `altitude`."""
    table = read_table(path)
    require(table, *(name for name in required if _header(table, name) is None))
    known = {header for name in (*required, *optional) for header in (name, *_OTHER_UNITS.get(name, ()))}
    for name in optional:
        stem = name.split("_")[0][:4]
        lookalikes = [header for header in table.columns if header not in known and stem in header]
        if lookalikes and _header(table, name) is None:
            raise InputError(f"{path}: has no column {name!r}; if {lookalikes[0]!r} is that, rename it")
    if table.empty:
        raise InputError(f"{path}: has no rows")
    return table


def _header(table: pd.DataFrame, name: str) -> str | None:
    return next((header for header in (name, *_OTHER_UNITS.get(name, ())) if header in table), None)


def _numbers(table: pd.DataFrame, name: str) -> pd.Series:
    header = _header(table, name) or name
    return numbers(table, header) * _OTHER_UNITS.get(name, {}).get(header, 1)


def _rows(
    model: type[Model], table: pd.DataFrame, columns: dict[str, pd.Series], filled: list[str]
) -> list[Model]:
    for name in filled:
        refuse(table, _header(table, name) or name, columns[name].isna(), "is empty")
    rows = []
    for line, cells in zip(table.index, pd.DataFrame(columns).to_dict("records"), strict=True):
        place = str(fault(table, line, "")).removesuffix(": ")
        rows.append(validated(model, {name: cell for name, cell in cells.items() if pd.notna(cell)}, place))
    return rows
