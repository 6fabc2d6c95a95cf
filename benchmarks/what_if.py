"""How long a storm at Paris takes on a warm server, from asking for it until its page has been sent.

python benchmarks/what_if.py [--times N]
"""

import argparse
import subprocess
import sys
import time
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import httpx
import psutil

STORM = {
    "kind": "weather",
    "start": "2021-10-07 14:30",
    "end": "2021-10-07 15:00",
    "polygon": [[49.5, 1.95], [49.5, 2.3], [49.28, 2.3], [49.28, 1.95]],
}


def perform(client: httpx.Client, task: str, **arguments: Any) -> str:
    job = client.post(f"/api/tasks/{task}", json=arguments).json()
    while job["state"] == "running":
        time.sleep(0.1)
        job = client.get("/api/job").json()
    if job["state"] != "done":
        sys.exit(job["error"])
    client.get(f"/{job['page']}", params={**client.params, "path": job["path"]}).raise_for_status()
    return job["path"]


def measure(address: httpx.URL, server: psutil.Process, times: int) -> None:
    with httpx.Client(base_url=address.copy_with(query=None), params=address.params, timeout=60) as client:
        traffic, spent = perform(client, "read", sources=["paris"]), []
        (worker,) = server.children()
        for number in range(times + 1):
            settings = {"events": [STORM], "seed": number}
            start_s, cpu_s = time.perf_counter(), sum(worker.cpu_times()[:2])
            run = perform(client, "replay", traffic=traffic, settings=settings)
            spent.append((time.perf_counter() - start_s, sum(worker.cpu_times()[:2]) - cpu_s))
            perform(client, "report", run=run)  # it is written while the user reads the result
    wall_s, cpu_s = map(median, zip(*spent[1:], strict=True))
    print(f"first: {spent[0][0]:.1f} s; then a median of {wall_s:.1f} s, with {cpu_s:.1f} s of CPU")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, default=5)
    times = parser.parse_args().times
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "tmasim", "serve", folder, "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                measure(httpx.URL(process.stdout.readline().split()[1]), psutil.Process(process.pid), times)
            finally:
                process.terminate()
