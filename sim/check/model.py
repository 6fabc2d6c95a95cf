"""What the checker reads and what it finds. Times are Unix seconds."""

import re
from typing import NamedTuple

Fault = tuple[str, str, str]
"""The kind, place and detail of a violation."""


class FlownRoute(NamedTuple):
    """One flight's rows of the passages table."""

    id: str
    wake: str
    entry: str
    runway: str
    nodes: tuple[str, ...]
    times_s: tuple[int, ...]


class Violation(NamedTuple):
    kind: str
    time_s: int | None
    place: str
    flight_id: str
    other_id: str = ""
    detail: str = ""
    share_kept: float = 1
    """Of a separation that was lost."""


def grid_node(name: str) -> tuple[int, int] | None:
    """The column and row in a name such as `c5r8`."""
    match = re.fullmatch(r"c(\d{1,6})r(\d{1,6})", name)
    return (int(match[1]), int(match[2])) if match else None
