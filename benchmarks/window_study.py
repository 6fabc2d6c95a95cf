"""The worked study of docs/studies.md: the window's length on ten Heathrow days and one at Schiphol.

    python benchmarks/window_study.py OUT [WORKERS]

It prints the findings and the tables, and draws OUT/window-study.png. Run again, it reuses the runs in OUT.
"""

import sys
import time
import zipfile
from dataclasses import replace
from pathlib import Path

from replay_day import DATA

import tmasim
from tmasim.reports.charts import Chart, Panel
from tmasim.reports.drawing import save_chart
from tmasim.reports.study_charts import factor_panel
from tmasim.scenarios.io.study_file import design_of
from tmasim.sim.jobs.runner import Workforce
from tmasim.sim.study.running import run_study
from tmasim.sim.study.sample import samples_of
from tmasim.sim.study.statistics import answer, effects_of

WINDOW = "horizon.window_min"
VARY = {WINDOW: "15,30,60,120"}
SETTINGS = {"uncertainty.entry_error_s": 60}
SHOWN = ["cost_kg", "fuel_kg", "time_s", "delay_s", "changed_edges", "plans_changed", "cpu_s"]
HEATHROW_DAYS = [f"EGLL-2019-05-{day:02d}-asma.csv" for day in range(1, 31, 3)]
"""Every third day, so that each day of the week is among them."""
SCHIPHOL_SEEDS = {"seed": "1..5"}
"""With one day, only the prediction errors can be repeated."""


def panels_of(source: Path, vary: dict[str, str], workers: int | None) -> list[Panel]:
    """Runs the study of one airport, and prints it."""
    started_s = time.perf_counter()
    design = design_of([source], vary, settings=SETTINGS)
    results = run_study(design, source.with_name(f"{source.name}-study"), Workforce(workers, say=print))
    (sample,) = samples_of(results)
    print(*answer([sample], design.judge_by), sep="\n")
    runs = results.table.groupby(WINDOW, sort=False)
    totals = runs[["windows_optimal", "windows", "violations", "left_to_controller"]].sum()
    print(runs[SHOWN].mean().join(totals).round(1).to_string())
    wall_s = time.perf_counter() - started_s
    print(f"{results.performed} runs in {wall_s:.0f} s; {results.table.cpu_s.sum():.0f} CPU s in all")

    best, airport = effects_of(sample, design.judge_by)[0].leader, results.table.airport[0]
    panels = [factor_panel(sample, WINDOW, best, key) for key in ("cost_kg", "changed_edges")]
    return [replace(panel, title=f"{airport}: {panel.title}", x="Window (min)") for panel in panels]


def main(out: Path, workers: int | None) -> None:
    with zipfile.ZipFile(DATA / "heathrow-2019-05-crossings.zip") as month:
        heathrow = [month.extract(name, out / "data") for name in HEATHROW_DAYS]
    tmasim.ingest(*heathrow, airport="EGLL", out=out / "heathrow")
    tmasim.ingest(DATA / "schiphol-2019-05-27-crossings.csv", airport="EHAM", out=out / "schiphol")
    panels = panels_of(out / "heathrow", VARY, workers)
    panels += panels_of(out / "schiphol", VARY | SCHIPHOL_SEEDS, workers)
    save_chart(Chart("", "", panels), out / "window-study.png")


if __name__ == "__main__":
    out, *workers = sys.argv[1:] or ["runs/window-study"]
    main(Path(out), int(workers[0]) if workers else None)
