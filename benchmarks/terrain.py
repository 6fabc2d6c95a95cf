"""Mountain airports: clearance sampled from passages.csv against the raster itself, and the cost in time.

python benchmarks/terrain.py [--data FOLDER] [--airports LOWI,LSGG,LSZH] [--flat EHAM]
"""

import argparse
import subprocess
import sys
from pathlib import Path
from resource import RUSAGE_CHILDREN, getrusage
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import py7zr
import rasterio
from pyproj import Geod

import tmasim

_EARTH = Geod(ellps="WGS84")
_NO_LIMITS = {"source.track_limits": "off", "source.climb_corridors": False, "source.find_approaches": False}


def clearances_ft(passages: pd.DataFrame, terrain: Path, glide_nm: pd.Series) -> pd.DataFrame:
    """By flight: its least height over the pixel below it, and over any within 3 NM before its glide path.

    The last 2 NM are left out. The raster must be in degrees.
    """
    with rasterio.open(terrain) as file:
        ground_ft, to_pixel, to_place = file.read(1) / 0.3048, ~file.transform, file.transform
    reach = int(3 / 60 / abs(to_place.a) / np.cos(np.radians(passages.lat.max()))) + 2
    down, right = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, 1, -1)
    rows = {}
    for name, own in passages.groupby("flight_id"):
        lon, lat, altitude_ft = own[["lon", "lat", "altitude_ft"]].to_numpy()[::-1].T
        own_nm = np.append(0, np.cumsum(_EARTH.line_lengths(lon, lat))) / 1852
        to_go_nm = np.arange(2, own_nm[-1], 0.2)
        lon, lat, altitude_ft = (np.interp(to_go_nm, own_nm, one)[:, None] for one in (lon, lat, altitude_ft))
        column, row = (one.astype(int) for one in to_pixel * (lon, lat))
        near_lon, near_lat = to_place * (column + right + 0.5, row + down + 0.5)
        apart_nm = 60 * np.hypot((near_lon - lon) * np.cos(np.radians(lat)), near_lat - lat)
        near_ft = ground_ft[
            (row + down).clip(0, len(ground_ft) - 1), (column + right).clip(0, ground_ft.shape[1] - 1)
        ]
        spare_ft = altitude_ft[:, 0] - near_ft.max(axis=1, where=apart_nm <= 3, initial=0)
        rows[name] = (
            (altitude_ft - ground_ft[row, column]).min(),
            spare_ft[to_go_nm > glide_nm[name] + 0.1].min(),
        )
    return pd.DataFrame(rows.values(), list(rows), ["below_ft", "within_3_nm_ft"])


def cut(data: Path, airports: list[str], folder: Path) -> None:
    with py7zr.SevenZipFile(data / "europe-2018-01-01.so6.7z") as archive:
        archive.extractall(folder / "all")
    lines = next((folder / "all").rglob("*.so6")).read_text().splitlines(keepends=True)
    for airport in airports:
        (folder / f"{airport}.so6").write_text("".join(one for one in lines if airport in one.split()[1:3]))


def _mountains(day: Path, terrain: Path) -> None:
    for label, settings in (
        ("no limits", _NO_LIMITS),
        ("tracks", {}),
        ("terrain", {"source.terrain": terrain}),
    ):
        run = tmasim.replay(day, airport=day.stem, settings=settings | {"attribution.replays": False})
        run.save(out := day.with_name(f"{day.stem} {label}"))
        flights, airspace = run.flights.set_index("flight_id"), run._run.airspace
        glide_nm = flights.threshold.map(
            {name: airspace.approach(name).glide_nm for name in airspace.thresholds}
        )
        least = clearances_ft(pd.read_csv(out / "passages.csv", dtype={"flight_id": str}), terrain, glide_nm)
        print(
            f"{day.stem} {label}: {len(flights)} flights, {len(run.violations)} violations, "
            f"{(least.below_ft < 0).sum()} under the ground, least {least.below_ft.min():,.0f} ft over it, "
            f"{least.within_3_nm_ft.min():,.0f} ft within 3 NM, {flights.distance_nm.mean():.1f} NM each"
        )


def _processor_s(day: Path, settings: dict) -> float:
    command = [
        sys.executable,
        "-m",
        "tmasim",
        "replay",
        day,
        "--airport",
        day.stem,
        "--out",
        day.with_suffix(""),
    ]
    before_s = sum(getrusage(RUSAGE_CHILDREN)[:2])
    subprocess.run(
        [*command, *(f"--set={key}={value}" for key, value in settings.items())],
        check=True,
        capture_output=True,
    )
    return sum(getrusage(RUSAGE_CHILDREN)[:2]) - before_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    parser.add_argument("--airports", default="LOWI,LSGG,LSZH")
    parser.add_argument("--flat", default="EHAM")
    given = parser.parse_args()
    airports, flat = (list(filter(None, names.split(","))) for names in (given.airports, given.flat))
    with TemporaryDirectory() as name:
        cut(given.data, airports + flat, folder := Path(name))
        for airport in airports:
            _mountains(folder / f"{airport}.so6", given.data / "alps-terrain.tif")
        for airport in flat:
            without_s, with_s = (_processor_s(folder / f"{airport}.so6", one) for one in (_NO_LIMITS, {}))
            print(f"{airport}: {without_s:.1f} s with no limits, {with_s:.1f} s with the default ones")


if __name__ == "__main__":
    main()
