"""Delay against traffic, and the practical capacity: the traffic at which mean delay reaches an accepted
one."""

from math import inf, isfinite
from typing import NamedTuple

import numpy as np
import pandas as pd

from tmasim.scenarios.io.study_file import SCALE
from tmasim.sim.kpis.intervals import CONFIDENCE, INTERVAL
from tmasim.sim.study.sample import Sample

_STEP, _LEAST_SCALE, _MOST_SCALE = 0.1, 0.3, 3
_RESAMPLES = 2000
_LEAST_UNITS = 4
"""Fewer days have too few resamples for an interval."""


class Curves(NamedTuple):
    """Mean delays, with a row for each unit and a column for each scale, rising."""

    key: str
    planned: pd.DataFrame
    current: pd.DataFrame | None


def curves(sample: Sample) -> Curves | None:
    if SCALE not in sample.levels:
        return None
    runs = sample.matched(SCALE)
    key = "queue_delay_s" if runs.queue_delay_s.notna().all() else "delay_s"

    def curve(column: str) -> pd.DataFrame:
        return sample.by_unit(SCALE, runs, column).dropna().sort_index(axis="columns")

    is_compared = key == "queue_delay_s" and runs.current_queue_delay_s.notna().all()
    found = Curves(key, curve(key), curve(f"current_{key}") if is_compared else None)
    return None if found.planned.empty else found


def findings(sample: Sample) -> list[str]:
    if (found := curves(sample)) is None:
        return []
    accepted_min = sample.design.accepted_delay_min
    planned = _capacities(found.planned, 60 * accepted_min)
    delay = f"a mean delay of {accepted_min:g} min" + " before entry" * (found.key == "delay_s")
    capacity = f"At {delay}, the capacity {_in_words(planned)}."
    growth = f"Mean delay goes {_span(found.planned)}."
    if found.current is not None:
        current = _capacities(found.current, 60 * accepted_min)
        capacity += f" Under current practice it {_in_words(current)}."
        if (are_known := np.isfinite(planned) & np.isfinite(current))[0] and are_known.mean() >= CONFIDENCE:
            gain = 100 * (planned[are_known] / current[are_known] - 1)
            ends = f" ({INTERVAL} {'{:+.1f} to {:+.1f}'.format(*_ends(gain))})" if len(gain) > 1 else ""
            capacity += f" Planning changes it by {gain[0]:+.1f} %{ends}.".replace("-", "−")
        growth += f" Under current practice it goes {_span(found.current)}."
    return [capacity + f" An interval takes {_LEAST_UNITS} days or seeds." * (len(planned) == 1), growth]


def next_scale(sample: Sample) -> float | None:
    """One more to try, if the capacity of either side, or an end of its interval, lies outside those
    tried.
    """
    if (found := curves(sample)) is None:
        return None
    accepted_s, (least, *_, most) = 60 * sample.design.accepted_delay_min, found.planned.columns
    sides = [one for one in (found.planned, found.current) if one is not None]
    estimates = (_capacities(one, accepted_s) for one in sides)
    ends = [end for own in estimates for end in (_ends(own) if len(own) > 1 else own)]
    if max(ends) == inf:
        is_far_off = min(one[most].mean() for one in sides) < accepted_s / 2
        scale = round(most + _STEP * (2 if is_far_off else 1), 3)
    elif min(ends) == -inf:
        scale = round(least - _STEP, 3)
    else:
        return None
    return scale if _LEAST_SCALE <= scale <= _MOST_SCALE else None


def _capacities(delays_s: pd.DataFrame, accepted_s: float) -> np.ndarray:
    """From the mean curve, and then from each resample of the units. Infinite outside the scales tried.

    The resamples are the same in every call, so that two sides are paired. Between two scales, delay is taken
    to grow by an even factor, as that of a queue about does.
    """
    count, rows = len(delays_s), delays_s.to_numpy()
    picks = np.random.default_rng(0).integers(count, size=(_RESAMPLES * (count >= _LEAST_UNITS), count))
    means_s = np.maximum.accumulate(np.vstack([rows.mean(axis=0), rows[picks].mean(axis=1)]), axis=1)
    logs, scales = np.log1p(means_s.clip(0)), delays_s.columns.to_numpy(float)
    return np.array([np.interp(np.log1p(accepted_s), one, scales, left=-inf, right=inf) for one in logs])


def _ends(estimates: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(estimates[1:], [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], method="nearest")
    return low, high


def _in_words(capacities: np.ndarray) -> str:
    if not isfinite(capacity := capacities[0]):
        return f"lies {'above' if capacity > 0 else 'below'} the scales that were tried"
    said = f"is {capacity:.2f} times this traffic"
    if len(capacities) == 1:
        return said
    low, high = (f"{end:.2f}" if isfinite(end) else "beyond the scales tried" for end in _ends(capacities))
    return f"{said} ({INTERVAL} {low} to {high})"


def _span(delays_s: pd.DataFrame) -> str:
    (least, first_s), *_, (most, last_s) = delays_s.mean().items()
    return (
        f"from {first_s / 60:.1f} min at {least:g} times the traffic to {last_s / 60:.1f} min at "
        f"{most:g} times"
    )
