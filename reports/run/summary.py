"""The top of the report: the answer, the headline numbers, the verdicts and the assumptions."""

from collections.abc import Mapping, Sequence
from typing import Any

from reports.page import Block, Notes, Tile, Tone, Verdict, counted, number
from reports.run.subject import Subject
from sim.kpis import HEADLINE, MEASURES
from sim.run import Run

TONES: dict[int, Tone] = {1: "better", -1: "worse", 0: "neutral"}

_TILE_LABELS = {
    "time_s": "Time per flight",
    "distance_nm": "Distance per flight",
    "fuel_kg": "Fuel per flight",
    "level_s": "Level flight per flight",
}
_SPARE_TILES = ("additional_s", "peak_landings_per_hour", "shift_s", "holding_s")
# For each KPI in the answer: how to say less of it, and more.
_CHANGES = {
    "time_s": ("takes {} less", "takes {} longer"),
    "distance_nm": ("flies {} less", "flies {} further"),
    "fuel_kg": ("burns {} less fuel", "burns {} more fuel"),
}
_AMOUNTS = {"time_s": "takes {}", "distance_nm": "flies {}", "fuel_kg": "burns {} of fuel"}


def answer(subject: Subject) -> str:
    real, replayed = subject.kpis.summary["real"], subject.kpis.summary["replayed"]
    if not subject.compares:
        own = replayed or real
        said = [form.format(MEASURES[key].show(own[key])) for key, form in _AMOUNTS.items() if own[key]]
        if not said:
            return f"The source gives no more than the entry times of its {subject.arrivals}."
        opening = "Replayed" if replayed else "As really flown"
        ending = " There are no real flights to compare with." if replayed else ""
        return f"{opening}, the average flight of {subject.arrivals} {listed(said)}.{ending}"
    by_gain: dict[int, list[str]] = {1: [], 0: [], -1: []}
    for key, (less, more) in _CHANGES.items():
        if real[key] is not None and replayed[key] is not None:
            gain = MEASURES[key].gain(real[key], replayed[key])
            amount = MEASURES[key].show(abs(replayed[key] - real[key]))
            by_gain[gain].append((less if gain > 0 else more).format(amount))
    changes = ", but ".join(listed(by_gain[gain]) for gain in (1, -1) if by_gain[gain])
    finding = f"{changes} than it really did" if changes else "does as it really did"
    return f"In this replay of {subject.arrivals}, the average flight {finding}."


def top(subject: Subject) -> list[Block]:
    blocks: list[Block] = [tiles(subject.kpis.summary)]
    if subject.run:
        blocks += [checker_verdict(subject.run), *_worse(subject), *_unfinished(subject.run)]
    notes = [
        *_method_notes(subject),
        *(subject.run.summary.get("notes", ()) if subject.run else subject.day.notes),
    ]
    return [*blocks, *_set_aside(subject), Notes("What to know when reading this", notes)]


def tiles(summary: Mapping[str, Any]) -> list[Tile]:
    real, replayed = summary["real"], summary["replayed"]
    known = [key for key in (*HEADLINE, *_SPARE_TILES) if (replayed or real).get(key) is not None]
    if summary["basis"] == "times":
        known.sort(key=lambda key: real.get(key) is None)
    return [_tile(key, real.get(key), replayed.get(key), bool(replayed)) for key in known[: len(HEADLINE)]]


def change(key: str, real: float, replayed: float) -> tuple[str, Tone]:
    """The difference with its percentage, and what it means."""
    measure = MEASURES[key]
    if not measure.rounded(replayed - real):
        return "no change", "neutral"
    share = f" ({number(100 * (replayed / real - 1), signed=True)} %)" if real > 0 else ""
    return measure.show(replayed - real, signed=True) + share, TONES[measure.gain(real, replayed)]


