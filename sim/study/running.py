"""A whole study: from its design to its table of results."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from tmasim.optim.sequencer import Sequencer
from tmasim.scenarios.io.study_file import SCALE, Design, Factor
from tmasim.sim.jobs.job import Job, JobResult
from tmasim.sim.jobs.runner import JobRunner, Workforce
from tmasim.sim.jobs.store import JobStore
from tmasim.sim.jobs.user_code import PackedSequencer
from tmasim.sim.records.figures import COUNTS
from tmasim.sim.study import growth, preflight, seeds
from tmasim.sim.study.experiment_design import ExperimentDesign, expand_design
from tmasim.sim.study.figures import NUMBER_COLUMNS, figures_of
from tmasim.sim.study.folder import StudyFolder
from tmasim.sim.study.results import Results
from tmasim.sim.study.sample import samples_of


def run_study(
    design: Design, folder: Path | None, workforce: Workforce, sequencer: Sequencer | None = None
) -> Results:
    """Without a folder nothing is kept."""
    store = StudyFolder(folder) if folder else JobStore()
    packed = PackedSequencer.of(sequencer) if sequencer else None
    with JobRunner(figures_of, store, workforce) as runner:
        study = _Study(runner, workforce.say, partial(expand_design, sequencer=packed))
        design = study.around_the_capacity(design) if design.finds_capacity else design
        results = study.run(design) if design.margin is None else study.until_narrow(design)
    if isinstance(store, StudyFolder):
        store.finish(results.table, _summary(results))
    return results


class _Study:
    """Runs a design, or one after another as it grows. No run is done twice."""

    def __init__(
        self, runner: JobRunner, say: Callable[[str], None], expand: Callable[[Design], ExperimentDesign]
    ) -> None:
        self._runner, self._say, self._expand = runner, say, expand
        self._notices: list[str] = []

    def say(self, *sentences: str) -> None:
        for sentence in sentences:
            if sentence not in self._notices:
                self._notices.append(sentence)
                self._say(sentence)

    def run(self, design: Design) -> Results:
        return self._results_of(design, self._expand(design))

    def around_the_capacity(self, design: Design) -> Design:
        """With as many more traffic scales as it takes to have the capacity between two of them."""
        while True:
            wanted = {growth.next_scale(sample) for sample in samples_of(self.run(design))}
            factors = {factor.name: factor for factor in design.factors}
            if SCALE not in factors or not (new := set(filter(None, wanted)) - set(factors[SCALE].levels)):
                return design
            factors[SCALE] = Factor(
                SCALE, {one: {SCALE: one} for one in sorted({*factors[SCALE].levels, *new})}
            )
            design = replace(design, factors=tuple(factors.values()))

    def _results_of(self, design: Design, experiment: ExperimentDesign) -> Results:
        def screen(jobs: Sequence[Job]) -> dict[str, str]:
            faults = preflight.faults_of(jobs)
            self.say(*preflight.notices_on(faults, experiment.items, design.factors))
            return faults

        self.say(*experiment.notices)
        runner, jobs = self._runner, [item.job for item in experiment.items]
        runner.run(jobs, screen)
        done = [runner.result(job.key) or JobResult(error="its result was removed") for job in jobs]
        table = _table(experiment, done)
        if design.fallback and _lacks(table, design.judge_by):
            self.say(f"Not every run has a {design.judge_by}, so the study is judged by {design.fallback}.")
            design = replace(design, judge_by=design.fallback)
        notes = Counter(note for result in done for note in result.notes)
        return Results(experiment.name, design, table, self._notices, notes, runner.performed)

    def until_narrow(self, design: Design) -> Results:
        """Repeat the experiment on more and more seeds."""
        experiment = self._expand(design)
        days = {(item.labels["source"], item.labels["day"]) for item in experiment.items}
        count = seeds.first_count(len(days), design.max_seeds)
        while True:
            tried = range(count)
            factor = Factor("seed", {seed: {"seed": seed} for seed in tried})
            results = self._results_of(
                replace(design, factors=(*design.factors, factor)), experiment.with_seeds(tried)
            )
            if reason := seeds.reason_to_stop(results, count):
                return replace(results, why_these_seeds=reason)
            count = seeds.next_count(count, design.max_seeds)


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
        "baseline": dict(design.baseline),
        "why_these_seeds": results.why_these_seeds,
        "runs": len(results.table),
        "failed": len(results.failed),
        "notices": list(results.notices),
    }
