"""How many seeds a study needs for intervals as narrow as its user asked.

Seeds average out what is random within a day. They do nothing about how days differ, so over several days an
interval has a least width, which only more days can lower.
"""

from collections.abc import Iterator
from math import ceil, nan, sqrt

import pandas as pd

from tmasim.sim.study.results import Results
from tmasim.sim.study.sample import Sample, margin_of, samples_of
from tmasim.sim.study.statistics import effects_of

_LEAST_ON_ONE_DAY = 5
"""Fewer would too often stop on an interval that is narrow by luck."""
_ENOUGH_TO_GIVE_UP = 3
_GROWTH = 1.5


def first_count(days: int, most: int) -> int:
    return min(_LEAST_ON_ONE_DAY if days == 1 else 1, most)


def next_count(count: int, most: int) -> int:
    return min(ceil(_GROWTH * count), most)


def reason_to_stop(results: Results, count: int) -> str:
    """A sentence. Empty if the study should go on from `count` seeds."""
    design, table = results.design, results.table
    assert design.margin
    if count > 1 and table.key.nunique() == table.key[table.seed == 0].nunique():
        return "Nothing in these runs is random, so more seeds would change nothing."
    margins = [
        _margins(sample, pairs)
        for sample in samples_of(results)
        for pairs in _differences(sample, design.judge_by)
    ]
    if not margins:
        return (
            f"No two runs can be compared by {design.judge_by}, so there is no interval for seeds to narrow."
        )
    widest, least = pd.DataFrame(margins).max(skipna=False)
    seeds = f"{count} seed" + "s" * (count > 1)
    reached = f"With {seeds}, the widest interval of {design.judge_by} is ±{widest:.3g}"
    if widest <= design.margin:
        return f"{reached}, within the ±{design.margin:g} that was asked for."
    missed = (
        f"{reached}, not ±{design.margin:g}" if pd.notna(widest) else f"With {seeds} there is no interval yet"
    )
    if count >= _ENOUGH_TO_GIVE_UP and least > design.margin:
        return (
            f"{missed}. The days differ so much that no number of seeds would bring it below about "
            f"±{least:.2g}: add days."
        )
    return f"{missed}, and the budget of {seeds} is spent." if count >= design.max_seeds else ""


def _differences(sample: Sample, key: str) -> Iterator[pd.Series]:
    """Each difference that the answer gives an interval of, by day and seed."""
    by = [*sample.days, "seed"]
    for effect in effects_of(sample, key):
        if effect.leader is not None:
            table = sample.by_unit(effect.factor, sample.matched(effect.factor), key, by)
            others = table.columns.drop(effect.leader) if effect.leader in table else ()
            yield from ((table[level] - table[effect.leader]).dropna() for level in others)
    if (runs := sample.runs).get(f"current_{key}", pd.Series()).notna().any():
        yield (runs[key] - runs[f"current_{key}"]).groupby([runs[name] for name in by]).mean().dropna()


def _margins(sample: Sample, differences: pd.Series) -> tuple[float, float]:
    """Half the interval now, and about what it would be with endless seeds."""
    if sample.unit == "seed":
        return margin_of(differences.std(), len(differences)), 0
    by_day = differences.groupby(level=sample.days)
    variance, from_seeds = by_day.mean().var(), (by_day.var() / by_day.size()).mean()
    left = sqrt(max(variance - from_seeds, 0)) if pd.notna(from_seeds) else nan
    return margin_of(sqrt(variance), len(by_day)), margin_of(left, len(by_day))
