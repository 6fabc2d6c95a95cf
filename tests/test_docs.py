import re
from pathlib import Path

import pytest

import tmasim

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(ROOT / page), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / name if name else page
        assert target.is_file()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text_of(PAGES[0])] == []


def test_every_public_name_is_documented_and_has_a_docstring():
    page = text_of(ROOT / "docs" / "development.md")
    for name in tmasim.__all__:
        assert f"`{name}`" in page
        assert getattr(tmasim, name).__doc__


def test_the_readmes_python_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks("README.md", "python")[0], {})
    assert tmasim.load("runs/paris-45").summary["violations"] == 0


def test_the_replay_pages_settings_work_together_on_the_demo(tmp_path):
    demo = '\n[source]\nsample = "quickstart"\nairport = "LFPG"\n'
    (tmp_path / "mine.toml").write_text("\n".join(blocks("docs/replay.md", "toml")) + demo)
    summary = tmasim.replay(tmp_path / "mine.toml").summary
    assert (summary["landed"], summary["violations"]) == (summary["flights"], 0)
    assert summary["replans"] > 0
