"""The wind over an airport from ERA5 on pressure levels, in NetCDF as the Climate Data Store gives it.

Until 2024 that was packed NetCDF 3 with `time` and `level`, and sometimes `expver`. Now it is NetCDF 4 with
`valid_time` and `pressure_level`, sometimes inside a ZIP file.
"""

import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.airspace import Airport
from tmasim.scenarios.model.profiles import Floats
from tmasim.scenarios.model.units import GRAVITY_M_S2, M_PER_FT, M_S_PER_KT
from tmasim.scenarios.settings.descent import WIND_HOLDS_S, Wind, WindLevel

_NETCDF_3 = b"CDF\x01", b"CDF\x02"
_SIGNATURES = *_NETCDF_3, b"CDF\x05", b"\x89HDF", b"GRIB"
_SUFFIXES = ".nc", ".nc4", ".netcdf", ".grib", ".grb"
_AXES = {
    "time": ("valid_time", "time"),
    "pressure level": ("pressure_level", "level", "isobaricInhPa", "plev"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
}
_ADVICE = "download the u and v components of wind from 'ERA5 hourly data on pressure levels', as NetCDF"
_SIGNS_OF_DAMAGE = (
    *(OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError, OverflowError, MemoryError),
    *(zipfile.BadZipFile, zlib.error),
)
_BEYOND_GRID_DEG = 0.5
"""An airport may lie this far outside the file's area, and then takes the wind at its edge."""
_ALTITUDES_FT = -2_000, 60_000
_STRONGEST_KT = 300
_FT_PER_GEOPOTENTIAL = 1 / GRAVITY_M_S2 / M_PER_FT
_HOUR_S = 3600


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
    with _opened(path) as dataset:
        if missing := [name for name in ("u", "v") if name not in dataset.variables]:
            raise InputError(f"{path}: has no variable {missing[0]!r}; {_ADVICE}")
        time, level, lat, lon = axes = [_axis(dataset, path, name) for name in _AXES]
        times_s = _unix_s(time)
        hours_s = _covered_hours_s(path, times_s, entry_times)
        corners = _corners(path, _values(lat), _values(lon), airport)
        east_kt, north_kt = (_over_airport(dataset[name], axes, corners) / M_S_PER_KT for name in "uv")
        if "z" in dataset.variables:
            altitude_ft = _FT_PER_GEOPOTENTIAL * _over_airport(dataset["z"], axes, corners)
        else:
            altitude_ft = np.broadcast_to(_pressure_altitude_ft(level), east_kt.shape)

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


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Also turns what the library raises while the file is read into one message."""
    with warnings.catch_warnings(action="ignore"):
        from netCDF4 import Dataset

    try:
        content = None
        if names := _zipped_names(path):
            if len(names) > 1:
                raise InputError(
                    f"{path}: holds {len(names)} files; unpack it, and name the one with the wind"
                )
            with zipfile.ZipFile(path) as archive:
                content = archive.read(names[0])
        with path.open("rb") as file:
            signature = (content or file.read(4))[:4]
        if signature == b"GRIB":
            raise InputError(f"{path}: is in GRIB format; {_ADVICE}")
        if signature in _NETCDF_3:
            _require_whole(BytesIO(content) if content else path)
        with Dataset(path.resolve(), memory=content) as dataset, np.errstate(all="ignore"):
            yield dataset
    except InputError:
        raise
    except _SIGNS_OF_DAMAGE:
        raise InputError(f"{path}: is damaged, cut short or not NetCDF; download it again") from None


def _require_whole(source: Path | BytesIO) -> None:
    """SciPy refuses a NetCDF 3 file that is cut short or has a damaged header. netCDF4 would read zeros."""
    from scipy.io import netcdf_file

    with warnings.catch_warnings(action="ignore"):
        netcdf_file(source).close()


def _axis(dataset: Any, path: Path, name: str) -> Any:
    for known in _AXES[name]:
        if known in dataset.variables and set(dataset[known].dimensions) <= set(dataset["u"].dimensions):
            if dataset[known].ndim > 1 or not dataset[known].size:
                break
            return dataset[known]
    raise InputError(f"{path}: its wind has no {name} axis; {_ADVICE}")


def _values(axis: Any) -> Floats:
    return np.atleast_1d(np.ma.filled(axis[:].astype(float), np.nan))


def _unix_s(time: Any) -> Floats:
    from netCDF4 import num2date

    moments: Any = num2date(
        _values(time), time.units, only_use_cftime_datetimes=False, only_use_python_datetimes=True
    )
    return np.array([moment.replace(tzinfo=UTC).timestamp() for moment in moments])


def _covered_hours_s(path: Path, times_s: Floats, entry_times: pd.Series) -> Floats:
    entry_s = np.array([time.timestamp() for time in entry_times])
    if not len(entry_s):
        return times_s[:1]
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


def _corners(path: Path, lats: Floats, lons: Floats, airport: Airport) -> list[tuple[int, int, float]]:
    """The rows and columns of the grid points round the airport, with their weights."""
    north_deg, east_deg = lats - airport.lat, (lons - airport.lon + 180) % 360 - 180
    rows, columns = _neighbours(north_deg), _neighbours(east_deg)
    if not (rows and columns):
        raise InputError(
            f"{path}: covers latitudes {lats.min():g} to {lats.max():g} and longitudes {lons.min():g} to "
            f"{lons.max():g}, but {airport.airport} is at {airport.lat:.2f}, {airport.lon:.2f}"
        )
    return [(row, column, a * b) for row, a in rows for column, b in columns]


def _neighbours(off_deg: Floats) -> list[tuple[int, float]]:
    """The points on either side of 0 with their weights, or one that is near enough, or none."""
    order = np.argsort(off_deg)
    above = int(np.searchsorted(off_deg[order], 0))
    if 0 < above < len(order):
        low, high = order[above - 1], order[above]
        if (span_deg := off_deg[high] - off_deg[low]) < 10:
            return [(low, off_deg[high] / span_deg), (high, -off_deg[low] / span_deg)]
    nearest = int(np.abs(off_deg).argmin())
    return [(nearest, 1)] if abs(off_deg[nearest]) <= _BEYOND_GRID_DEG else []


def _over_airport(variable: Any, axes: list[Any], corners: list[tuple[int, int, float]]) -> Floats:
    """By time and level. Any further axis, such as `expver` or an ensemble's, is averaged over its values."""
    time, level, lat, lon = (axis.dimensions[0] if axis.ndim else None for axis in axes)
    total = np.zeros((axes[0].size, axes[1].size))
    for row, column, weight in corners:
        place = {lat: row, lon: column}
        values = np.ma.masked_invalid(
            variable[tuple(place.get(name, slice(None)) for name in variable.dimensions)]
        )
        left = [name for name in variable.dimensions if name not in place]
        first = [left.index(name) for name in (time, level) if name]
        values = values.transpose([*first, *(axis for axis in range(len(left)) if axis not in first)])
        total += weight * values.reshape(*total.shape, -1).astype(float).mean(axis=2).filled(np.nan)
    return total


def _pressure_altitude_ft(level: Any) -> Floats:
    """In the standard atmosphere."""
    pressure_hpa = _values(level) / (100 if getattr(level, "units", "") == "Pa" else 1)
    troposphere_ft = 145_442 * (1 - (pressure_hpa / 1013.25) ** 0.190263)
    return np.where(pressure_hpa >= 226.32, troposphere_ft, 36_089 + 20_806 * np.log(226.32 / pressure_hpa))
