"""Entry points, by clustering where flights cross the boundary.

The crossings are cut into sectors by k-means along the boundary. The fewest sectors are taken that leave the
crossings within 0.6 grid steps (root mean square) of their centres: at most five, or six if five leave more
than 1.3 steps.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tmasim.ingest.airspace.airports import bearing_deg, turn_deg

_USUAL_ENTRIES = 5
COMPASS = (
    "N",
    "NNE",
    "NE",
    "ENE",
    "E",
    "ESE",
    "SE",
    "SSE",
    "S",
    "SSW",
    "SW",
    "WSW",
    "W",
    "WNW",
    "NW",
    "NNW",
)
_BIN_DEG = 2
_CUTS_TRIED = 12


def entry_choices(crossings_nm: NDArray, spacing_nm: float, most: int | None) -> Iterator[dict[str, NDArray]]:
    """Sets of entries as name -> miles east and north: the best first, then with fewer entries.

    The best has the fewest entries that leave the crossings within about half a grid step.
    """
    clusterings = _clusterings(crossings_nm, most or _USUAL_ENTRIES + 1)
    spread_nm = [np.sqrt(cost / len(crossings_nm)) for cost, _ in clusterings]
    count = next((k for k, spread in enumerate(spread_nm, 1) if spread <= 0.6 * spacing_nm), len(clusterings))
    if most is None and count > _USUAL_ENTRIES and spread_nm[_USUAL_ENTRIES - 1] <= 1.3 * spacing_nm:
        count = _USUAL_ENTRIES
    for _, centres in clusterings[count - 1 :: -1]:
        apart_nm = np.linalg.norm(centres[:, None] - centres, axis=2)[np.triu_indices(len(centres), 1)]
        if (apart_nm >= 1.5 * spacing_nm).all():
            yield _named(centres)


def _clusterings(points: NDArray, most: int) -> list[tuple[float, NDArray]]:
    """For 1, 2, ... sectors of bearing: the least sum of squares about their centres, and the centres."""
    bins = np.unique(bearing_deg(*points.T) // _BIN_DEG, return_inverse=True)
    moments = np.zeros((len(bins[0]), 4))
    np.add.at(moments, bins[1], np.column_stack([np.ones(len(points)), points, (points**2).sum(axis=1)]))
    gaps = np.diff(bins[0], prepend=bins[0][-1] - 360 / _BIN_DEG)
    starts = np.argsort(-gaps / (moments[:, 0] + np.roll(moments[:, 0], 1)) ** 0.25, kind="stable")[
        :_CUTS_TRIED
    ]
    tried = [_best_runs(np.roll(moments, -start, axis=0), min(most, len(moments))) for start in starts]
    return [min(same_count, key=lambda found: found[0]) for same_count in zip(*tried, strict=True)]


def _best_runs(moments: NDArray, most: int) -> list[tuple[float, NDArray]]:
    """Exact k-means of bins in a row, by dynamic programming."""
    total = np.vstack([np.zeros(4), np.cumsum(moments, axis=0)])
    run = total[None] - total[:, None]  # [from, to]
    with np.errstate(divide="ignore", invalid="ignore"):
        centre = run[..., 1:3] / run[..., :1]
        cost = np.where(run[..., 0] > 0, run[..., 3] - run[..., 0] * (centre**2).sum(axis=2), np.inf)
    best, cuts = cost[0], [[0, stop] for stop in range(len(total))]
    found = []
    for _ in range(most):
        found.append((max(float(best[-1]), 0), centre[cuts[-1][:-1], cuts[-1][1:]]))
        options = best[:, None] + cost
        best = options.min(axis=0)
        cuts = [[*cuts[start], stop] for stop, start in enumerate(options.argmin(axis=0))]
    return found


def _named(centres: NDArray) -> dict[str, NDArray]:
    named: dict[str, NDArray] = {}
    for centre in sorted(centres, key=lambda centre: float(bearing_deg(*centre))):
        off_deg = np.abs(turn_deg(bearing_deg(*centre), 22.5 * np.arange(16)))
        named[next(COMPASS[point] for point in np.argsort(off_deg) if COMPASS[point] not in named)] = centre
    return named
