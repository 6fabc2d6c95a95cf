"""The bundled studies, and one of fixed trees, on ten typed days each of Heathrow and Schiphol.

    python benchmarks/studies.py OUT [--airport NAME] [--workers N] [STUDY...]

The days are the even ones from 2 to 20 May 2019. The calibration is that of benchmarks/calibration.py, fitted
on odd days, and is made if OUT lacks it. All of it takes some hours of one core, and goes on where it was
stopped. benchmarks/study_pictures.py draws the results.
"""

import argparse
import gc
import shutil
from pathlib import Path

from calibration import AIRPORTS, unpacked
from replay_day import TYPES

import tmasim

DATES = [f"2019-05-{day:02d}" for day in range(2, 21, 2)]
STUDIES = ("window", "growth", "separation", "buffer", "trees")
_STORM_AT = {"heathrow": (51.62, 0.0), "schiphol": (52.42, 5.25)}
"""About 20 NM out, on the way in from the east."""
_TREES = """format_version = 3
name = "trees"

[vary]
rules.redraw_trees = [true, false]

[variants.weather]
clear = {{}}
storm = {{ events = [{storms}] }}
"""


def study_file(study: str, airport: str, out: Path) -> str | Path:
    """For `trees`, a cell of 10 by 10 NM stands for an hour of each afternoon."""
    if study != "trees":
        return study
    lat, lon = _STORM_AT[airport]
    corners = [
        [round(lat + up / 12, 3), round(lon + east / 7.4, 3)]
        for up, east in ((-1, -1), (-1, 1), (1, 1), (1, -1))
    ]
    storms = (
        f'{{ kind = "weather", start = {day}T13:00:00Z, end = {day}T14:00:00Z, polygon = {corners} }}'
        for day in DATES
    )
    (path := out / f"{airport}-trees.toml").write_text(
        _TREES.format(storms=", ".join(storms)), encoding="utf-8"
    )
    return path


def run(study: str, airport: str, out: Path, workers: int | None) -> None:
    files, calibration = unpacked(airport, out), out / airport / "calibration.toml"
    if not calibration.exists():
        tmasim.calibrate(files["odd"], TYPES, airport=AIRPORTS[airport], out=calibration.parent)
    folder = out / f"{airport}-{study}"
    for other in out.glob(f"{airport}-*/study.json"):  # the studies have some runs in common
        if other.parent != folder:
            shutil.copytree(other.parent / "runs", folder / "runs", dirs_exist_ok=True)
            shutil.copy(other, folder)
    found = tmasim.study(
        study_file(study, airport, out),
        [file for file in files["even"] if any(date in file.name for date in DATES)],
        TYPES,
        airport=AIRPORTS[airport],
        settings={"calibration.file": str(calibration)},
        out=folder,
        workers=workers,
    )
    print(
        f"{airport}, {study}: {len(found.results)} runs, {found.failed} failed\n{found.answer}\n", flush=True
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("studies", nargs="*", default=STUDIES)
    parser.add_argument("--airport", choices=list(AIRPORTS))
    parser.add_argument("--workers", type=int)
    given = parser.parse_intermixed_args()
    gc.set_threshold(100_000)
    for study in given.studies:
        for airport in [given.airport] if given.airport else AIRPORTS:
            run(study, airport, given.out.resolve(), given.workers)
