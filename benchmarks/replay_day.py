"""Time and memory of `tmasim replay`, report included, each run in a process of its own.

python benchmarks/replay_day.py [CASE...]

The cases are paris, arlanda, procedures, heathrow, schiphol, overload, procedures-overload and first-run;
by default, all. replay_month.py measures many days.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
ARLANDA = DATA / "arlanda-2018-01-01.so6"
HEATHROW = DATA / "heathrow-2019-05-24-crossings.csv"
SCHIPHOL = DATA / "schiphol-2019-05-27-crossings.csv"
TYPES = DATA / "aircraft-types.csv"
ALONE = "--set=attribution.replays=false"


def measure(label: str, scratch: Path, *arguments: object, **environment: str) -> None:
    command = [sys.executable, "-m", "tmasim", "replay", *map(str, arguments), "--out", str(scratch / "run")]
    started_s = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | environment)
    _, status, usage = os.wait4(process.pid, 0)
    wall_s = time.perf_counter() - started_s
    if status:
        sys.exit(f"{label}: the replay failed")
    summary = json.loads((scratch / "run" / "summary.json").read_text(encoding="utf-8"))
    flights = pd.read_csv(scratch / "run" / "flights.csv", parse_dates=["planned_time", "landing_time"])
    to_landing_min = (flights.landing_time - flights.planned_time).mean().total_seconds() / 60
    windows = pd.read_csv(scratch / "run" / "windows.csv")
    gaps = 1 - windows.cost_bound / windows.cost
    busiest = flights.set_index("landing_time").flight_id.rolling("3600s").count().max()
    print(
        f"{label}: {wall_s:.1f} s wall, {usage.ru_utime + usage.ru_stime:.1f} s CPU, "
        f"{usage.ru_maxrss / 1024:.0f} MB; {summary['landed']} of {summary['flights']} landed, "
        f"{summary['violations']} violations, "
        f"{(gaps <= 0.01).sum()} of {len(gaps)} windows within 1 %, largest gap {gaps.max():.1%}; "
        f"{windows.solve_s.sum():.1f} s of search; at most {busiest:.0f} landings an hour; "
        f"{to_landing_min:.1f} min from planned entry to landing; {summary['held']} held, "
        f"the longest {flights.holding_s.max() / 60:.0f} min",
        flush=True,
    )


def paris(scratch: Path) -> None:
    measure("Paris", scratch, "paris")


def arlanda(scratch: Path) -> None:
    measure("Arlanda, one side", scratch, ARLANDA, "--airport=ESSA", "--set=calibration.fit=false", ALONE)
    measure("Arlanda, both sides", scratch, ARLANDA, "--airport=ESSA")


def procedures(scratch: Path) -> None:
    measure("Arlanda on procedures", scratch, ARLANDA, "--airport=ESSA", "--set=planner=procedures")


def heathrow(scratch: Path) -> None:
    uncalibrated = "--set=calibration.fit=false", "--set=rules.radar_minimum_nm=2.5", ALONE
    measure("Heathrow, one side", scratch, HEATHROW, TYPES, "--airport=EGLL", *uncalibrated)
    measure("Heathrow, both sides", scratch, HEATHROW, TYPES, "--airport=EGLL")


def schiphol(scratch: Path) -> None:
    measure("Schiphol, both sides", scratch, SCHIPHOL, TYPES, "--airport=EHAM")


def overload(scratch: Path) -> None:
    """One runway takes 45 an hour."""
    settings = "--set=demand.rate_per_hour=[90,90,90]", "--set=rules.runway_choice=single-stream"
    measure("90 an hour for 3 hours", scratch, HEATHROW, "--airport=EGLL", ALONE, *settings)


def procedures_overload(scratch: Path) -> None:
    for seed in range(4):
        settings = ("planner=procedures", "demand.rate_per_hour=70", f"seed={seed}")
        options = (f"--set={setting}" for setting in settings)
        measure(f"70 an hour on procedures, seed {seed}", scratch, ARLANDA, "--airport=ESSA", *options)


def first_run(scratch: Path) -> None:
    measure("Paris, compiling", scratch, "paris", NUMBA_CACHE_DIR=str(scratch / "cache"))


if __name__ == "__main__":
    every = paris, arlanda, procedures, heathrow, schiphol, overload, procedures_overload, first_run
    cases = {case.__name__.replace("_", "-"): case for case in every}
    if unknown := set(sys.argv[1:]) - set(cases):
        sys.exit(f"unknown case {unknown.pop()}; choose from {', '.join(cases)}")
    compiling = "from tmasim.optim.rnav import compile_kernels; compile_kernels()"
    subprocess.run([sys.executable, "-c", compiling], check=True)
    for name in sys.argv[1:] or cases:
        with tempfile.TemporaryDirectory() as folder:
            cases[name](Path(folder))