def checker_verdict(run: Run) -> Verdict:
    if len(run.violations):
        kinds = ", ".join(f"{count} {kind}" for kind, count in run.violations["kind"].value_counts().items())
        found = counted(len(run.violations), "violation")
        return Verdict(
            f"The independent checker found {found} ({kinds}). These plans are not safe to fly.", "worse"
        )
    proved = int((run.windows["status"] == "optimal").sum())
    windows = f"{proved} of {counted(len(run.windows), 'window')} proved optimal."
    landed = f"{counted(len(run.flights), 'flight')} landed"
    return Verdict(
        f"The independent checker found no violation: {landed} with separation kept. {windows}", "better"
    )


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _tile(key: str, real: float | None, replayed: float | None, was_replayed: bool) -> Tile:
    label, measure = _TILE_LABELS.get(key, MEASURES[key].label), MEASURES[key]
    if real is None or replayed is None:
        detail = "replayed; real not known" if was_replayed else "as really flown"
        return Tile(label, measure.show(real if replayed is None else replayed), detail)
    text, tone = change(key, real, replayed)
    said = text if tone == "neutral" else f"{text} {tone}"
    return Tile(label, measure.show(replayed), f"replayed, against {measure.show(real)} real", said, tone)


def _worse(subject: Subject) -> list[Block]:
    summary = subject.kpis.summary

    def worse_in(figures: Mapping[str, Any], keys: Sequence[str]) -> dict[str, str]:
        pairs = {key: (figures["real"].get(key), figures["replayed"].get(key)) for key in keys}
        return {
            key: f"{MEASURES[key].label.lower()} ({MEASURES[key].show(replayed - real, signed=True)})"
            for key, (real, replayed) in pairs.items()
            if real is not None and replayed is not None and MEASURES[key].gain(real, replayed) < 0
        }

    overall = worse_in(summary, [key for key in MEASURES if key != "co2_kg"])
    sentences = (
        [f"The replay is worse than the real day in: {'; '.join(overall.values())}."] if overall else []
    )
    for runway, figures in summary["by_runway"].items():
        if own := worse_in(figures, [key for key in HEADLINE if key not in overall]):
            sentences.append(f"On runway {runway} alone the replay is worse in: {'; '.join(own.values())}.")
    return [Verdict(" ".join(sentences), "worse")] if sentences else []


def _unfinished(run: Run) -> list[Block]:
    """What the planner could not do within the rules."""
    sentences = []
    if len(run.left_out):
        left = counted(len(run.left_out), "flight")
        sentences.append(f"Left to the controller, and in no figure here: {left} that fitted no plan.")
    held_s = run.flights.loc[run.flights["holding_s"] > 0, "holding_s"]
    if len(held_s):
        sentences.append(
            f"{counted(len(held_s), 'flight')} had to hold before entry, for {number(held_s.mean() / 60, 1)} min "
            f"on average and {number(held_s.max() / 60, 1)} min at most."
        )
    if redrawn := int(run.windows["relaxed"].fillna("").str.contains("consistency").sum()):
        sentences.append(f"The limit on redrawing the tree was lifted in {counted(redrawn, 'window')}.")
    return [Verdict(" ".join(sentences))] if sentences else []


def _set_aside(subject: Subject) -> list[Block]:
    reasons = subject.day.set_aside["reason"].value_counts()
    if reasons.empty:
        return []
    commonest = f"{reasons.index[0]} ({reasons.iloc[0]})"
    count = counted(int(reasons.sum()), "further arrival")
    return [Verdict(f"Set aside, and listed under Assumptions: {count}. The commonest reason: {commonest}.")]


def _method_notes(subject: Subject) -> list[str]:
    summary, real = subject.kpis.summary, subject.kpis.real
    notes = []
    if subject.kpis.basis == "tracks":
        notes.append(
            f"Flights are measured from the boundary to the final point, {summary['final_nm']:g} NM from the airport."
        )
        if short := int((real.flights["short_nm"] > 0.5).sum()):
            notes.append(f"Measured only as far as the real track goes: {counted(short, 'flight')}.")
        if missing := len(real.flights) - len(real.spans):
            notes.append(
                f"Left out of the comparison for want of a real track: {counted(missing, 'flight')}."
            )
    elif subject.kpis.basis == "times":
        notes.append(
            "The source has landing times but no tracks, so time is measured from the boundary to landing."
        )
    if subject.run:
        absorbed, gained = (
            MEASURES["shift_s"].show(summary["replayed"][key]) for key in ("absorbed_s", "gained_s")
        )
        notes.append(
            f"Replayed time runs from the planned entry: it includes {absorbed} a flight absorbed before entry, "
            f"less {gained} gained by entering early."
        )
    if summary["replayed"].get("fuel_kg") is not None:
        notes.append(
            "Fuel is modelled on both sides, not measured, and includes the flight before the boundary."
        )
    return notes
