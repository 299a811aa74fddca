"""Build the manual, the course and the API as a site: `python docs/site/build.py [FOLDER]`.

The site goes to FOLDER/site, and FOLDER is `build` by default. Any warning is an error.
"""

import hashlib
import os
import re
import shutil
import sys
from pathlib import Path

import jupytext
import nbformat
from sphinx.cmd.build import build_main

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


def notebook_of(script: Path, version: str) -> nbformat.NotebookNode:
    notebook = jupytext.read(script)
    notebook.metadata = {"kernelspec": KERNEL | {"desgrad": version}}  # a key to Sphinx's cache
    link = f"\n\n{{nb-download}}`Download this page as a notebook <{script.stem}.ipynb>`"
    title, _, rest = notebook.cells[0].source.partition("\n")
    notebook.cells[0].source = f"{title}{link}\n{rest}"
    return notebook


def gather(source: Path) -> None:
    shutil.rmtree(source, ignore_errors=True)
    (source / "examples" / "solutions").mkdir(parents=True)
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
    code = b"".join(file.read_bytes() for file in sorted(ROOT.glob("desgrad/**/*.py")))
    for script in ROOT.glob("examples/**/*.py"):
        target = source / script.relative_to(ROOT).with_suffix(".ipynb")
        nbformat.write(notebook_of(script, hashlib.sha256(code).hexdigest()), target)


def main(folder: Path) -> int:
    gather(source := folder / "site-source")
    os.environ["TQDM_DISABLE"] = "1"  # the lessons would leave progress bars on their pages
    options = ["--fail-on-warning", "--fresh-env", "--quiet", "--conf-dir", str(HERE)]
    options += ["--doctree-dir", str(folder / "site-doctrees")]
    status = build_main([*options, str(source), str(folder / "site")])
    print("The site has warnings or errors." if status else f"Open {folder}/site/index.html")
    return status


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1] if sys.argv[1:] else ROOT / "build").resolve()))
