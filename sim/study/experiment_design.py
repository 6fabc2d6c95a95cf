"""The experiment design: a run for each day and each combination of the factors' levels.

A factor is something that the study varies, and its levels are the values tried. Mistakes in the settings are
refused here, before anything runs.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from math import prod
from typing import Any

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.io.scenario_file import with_settings
from tmasim.scenarios.io.study_file import MAX_RUNS, Design, Factor
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.settings.base import suggest
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.engine import demand
from tmasim.sim.jobs.job import Job, SharedInput, content_of, files_named
from tmasim.sim.jobs.user_code import PackedSequencer
from tmasim.sim.networks import network_for
from tmasim.sim.study.figures import FIGURES, RESERVED_COLUMNS
from tmasim.sim.study.sources import DayReader, scenarios_of

_Choice = tuple[Any, ...]
"""A level of each factor."""


@dataclass(frozen=True)
class PlannedRun:
    """One row of the results, before it is run. Several rows may have the same job."""

    labels: Mapping[str, Any]
    """The first columns of its row: where the traffic is from, and the level of each factor."""
    job: Job


@dataclass(frozen=True)
class ExperimentDesign:
    name: str
    items: Sequence[PlannedRun]
    notices: Sequence[str]
    """Combinations that cannot be run, and factors that change nothing."""

    def with_seeds(self, seeds: Sequence[int]) -> "ExperimentDesign":
        """Each run once for each seed."""
        _require_size(len(self.items) * len(seeds))
        items = [
            PlannedRun(
                {**item.labels, "seed": seed},
                replace(item.job, scenario=item.job.scenario.model_copy(update={"seed": seed})),
            )
            for item in self.items
            for seed in seeds
        ]
        return replace(self, items=items)


def expand_design(design: Design, sequencer: PackedSequencer | None = None) -> ExperimentDesign:
    _require_names(design)
    sources, data = scenarios_of(design)
    if sequencer:
        sources = [with_settings(source, {"planner": "own"}) for source in sources]
    _require_size(len(sources) * prod(len(factor.levels) for factor in design.factors))
    notices: list[str] = []
    combinations = [_combinations(design, source, notices) for source in sources]
    items: list[PlannedRun] = []
    for name, scenarios in zip(_unique_names(sources), combinations, strict=True):
        items += _items(name, design.factors, scenarios, DayReader(data), sequencer)
        _require_size(len(items))
    notices += [_no_effect(factor) for factor in design.factors if _changes_nothing(factor, items)]
    name = design.name or str(design.settings.get("name", sources[0].name if len(sources) == 1 else "days"))
    return ExperimentDesign(name, items, list(dict.fromkeys(notices)))


def _require_names(design: Design) -> None:
    criteria = [key for key, measure in FIGURES.items() if measure.less_is_better]
    if design.fallback is None and design.judge_by not in criteria:
        raise InputError(f"cannot judge by {design.judge_by!r}; {suggest(design.judge_by, criteria)}")
    if design.weigh_against not in (None, *FIGURES):
        raise InputError(
            f"cannot weigh against {design.weigh_against!r}; {suggest(str(design.weigh_against), FIGURES)}"
        )
    names = [factor.name for factor in design.factors]
    for name in names:
        if name in RESERVED_COLUMNS or names.count(name) > 1:
            raise InputError(f"{name!r} cannot be varied under that name: the results have such a column")


def _require_size(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"this study has {runs:,} runs or more, and the limit is {MAX_RUNS:,}")


def _combinations(design: Design, source: Scenario, notices: list[str]) -> dict[_Choice, Scenario]:
    """The scenario for each possible combination. A level that is possible in none is refused."""
    possible, faults = {}, {}
    for choice in product(*(factor.levels for factor in design.factors)):
        named = zip(design.factors, choice, strict=True)
        if sum(design.baseline.get(factor.name, level) != level for factor, level in named) > 1:
            continue
        settings = dict(design.settings)
        for factor, level in zip(design.factors, choice, strict=True):
            settings |= factor.levels[level]
        try:
            possible[choice] = with_settings(source, settings)
        except InputError as error:
            faults[choice] = str(error).removeprefix("settings: ")
    if not possible and len(set(faults.values())) == 1 < len(faults):
        raise InputError(next(iter(faults.values())))
    mistakes = [
        f"{factor.name}={level} is impossible: {next(faults[c] for c in faults if c[index] == level)}"
        for index, factor in enumerate(design.factors)
        for level in factor.levels
        if all(choice[index] != level for choice in possible)
    ]
    if mistakes:
        raise InputError("\n".join(mistakes[:10]))
    notices += _left_out(design.factors, faults)
    return possible


def _left_out(factors: Sequence[Factor], faults: Mapping[_Choice, str]) -> Iterator[str]:
    """A sentence for each reason why combinations are impossible, naming the factors that cause it."""
    by_cause = defaultdict(list)
    for choice, cause in faults.items():
        by_cause[cause].append(choice)
    for cause, choices in by_cause.items():
        named = [
            f"{factor.name}={','.join(map(str, levels))}"
            for factor, column in zip(factors, zip(*choices, strict=True), strict=True)
            if len(levels := dict.fromkeys(column)) < len(factor.levels)
        ]
        yield f"Impossible, and not run: {' with '.join(named) or 'some combinations'} ({cause})."


def _items(
    source: str,
    factors: Sequence[Factor],
    scenarios: Mapping[_Choice, Scenario],
    reader: DayReader,
    sequencer: PackedSequencer | None,
) -> Iterator[PlannedRun]:
    inputs: dict[tuple[int, tuple[str, ...]], SharedInput] = {}
    content = cache(content_of)

    def input_for(day: Day, names: tuple[str, ...]) -> SharedInput:
        return inputs.setdefault((id(day), names), SharedInput(day, {name: content(name) for name in names}))

    for choice, given in scenarios.items():
        scenario, days = reader.days(given)
        _require_possible(scenario)
        names = files_named(scenario)
        levels = {factor.name: level for factor, level in zip(factors, choice, strict=True)}
        for date, day in days.items():
            place = {"source": source, "airport": scenario.source.airport, "day": date}
            yield PlannedRun(place | levels, Job(scenario, input_for(day, names), sequencer))


def _require_possible(scenario: Scenario) -> None:
    """Refuse the mistakes that show only once the airspace is known."""
    if scenario.airspace:
        demand.require_possible(scenario.demand, scenario.airspace)
        network_for(scenario).require_match()


def _unique_names(sources: Sequence[Scenario]) -> list[str]:
    counts = Counter(source.name for source in sources)
    return [one.name if counts[one.name] == 1 else f"{one.name} ({n})" for n, one in enumerate(sources, 1)]


def _changes_nothing(factor: Factor, items: Sequence[PlannedRun]) -> bool:
    """Whether all levels of the factor lead to the same jobs."""
    keys = defaultdict(set)
    for item in items:
        keys[item.labels[factor.name]].add(item.job.key)
    return len(keys) > 1 and len(set(map(frozenset, keys.values()))) == 1


def _no_effect(factor: Factor) -> str:
    needs = {
        "seed": "something random: [uncertainty] or [demand]",
        "horizon.window_flights": "horizon.policy=count",
        "horizon.commit_flights": "horizon.policy=count",
        "rules.max_changed_edges": "horizon.consistency=true",
    }
    advice = f" It needs {needs[factor.name]}." if factor.name in needs else ""
    return f"{factor.name} has no effect in this study.{advice}"
