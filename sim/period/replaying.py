"""Replaying the days of a period apart, on this machine's cores or on a Dask cluster."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

from tmasim.optim.sequencer import Sequencer
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.engine.defaults import on_the_grid
from tmasim.sim.engine.routable import within_limits
from tmasim.sim.jobs.days import CLEAR_SKY, Starts, days_of, starts_of_days
from tmasim.sim.jobs.job import Job, SharedInput, portable
from tmasim.sim.jobs.runner import JobRunner, Workforce
from tmasim.sim.jobs.store import JobStore
from tmasim.sim.jobs.user_code import PackedSequencer
from tmasim.sim.period.archive import about, replay_and_pack
from tmasim.sim.period.joining import Period, join
from tmasim.sim.replay.calibrating import prepared


def is_period(scenario: Scenario, day: Day) -> bool:
    """Whether the traffic to replay lasts more than a day and a half."""
    return not scenario.demand.generates and bool(starts_of_days(day))


def replay_period(
    scenario: Scenario, day: Day, store: JobStore, workforce: Workforce, sequencer: Sequencer | None = None
) -> Period:
    """Each finished day goes into `store`, and one that is there already is not replayed again."""
    scenario, day = within_limits(prepared(scenario, day), day)
    starts = starts_of_days(day, only_in_empty_sky=True)
    packed = PackedSequencer.of(sequencer) if sequencer else None

    def archive_of(key: str) -> bytes:
        result = store.get(key)
        assert result
        return result.archive

    with JobRunner(replay_and_pack, store, workforce) as runner:
        while True:
            jobs = _jobs(scenario, day, starts, packed)
            runner.run(jobs.values())
            keys = {date: job.key for date, job in jobs.items()}
            errors = {key: result.error for key, result in runner.failed.items()}
            flown = {date: about(archive_of(key)) for date, key in keys.items() if key not in errors}
            if not flown:
                raise InputError(errors[next(iter(keys.values()))])
            if elsewhere := [one for one in flown.values() if one["routes"] != scenario.routes]:
                # One day that has no room for RNAV routes puts all on the grid. Its first note says why.
                workforce.say(note := elsewhere[0]["summary"]["notes"][0])
                scenario, day = on_the_grid(scenario), replace(day, notes=(note, *day.notes))
            elif overrun := _overrun(flown):
                starts = {date: start for date, start in starts.items() if date not in overrun}
            else:
                return join(scenario, day, starts, keys, archive_of, errors)


def _jobs(scenario: Scenario, day: Day, starts: Starts, sequencer: PackedSequencer | None) -> dict[str, Job]:
    scenario, files = portable(scenario)
    return {
        date: Job(own, SharedInput(part, files), sequencer)
        for date, own, part in days_of(scenario, day, starts)
    }


def _overrun(flown: dict[str, dict[str, Any]]) -> set[str]:
    """The days that begin while the replay of the day before still has flights in the air."""
    spans_s = [(date, one["flying_s"]) for date, one in flown.items() if one["flying_s"]]
    return {
        date
        for (_, (_, end_s)), (date, (start_s, _)) in pairwise(spans_s)
        if start_s < end_s + CLEAR_SKY.total_seconds()
    }
