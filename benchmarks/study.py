"""A study of 5 window lengths by 4 shift limits on the Arlanda day, on one core and on two.

    python benchmarks/study.py [DATA_FOLDER]

Each time is that of the whole command, from reading the data to the report. Pinning to cores needs Linux.
"""

import os
import resource
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from tmasim.optim.grid import compile_kernels
from tmasim.sim.study.figures import TIMINGS

DATA = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parents[2] / "shared" / "data"
STUDY = "--airport ESSA --vary horizon.window_min=15,30,45,60,90 --vary rules.max_shift_s=60,120,180,300"


def cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(label: str, cores: list[int], out: Path) -> tuple[float, pd.DataFrame]:
    command = [sys.executable, "-m", "tmasim", "study", DATA / "arlanda-2018-01-01.so6", *STUDY.split()]
    started_s, used_s = time.perf_counter(), cpu_s()
    pin = partial(os.sched_setaffinity, 0, cores)
    subprocess.run([*command, "--out", out], check=True, stdout=subprocess.DEVNULL, preexec_fn=pin)
    wall_s, results = time.perf_counter() - started_s, pd.read_csv(out / "results.csv")
    print(f"{label}: {wall_s:.1f} s, {cpu_s() - used_s:.1f} CPU s", flush=True)
    return wall_s, results


def main() -> None:
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        sys.exit("this benchmark needs two cores")
    compile_kernels()
    with TemporaryDirectory() as folder:
        one_s, alone = timed("one core", cores[:1], Path(folder, "one"))
        two_s, shared = timed("two cores", cores[:2], Path(folder, "two"))
        timed("again, with every run kept", cores[:2], Path(folder, "two"))
    pd.testing.assert_frame_equal(alone.drop(columns=list(TIMINGS)), shared.drop(columns=list(TIMINGS)))
    print(f"two cores are {one_s / two_s:.2f} times as fast as one, with the same results")
    print(
        f"{len(alone)} runs: median {alone.cpu_s.median():.2f} CPU s, {alone.cpu_s.sum():.1f} CPU s together"
    )
    print(f"largest process: {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
