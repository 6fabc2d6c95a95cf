"""The answer of a study: the change from current practice first, and then what each setting does."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from tmasim.scenarios.io.study_file import SCALE
from tmasim.sim.kpis.intervals import INTERVAL
from tmasim.sim.results import against_current
from tmasim.sim.results.against_current import Summary
from tmasim.sim.study import growth
from tmasim.sim.study.figures import FIGURES
from tmasim.sim.study.results import Results
from tmasim.sim.study.sample import Sample, paired_difference, samples_of
from tmasim.sim.study.statistics import FactorEffect, effects_of, eligible_runs, shown


class LeadingRuns(NamedTuple):
    """The runs that stand for a study against current practice."""

    words: str
    runs: pd.DataFrame


def answer(results: Results) -> list[str]:
    """A line for each finding, airport by airport."""
    samples = samples_of(results)
    lines = [
        f"{sample.airport}: {line}" if len(samples) > 1 else line
        for sample in samples
        for line in findings(sample)
    ]
    return [*lines, *filter(None, [results.why_these_seeds])]


def findings(sample: Sample) -> list[str]:
    """The first stands alone as the answer. The model's error comes last."""
    key, capacity = sample.design.judge_by, growth.findings(sample)
    effects = effects_of(sample, key)
    said = [
        " ".join([effect.text, *_trade(sample, effect.factor)])
        for effect in effects
        if not (capacity and effect.factor == SCALE)  # that less traffic does best is no finding
    ]
    words, runs = case_of(sample)
    if not (summary := sample.against_current(runs)):
        return [*capacity, *said, *(_against_real(sample, effects[0], key) if effects else ())]
    *change, error = _against_current(summary, words, sample.unit)
    return [*capacity, " ".join([*change, *said[:1]]), *said[1:], error]


def _against_current(summary: Summary, case: str, unit: str) -> list[str]:
    changes = summary["against_current"]
    if changes["time_s"]["low"] is not None:
        return against_current.answer(summary, "tree", case)
    said = against_current.in_words({key: changes[key] for key in against_current.NOUNS}, case)
    return [said, f"One {unit} gives no interval.", against_current.model_error(summary)]


def case_of(sample: Sample) -> LeadingRuns:
    """The baseline. Without one, the best value of the first setting, whose lead may be partly luck."""
    chosen: dict[str, Any] = {
        name: one for name, one in sample.design.baseline.items() if name in sample.levels
    }
    runs = sample.runs
    if not chosen and (effects := effects_of(sample, sample.design.judge_by)):
        first = effects[0]
        if first.leader is None:
            return LeadingRuns("", runs.iloc[:0])
        chosen, runs = {first.factor: first.leader}, eligible_runs(sample, first.factor)[0]
    for name, level in chosen.items():
        runs = runs[runs[name] == level]
    runs = runs[(runs.violations == 0) & (runs.left_to_controller == 0)]
    settings = [f"{name} = {level}" for name, level in chosen.items()]
    return LeadingRuns(
        "with the baseline's settings" if len(settings) > 1 else "".join(f"with {one}" for one in settings),
        runs,
    )


def _trade(sample: Sample, factor: str) -> Iterator[str]:
    """What the last value of a setting changes from its first, in the two figures that are weighed."""
    design, said = sample.design, []
    for key in (design.weigh_against, design.judge_by) if design.weigh_against else ():
        table = sample.by_unit(factor, eligible_runs(sample, factor)[0], key).dropna()
        if table.empty or table.shape[1] < 2:
            return
        first, last = table.columns[0], table.columns[-1]
        change, low, high = (
            shown(key, one, signed=True) for one in paired_difference(table[last], table[first])
        )
        ends = f" ({INTERVAL} {low} to {high})" if len(table) > 1 else ""
        said.append(f"“{FIGURES[key].label}” from {shown(key, table[first].mean())} by {change}{ends}")
    if said:
        yield f"Going from {first} to {last} changes {said[0]}, and {said[1]}."


def _against_real(sample: Sample, effect: FactorEffect, key: str) -> list[str]:
    if effect.leader is None or f"real_{key}" not in sample.runs:
        return []
    if any(name.startswith("demand.") for name in sample.levels):  # real flights never met that traffic
        return []
    runs = eligible_runs(sample, effect.factor)[0]
    real, replayed = runs.loc[runs[effect.factor] == effect.leader, [f"real_{key}", key]].mean()
    if pd.isna(real):
        return []
    verdict = "better than" if real < replayed else "worse than"
    if shown(key, real) == shown(key, replayed):
        verdict = "as well as"
    return [f"The real flights, at {shown(key, real)}, did {verdict} {effect.factor} = {effect.leader}."]
