"""A user's sequencer: loading it from a file, and packing it for workers that do not have that file."""

import hashlib
import inspect
import os
import re
import sys
import sysconfig
from dataclasses import dataclass
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import cloudpickle

from tmasim.optim.sequencer import Sequencer, described
from tmasim.scenarios.errors import InputError

_CLASS_ID = re.compile(rb"\x8c\x20[0-9a-f]{32}")
"""cloudpickle gives each class a random one, which must not change a job's key."""


def sequencer_from(given: Any) -> Sequencer | None:
    """A function as it is, or the one that `FILE.py:NAME` names."""
    if isinstance(given, str | os.PathLike):
        return _loaded(os.fspath(given))
    if given is not None and not callable(given):
        raise InputError(f"the sequencer must be a function of (flights, gaps_s), not {type(given).__name__}")
    return given


def _loaded(option: str) -> Sequencer:
    file, _, name = option.rpartition(":")
    path = Path(file).expanduser()
    if path.suffix != ".py" or not name.isidentifier():
        raise InputError(f"--sequencer takes FILE.py:NAME, not {option!r}")
    if not path.is_file():
        raise InputError(f"{file}: no such file")
    spec = spec_from_file_location(f"tmasim_sequencer_{path.stem}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = module_from_spec(spec)
    sys.path.append(str(path.resolve().parent))  # as a script may, it can import the modules beside it
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{file}: loading it raised {described(error)}") from error
    if not callable(function := getattr(module, name, None)):
        functions = [key for key, one in vars(module).items() if inspect.isfunction(one)]
        raise InputError(f"{file} has no function {name!r}; it has {', '.join(functions) or 'none'}")
    return function


@dataclass(frozen=True)
class PackedSequencer:
    """The function with all that it uses of the user's own modules. Libraries are only named."""

    pickled: bytes
    digest: str

    @classmethod
    def of(cls, sequencer: Sequencer) -> Self:
        registered = cloudpickle.list_registry_pickle_by_value()
        own = [
            one for name, one in list(sys.modules.items()) if name not in registered and _is_users(name, one)
        ]
        try:
            for module in own:
                cloudpickle.register_pickle_by_value(module)
            pickled = cloudpickle.dumps(sequencer)
        except Exception as error:
            raise InputError(f"the sequencer cannot be sent to workers: {error}") from error
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)
        return cls(pickled, hashlib.sha256(_CLASS_ID.sub(b"", pickled)).hexdigest())

    def opened(self) -> Sequencer:
        """A fresh copy, so that no job sees what another left in it."""
        return cloudpickle.loads(self.pickled)


def _is_users(name: str, module: ModuleType) -> bool:
    facts = vars(module) if type(module) is ModuleType else {}
    file = Path(facts.get("__file__") or "")
    installed = {"site-packages", "dist-packages"} & set(file.parts) or file.is_relative_to(
        sysconfig.get_path("stdlib")
    )
    return (
        file.suffix == ".py"
        and facts["__name__"] == name
        and not installed
        and name.split(".")[0] != "tmasim"
    )
