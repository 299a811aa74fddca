"""Everything that the manual shows must run, and the site must hold all of it."""

import re
import shlex
import shutil

import matplotlib
import pytest
from helpers import ROOT, assert_estimate

import desgrad as dg
from desgrad._cli.main import main

matplotlib.use("agg")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
OF_COMMANDS = ["command-line.md", "staffing.md"]  # the output that they show is the terminal's
READ_FIRST = ["README.md", "tutorial.md"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture(autouse=True)
def beside_the_models(tmp_path, monkeypatch):
    """In a folder of its own, since some pages write files."""
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page",
    [
        page if page.name in READ_FIRST else pytest.param(page, marks=pytest.mark.long)
        for page in PAGES
        if blocks(page, "python")
    ],
    ids=lambda page: page.name,
)
def test_snippets_run_and_print_what_the_page_shows(page, capsys):
    exec("\n".join(blocks(page, "python")), {"__name__": "page"})
    printed = capsys.readouterr().out
    assert "Warning" not in printed
    assert page.name in OF_COMMANDS or all(shown in printed for shown in blocks(page, "text"))


@pytest.mark.long
@pytest.mark.parametrize("name", [*OF_COMMANDS, "tutorial.md"])
def test_commands_run_and_print_what_the_page_shows(name, capsys, tmp_path):
    page = ROOT / "docs" / name
    (tmp_path / "clinic.toml").write_text("".join(blocks(page, "toml")))
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    statuses = [main(shlex.split(line)[1:]) for line in lines if line.startswith("desgrad ")]
    printed = capsys.readouterr().out
    assert set(statuses) == {0} and "Warning" not in printed
    assert name not in OF_COMMANDS or all(shown in printed for shown in blocks(page, "text"))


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


def test_every_page_is_in_the_menu():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", PAGES[0].read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == [page.name for page in PAGES[1:]]


def test_every_public_name_is_documented():
    entries = (ROOT / "docs" / "site" / "docstrings.rst").read_text("utf-8")
    table = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in dg.__all__:
        assert re.search(rf":: (desgrad\.)?{name}\b", entries) and f"`{name}`" in table
        assert getattr(dg, name).__doc__
    assert all(f"`{name}(" in table for name in dg.plot.__all__)
