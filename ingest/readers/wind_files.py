"""The user's wind, as a table or a weather file, checked against the day, the place and the heights flown."""

from pathlib import Path

import numpy as np
import pandas as pd

from tmasim.ingest.airspace.airports import bearing_deg, codes_of, distance_nm, is_airport
from tmasim.ingest.readers.column_values import ColumnSample
from tmasim.ingest.readers.columns import join_date
from tmasim.ingest.readers.era5 import is_weather_file, pressure_altitude_ft, read_era5
from tmasim.ingest.readers.side_table import (
    Test,
    as_models,
    by_unit,
    by_values,
    column_notes,
    lacking,
    measures,
    refuse_empty,
    with_our_names,
)
from tmasim.ingest.readers.synonyms import SYNONYMS
from tmasim.ingest.readers.tables import read_table
from tmasim.ingest.readers.units import FEET, HPA, KNOTS
from tmasim.ingest.readers.values import numbers, refuse, texts, times
from tmasim.ingest.tracks.positions import coordinates
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.airspace import Airport
from tmasim.scenarios.model.times import unix_s
from tmasim.scenarios.settings.base import validated
from tmasim.scenarios.settings.descent import Wind, WindLevel
from tmasim.scenarios.settings.source import DateOrder

_SYNONYMS = {
    "from_deg": "from direction wind_from wind_direction wind_from_direction wind_dir dir wdir wd drct",
    "speed": "speed wind_speed wind_spd wspd ws spd sknt",
    "east": "u u_wind wind_u eastward_wind u_component_of_wind",
    "north": "v v_wind wind_v northward_wind v_component_of_wind",
    "altitude": f"{SYNONYMS['altitude']} height hght hgt geopotential_height",
    "pressure": "pressure pressure_level pres level",
    "time": f"{SYNONYMS['time']} valid_time valid observation_time",
    "date": "date day",
    "hour": "hour hr",
    "year": "year",
    "month": "month",
    "lat": SYNONYMS["lat"],
    "lon": SYNONYMS["lon"],
    "airport": "airport station station_id icao",
}
_TESTS: dict[str, Test] = {
    "time": by_values(ColumnSample.holds_times),
    "date": by_values(ColumnSample.holds_dates),
    "altitude": lambda header, sample: by_unit("altitude")(header, sample) and len(set(sample.numbers)) > 1,
    "speed": lambda header, sample: by_unit("speed")(header, sample) and "gust" not in header,
}
_SAME_DAY_S = 12 * 3600
_SAME_PLACE_NM = 100
_FINAL_FT, _TOO_HIGH_FT, _ENTRY_FT = 2_500, 6_000, 9_000
"""Above the airport. A wind should reach down to the first and up to the last, and must reach the second."""


class WindFromFile(Wind):
    notes: tuple[str, ...] = ()
    """What its reader assumed or passed over."""


def read_wind(
    path: Path,
    date_order: DateOrder | None = None,
    traffic: tuple[Airport, pd.Series] | None = None,
    encoding: str | None = None,
) -> WindFromFile:
    """`traffic` is the airport and the flights' entry times."""
    if not is_weather_file(path):
        wind, notes = _read_table(path, date_order, traffic[0] if traffic else None, encoding)
    elif traffic:
        wind, notes = read_era5(path, *traffic), []
    else:
        raise InputError(f"{path}: a weather file needs an airport and a day; give the wind.csv of a replay")
    if traffic:
        _require_the_day(path, wind, traffic[1])
        notes += _height_notes(path, wind, traffic[0])
    return WindFromFile(levels=wind.levels, notes=tuple(notes))


def _read_table(
    path: Path, date_order: DateOrder | None, airport: Airport | None, encoding: str | None
) -> tuple[Wind, list[str]]:
    whole = with_our_names(read_table(path, encoding), _SYNONYMS, _TESTS)
    if not {"east", "north"} <= set(whole.columns):
        for name, header in (("from_deg", "from_deg"), ("speed", "speed_kt")):
            if name not in whole:
                raise lacking(whole, header)
    if whole.empty:
        raise InputError(f"{path}: has no rows")
    table = _at_the_airport(whole, airport) if airport else whole
    table = table.loc[:, (table != "").any() | table.columns.isin(["from_deg", "speed"])].copy()
    columns = _blowing(table) | _altitude(table) | _when(table, date_order)
    levels = list(as_models(WindLevel, table, columns))
    if "time" in columns and not {"time", "hour"} & set(table.columns):  # a day's wind holds to its end
        levels += [one.model_copy(update={"time": one.time.replace(hour=23)}) for one in levels if one.time]
    moments = [(level.time, level.hour) for level in levels]
    if "altitude_ft" not in columns and len(set(moments)) < len(moments):
        raise lacking(table, "altitude_ft")
    notes = list(column_notes(table))
    if len(table) < len(whole):
        notes.append(
            f"{len(whole) - len(table)} of the {len(whole)} rows of {path.name} are of other places."
        )
    return validated(Wind, {"levels": levels}, str(path)), notes


