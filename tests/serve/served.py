"""A running server, and a small made-up morning at Heathrow to give it."""

import time

import httpx
import pandas as pd

PLACES = ((51.9, 0.37), (51.0, -1.2), (51.95, -1.2))


def morning(flights=24):
    rows = ["flight_id,entry_time,entry_lat,entry_lon,landing_time,runway,type"]
    for number in range(flights):
        entry = pd.Timestamp("2019-05-24 06:00Z") + pd.Timedelta(seconds=170 * number)
        landing = entry + pd.Timedelta(seconds=(720, 900, 920)[number % 3] + 13 * (number % 5))
        rows.append(",".join(map(str, (f"F{number}", entry, *PLACES[number % 3], landing, "27L", "A320"))))
    return "\n".join(rows).encode()


class Served:
    def __init__(self, folder, address, pid):
        self.folder, self.address, self.pid = folder, address, pid
        self.url = httpx.URL(address)

    def ask(self, method, page, query=None, **options):
        url = self.url.copy_with(path=page).copy_merge_params(query or {})
        return httpx.request(method, url, timeout=60, trust_env=False, verify=False, **options)

    def upload(self, name, content):
        return self.ask("PUT", "/api/file", {"name": name}, content=content).json()

    def begin(self, task, **arguments):
        return self.ask("POST", f"/api/tasks/{task}", json=arguments).json()

    def finished(self):
        while (job := self.ask("GET", "/api/job").json())["state"] == "running":
            time.sleep(0.05)
        return job

    def perform(self, task, **arguments):
        job = self.begin(task, **arguments)
        return self.finished() if job["state"] == "running" else job
