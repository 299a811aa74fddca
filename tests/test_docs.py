"""Everything that the manual and the lessons show must run."""

import re
import runpy
import shlex

import matplotlib
import pytest
from helpers import ROOT, assert_estimate

import desgrad as dg
from desgrad._cli.main import main

matplotlib.use("agg")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_snippets_run_and_print_what_the_page_shows(page, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    exec("\n".join(blocks(page, "python")), {"__name__": "page"})
    printed = capsys.readouterr().out
    assert "Warning" not in printed
    assert all(shown in printed for shown in blocks(page, "text"))


@pytest.mark.long
def test_the_staffing_guide_prints_what_it_shows(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    page = ROOT / "docs" / "staffing.md"
    for command, shown in zip(blocks(page, "sh"), blocks(page, "text"), strict=True):
        assert main(shlex.split(command.replace("\\\n", ""))[1:]) == 0
        assert shown in capsys.readouterr().out


@pytest.mark.long
def test_the_network_file_in_the_manual_runs(tmp_path):
    (tmp_path / "shown.toml").write_text(blocks(ROOT / "docs" / "queues.md", "toml")[0])
    run = dg.steady_state(
        dg.QueueNetwork.read(tmp_path / "shown.toml"), observations=50_000, seed=1
    )
    assert_estimate(run["throughput[check]"].mean(), 1.25, {})


@pytest.mark.parametrize(
    "page", [*PAGES, *ROOT.glob("[em]*/README.md")], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / path).exists()
        if not anchor:
            continue
        headings = re.findall(r"^#+ (.+)", (page.parent / path).read_text("utf-8"), re.MULTILINE)
        slugs = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
        assert anchor in slugs


@pytest.mark.long
@pytest.mark.parametrize("lesson", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_lessons_run(lesson, capsys):
    runpy.run_path(str(lesson))
    assert capsys.readouterr().out