def _at_the_airport(table: pd.DataFrame, airport: Airport) -> pd.DataFrame:
    """Of several stations, the airport's own. Of a grid, the nearest point. A balloon's drift stays whole."""
    origin, stations = table.attrs["origin"], texts(table, "airport").str.upper()
    if stations.isin(codes_of(airport)).any():
        return table[stations.isin(codes_of(airport))]
    lat, lon = coordinates(table, "lat", "lon")
    away_nm = pd.Series(distance_nm(airport, lat, lon), table.index)
    if away_nm.min() > _SAME_PLACE_NM:
        raise InputError(f"{origin}: its nearest wind is {away_nm.min():,.0f} NM from {airport.airport}")
    if away_nm.isna().all() and stations.map(is_airport).all():
        raise InputError(
            f"{origin}: is the wind of {stations.iloc[0]}, not of {airport.airport}; to use it all the same, "
            f"remove the column {table.attrs['headers']['airport']!r}"
        )
    moments = table.drop(
        columns=["lat", "lon", "airport", "from_deg", "speed", "east", "north"], errors="ignore"
    )
    if "pressure" in table:
        moments = moments.drop(columns="altitude", errors="ignore")
    is_grid = away_nm.nunique() > 1 and (moments.columns.empty or moments.duplicated().any())
    return table[away_nm == away_nm.min()] if is_grid else table


def _blowing(table: pd.DataFrame) -> dict[str, pd.Series]:
    if {"from_deg", "speed"} <= set(table.columns):
        refuse_empty(table, "from_deg", "speed")
        return {
            "from_deg": numbers(table, "from_deg"),
            "speed_kt": measures(table, "speed", KNOTS, "speed_kt"),
        }
    refuse_empty(table, "east", "north")
    east, north = measures(table, "east", KNOTS, "u_m_s"), measures(table, "north", KNOTS, "v_m_s")
    return {"from_deg": pd.Series(bearing_deg(-east, -north)), "speed_kt": pd.Series(np.hypot(east, north))}


def _altitude(table: pd.DataFrame) -> dict[str, pd.Series]:
    if "altitude" in table:
        refuse_empty(table, "altitude")
        return {"altitude_ft": measures(table, "altitude", FEET, "altitude_ft")}
    if "pressure" in table:
        pressure_hpa = measures(table, "pressure", HPA, "pressure_hpa")
        refuse(table, "pressure", ~(pressure_hpa > 0), "is not a pressure")
        return {"altitude_ft": pd.Series(pressure_altitude_ft(pressure_hpa.to_numpy()).round(), table.index)}
    return {}


def _when(table: pd.DataFrame, date_order: DateOrder | None) -> dict[str, pd.Series]:
    """A time, from whichever of its parts the table has; or else an hour of any day; or nothing."""
    refuse_empty(table, "hour")
    dated = table.copy()
    if {"year", "month", "date"} <= set(table.columns) and table["date"].str.isdecimal().all():
        dated["date"] = table["year"] + "-" + table["month"].str.zfill(2) + "-" + table["date"].str.zfill(2)
    if "time" in table:
        join_date(dated)
        when = times(dated, "time", date_order)
        refuse(table, "time", when.isna(), "is empty")
        return {"time": when}
    hours = numbers(table, "hour")
    if "date" not in table:
        return {"hour": hours} if "hour" in table else {}
    refuse(table, "hour", (hours < 0) | (hours > 23) | (hours % 1 > 0), "is not an hour from 0 to 23")
    days = dated["date"].str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
    dated["date"] = days.where(days.str.contains(":") | days.str.isdecimal(), days + " 00:00")
    return {"time": times(dated, "date", date_order) + pd.to_timedelta(hours.fillna(0), unit="h")}


def _require_the_day(path: Path, wind: Wind, entry_times: pd.Series) -> None:
    moments = sorted({level.time for level in wind.levels if level.time})
    if not moments or entry_times.empty:
        return
    times_s, entry_s = np.array([one.timestamp() for one in moments]), unix_s(entry_times).to_numpy()
    after = np.searchsorted(times_s, entry_s)
    beside_s = times_s[np.clip([after - 1, after], 0, len(times_s) - 1)]
    missed = np.abs(beside_s - entry_s).min(axis=0) > _SAME_DAY_S
    if 2 * missed.sum() > len(missed):
        raise InputError(
            f"{path}: holds {moments[0]:%Y-%m-%d %H:%M} to {moments[-1]:%Y-%m-%d %H:%M} UTC, and has no wind "
            f"within 12 hours of {missed.sum()} of the {len(missed)} flights, from "
            f"{entry_times[missed].min():%Y-%m-%d %H:%M} on; give the wind of their day"
        )


def _height_notes(path: Path, wind: Wind, airport: Airport) -> list[str]:
    """Below its lowest level and above its highest, a wind stays as it is there."""
    lowest_ft, highest_ft = (end(level.altitude_ft for level in wind.levels) for end in (min, max))
    if lowest_ft > airport.elevation_ft + _TOO_HIGH_FT:
        raise InputError(
            f"{path}: its lowest level is at {lowest_ft:,.0f} ft, and that wind would blow at the runway, at "
            f"{airport.elevation_ft:,.0f} ft; add the levels down to the ground (1000 hPa at sea level)"
        )
    notes = []
    if lowest_ft > airport.elevation_ft + _FINAL_FT:
        notes.append(f"The lowest wind in {path.name}, at {lowest_ft:,.0f} ft, is taken down to the runway.")
    if highest_ft < airport.elevation_ft + _ENTRY_FT:
        notes.append(f"The highest wind in {path.name}, at {highest_ft:,.0f} ft, is taken for all above it.")
    return notes
