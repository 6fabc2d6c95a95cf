"""The columns of a study's results, and the job that fills a row."""

import time
from collections.abc import Callable

from tmasim.optim.sequencer import Sequencer
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.jobs.job import JobResult
from tmasim.sim.kpis import MEASURES
from tmasim.sim.kpis.against_current import COMPARED
from tmasim.sim.records.figures import COUNTS, EVERY_FIGURE
from tmasim.sim.replay.running import replay

PLACE_COLUMNS = ("source", "airport", "day")

_SHOWN = (
    "held",
    "left_to_controller",
    "windows_relaxed",
    "plans_changed",
    "violations",
    "infringements",
    "go_arounds",
    "solve_s",
    "slowest_solve_s",
)
FIGURES = {key: EVERY_FIGURE[key] for key in ("delay_s", *MEASURES, *_SHOWN)}
"""What a report shows of each run."""

TIMINGS = ("solve_s", "slowest_solve_s", "cpu_s")
"""The only columns that differ when a study is run again."""

_REPLAY_ONLY: tuple[str, ...] = ("shift_s", "holding_s", "ground_delay_s", "changed_edges", "instructions")
_REPLAY_ONLY += ("route_excess", "departure_delay_s")
_REAL = tuple(f"real_{key}" for key in MEASURES if key not in _REPLAY_ONLY)

_CURRENT = tuple(f"current_{key}" for key in COMPARED)

NUMBER_COLUMNS = (*COUNTS, "delay_s", *MEASURES, *_REAL, *TIMINGS, *_CURRENT)
RESERVED_COLUMNS = (*PLACE_COLUMNS, "status", "error", "key", *NUMBER_COLUMNS)


def figures_of(
    scenario: Scenario, day: Day, sequencer: Sequencer | None, with_own_names: Callable[[str], str]
) -> JobResult:
    started_s = time.process_time()
    run = replay(scenario, day, sequencer=sequencer)
    delay_s = run.flights.shift_s.clip(lower=0) + run.flights.ground_delay_s
    figures = {
        **{name: run.summary[name] for name in COUNTS},
        "delay_s": round(float(delay_s.mean()), 2) if len(delay_s) else None,
        **{key: one for key, one in run.summary["headline"].items() if key in NUMBER_COLUMNS},
        "solve_s": round(float(run.windows.solve_s.sum()), 3),
        "slowest_solve_s": round(float(run.windows.solve_s.max()), 3),
        "cpu_s": round(time.process_time() - started_s, 2),
    }
    unsafe = len(run.violations) and scenario.horizon.carry_over  # without it, they are expected
    fault = f"the checker found {len(run.violations)} violations" if unsafe else ""
    return JobResult(figures, tuple(map(with_own_names, run.summary["notes"])), fault)
