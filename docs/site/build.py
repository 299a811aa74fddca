"""Build the manual, the course and the API as a site: `python docs/site/build.py [FOLDER]`.

The site goes to FOLDER/site, and FOLDER is `build` by default. Any warning is an error.
"""

import hashlib
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import jupytext
import nbformat
from joblib import Parallel, delayed
from nbclient import NotebookClient
from sphinx.cmd.build import build_main
from traitlets.config import Config

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
# In their places in the repository, so that their links work both there and on the site.
COPIED = ["LICENSE", "docs/*.md", "docs/*.png", "models/README.md"]
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def contents(pages: list[str], caption: str = "") -> str:
    options = ":hidden:\n" + f":caption: {caption}\n" * bool(caption)
    return f"\n```{{toctree}}\n{options}\n" + "\n".join(pages) + "\n```\n"


def front_page(lessons: list[Path]) -> str:
    """The README, whose tables of pages also make the site's menu."""
    page = (ROOT / "README.md").read_text(encoding="utf-8")
    menu = ""
    for caption, table in re.findall(r"^### (.+)\n\n((?:\|.*\n)+)", page, re.MULTILINE):
        pages = re.findall(r"^\| \[.*?\]\((.*?)\.md\)", table, re.MULTILINE)
        if "docs/api" in pages:
            pages.insert(pages.index("docs/api") + 1, "docs/docstrings")
        menu += contents(pages, caption)
    course = ["examples/README", *(f"examples/{each.stem}" for each in lessons)]
    return page + menu + contents(course, "Course")


def executed(script: Path, kept: Path) -> nbformat.NotebookNode:
    """A lesson as a notebook with its outputs. It runs again if it or the package has changed."""
    code = b"".join(file.read_bytes() for file in [script, *sorted(ROOT.glob("desgrad/**/*.py"))])
    if (file := kept / f"{hashlib.sha256(code).hexdigest()}.ipynb").exists():
        return nbformat.read(file, as_version=4)
    notebook = jupytext.read(script)
    notebook.metadata = {"kernelspec": KERNEL}
    with tempfile.TemporaryDirectory() as folder:
        # Local sockets, where there are any, keep the kernel off the network.
        local = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
        client = NotebookClient(notebook, config=Config(KernelManager=local), record_timing=False)
        client.execute(cwd=folder)
    for cell in (each for each in notebook.cells if each.cell_type == "code"):
        # These are progress bars. tests/test_course.py sees to it that no lesson warns.
        cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
    kept.mkdir(exist_ok=True)
    nbformat.write(notebook, file)
    return notebook


def add_lesson(script: Path, source: Path) -> None:
    notebook = executed(script, source.parent / "site-lessons")
    name = script.stem + "_solutions" * (script.parent.name == "solutions")
    nbformat.write(notebook, source / "downloads" / f"{name}.ipynb")
    title, _, rest = notebook.cells[0].source.partition("\n")
    link = f"{{download}}`Download this page as a notebook </downloads/{name}.ipynb>`"
    if name == script.stem:
        link += f" · [Solutions to its exercises](solutions/{name}.ipynb)"
    title = title.replace("# ", f"# {int(name[:2])}. ")  # lessons refer to each other by number
    notebook.cells[0].source = f"{title}\n\n{link}\n{rest}"
    nbformat.write(notebook, source / script.relative_to(ROOT).with_suffix(".ipynb"))


def gather(source: Path) -> None:
    shutil.rmtree(source, ignore_errors=True)
    for folder in ("examples/solutions", "downloads"):
        (source / folder).mkdir(parents=True)
    for file in (each for pattern in COPIED for each in ROOT.glob(pattern)):
        (target := source / file.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, target)
    shutil.copy(HERE / "docstrings.rst", source / "docs")
    lessons = sorted(ROOT.glob("examples/*.py"))
    (source / "index.md").write_text(front_page(lessons), encoding="utf-8")
    overview = (ROOT / "examples" / "README.md").read_text(encoding="utf-8")
    overview = overview.replace(".py)", ".ipynb)")
    overview += contents([f"solutions/{each.stem}" for each in lessons])
    (source / "examples" / "README.md").write_text(overview, encoding="utf-8")
    Parallel(-1)(delayed(add_lesson)(each, source) for each in ROOT.glob("examples/**/*.py"))


def main(folder: Path) -> int:
    gather(source := folder / "site-source")
    options = ["--fail-on-warning", "--fresh-env", "--quiet", "--conf-dir", str(HERE)]
    options += ["--doctree-dir", str(folder / "site-doctrees")]
    status = build_main([*options, str(source), str(folder / "site")])
    print("The site has warnings or errors." if status else f"Open {folder}/site/index.html")
    return status


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1] if sys.argv[1:] else ROOT / "build").resolve()))
