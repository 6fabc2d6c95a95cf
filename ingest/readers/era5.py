"""The wind over an airport from ERA5 on pressure levels, in NetCDF as the Climate Data Store gives it.

Until 2024 that was packed NetCDF 3 with `time` and `level`, and sometimes `expver`. Now it is NetCDF 4 with
`valid_time` and `pressure_level`, sometimes inside a ZIP file. Other models' files are read too, if
they follow the CF conventions.
"""

import json
import subprocess
import sys
import zipfile
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.airspace import Airport
from tmasim.scenarios.model.profiles import Floats
from tmasim.scenarios.model.units import GRAVITY_M_S2, M_PER_FT, M_S_PER_KT
from tmasim.scenarios.settings.descent import WIND_HOLDS_S, Wind, WindLevel

_SIGNATURES = b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF", b"GRIB"
_SUFFIXES = ".nc", ".nc4", ".netcdf", ".grib", ".grb"
_READER = Path(__file__).with_name("netcdf_column.py")
_PATIENCE_S, _SLOWEST_BYTES_S = 15, 2e6
_KT_PER_UNIT = dict.fromkeys(("", "ms**-1", "ms-1", "ms^-1", "m/s", "m.s-1", "m/sec"), 1 / M_S_PER_KT)
_KT_PER_UNIT |= dict.fromkeys(("kt", "kts", "knot", "knots"), 1.0)
_HPA_PER_UNIT = dict.fromkeys(("", "hpa", "millibar", "millibars", "mbar", "mb"), 1.0) | {"pa": 0.01}
_ALTITUDES_FT = -2_000, 60_000
_STRONGEST_KT = 300
_FT_PER_GEOPOTENTIAL = 1 / GRAVITY_M_S2 / M_PER_FT
_HOUR_S = 3600
_LATEST_S = 5e9


def is_weather_file(path: Path) -> bool:
    """Whether a wind file is a gridded one, and not a table."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
        return start in _SIGNATURES or path.suffix.lower() in _SUFFIXES or bool(_zipped_names(path))
    except (OSError, zipfile.BadZipFile):
        return False  # the reader of tables says what is wrong with it


def read_era5(path: Path, airport: Airport, entry_times: pd.Series) -> Wind:
    """The wind at each whole hour in which a flight enters."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    column = _column(path, status.st_size, status.st_mtime_ns, airport.airport, airport.lat, airport.lon)

    def converted(name: str, factors: dict[str, float], wanted: str) -> Floats:
        if (unit := column["units"][name].lower().replace(" ", "")) not in factors:
            raise InputError(f"{path}: its {name} is in {column['units'][name]!r}, and not {wanted}")
        return factors[unit] * np.array(column["values"][name])

    times_s, values = np.array(column["times_s"]), column["values"]
    hours_s = _covered_hours_s(path, times_s, entry_times)
    east_kt, north_kt = (converted(name, _KT_PER_UNIT, "in m/s or knots") for name in "uv")
    if "z" in values:
        in_metres = column["units"]["z"] in ("m", "gpm")
        altitude_ft = np.array(values["z"]) * (1 / M_PER_FT if in_metres else _FT_PER_GEOPOTENTIAL)
    elif "zg" in values:
        altitude_ft = np.array(values["zg"]) / M_PER_FT
    else:
        pressure_hpa = converted("level", _HPA_PER_UNIT, "a pressure")
        altitude_ft = np.broadcast_to(pressure_altitude_ft(pressure_hpa), east_kt.shape)

    order, levels = np.argsort(times_s), []
    for index in range(east_kt.shape[1]):
        columns = (
            np.interp(hours_s, times_s[order], one[order, index]) for one in (east_kt, north_kt, altitude_ft)
        )
        for hour_s, east, north, height in zip(hours_s, *columns, strict=True):
            when = datetime.fromtimestamp(hour_s, UTC)
            if not (np.hypot(east, north) <= _STRONGEST_KT and np.isfinite(height)):
                if height > _ALTITUDES_FT[1]:
                    continue
                raise InputError(f"{path}: has no valid wind over {airport.airport} at {when:%Y-%m-%d %H:%M}")
            if _ALTITUDES_FT[0] <= height <= _ALTITUDES_FT[1]:
                levels.append(WindLevel.of(east, north, height, when))
    if not levels:
        raise InputError(f"{path}: has no pressure level below {_ALTITUDES_FT[1]:,} ft; add 1000 to 200 hPa")
    by_place = {(one.time, one.altitude_ft): one for one in levels}
    return Wind(levels=tuple(by_place[place] for place in sorted(by_place)))


def _zipped_names(path: Path) -> list[str]:
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        return [name for name in archive.namelist() if name.lower().endswith(_SUFFIXES)]


@lru_cache(maxsize=4)
def _column(path: Path, size: int, _changed_ns: int, airport: str, lat: float, lon: float) -> dict[str, Any]:
    """As `netcdf_column` gives it. A reader that fails, crashes or never ends has met a damaged file."""
    try:
        if len(names := _zipped_names(path)) > 1:
            raise InputError(f"{path}: holds {len(names)} files; unpack it, and name the one with the wind")
        arguments = json.dumps([str(path), "".join(names), airport, lat, lon])
        command = [sys.executable, "-P", str(_READER), arguments]
        limit_s = _PATIENCE_S + size / _SLOWEST_BYTES_S
        column = json.loads(subprocess.run(command, capture_output=True, check=True, timeout=limit_s).stdout)
    except (subprocess.SubprocessError, zipfile.BadZipFile, json.JSONDecodeError):
        raise InputError(f"{path}: is damaged, cut short or not NetCDF; download it again") from None
    if "unfit" in column:
        raise InputError(f"{path}: {column['unfit']}")
    return dict(column)


def _covered_hours_s(path: Path, times_s: Floats, entry_times: pd.Series) -> Floats:
    entry_s = np.array([time.timestamp() for time in entry_times])
    if not len(entry_s):
        return times_s[:1]
    if not (np.abs(times_s) < _LATEST_S).all():
        raise InputError(f"{path}: is damaged: its times are not of this century; download it again")
    hours_s, hour = np.unique(entry_s // _HOUR_S * _HOUR_S, return_inverse=True)
    covered = np.abs(hours_s[:, None] - times_s).min(axis=1) <= WIND_HOLDS_S
    if not covered.all():
        first, last, missed = (
            f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M}"
            for time_s in (times_s.min(), times_s.max(), hours_s[~covered][0])
        )
        raise InputError(
            f"{path}: holds {first} to {last} UTC, and has no wind within three hours of "
            f"{(~covered[hour]).sum()} of the {len(entry_s)} flights, from {missed} on; download their day"
        )
    return hours_s


def pressure_altitude_ft(pressure_hpa: Floats) -> Floats:
    """In the standard atmosphere."""
    with np.errstate(all="ignore"):
        troposphere_ft = 145_442 * (1 - (pressure_hpa / 1013.25) ** 0.190263)
        stratosphere_ft = 36_089 + 20_806 * np.log(226.32 / pressure_hpa)
    return np.where(pressure_hpa >= 226.32, troposphere_ft, stratosphere_ft)
