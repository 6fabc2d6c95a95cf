"""Every chart of the report as SVG and PNG, with the captions in a text file."""

from pathlib import Path

from reports.charts import Chart
from reports.drawing import save_chart
from reports.page import slug
from reports.run.player import routes_chart
from reports.run.subject import Subject
from reports.run_report import page_of
from scenarios.folders import replacing
from sim.run import Run

_CAPTIONS = "captions.txt"


def write(run: Run, path: Path) -> None:
    subject = Subject.of_run(run)
    blocks = [block for section in page_of(subject).sections for block in section.blocks]
    charts = [routes_chart(subject), *(block for block in blocks if isinstance(block, Chart))]
    with replacing(path, _CAPTIONS) as folder:
        for chart in charts:
            save_chart(chart, *(folder / f"{slug(chart.title)}.{kind}" for kind in ("svg", "png")))
        captions = (f"{slug(chart.title)}: {chart.title}. {chart.aid}\n" for chart in charts)
        (folder / _CAPTIONS).write_text("".join(captions), encoding="utf-8")
