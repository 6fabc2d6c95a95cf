import os
import subprocess
import sys
from types import SimpleNamespace

import dask
import pytest
from distributed import Client, LocalCluster

from tmasim.optim.grid import compile_kernels
from tmasim.sim.jobs.local import _CONFIG


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """A real scheduler on loopback, and two worker processes that start in an empty folder."""
    compile_kernels()
    workers = {}
    with (
        dask.config.set(_CONFIG),
        LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as scheduler,
        Client(scheduler, set_as_default=False) as client,
    ):

        def with_two_workers():
            while sum(worker.poll() is None for worker in workers.values()) < 2:
                name = f"worker{len(workers)}"
                options = f"--name {name} --host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard"
                command = f"-m distributed.cli.dask_worker {options} --dashboard-address 127.0.0.1:0"
                workers[name] = subprocess.Popen(
                    [sys.executable, *command.split(), scheduler.scheduler_address],
                    cwd=tmp_path_factory.mktemp(name),
                    stderr=subprocess.DEVNULL,
                    env=os.environ
                    | {"DASK_INTERNAL_INHERIT_CONFIG": dask.config.serialize(dask.config.config)},
                )
            client.wait_for_workers(2, timeout=120)
            return SimpleNamespace(address=scheduler.scheduler_address, client=client, workers=workers)

        try:
            yield with_two_workers
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


@pytest.fixture
def scheduler(cluster):
    return cluster().address
