"""On a first run, one core reads the data and compiles half the planner, and another the rest."""

import os
import subprocess
import sys
from importlib import import_module

from tmasim.scenarios.model.day import Day
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.replay.loading import load_day

_RNAV = "tmasim.optim.rnav"


def load_day_while_compiling(scenario: Scenario, data: object = None) -> tuple[Scenario, Day]:
    """As `load_day`. On a first run, the planner is compiled meanwhile."""
    if not _will_compile(scenario):
        return load_day(scenario, data)
    print("Compiling the planner while the data is read. This happens once.", file=sys.stderr)
    with subprocess.Popen(
        [sys.executable, "-P", "-c", f"import {_RNAV}.warm_up as warm_up; warm_up.compile_sequencing()"],
        stdin=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,  # if it fails, this process compiles and gives the message
        env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
    ) as compiler:
        try:
            scenario, day = load_day(scenario, data)
            if scenario.routes == "rnav":
                import_module(f"{_RNAV}.warm_up").compile_routing()
                compiler.wait()
            return scenario, day
        finally:
            compiler.kill()


def _will_compile(scenario: Scenario) -> bool:
    """An airspace that is yet to be drawn nearly always gets RNAV routes."""
    if scenario.routes != "rnav":
        return False
    from tmasim.optim.jit import can_be_kept, is_compiled

    import_module(_RNAV)
    return can_be_kept(_RNAV) and not is_compiled(_RNAV)
