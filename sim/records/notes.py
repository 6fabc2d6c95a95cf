"""Notes say what a run assumed. Each is a sentence that remembers its kind and the values in it."""

from collections.abc import Callable
from typing import Any, Self


class Note(str):
    """A period gives the notes of one kind once. A sentence with nothing that varies can be plain text."""

    kind: str
    wording: str
    values: dict[str, Any]
    """Those that are named in EVERY_FIGURE are pooled over days as it says."""

    def __new__(cls, kind: str, wording: str, **values: Any) -> Self:
        note = super().__new__(cls, wording.format(**values))
        note.kind, note.wording, note.values = kind, wording, values
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)  # a copy, such as the summary that a user is given, is plain text


def packed_note(note: str, on_text: Callable[[str], str]) -> Any:
    """For JSON, with `on_text` applied to what may hold a file's name."""
    if not isinstance(note, Note):
        return on_text(note)
    return (
        note.kind,
        note.wording,
        {key: on_text(one) if isinstance(one, str) else one for key, one in note.values.items()},
    )


def unpacked_note(packed: Any) -> str:
    return packed if isinstance(packed, str) else Note(packed[0], packed[1], **packed[2])
