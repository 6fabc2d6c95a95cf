"""Replay real traffic with no setting but the airport, and count what lands. Needs ../shared/data."""

import time
from pathlib import Path

import tmasim

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
CASES = (
    ("paris", "LFPO"),
    (DATA / "heathrow-2017-08-02-tracks.csv.gz", "EGLL"),
    *((DATA / "europe-2018-01-01.so6.7z", airport) for airport in ("ESSA", "EHAM", "LFPG", "EGLL")),
)

if __name__ == "__main__":
    for source, airport in CASES:
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        summary = tmasim.replay(source, airport=airport).summary
        arrivals = summary["landed"] + summary["set_aside"]
        print(
            f"{Path(source).name} {airport}: {summary['landed']} of {arrivals} landed "
            f"({summary['landed'] / arrivals:.1%}), {summary['violations']} violations, "
            f"{summary['windows_optimal']} of {summary['windows']} windows optimal, "
            f"{time.perf_counter() - wall_s:.0f} s wall, {time.process_time() - cpu_s:.0f} s CPU",
            flush=True,
        )
