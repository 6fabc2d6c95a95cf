"""Replay a real day of airport arrivals with re-optimised routes and entry times.

These names are the whole public API. Each loads on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scenarios.errors import InputError as InputError
    from tmasim._descent import descent as descent
    from tmasim._flow import flow as flow
    from tmasim._ingest import fetch as fetch
    from tmasim._ingest import ingest as ingest
    from tmasim._plan import plan as plan
    from tmasim._replay import replay as replay
    from tmasim._report import export as export
    from tmasim._report import report as report
    from tmasim._run import Run as Run
    from tmasim._run import load as load
    from tmasim._study import study as study

_HOMES = {
    "InputError": "scenarios.errors",
    "Run": "tmasim._run",
    "replay": "tmasim._replay",
    "load": "tmasim._run",
    "plan": "tmasim._plan",
    "ingest": "tmasim._ingest",
    "fetch": "tmasim._ingest",
    "descent": "tmasim._descent",
    "report": "tmasim._report",
    "export": "tmasim._report",
    "study": "tmasim._study",
    "flow": "tmasim._flow",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tmasim' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
