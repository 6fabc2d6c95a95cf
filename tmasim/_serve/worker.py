"""The process that does the tasks, run as `python -m tmasim._serve.worker FOLDER SCRATCH`.

It stays warm between tasks. It takes orders and gives news as lines of JSON, and ends when its input does.
"""

import gc
import json
import os
import shutil
import sys
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any

_OBJECTS_BETWEEN_COLLECTIONS = 500_000
_RNAV = "tmasim.optim.rnav"


def _work(root: Path, scratch: Path) -> None:
    to_server = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a library prints is no news
    orders: SimpleQueue[tuple[dict[str, Any], Event]] = SimpleQueue()
    Thread(target=_take_orders, args=[orders, scratch], daemon=True).start()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)

    def send(**news: Any) -> None:
        print(json.dumps(news), file=to_server, flush=True)

    _warm_up()
    while True:
        order, cancel = orders.get()
        afterwards: list[Callable[[], None]] = []
        news = _perform(order, root, scratch / "task", cancel, send, afterwards)
        shutil.rmtree(scratch / "task", ignore_errors=True)
        send(**news)
        for chore in afterwards:
            try:
                chore()
            except Exception:  # it is tried again when its result is asked for, and the page then says why
                traceback.print_exc()


def _take_orders(orders: SimpleQueue[tuple[dict[str, Any], Event]], scratch: Path) -> None:
    cancel = Event()
    for line in sys.stdin:
        if order := json.loads(line):
            orders.put((order, cancel := Event()))
        else:
            cancel.set()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _warm_up() -> None:
    """Compiling is left to the first replay, which says so and uses two cores for it."""
    from importlib import import_module

    from tmasim.optim.jit import is_compiled

    import_module("tmasim._serve.tasks")
    planner = import_module(_RNAV)
    if is_compiled(_RNAV):
        planner.compile_kernels()
    gc.freeze()


def _perform(
    order: dict[str, Any],
    root: Path,
    scratch: Path,
    cancel: Event,
    send: Callable[..., None],
    afterwards: list[Callable[[], None]],
) -> dict[str, str]:
    from tmasim._serve.tasks import Tasks
    from tmasim._serve.workspace import ServedFolder
    from tmasim.scenarios.errors import InputError
    from tmasim.sim.jobs.runner import JobsCancelledError

    workspace = ServedFolder(root)
    with warnings.catch_warnings(record=True) as caught:
        tasks = Tasks(
            workspace,
            scratch / "draft",
            lambda stage, share: send(stage=stage, share=share),
            cancel,
            lambda: list(dict.fromkeys(str(one.message) for one in caught if one.category is UserWarning)),
            afterwards,
        )
        try:
            scratch.mkdir(parents=True, exist_ok=True)
            page, path = getattr(tasks, order["task"])(**order["arguments"])
        except JobsCancelledError:
            return {"state": "cancelled"}
        except InputError as error:
            message = str(error)
        except OSError as error:
            message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        except Exception as error:
            traceback.print_exc()
            message = f"tmasim has a fault ({type(error).__name__}: {error}); its terminal has the details"
        else:
            return {"state": "done", "page": page, "path": path}
    return {"state": "failed", "error": workspace.shortened(message)}


if __name__ == "__main__":
    _work(*map(Path, sys.argv[1:]))
