"""Time and memory of `tmasim replay` on Heathrow's May 2019, with types and errors, and its page.

    python benchmarks/replay_month.py [DAYS...] [--both-sides] [--workers N]

It replays the first 3 days and then all 31, or as many as DAYS says. Without --both-sides there is one
planner, and so no calibration and no extra replay.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
from playwright.sync_api import sync_playwright
from replay_day import DATA, TYPES

_SAMPLE_S = 0.2
_ONE_PLANNER = ("calibration.fit=false", "attribution.replays=false", "rules.radar_minimum_nm=2.5")


def watched(command: list[str]) -> tuple[float, float, float, float]:
    """Wall seconds, CPU seconds of all its processes, and the megabytes of the command and of a worker."""
    started_s, cpu_s, most_bytes = time.perf_counter(), {}, Counter()
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as main:
        while main.poll() is None:
            with suppress(psutil.Error):
                for process in (main, *main.children(recursive=True)):
                    cpu_s[process.pid] = sum(process.cpu_times()[:2])
                    most_bytes[process is main] = max(most_bytes[process is main], process.memory_info().rss)
            time.sleep(_SAMPLE_S)
        if main.returncode:
            print(f"The replay ended with status {main.returncode}.")
    return (
        time.perf_counter() - started_s,
        sum(cpu_s.values()),
        most_bytes[True] / 2**20,
        most_bytes[False] / 2**20,
    )


def opening_s(page_file: Path) -> tuple[float, float]:
    """Until the page is loaded, and until its first chart is drawn after scrolling there at once."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        started_s = time.perf_counter()
        page.goto(page_file.as_uri())
        loaded_s = time.perf_counter() - started_s
        page.locator(".plot").first.scroll_into_view_if_needed()
        page.locator(".plot .trace").first.wait_for(state="attached")
        return loaded_s, time.perf_counter() - started_s


def measure(days: int, options: list[str], scratch: Path) -> None:
    with zipfile.ZipFile(DATA / "heathrow-2019-05-crossings.zip") as month:
        files = [month.extract(name, scratch) for name in sorted(month.namelist())[:days]]
    run = scratch / "run"
    command = [
        sys.executable,
        "-m",
        "tmasim",
        "replay",
        *files,
        str(TYPES),
        "--airport=EGLL",
        *options,
        f"--out={run}",
    ]
    wall_s, cpu_s, command_mb, worker_mb = watched(command)
    summary, page = json.loads((run / "summary.json").read_text(encoding="utf-8")), run / "report.html"
    print(
        f"{days} days: {wall_s:.0f} s wall, {cpu_s:.0f} s CPU ({cpu_s / wall_s:.2f} cores busy), "
        f"{command_mb:.0f} MB and {worker_mb:.0f} MB a worker; {summary['landed']} of "
        f"{summary['flights']} landed, "
        f"{summary['violations']} violations; the page has {page.stat().st_size / 1e6:.1f} MB",
        flush=True,
    )
    if shutil.which("chromium"):
        loaded_s, drawn_s = opening_s(page)
        print(f"  and opens in {loaded_s:.1f} s, with its first chart after {drawn_s:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("days", type=int, nargs="*", default=[3, 31])
    parser.add_argument("--both-sides", action="store_true")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    options = [] if given.both_sides else [f"--set={one}" for one in _ONE_PLANNER]
    options += [f"--workers={given.workers}"] if given.workers else []
    warm_up = "from tmasim.optim.rnav import compile_kernels; compile_kernels()"
    subprocess.run([sys.executable, "-c", warm_up], check=True)
    for days in given.days:
        with tempfile.TemporaryDirectory() as folder:
            measure(days, options, Path(folder))
