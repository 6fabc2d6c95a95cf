"""The values of a JSON file of any size, one at a time."""

import io
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import ijson

from tmasim.ingest.readers.files import damaged
from tmasim.scenarios.errors import InputError

_BLOCK_CHARS = 1 << 16
_NOT_A_NUMBER = re.compile(r'("(?:[^"\\]|\\.)*")|\bNaN\b|-?\bInfinity\b')
"""Python writes these for missing numbers, though JSON has neither. Text is matched to be left alone."""


def json_values(origin: str, text: io.TextIOWrapper) -> Iterator[Any]:
    """The items of a top-level array, or values one after another, without holding the whole file."""
    pieces, values = _pieces(text), ijson.sendable_list()
    first = next(((number, piece) for number, piece in pieces if piece.strip()), (1, " "))
    in_array = first[1].lstrip().startswith("[")
    parser = ijson.items_coro(values, "item" if in_array else "", use_float=True, multiple_values=True)
    for line, piece in chain([first], pieces):
        if "NaN" in piece or "Infinity" in piece:
            piece = _NOT_A_NUMBER.sub(lambda found: found[1] or "null", piece)
        if not in_array and piece.startswith("{") and piece.endswith("},\n"):  # records between commas
            piece = piece[:-2]
        try:
            parser.send(piece.encode())
        except (ijson.JSONError, UnicodeError) as error:
            cause = str(error).partition("\n")[0].rpartition("error: ")[2].rstrip(".")
            raise InputError(f"{origin}, line {line}: is not valid JSON: {cause}") from None
        yield from values
        values.clear()
    try:
        parser.close()
    except ijson.JSONError:
        raise damaged(origin, "the JSON stops early") from None
    yield from values


def _pieces(text: io.TextIOWrapper) -> Iterator[tuple[int, str]]:
    """Lines with their numbers. A long one comes in pieces that end with an object, and so split no word."""
    line, rest = 1, ""
    while block := text.readline(_BLOCK_CHARS):
        end = len(block) if block.endswith("\n") else block.rfind("}") + 1
        if end:
            yield line, rest + block[:end]
        line, rest = line + block.endswith("\n"), block[end:] if end else rest + block
    if rest:
        yield line, rest
