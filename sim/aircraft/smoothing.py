"""Two of SciPy's routines, for the short series of one flight.

SciPy's own spend longer on checking their arguments than on the work, and take a third of a second to import.
"""

from functools import cache

import numpy as np

from tmasim.scenarios.model.profiles import Floats

_BELL_REACH = 4
"""In standard deviations."""


def pchip(x: Floats, rows: Floats, at: Floats) -> Floats:
    """Each row at other places, by cubic pieces that never overshoot (Fritsch and Butland). `x` rises."""
    widths = np.diff(x)
    chords = np.diff(rows) / widths
    slopes = _slopes(widths, chords)
    first, last = slopes[:, :-1], slopes[:, 1:]
    pieces = np.array([rows[:, :-1], first, 3 * chords - 2 * first - last, first + last - 2 * chords])
    piece = np.searchsorted(x[1:-1], at, "right")
    start, slope, bend, twist = pieces.take(piece, axis=2)
    along = at - x[piece]
    share = along / widths[piece]
    return start + along * (slope + share * (bend + share * twist))


def gaussian_smoothed(values: Floats, deviation: float) -> Floats:
    """Averaged over a bell curve, whose standard deviation is in samples. The ends are mirrored."""
    bell, there_and_back = _bell(deviation), np.concatenate([values, values[::-1]])
    reach = len(bell) // 2
    return np.convolve(
        there_and_back.take(np.arange(-reach, len(values) + reach), mode="wrap"), bell, "valid"
    )


def _slopes(widths: Floats, chords: Floats) -> Floats:
    """At each point, a weighted harmonic mean of the chords beside it; zero at a peak."""
    if len(widths) == 1:
        return np.repeat(chords, 2, axis=1)
    before, after = chords[:, :-1], chords[:, 1:]
    weight_before, weight_after = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    slopes = np.zeros((len(chords), len(widths) + 1))
    products = (weight_before + weight_after) * before * after
    sums = weight_before * after + weight_after * before
    np.divide(products, sums, out=slopes[:, 1:-1], where=products > 0)

    for end, beside in ((0, 1), (-1, -2)):
        share = float(widths[end] / (widths[end] + widths[beside]))
        slopes[:, end] = [_end_slope(row.item(end), row.item(beside), share) for row in chords]
    return slopes


def _end_slope(chord: float, next_chord: float, share: float) -> float:
    """That of the parabola through the last three points, kept from overshooting."""
    slope = chord + (chord - next_chord) * share
    if slope * chord <= 0:
        return 0.0
    return 3 * chord if chord * next_chord <= 0 and abs(slope) > 3 * abs(chord) else slope


@cache
def _bell(deviation: float) -> Floats:
    reach = int(_BELL_REACH * deviation + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2)
    return weights / weights.sum()
