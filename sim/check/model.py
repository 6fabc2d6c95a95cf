"""What the checker reads and what it finds. Times are Unix seconds."""

from typing import NamedTuple


class Track(NamedTuple):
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
