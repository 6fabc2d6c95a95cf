"""The columns of a study's results, and the job that fills a row."""

import time
from collections.abc import Callable

from tmasim.optim.sequencer import Sequencer
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.aircraft.fleet import FlownRun
from tmasim.sim.jobs.job import Job, JobResult, SharedInput, content_of, files_named
from tmasim.sim.kpis import MEASURES, Kpis
from tmasim.sim.kpis.against_current import COMPARED
from tmasim.sim.kpis.comparison import plain
from tmasim.sim.kpis.fairness import delays
from tmasim.sim.records.figures import COUNTS, EVERY_FIGURE
from tmasim.sim.replay.calibrating import as_today, is_a_what_if
from tmasim.sim.replay.running import measured, under_current_practice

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
FIGURES = {key: EVERY_FIGURE[key] for key in ("delay_s", "queue_delay_s", *MEASURES, *_SHOWN)}
"""What a report shows of each run."""

TIMINGS = ("solve_s", "slowest_solve_s", "cpu_s")
"""The only columns that differ when a study is run again."""

_REPLAY_ONLY: tuple[str, ...] = ("shift_s", "holding_s", "ground_delay_s", "changed_edges", "instructions")
_REPLAY_ONLY += ("route_excess", "departure_delay_s")
_REAL = tuple(f"real_{key}" for key in MEASURES if key not in _REPLAY_ONLY)

_ON_BOTH_SIDES = (*COMPARED, "queue_delay_s", "holding_s", "instructions")
_CURRENT = tuple(f"current_{key}" for key in _ON_BOTH_SIDES)

NUMBER_COLUMNS = (*COUNTS, "delay_s", *MEASURES, *_REAL, *TIMINGS, *_CURRENT, "queue_delay_s", "what_if")
RESERVED_COLUMNS = (*PLACE_COLUMNS, "status", "error", "key", *NUMBER_COLUMNS)

_last_current: dict[str, dict[str, float | None]] = {}
"""By key. A worker gets the runs of one day in a row, and most of them have the same current practice."""


def figures_of(
    scenario: Scenario, day: Day, sequencer: Sequencer | None, with_own_names: Callable[[str], str]
) -> JobResult:
    started_s = time.process_time()
    run, kpis = measured(scenario, day, sequencer=sequencer)
    delay_s = run.flights.shift_s.clip(lower=0) + run.flights.ground_delay_s
    figures = {
        **{name: run.summary[name] for name in COUNTS},
        "delay_s": round(float(delay_s.mean()), 2) if len(delay_s) else None,
        **{key: one for key, one in run.summary["headline"].items() if key in NUMBER_COLUMNS},
        "queue_delay_s": _queue_delay_s(run),
        **_of_current_practice(run, kpis, day),
        "solve_s": round(float(run.windows.solve_s.sum()), 3),
        "slowest_solve_s": round(float(run.windows.solve_s.max()), 3),
        "cpu_s": round(time.process_time() - started_s, 2),
    }
    unsafe = len(run.violations) and scenario.horizon.carry_over  # without it, they are expected
    fault = f"the checker found {len(run.violations)} violations" if unsafe else ""
    return JobResult(figures, tuple(map(with_own_names, run.summary["notes"])), fault)


def _of_current_practice(run: FlownRun, kpis: Kpis, day: Day) -> dict[str, float | None]:
    if not run.scenario.calibrated or run.flights.empty:
        return {}
    what_if = {"what_if": int(is_a_what_if(run.scenario))}
    if run.scenario.planner == "current":
        return _as_current(run, kpis) | what_if
    today = as_today(run.scenario)
    job = Job(today, SharedInput(day, {name: content_of(name) for name in files_named(today)}))
    if (key := job.key + repr(sorted(run.left_out.flight_id))) not in _last_current:
        _last_current.clear()
        _last_current[key] = _as_current(*under_current_practice(run, day))
    return _last_current[key] | what_if


def _as_current(run: FlownRun, kpis: Kpis) -> dict[str, float | None]:
    figures = {**kpis.headline, "queue_delay_s": _queue_delay_s(run)}
    return {f"current_{name}": figures.get(name) for name in _ON_BOTH_SIDES}


def _queue_delay_s(run: FlownRun) -> float | None:
    """Against the time at which each flight would have landed on that side's routes, had it been alone."""
    return plain(delays(run.flights).delay_s.mean())
