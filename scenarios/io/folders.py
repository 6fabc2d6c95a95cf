"""Writing an output folder so that a failure never damages the one that was there."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tmasim.scenarios.errors import InputError


def require_replaceable(path: Path, marker: str) -> None:
    """Refuse a place that holds anything but an earlier output, known by the file `marker` in it."""
    nearest = next(place for place in (path, *path.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, so {path} cannot be the output folder")
    if nearest == path and any(path.iterdir()) and not (path / marker).is_file():
        raise InputError(
            f"{path} is not empty and is no earlier output (it has no {marker}); choose another folder"
        )


@contextmanager
def replacing(path: Path, marker: str, ours: tuple[str, ...] = ()) -> Iterator[Path]:
    """Gives an empty folder to fill, which takes the place of `path` only if the block ends well.

    Files that the user added to the earlier folder are kept. Names in `ours` belong to the output even
    when this one does not write them, and so are not.
    """
    require_replaceable(path, marker)
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=f".{path.name}.", dir=path.parent))
    new, old = scratch / "new", scratch / "old"
    try:
        new.mkdir()
        yield new
        if path.exists():
            _copy_additions(path, new, ours)
            path.rename(old)
        new.rename(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Gives a file to write, which takes the place of `path` only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    yield (draft := path.with_name(f".draft-{os.getpid()}"))
    draft.replace(path)


def _copy_additions(earlier: Path, new: Path, ours: tuple[str, ...]) -> None:
    for item in earlier.iterdir():
        if item.name in ours or (new / item.name).exists():
            continue
        if item.is_dir() and not item.is_symlink():
            shutil.copytree(item, new / item.name, symlinks=True)
        else:
            shutil.copy2(item, new / item.name, follow_symlinks=False)
