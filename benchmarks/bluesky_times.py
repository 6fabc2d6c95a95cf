"""Fly a BlueSky export, and print how closely the aircraft meet their required times.

    tmasim export RUN --format bluesky
    python benchmarks/bluesky_times.py RUN/bluesky.scn

The Python that runs this needs `bluesky-simulator` and not tmasim. BlueSky runs detached, with no networking.
"""

import argparse
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import bluesky
import numpy as np


def seconds(clock: str) -> float:
    return float(np.dot([float(part) for part in clock.split(":")], [3600, 60, 1]))


def required_times(scenario: Path) -> dict[str, list[tuple[float, float, float]]]:
    """By aircraft, the latitude, longitude and required time of each point."""
    fixes, required = {}, defaultdict(list)
    for line in scenario.read_text().splitlines():
        _, command, *arguments = line.replace(">", " ").replace(",", " ").split()
        if command == "DEFWPT":
            fixes[arguments[0]] = float(arguments[1]), float(arguments[2])
        elif command == "RTA":
            required[arguments[0]].append((*fixes[arguments[1]], seconds(arguments[2])))
    return required


def fly(scenario: Path, until_s: float) -> dict[str, np.ndarray]:
    """By aircraft, rows of latitude, longitude and time, a second apart."""
    flown = defaultdict(list)
    with tempfile.TemporaryDirectory() as home:
        bluesky.init(mode="sim", detached=True, workdir=home, scenfile=str(scenario.resolve()))
        for next_s in range(1, int(until_s)):
            while bluesky.sim.simt < next_s:
                bluesky.sim.step()
            for name, lat, lon in zip(bluesky.traf.id, bluesky.traf.lat, bluesky.traf.lon, strict=True):
                flown[name].append((lat, lon, bluesky.sim.simt))
    return {name: np.array(rows) for name, rows in flown.items()}


def passing(track: np.ndarray, lat: float, lon: float, required_s: float) -> tuple[float, float]:
    """How late, in seconds, and how far off, in NM, the track is at its closest to a point."""
    off_nm = 60 * np.hypot(track[:, 0] - lat, (track[:, 1] - lon) * np.cos(np.radians(lat)))
    return track[off_nm.argmin(), 2] - required_s, off_nm.min()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", type=Path)
    parser.add_argument("--minutes", type=float, default=45, help="fly the aircraft that land by then")
    arguments = parser.parse_args()
    every = required_times(arguments.scenario)
    required = {name: points for name, points in every.items() if points[-1][2] <= 60 * arguments.minutes}
    tracks = fly(arguments.scenario, 60 * arguments.minutes + 60)
    flown = {name: track for name, track in tracks.items() if name in required}
    passings = [np.array([passing(flown[name], *point) for point in required[name]]) for name in flown]
    print(f"{len(flown)} of {len(required)} aircraft flew, in {time.process_time():.0f} CPU-seconds")
    for where, rows in (
        ("every point", np.concatenate(passings)),
        ("the runway", [own[-1] for own in passings]),
    ):
        error_s, off_nm = np.abs(rows).T
        print(
            f"at {where} ({len(error_s)}): time error median {np.median(error_s):.1f} s, "
            f"95 % {np.quantile(error_s, 0.95):.1f} s, most {error_s.max():.1f} s; "
            f"at most {off_nm.max():.2f} NM off"
        )


if __name__ == "__main__":
    main()
