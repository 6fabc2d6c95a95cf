"""The real gaps at the threshold, measured on pairs that both queued."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tmasim.scenarios.model.airspace import Airspace
from tmasim.scenarios.model.calibration import PairGap, RunwayUse
from tmasim.scenarios.model.profiles import Floats
from tmasim.sim.calibration.traffic import CLASSES

LEAST_PAIRS = 10
_QUICK_SHARE, _WAITED_S = 0.1, 120
"""A flight has queued if it took this much longer than the quickest tenth of its flow."""
_PLAUSIBLE_S = (40, 240)
_MISSED_FACTOR = 1.6
"""A gap that is this many times its pair's usual one may hide a flight that the receivers missed."""
_THREE_MILES_S, _REDUCED_S = 78, 65
_LEAST_BUFFER_S, _USUAL_MARGIN_S, _USUAL_SCATTER_S = 4, 15, 10
_PARALLEL_DEG, _AT_ONCE_S, _AT_ONCE_SHARE = 15, 45, 0.15
_APPROACH_KT = 140
_WIND_PAIRS, _WIND_SPREAD_KT = 200, 4


def queued_pairs(flights: pd.DataFrame) -> pd.DataFrame:
    """The trailers' rows, with `gap_s` and the `leader`'s class.

    `flights` has `flow`, `threshold`, `wake`, `landing_s`, and `beyond_s`: the time over the shortest
    route's.
    """
    landed = flights[flights.threshold != ""].dropna(subset="landing_s").sort_values("landing_s")
    waited_s = landed.beyond_s - landed.groupby("flow").beyond_s.transform("quantile", _QUICK_SHARE)
    ahead = landed.assign(waited_s=waited_s).groupby("threshold")[["landing_s", "wake", "waited_s"]].shift()
    pairs = landed.assign(gap_s=landed.landing_s - ahead.landing_s, leader=ahead.wake)
    was_behind = waited_s > np.maximum(pairs.gap_s, _WAITED_S)
    pairs = pairs[was_behind & (ahead.waited_s > _WAITED_S) & pairs.gap_s.between(*_PLAUSIBLE_S)]
    return pairs[pairs.gap_s < _MISSED_FACTOR * pairs.groupby(["leader", "wake"]).gap_s.transform("median")]


def by_wake_pair(pairs: pd.DataFrame) -> Iterator[PairGap]:
    for (leader, trailer), gaps_s in pairs.groupby(["leader", "wake"]).gap_s:
        if len(gaps_s) >= LEAST_PAIRS:
            figures = {
                "gap_s": round(gaps_s.median()),
                "scatter_s": round(scatter(gaps_s)),
                "pairs": len(gaps_s),
            }
            yield PairGap.model_validate(
                {"leader": CLASSES[int(leader)], "trailer": CLASSES[trailer], **figures}
            )


def runway_use(pairs: pd.DataFrame, flights: pd.DataFrame, rule_s: Floats, assumed: list[str]) -> RunwayUse:
    """`rule_s` is RECAT-EU with a radar minimum of 3 NM. Sentences are added to `assumed`."""
    wind = _by_headwind(pairs, flights.headwind_kt, assumed)
    if len(pairs) < LEAST_PAIRS:
        assumed.append(
            f"Only {len(pairs)} pairs of flights queued, so each gap is taken to be RECAT-EU's and "
            f"{_USUAL_MARGIN_S} s more."
        )
        mix = np.bincount(flights.wake, minlength=len(CLASSES)) / len(flights)
        return RunwayUse(
            gap_s=round(float(mix @ rule_s @ mix) + _USUAL_MARGIN_S), scatter_s=_USUAL_SCATTER_S, **wind
        )
    usual_s = pairs.groupby(["leader", "wake"]).gap_s.transform("median")
    unwaked_s = pairs.gap_s[rule_s[pairs.leader.astype(int), pairs.wake] <= _THREE_MILES_S]
    closest_s = unwaked_s.median() if len(unwaked_s) >= LEAST_PAIRS else _THREE_MILES_S + _USUAL_MARGIN_S
    is_reduced = closest_s < _THREE_MILES_S + _USUAL_SCATTER_S
    return RunwayUse(
        gap_s=round(usual_s.mean()),
        scatter_s=round(scatter(pairs.gap_s - usual_s)),
        pairs=len(pairs),
        radar_minimum_nm=2.5 if is_reduced else 3,
        buffer_s=max(
            round((closest_s - (_REDUCED_S if is_reduced else _THREE_MILES_S)) / 2), _LEAST_BUFFER_S
        ),
        **wind,
    )


def scatter(values: pd.Series) -> float:
    """The interquartile range over 1.35, which is the standard deviation where there are no outliers."""
    return float(values.quantile(0.75) - values.quantile(0.25)) / 1.35


def _by_headwind(pairs: pd.DataFrame, headwinds_kt: pd.Series, assumed: list[str]) -> dict:
    if headwinds_kt.isna().all():
        assumed.append("No wind is known, so the gaps hold for an average day; descent.wind.file gives one.")
        return {}
    known, share = pairs.dropna(subset="headwind_kt"), 1 / _APPROACH_KT
    if len(known) >= _WIND_PAIRS and known.headwind_kt.std() >= _WIND_SPREAD_KT:
        ratio = known.gap_s / known.groupby(["leader", "wake"]).gap_s.transform("mean")
        share = np.polyfit(known.headwind_kt, ratio, 1)[0].clip(0, 0.02)
    else:
        assumed.append("The headwind varied too little to learn from, so gaps are taken to keep their miles.")
    mean_kt = (known.headwind_kt if len(known) else headwinds_kt).mean()
    return {"headwind_kt": round(np.clip(mean_kt, -60, 100)), "longer_per_kt": round(share, 4)}


def independent_runways(flights: pd.DataFrame, airspace: Airspace) -> Iterator[str]:
    """The converging pairs for which the real landings show that no gap is kept between the two."""
    landed = flights[flights.threshold != ""].sort_values("landing_s")
    steps = pd.DataFrame(
        {"one": landed.threshold, "other": landed.threshold.shift(), "gap_s": landed.landing_s.diff()}
    )
    steps = steps[steps.gap_s < _PLAUSIBLE_S[1]]
    for pair, gaps_s in steps.gap_s.groupby(
        pd.Series(list(map(frozenset, steps[["one", "other"]].to_numpy())), steps.index, object), sort=False
    ):
        tracks_deg = [airspace.thresholds[name].track_deg for name in pair]
        converges = np.cos(np.radians(np.ptp(tracks_deg))) < np.cos(np.radians(_PARALLEL_DEG))
        is_used = any(pair <= set(one.landing) for one in airspace.configurations)
        if (
            converges
            and is_used
            and (gaps_s < _AT_ONCE_S).sum() >= max(LEAST_PAIRS, _AT_ONCE_SHARE * len(gaps_s))
        ):
            yield "/".join(sorted(pair))
