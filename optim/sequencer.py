"""A sequencer is a user's function that puts a window's flights in landing order. See docs/extending.md."""

import traceback
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tmasim.scenarios.model.window import Flight

Sequencer = Callable[[pd.DataFrame, pd.DataFrame], Iterable[str]]


class SequencerError(Exception):
    """A sequencer failed, or gave no order of the window's flights."""


def landing_order(
    sequencer: Sequencer, flights: Sequence[Flight], travel_s: ArrayLike, gaps_s: ArrayLike
) -> list[str]:
    """`travel_s` is from each flight's entry to the runway, and `gaps_s` is by leader and trailer."""
    names = pd.Index([flight.id for flight in flights], name="flight_id")
    rows = [
        (
            one.wake,
            one.entry,
            one.earliest_s + flown_s,
            one.planned_s + flown_s,
            one.latest_s + flown_s,
            _delay_kg_s(one),
        )
        for one, flown_s in zip(flights, np.asarray(travel_s).tolist(), strict=True)
    ]
    table = pd.DataFrame(
        rows, names, ["wake", "entry", "earliest_s", "unimpeded_s", "latest_s", "delay_kg_s"]
    )
    try:
        order = sequencer(table, pd.DataFrame(gaps_s, names.rename("leader"), names.rename("trailer")))
        if isinstance(order, str | pd.DataFrame | set | frozenset) or not isinstance(order, Iterable):
            raise SequencerError(
                f"the sequencer must return a list of flight ids, not {type(order).__name__}"
            )
        return _whole([str(name) for name in order], names)
    except SequencerError:
        raise
    except (Exception, SystemExit) as error:
        raise SequencerError(f"the sequencer raised {described(error)}") from error


def described(error: BaseException) -> str:
    """An exception in a user's code, with the innermost line of that code's own file."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def _delay_kg_s(flight: Flight) -> float:
    """Under the distance objective, every second weighs the same."""
    return flight.prices.late_kg_s + flight.prices.time_kg_s if flight.prices else 1.0


def _whole(order: list[str], names: pd.Index) -> list[str]:
    counts = Counter(order)
    for fault, wrong in (
        ("has {}, which the window does not", [name for name in counts if name not in names]),
        ("has {} more than once", [name for name, count in counts.items() if count > 1]),
        ("lacks {}", [name for name in names if name not in counts]),
    ):
        if wrong:
            listed = ", ".join(wrong[:3]) + (f" and {len(wrong) - 3} more" if wrong[3:] else "")
            raise SequencerError(f"the sequencer's order {fault.format(listed)}")
    return order
