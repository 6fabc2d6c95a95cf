"""How the search is compiled."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Reals = NDArray[np.float64]
Record = Any
"""One row of a record array: in compiled code, a pointer to a struct."""

NEVER = 1 << 40
"""Later than any time and more than any count, with room left to add to it."""

_Function = TypeVar("_Function", bound=Callable[..., Any])

_kernels: list[Any] = []


def kernel(function: _Function) -> _Function:
    """A compiled entry point, cached on disk. It may not allocate, and so counts no references."""
    _kernels.append(njit(cache=True, error_model="numpy", _nrt=False)(function))
    return cast(_Function, _kernels[-1])


def step(function: _Function) -> _Function:
    """A part of a kernel. Called from Python, it runs as Python."""
    return cast(_Function, register_jitable(error_model="numpy", _nrt=False)(function))


def small_step(function: _Function) -> _Function:
    """A step that is inlined, because passing its tuples of arrays would cost more than its work."""
    return cast(_Function, register_jitable(error_model="numpy", _nrt=False, forceinline=True)(function))


def records(shape: int | tuple[int, ...], fields: np.dtype) -> np.recarray:
    return np.zeros(shape, fields).view(np.recarray)


def is_compiled() -> bool:
    """Whether every kernel is in memory or on disk. If not, the first plan takes a while."""
    return all(compiled.signatures or _cache_files(compiled) for compiled in _kernels)


def forget_stale_kernels() -> None:
    """numba notices a change to a kernel's own file only, and not to the steps that it calls."""
    edited = max(source.stat().st_mtime for source in Path(__file__).parent.glob("*.py"))
    for compiled in _kernels:
        for file in _cache_files(compiled):
            with suppress(OSError):  # read-only, or another process was first
                if file.stat().st_mtime < edited:
                    file.unlink()


def _cache_files(compiled: Any) -> list[Path]:
    module = compiled.__module__.rpartition(".")[2]
    return list(Path(compiled.stats.cache_path).glob(f"{module}.{compiled.__name__}-*.nbi"))


@small_step
def mix(key: int, value: int) -> int:
    """Fold a value into a 64-bit hash."""
    key = (key ^ value) * -7046029254386353131
    return key ^ ((key >> 32) & 0xFFFFFFFF)
