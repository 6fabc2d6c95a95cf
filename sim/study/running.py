"""A whole study: from its design to its table of results."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from tmasim.optim.sequencer import Sequencer
from tmasim.scenarios.io.study_file import Design
from tmasim.sim.jobs.job import Job, JobResult
from tmasim.sim.jobs.runner import JobRunner, Workforce
from tmasim.sim.jobs.store import JobStore
from tmasim.sim.jobs.user_code import PackedSequencer
from tmasim.sim.records.figures import COUNTS
from tmasim.sim.study import preflight
from tmasim.sim.study.experiment_design import ExperimentDesign, expand_design
from tmasim.sim.study.figures import NUMBER_COLUMNS, figures_of
from tmasim.sim.study.folder import StudyFolder


@dataclass(frozen=True)
class Results:
    name: str
    design: Design
    table: pd.DataFrame
    """A row for each run, in the order of the design."""
    notices: Sequence[str]
    assumptions: Mapping[str, int]
    """Each note of a run, and how many runs have it."""
    performed: int
    """The replays done this time, and not taken from the study folder."""

    @property
    def failed(self) -> pd.DataFrame:
        return self.table[self.table.status == "failed"]


def run_study(
    design: Design, folder: Path | None, workforce: Workforce, sequencer: Sequencer | None = None
) -> Results:
    """Without a folder nothing is kept."""
    store = StudyFolder(folder) if folder else JobStore()
    experiment, notices = (
        expand_design(design, PackedSequencer.of(sequencer) if sequencer else None),
        list[str](),
    )

    def say(*sentences: str) -> None:
        notices.extend(sentences)
        for sentence in sentences:
            workforce.say(sentence)

    def screen(jobs: Sequence[Job]) -> dict[str, str]:
        faults = preflight.faults_of(jobs)
        say(*preflight.notices_on(faults, experiment.items, design.factors))
        return faults

    say(*experiment.notices)
    with JobRunner(figures_of, store, workforce) as runner:
        runner.run((item.job for item in experiment.items), screen)
    done = [
        runner.result(item.job.key) or JobResult(error="its result was removed") for item in experiment.items
    ]
    table = _table(experiment, done)
    if design.fallback and _lacks(table, design.judge_by):
        say(f"Not every run has a {design.judge_by}, so the study is judged by {design.fallback}.")
        design = replace(design, judge_by=design.fallback)
    notes = Counter(note for result in done for note in result.notes)
    results = Results(experiment.name, design, table, notices, notes, runner.performed)
    if isinstance(store, StudyFolder):
        store.finish(results.table, _summary(results))
    return results


def _lacks(table: pd.DataFrame, column: str) -> bool:
    """Whether some run in which flights landed has no figure in this column."""
    return column not in table or bool(table[column][table.landed.fillna(0) > 0].isna().any())


def _table(experiment: ExperimentDesign, results: Sequence[JobResult]) -> pd.DataFrame:
    labels = pd.DataFrame([item.labels for item in experiment.items])
    labels["status"] = ["failed" if result.error else "ok" for result in results]
    labels["error"] = [result.error for result in results]
    figures = pd.DataFrame([result.figures for result in results], columns=list(NUMBER_COLUMNS), dtype=float)
    keys = [item.job.key for item in experiment.items]
    return labels.join(figures.astype(dict.fromkeys(COUNTS, "Int64"))).assign(key=keys)


def _summary(results: Results) -> dict[str, Any]:
    design = results.design
    return {
        "name": results.name,
        "sources": list(results.table.source.unique()),
        "set": {key: str(value) for key, value in design.settings.items()},
        "vary": {factor.name: list(factor.levels) for factor in design.factors},
        "judge_by": design.judge_by,
        "runs": len(results.table),
        "failed": len(results.failed),
        "notices": list(results.notices),
    }
