"""Night restrictions: the local times at which flights are due, but hardly any land."""

from collections.abc import Iterator
from datetime import time

import numpy as np

from tmasim.scenarios.model.calibration import NightRestriction
from tmasim.scenarios.model.profiles import Floats

_FROM_MIN, _LASTS_MIN = 22 * 60, 9 * 60
_DAY_MIN = 24 * 60
_LEAST_HELD = 6
_MOST, _AFTER_MIN = 3, 30


def restrictions(due_s: Floats, landed_s: Floats) -> Iterator[NightRestriction]:
    """Both are local times. A queue is no restriction, since as many land from it as join it."""
    due_min, landed_min = (
        ((times_s // 60 - _FROM_MIN) % _DAY_MIN).astype(int) for times_s in (due_s, landed_s)
    )
    due, landed = (np.bincount(minutes, minlength=_DAY_MIN)[:_LASTS_MIN] for minutes in (due_min, landed_min))
    for _ in range(_MOST):
        held = np.append(0, np.cumsum(due - 2 * landed))
        rise = held - np.minimum.accumulate(held)
        end = int(rise.argmax())
        end += int(np.append(rise[end:] < rise[end], True).argmax()) - 1  # it lasts until flights land
        start = end - int(held[end::-1].argmin())
        if held[end] - held[start] < max(_LEAST_HELD, 2 * np.sqrt((due + landed)[start:end].sum())):
            return
        # It begins with the first flight that really waited, or a late one would be held all night.
        waited = (
            (start <= due_min) & (due_min < end) & (np.abs(landed_min - end - _AFTER_MIN + 2) <= _AFTER_MIN)
        )
        if waited.sum() >= _LEAST_HELD:
            yield NightRestriction(start=_clock(due_min[waited].min()), end=_clock(end), flights=waited.sum())
        due[start:end] = 0


def _clock(minute: int) -> time:
    return time(*divmod((minute + _FROM_MIN) % _DAY_MIN, 60))
