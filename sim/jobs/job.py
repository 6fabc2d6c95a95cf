"""One replay, with all that a worker needs to do it, and the key under which its result is kept."""

import gc
import hashlib
import pickle
import traceback
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any

import pandas as pd

from tmasim.optim.sequencer import Sequencer
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.settings.calibration import CalibrationSettings
from tmasim.scenarios.settings.file_names import with_file_names
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.engine.planners import load_planner
from tmasim.sim.jobs.fingerprint import code_digest, library_versions
from tmasim.sim.jobs.user_code import PackedSequencer

_one_at_a_time = Lock()  # Pyomo is not safe in threads, and solve times would mean nothing


@dataclass(frozen=True)
class JobResult:
    figures: Mapping[str, float | None] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    error: str = ""
    """Empty unless the run failed."""
    traceback: str = ""
    """Of an error that is no fault of the input."""
    archive: bytes = b""
    """The run's tables, where they are wanted."""


Work = Callable[[Scenario, Day, Sequencer | None, Callable[[str], str]], JobResult]
"""What is done with a job. The last argument puts the user's own file names back into a message."""


@dataclass(frozen=True, eq=False)
class SharedInput:
    """What runs share, and a worker cannot read for itself: the day, and the files that settings name."""

    day: Day
    files: Mapping[str, bytes]

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256()
        for part in fields(self.day):
            value = getattr(self.day, part.name)
            if isinstance(value, pd.DataFrame):
                value = list(value), pd.util.hash_pandas_object(value, index=False).to_numpy().tobytes().hex()
            elif part.name == "account":  # it counts what was read, and no replay uses it
                continue
            digest.update(repr(value).encode())
        for content in self.files.values():
            digest.update(hashlib.sha256(content).digest())
        return digest.hexdigest()

    def packed(self) -> bytes:
        return zlib.compress(pickle.dumps(self), level=1)


def content_of(name: str) -> bytes:
    try:
        return Path(name).read_bytes()
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}") from None


@dataclass(frozen=True, eq=False)
class Job:
    scenario: Scenario
    shared: SharedInput
    sequencer: PackedSequencer | None = None

    @cached_property
    def key(self) -> str:
        """A hash of the input, the settings that can matter and all the code, but not of file names."""
        files = list(self.shared.files)
        scenario = with_file_names(
            self.scenario, lambda name: str(files.index(name)) if name in files else name
        )
        text = scenario.model_dump_json(exclude=_without_effect(scenario)) + self.shared.digest
        text += repr(self.scenario.calibration.in_force) + code_digest() + library_versions()
        text += self.sequencer.digest if self.sequencer and scenario.planner == "own" else ""
        return hashlib.sha256(text.encode()).hexdigest()[:24]


def files_named(scenario: Scenario) -> tuple[str, ...]:
    """The files that a replay opens. A name that is not an absolute path stands for bundled data."""
    names: list[str] = []

    def note(name: str) -> str:
        names.append(name)
        return name

    with_file_names(scenario, note)
    return tuple(name for name in dict.fromkeys(names) if Path(name).is_absolute())


def portable(scenario: Scenario) -> tuple[Scenario, dict[str, bytes]]:
    """For a worker, with the files that it needs. The source has been read, so its files do not go."""
    source = with_file_names(scenario.source, lambda name: Path(name).name)
    scenario = scenario.model_copy(update={"source": source, "stored_day": None})
    return scenario, {name: content_of(name) for name in files_named(scenario)}


def _without_effect(scenario: Scenario) -> dict[str, Any]:
    """Runs that differ only in these settings are one run."""
    unused: dict[str, Any] = {
        "name": True,
        "rules": set(),
        "source": {"files", "sample"},  # the day that was read from them is in the key
    }
    horizon, demand, uncertainty = scenario.horizon, scenario.demand, scenario.uncertainty
    if horizon.policy != "count":
        unused["horizon"] = {"window_flights", "commit_flights"}
    if not horizon.consistency:
        unused["rules"].add("max_changed_edges")
    if (
        scenario.calibration.file
        and scenario.routes == "rnav"
        and scenario.rules.separation in (None, "calibrated")
    ):
        unused["rules"].add("separation")
    drawn = demand.generates or demand.scale != 1 or demand.light_share not in (None, 0, 1)
    drawn = drawn or not scenario.flies_as_cleared or scenario.calibration != CalibrationSettings(fit=False)
    if not (drawn or uncertainty.entry_error_s or uncertainty.popup_share or uncertainty.nearby_flights):
        unused["seed"] = True
    return unused


@contextmanager
def unpacked(scenario: Scenario, shared: SharedInput) -> Iterator[tuple[Scenario, Callable[[str], str]]]:
    """The scenario on copies of its files, and a function that puts their own names back into a message."""
    with TemporaryDirectory(prefix="tmasim-") as folder:
        copies = {name: Path(folder, str(index), Path(name).name) for index, name in enumerate(shared.files)}
        for name, copy in copies.items():
            copy.parent.mkdir()
            copy.write_bytes(shared.files[name])

        def with_own_names(text: str) -> str:
            for name, copy in copies.items():
                text = text.replace(str(copy), name)
            return text

        on_copies = with_file_names(scenario, lambda name: str(copies.get(name, name)))
        yield on_copies.with_calibration(scenario.calibration.in_force), with_own_names


def perform(
    scenario: Scenario,
    packed_input: bytes,
    sequencer: PackedSequencer | None,
    work: Work,
    program: tuple[str, str],
) -> JobResult:
    """Do one job on a worker, if that has the same version and code as the machine that asks."""
    if version("tmasim") != program[0]:
        return JobResult(error=f"the worker has tmasim {version('tmasim')}, and the command has {program[0]}")
    if code_digest() != program[1]:
        return JobResult(error=f"the worker has tmasim {program[0]} too, but its code is not the command's")
    return attempt(Job(scenario, pickle.loads(zlib.decompress(packed_input)), sequencer), work)


def attempt(job: Job, work: Work) -> JobResult:
    """A fault in the run is returned as its result, and not raised."""
    with _one_at_a_time, unpacked(job.scenario, job.shared) as (scenario, with_own_names):
        try:
            load_planner(scenario)
            return work(
                scenario, job.shared.day, job.sequencer.opened() if job.sequencer else None, with_own_names
            )
        except Exception as error:
            trace = "" if isinstance(error, InputError) else traceback.format_exc()
            return JobResult(error=with_own_names(describe(error)), traceback=trace)
        finally:
            gc.collect()  # a run leaves large arrays in cycles, which Python would find only many runs later


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
