"""`--report`: one HTML page that needs nothing else, for a reader with no Python."""

import base64
import html
import importlib.metadata
import io
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from desgrad import __version__, plot
from desgrad._activities.network import ActivityNetwork, activities_of
from desgrad._analysis.estimate import Estimate, tangent_of
from desgrad._analysis.output import Output
from desgrad._cli.loading import writing
from desgrad._errors import InputError
from desgrad._files.remarks import heard_so_far
from desgrad._funds.network import FundsNetwork
from desgrad._process_state import ignoring
from desgrad.plot._style import is_available

_MOST_PLOTTED = 12  # outputs
_MOST_DRAWN = 1001  # outputs of a plan; more activities make a blot
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.5rem }
table { border-collapse: collapse; margin: .4rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .8rem; text-align: right; border-bottom: 1px solid #e4e4e4 }
th:first-child, td:first-child, .facts td { text-align: left }
section { margin: 1.5rem 0 } section div, footer { color: #555; font-size: .9rem }
.warnings { background: #fff4dd; border-left: 4px solid #c77700; padding: .5rem 1rem }
.notes { background: #f2f4f7; border-left: 4px solid #8a94a3; padding: .5rem 1rem; margin: 1rem 0 }
img { max-width: 100%; vertical-align: top; margin: .6rem 0 }
img.half { width: 30rem } pre { overflow-x: auto }
"""
_HOW_TO_READ = (
    "Each table starts with the estimated value. A row “d/d x” says how much that value changes "
    "for each unit by which x rises. The intervals allow for the randomness of the run, but not "
    "for errors in the model or its inputs."
)


def write(
    path: str,
    source: str,
    facts: Mapping[str, Any],
    estimates: Sequence[tuple[str, str, Any, Estimate]],
    outputs: Mapping[str, Output],
    model: Any = None,
    by_part: str | None = None,
) -> None:
    name = html.escape(Path(source).name)
    settings = {key: value for key, value in facts.items() if key != "params"}
    rows = [*settings.items(), *list(facts.get("params", {}).items())[:30]]
    cells = "".join(
        f"<tr><td>{html.escape(k)}</td><td>{html.escape(str(v))}</td></tr>" for k, v in rows
    )
    body = [f"<h1>{name}</h1><p>{_HOW_TO_READ}</p>"]
    doubts = [each.text for each in heard_so_far() if each.is_warning]
    doubts += [f"{tangent_of(each).title}: {x}" for *_, each in estimates for x in each.warnings]
    notes = [each.text for each in heard_so_far() if not each.is_warning]
    body += [_box("warnings", "Warnings", doubts), _box("notes", "How the file was read", notes)]
    for number, output in enumerate(dict.fromkeys(each[0] for each in estimates)):
        own = [each[-1] for each in estimates if each[0] == output]
        body.append(f"<h2>{html.escape(output)}</h2>")
        body += [f"<section>{each._repr_html_()}</section>" for each in own]
        if is_available() and number < _MOST_PLOTTED:
            body += _pictures(own, outputs, output, model if number == 0 else None)
    if by_part:
        body.append(f"<h2>Means by part</h2><pre>{html.escape(by_part)}</pre>")
    if rows:
        body.append(f'<h2>Settings</h2><table class="facts">{cells}</table>')
    versions = [f"desgrad {__version__}", f"Python {platform.python_version()}"]
    versions += [
        f"{each} {importlib.metadata.version(each)}" for each in ("simpy", "numpy", "scipy")
    ]
    missing = "" if is_available() else " Install matplotlib to add plots to this page."
    body.append(f"<footer><p>Made with {', '.join(versions)}.{missing}</p></footer>")
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>{name}</title><style>{_STYLE}</style>"
    page = (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>{"".join(body)}</body></html>\n'
    )
    with writing(path):
        Path(path).write_text(page, encoding="utf-8", errors="backslashreplace")


def _box(style: str, title: str, texts: Sequence[str]) -> str:
    items = "".join(f"<li>{html.escape(text)}</li>" for text in texts)
    return f'<div class="{style}"><b>{title}</b><ul>{items}</ul></div>' if texts else ""


def _pictures(
    estimates: Sequence[Estimate], outputs: Mapping[str, Output], name: str, model: Any
) -> Iterator[str]:
    for each in estimates:
        yield _picture(partial(plot.tornado, each), (6.4, 1.6 + 0.28 * min(len(each.gradient), 15)))
    yield _picture(partial(plot.warmup, outputs[name]), (6.4, 3.6))
    yield _picture(partial(plot.batches, outputs[name]), (6.4, 3.6))
    count = len(activities_of(model)) if isinstance(model, ActivityNetwork) else 0
    if 0 < count < len(outputs) <= _MOST_DRAWN:
        yield _picture(partial(plot.activities, model, outputs), (12, 4.8))  # type: ignore[arg-type]
    if isinstance(model, FundsNetwork):
        yield _picture(partial(plot.funds, model, estimates[0]), (6.4, 6.8))


def _picture(draw: Callable[..., Any], size: tuple[float, float]) -> str:
    """Nothing, if this result has no such plot."""
    from matplotlib.figure import Figure

    figure, image = Figure(size, layout="constrained"), io.BytesIO()
    try:
        ax = draw(ax=figure.subplots())
    except InputError:
        return ""
    with ignoring(pattern="Glyph"):  # a name in a script that the font lacks is whole in the tables
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    data, title = base64.b64encode(image.getvalue()).decode(), html.escape(ax.get_title("left"))
    width = "half" if size[0] < 8 else "whole"
    return f'<img class="{width}" alt="{title}" src="data:image/png;base64,{data}">'
