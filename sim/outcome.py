"""A run in a few lines, for the terminal and for notebooks."""

from sim.kpis import HEADLINE, MEASURES
from sim.run import Run


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def verdict(run: Run) -> list[str]:
    """Sentences: who landed, how safely, and how well the windows were solved."""
    flights, windows, set_aside = run.flights, run.windows, len(run.day.set_aside)
    landed = [f"{len(flights)} of {counted(len(run.day.arrivals) + set_aside, 'flight')} landed"]
    others = {
        "set aside": set_aside,
        "left to the controller": len(run.left_out),
        "held before entry": (flights.holding_s > 0).sum(),
    }
    landed += [f"{count} {what}" for what, count in others.items() if count]
    solved = [counted(len(windows), "window")]
    if run.scenario.planner != "fcfs":
        solved.append(f"{(windows.status == 'optimal').sum()} proved optimal")
    if redrawn := windows.relaxed.str.contains("consistency").sum():
        solved.append(f"{redrawn} past the limit on changed edges")
    sentences = [", ".join(landed), counted(len(run.violations), "violation"), ", ".join(solved)]
    if replans := run.summary.get("replans"):
        sentences.append(
            f"{counted(replans, 're-plan')} changed {counted(windows.changed_plans.sum(), 'plan')}"
        )
    if flow := run.summary.get("flow"):
        without_min, with_min = (flow[side]["holding_s"] / 60 for side in ("without", "with"))
        delayed = counted(flow["with"]["flights_delayed"], "flight")
        sentences.append(
            f"Holding is {with_min:.0f} min with ground delays for {delayed}, {without_min:.0f} without"
        )
    return [f"{sentence}." for sentence in sentences]


def figures(run: Run) -> list[tuple[str, str, str]]:
    """Label, real and replayed, for the main measures that this run has."""
    headline = run.summary.get("headline", {})

    def shown(key: str, side: str = "") -> str:
        value = headline.get(side + key)
        return "" if value is None else MEASURES[key].show(value)

    delays = [key for key in ("shift_s", "holding_s", "ground_delay_s") if headline.get(key)]
    keys = dict.fromkeys(["entry_to_landing_s", *HEADLINE, *delays])
    return [(MEASURES[key].label, shown(key, "real_"), shown(key)) for key in keys if shown(key)]
