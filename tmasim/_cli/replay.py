"""`tmasim replay`."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tmasim._cli.check import show_violations
from tmasim._cli.options import (
    Airport,
    Columns,
    Overrides,
    Scheduler,
    SequencerOption,
    Sources,
    Workers,
    scenario_from,
    unused_folder,
)

if TYPE_CHECKING:
    from rich.progress import Progress

    from tmasim.optim.sequencer import Sequencer
    from tmasim.scenarios.model.day import Day
    from tmasim.scenarios.settings.scenario import Scenario
    from tmasim.sim.aircraft.fleet import FlownRun
    from tmasim.sim.jobs.runner import Workforce

Out = Annotated[
    Path | None, typer.Option("--out", metavar="RUN", help="The run folder.", show_default="runs/NAME")
]

_INTERRUPTED = 130


def replay(
    sources: Sources,
    airport: Airport = None,
    columns: Columns = None,
    overrides: Overrides = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    sequencer: SequencerOption = None,
) -> None:
    """Replay one day of arrivals or many, check the result, and write a run folder with its report."""
    from tmasim.scenarios.io.folders import require_replaceable
    from tmasim.sim.jobs.runner import Workforce
    from tmasim.sim.jobs.user_code import sequencer_from
    from tmasim.sim.results.days import failures
    from tmasim.sim.results.folder import MARKER

    workforce, ordering = Workforce(workers, scheduler), sequencer_from(sequencer)
    scenario = scenario_from(
        sources, airport, columns, ["planner=own", *(overrides or ())] if ordering else overrides
    )
    out = out or unused_folder(scenario.name)
    require_replaceable(out, MARKER)
    run = _replay_into(out, scenario, workforce, ordering)
    _show(run, out)
    if len(run.violations):
        show_violations(run.violations)
    for sentence in (failed := failures(run.days)):
        print(f"failed: {sentence}", file=sys.stderr)
    if failed or len(run.violations):
        raise typer.Exit(1)


def _replay_into(
    out: Path, scenario: "Scenario", workforce: "Workforce", sequencer: "Sequencer | None"
) -> "FlownRun":
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, highlight=False, markup=False, emoji=False, soft_wrap=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        bar.add_task("Reading", total=None)
        from tmasim.sim.period.replaying import is_period
        from tmasim.sim.replay.start_up import load_day_while_compiling

        scenario, day = load_day_while_compiling(scenario)
        if scenario.stored_day:
            console.print(f"Using the traffic stored in {scenario.stored_day}")
        if is_period(scenario, day):
            return _replay_period(out, scenario, day, bar, workforce, sequencer)
        if workforce.scheduler or (workforce.workers or 1) > 1:
            console.print("A single day is replayed in this process, without workers.")
        return _replay_day(out, scenario, day, bar, sequencer)


def _replay_day(
    out: Path, scenario: "Scenario", day: "Day", bar: "Progress", sequencer: "Sequencer | None"
) -> "FlownRun":
    from tmasim.reports.run_report import write_report
    from tmasim.sim.engine.planners import load_planner
    from tmasim.sim.replay.running import replay_with_kpis
    from tmasim.sim.results import folder

    show = partial(bar.update, *bar.task_ids)
    show(description="Loading the planner")
    load_planner(scenario)
    show(description="Replaying")
    run, kpis = replay_with_kpis(
        scenario, day, lambda done, total: show(completed=done, total=total + 1), sequencer
    )
    show(description="Writing the report")
    folder.save(run, out, partial(write_report, kpis=kpis))
    return run


def _replay_period(
    out: Path,
    scenario: "Scenario",
    day: "Day",
    bar: "Progress",
    workforce: "Workforce",
    sequencer: "Sequencer | None",
) -> "FlownRun":
    """The finished days stay beside the run until none is missing, so that the same command goes on."""
    from tmasim.reports.period import write_report
    from tmasim.sim.jobs.store import JobStore
    from tmasim.sim.period.replaying import replay_period

    kept = JobStore(out.resolve().with_name(f"{out.resolve().name}.unfinished"))
    say, show = bar.console.print, partial(bar.update, *bar.task_ids)

    def progress(done: int, total: int) -> None:
        show(description=f"{done} of {total} days", completed=done, total=total + 1)
        if bar.disable:  # a log has no bar
            say(f"{done} of {total} days are done.")

    try:
        period = replay_period(scenario, day, kept, replace(workforce, say=say, progress=progress), sequencer)
        show(description="Writing the report")
        period.save(out, write_report)
    except KeyboardInterrupt:
        say(f"Stopped. The finished days are kept in {kept.folder}; the same command goes on from there.")
        raise typer.Exit(_INTERRUPTED) from None
    if period.outline.summary["days_failed"]:
        say(f"The other days are kept in {kept.folder}. With --out {out}, only the failed are tried again.")
    else:
        kept.clear()
    return period.outline


def _show(run: "FlownRun", out: Path) -> None:
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    from tmasim.sim.results.summary_text import figures, scope, sides, verdict

    table = Table("", *(Column(name, justify="right") for name in sides(run)), box=None)
    for row in figures(run):
        table.add_row(*map(Text, row))
    print(f"{run.scenario.name}: {run.airspace.airport}, planner {run.scenario.planner}\n")
    Console(highlight=False).print(table)
    print("", *scope(run), "", *verdict(run), sep="\n")
    if len(run.day.set_aside):
        print(f"Why flights were set aside: {out / 'set_aside.csv'}")
    if run.days:
        print(f"The figures of each of the {len(run.days)} days: {out / 'days.csv'}")
    print(f"Report, with all that was assumed: {out / 'report.html'}")
