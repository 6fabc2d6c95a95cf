"""Fly the busiest hour of a BlueSky export, with BlueSky's own conflict detection at 3 NM and 1,000 ft.

It prints how closely the aircraft meet their required times, and each loss of separation.

    tmasim export RUN --format bluesky
    python benchmarks/bluesky_times.py RUN/bluesky.scn

The Python that runs this needs `bluesky-simulator` and not tmasim. BlueSky runs detached, with no networking.
"""

import argparse
import re
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import bluesky
import numpy as np

ESTABLISHED_NM = 0.2
"""From the centreline, as in the checker."""


def seconds(clock: str) -> float:
    return float(np.dot([float(part) for part in clock.split(":")], [3600, 60, 1]))


def clock(time_s: float) -> str:
    return f"{int(time_s // 3600):02d}:{int(time_s // 60 % 60):02d}:{time_s % 60:05.2f}"


def busiest(lines: list[str], span_s: float, radius_nm: float) -> list[str]:
    """The scenario of the aircraft that enter in the busiest span, with the clock at 0 for the first."""
    created_s = {
        line.split()[1].split(",")[0]: seconds(line.split(">")[0]) for line in lines if ">CRE " in line
    }
    times_s = np.sort(list(created_s.values()))
    start_s = times_s[(np.searchsorted(times_s, times_s + span_s) - np.arange(len(times_s))).argmax()]
    names = {name for name, at_s in created_s.items() if 0 <= at_s - start_s < span_s}
    own = [line for line in lines if line.split()[1].split(",")[0] in names]
    fixes = {line.split(",")[1] for line in own if ">ADDWPT " in line}
    return [
        *(f"{clock(0)}>{command}" for command in ("ASAS ON", f"ZONER {radius_nm}", "ZONEDH 1000")),
        *(line for line in lines if ">DEFWPT " in line and line.split()[1].split(",")[0] in fixes),
        *(re.sub(r"\d+:\d\d:[\d.]+", lambda found: clock(seconds(found[0]) - start_s), line) for line in own),
    ]


def required_times(lines: list[str]) -> dict[str, list[tuple[float, float, float]]]:
    """By aircraft, the latitude, longitude and required time of each point."""
    fixes, required = {}, defaultdict(list)
    for line in lines:
        _, command, *arguments = line.replace(">", " ").replace(",", " ").split()
        if command == "DEFWPT":
            fixes[arguments[0]] = float(arguments[1]), float(arguments[2])
        elif command == "RTA":
            required[arguments[0]].append((*fixes[arguments[1]], seconds(arguments[2])))
    return required


def fly(lines: list[str], until_s: float) -> tuple[dict[str, np.ndarray], dict[frozenset[str], list[float]]]:
    """By aircraft, rows of latitude, longitude, time and feet; and by pair, each second of a loss."""
    flown, lost_s = defaultdict(list), defaultdict(list)
    with tempfile.TemporaryDirectory() as home:
        (scenario := Path(home, "hour.scn")).write_text("\n".join(lines))
        bluesky.init(mode="sim", detached=True, workdir=home, scenfile=str(scenario))
        for next_s in range(1, int(until_s)):
            while bluesky.sim.simt < next_s:
                bluesky.sim.step()
            traffic = bluesky.traf
            for name, lat, lon, metres in zip(traffic.id, traffic.lat, traffic.lon, traffic.alt, strict=True):
                flown[name].append((lat, lon, bluesky.sim.simt, metres / 0.3048))
            for pair in bluesky.traf.cd.lospairs_unique:
                lost_s[pair].append(next_s)
    return {name: np.array(rows) for name, rows in flown.items()}, lost_s


def miles_apart(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Between rows that start with latitude and longitude."""
    north, east = (one[..., :2] - other[..., :2]).T
    return 60 * np.hypot(north, east * np.cos(np.radians(one[..., 0])))


def off_centreline_nm(rows: np.ndarray, points: list[tuple[float, float, float]]) -> np.ndarray:
    """From the line through the last two points of a route."""
    lat, lon, _ = points[-1]
    before_nm, *places_nm = (
        60 * complex((row[1] - lon) * np.cos(np.radians(lat)), row[0] - lat) for row in (points[-2], *rows)
    )
    return np.abs((np.array(places_nm) * abs(before_nm) / before_nm).imag)


def show_losses(lost_s: dict[frozenset[str], list[float]], tracks: dict, required: dict) -> None:
    """Those that last only while both are established, on the finals of two runways, are just counted."""
    others = []
    for pair, times_s in lost_s.items():
        rows = [tracks[name][np.searchsorted(tracks[name][:-1, 2], times_s)] for name in pair]
        aside_nm = np.maximum(
            *(off_centreline_nm(own, required[name]) for own, name in zip(rows, pair, strict=True))
        )
        is_one_runway = len({required[name][-1][:2] for name in pair}) == 1
        if (outside := (aside_nm > ESTABLISHED_NM) | is_one_runway).any():
            one, other = (own[outside] for own in rows)
            others.append(
                f"  {' and '.join(sorted(pair))}, to {'one runway' if is_one_runway else 'two runways'}: "
                f"for {outside.sum()} s, {miles_apart(one, other).min():.2f} NM and "
                f"{np.abs(one[:, 3] - other[:, 3]).min():.0f} ft at least, "
                f"up to {aside_nm.max():.2f} NM from a centreline"
            )
    print(f"{len(lost_s) - len(others)} pairs were abreast on two finals, and {len(others)} lost separation")
    print(*others, sep="\n")


def passing(track: np.ndarray, lat: float, lon: float, required_s: float) -> tuple[float, float]:
    """How late, in seconds, and how far off, in NM, the track is at its closest to a point, on that lap."""
    track = track[np.abs(track[:, 2] - required_s) < 120]
    off_nm = miles_apart(track, np.array([lat, lon]))
    return track[off_nm.argmin(), 2] - required_s, off_nm.min()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", type=Path)
    parser.add_argument("--minutes", type=float, default=60, help="the length of the busiest span")
    parser.add_argument("--radius-nm", type=float, default=3, help="a wider one shows that detection works")
    parser.add_argument("--step-s", type=float, default=0.05, help="BlueSky's time step")
    arguments = parser.parse_args()
    lines = busiest(arguments.scenario.read_text().splitlines(), 60 * arguments.minutes, arguments.radius_nm)
    lines.insert(0, f"{clock(0)}>DT {arguments.step_s}")
    required = required_times(lines)
    flown, lost_s = fly(lines, max(points[-1][2] for points in required.values()) + 10)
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
    show_losses(lost_s, flown, required)


if __name__ == "__main__":
    main()
