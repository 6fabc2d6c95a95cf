"""The job runner. It does each job once, keeps its result, says how far it is, and stops when asked."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Any

from tmasim.scenarios.errors import InputError
from tmasim.sim.engine.planners import load_planner
from tmasim.sim.jobs.job import Job, JobResult, Work, attempt
from tmasim.sim.jobs.local import local_cluster
from tmasim.sim.jobs.store import JobStore


class JobsCancelledError(Exception):
    """The jobs were stopped on request. Those that had finished are in the store."""


@dataclass(frozen=True)
class Workforce:
    """Where jobs are done, and who is told about them."""

    workers: int | None = None
    """The processes on this machine. By default one for each core."""
    scheduler: Any = None
    """In their place: a Dask cluster, as its address or a Client."""
    say: Callable[[str], None] = warnings.warn
    progress: Callable[[int, int], None] = lambda done, total: None
    cancel: Event = field(default_factory=Event)
    """Once it is set, no further job is waited for."""

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("give a scheduler or a number of local workers, not both")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"the number of workers must be 1 or more, not {self.workers}")
        if isinstance(self.scheduler, str) and not self.scheduler.strip():
            raise InputError("the scheduler's address is empty")


class JobRunner(ExitStack):
    """Starts local workers, or connects to the user's cluster, only when there is work for them."""

    def __init__(self, work: Work, store: JobStore, workforce: Workforce) -> None:
        super().__init__()
        self._work, self._store, self._workforce, self._client = work, store, workforce, None
        self.failed: dict[str, JobResult] = {}
        """By key. These are not stored, so that the next command tries them again."""
        self.performed = 0

    def result(self, key: str) -> JobResult | None:
        return self.failed.get(key) or self._store.get(key)

    def run(
        self, jobs: Iterable[Job], screen: Callable[[list[Job]], dict[str, str]] = lambda jobs: {}
    ) -> None:
        """`screen` is shown the jobs still to do, and gives the error of each that is bound to fail."""
        workforce, distinct = self._workforce, {job.key: job for job in jobs}
        pending = [job for key, job in distinct.items() if not self.result(key)]
        workforce.progress(len(distinct) - len(pending), len(distinct))
        address = self._start_local_workers(pending)  # first, so that they load while the jobs are screened
        self.failed |= {
            key: JobResult(error=error) for key, error in (screen(pending) if pending else {}).items()
        }
        pending = [job for job in pending if job.key not in self.failed]
        done = len(distinct) - len(pending)
        for job, result in self._results_of(pending, address):
            if result.traceback:
                path = self._store.keep_traceback(job.key, result.traceback)
                result = replace(result, error=f"{result.error} (the traceback is in {path})")
            if result.error:
                self.failed[job.key] = result
            else:
                self._store.keep(job.key, result)
            done, self.performed = done + 1, self.performed + 1
            workforce.progress(done, len(distinct))
        if done < len(distinct):
            raise JobsCancelledError

    def _start_local_workers(self, jobs: Sequence[Job]) -> Callable[[], str] | None:
        workforce = self._workforce
        if workforce.scheduler is not None or self._client or workforce.workers == 1 or len(jobs) < 2:
            return None
        address = self.enter_context(local_cluster(workforce.workers, len(jobs)))
        load_planner(jobs[0].scenario)  # on a first run, once and not in every worker
        return address

    def _results_of(
        self, jobs: Sequence[Job], address: Callable[[], str] | None
    ) -> Iterator[tuple[Job, JobResult]]:
        workforce = self._workforce
        if not jobs or (workforce.scheduler is None and not (self._client or address)):
            return (
                (job, attempt(job, self._work)) for job in _day_by_day(jobs) if not workforce.cancel.is_set()
            )
        from tmasim.sim.jobs import cluster

        scheduler = address() if address else workforce.scheduler
        self._client = self._client or self.enter_context(cluster.connected(scheduler, workforce.say))
        # With the busiest days first, no worker is left with a long one at the end.
        in_order = sorted(jobs, key=lambda job: -len(job.shared.day.arrivals))
        return cluster.results_of(self._client, in_order, self._work, workforce.cancel)


def _day_by_day(jobs: Sequence[Job]) -> list[Job]:
    """The jobs of one day in a row, as a cluster gets them, since they can share some of their work."""
    places = {shared: place for place, shared in enumerate(dict.fromkeys(job.shared for job in jobs))}
    return sorted(jobs, key=lambda job: places[job.shared])
