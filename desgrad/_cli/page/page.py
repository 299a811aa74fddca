"""The sections of a report, in the order in which a decision needs them."""

import importlib.metadata
import platform
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from desgrad import __version__
from desgrad._activities.network import ActivityNetwork
from desgrad._analysis.estimate import basis_in_words
from desgrad._analysis.run import Run
from desgrad._cli.loading import settings_of, writing
from desgrad._cli.networkfile import flags_given
from desgrad._cli.notes import remarks_of, said_once
from desgrad._cli.page import markup, pictures
from desgrad._cli.page.findings import change_in, findings_by_part, findings_of, phrase_for
from desgrad._cli.page.subject import Subject
from desgrad._cli.parts import PartTable, part_tables, value_and_interval
from desgrad._cli.remedies import in_flags
from desgrad._engines.structure import DescribedModel
from desgrad._files.remarks import heard_so_far
from desgrad._funds.network import FundsNetwork
from desgrad._queues.network import QueueNetwork
from desgrad.plot._style import is_available

_MOST_FINDINGS, _MOST_PLOTTED, _MOST_INPUTS, _MOST_MEANS = 16, 12, 18, 300
_MEANINGS: dict[Any, dict[str, str]] = {
    QueueNetwork: {
        "sojourn": "The time from arriving to leaving, or for one lap, of those who are served.",
        "wait": "The time spent in queues by those who are served.",
        "loss": "The share of arrivals who are turned away or give up.",
        "number": "How many are present, in queues or in service.",
        "utilisation": "The share of the servers' time in which they are busy.",
        "throughput": "How many finish in a unit of time.",
    },
    ActivityNetwork: {
        "completion": "The time at which the last activity ends.",
        "criticality": "The chance that an activity is on the longest path, and so delays the end.",
    },
    FundsNetwork: {
        "survival": "The share of firms, or the chance of one firm, lasting to the end."
    },
}


def write(options: Namespace, subject: Subject) -> None:
    name, run = Path(subject.source).name, subject.outputs
    tables = part_tables(run, options.confidence, _MOST_MEANS) if isinstance(run, Run) else []
    notes = [each.text for each in heard_so_far() if not each.is_warning]
    body = [
        markup.text("h1", name),
        markup.text("p", _about(subject), "aside"),
        markup.section("Inputs", _inputs(options, subject)),
        markup.section("Findings", _findings(subject, tables, options.confidence)),
        markup.box("warnings", "Warnings", _warnings(subject)),
        markup.box("notes", "How the file was read", notes),
        markup.section("Scenarios", _scenarios(subject)),
        markup.section("The network", pictures.of_the_network(subject)),
        *(markup.section(f"Means by {x.kind}", _by_part(x, subject.model)) for x in tables),
        *_outputs(options, subject),
        markup.element("footer", [markup.text("p", _versions())]),
    ]
    with writing(options.report):
        page = markup.document(name, body)
        Path(options.report).write_text(page, encoding="utf-8", errors="backslashreplace")


def _about(subject: Subject) -> str:
    facts, run = [], subject.outputs
    if isinstance(subject.model, DescribedModel):
        facts.append(repr(subject.model).strip("<>"))
    facts.append(basis_in_words(subject.reported[0].estimate))
    if isinstance(run, Run):
        facts += [f"seed {run.seed}", f"{run.engine} engine", run.status]
    return "; ".join(facts) + "."


def _inputs(options: Namespace, subject: Subject) -> Iterator[str]:
    given: dict[str, Any] = settings_of(subject.model)
    for flag in ("until", "warmup_time", "warmup"):
        given |= {flag: x} if (x := getattr(options, flag, None)) is not None else {}
    given |= {flag: x for flag, x in flags_given(options).items() if flag != "column"}
    params = dict(getattr(subject.outputs, "params", {}))
    if first := next(filter(None, subject.comparison.contrasts), None):
        given |= {
            k: x
            for k, x in subject.comparison.changes.get(first.base, {}).items()
            if k not in params
        }
    # A few settings would be lost behind many parameters.
    inputs = (params | given if len(params) < _MOST_INPUTS else given | params).items()
    named = [(name, f"{x:.6g}" if isinstance(x, float) else str(x)) for name, x in inputs]
    yield markup.pairs(named[:_MOST_INPUTS])
    if others := named[_MOST_INPUTS:]:
        yield markup.folded(f"The other {len(others):,} inputs", [markup.pairs(others)])


def _findings(subject: Subject, tables: Sequence[PartTable], confidence: float) -> Iterator[str]:
    paragraphs, count = [], len(subject.reported)
    for each, contrast in subject.with_contrasts()[:_MOST_FINDINGS]:
        first, *others = findings_of(each, contrast, subject.comparison, 3 if count < 3 else 2)
        paragraphs.append(markup.element("p", [markup.text("b", first)]))
        paragraphs.append(markup.element("ul", (markup.text("li", x) for x in others)))
    paragraphs.append(markup.text("p", " ".join(findings_by_part(tables))))
    yield markup.element("div", paragraphs, "findings")
    notes = [
        f"A range in brackets is a {100 * confidence:g}% confidence interval. It allows for the "
        "randomness of the run, but not for errors in the model or its inputs."
    ]
    notes += [f"The other {count - _MOST_FINDINGS:,} results are below."] * (count > _MOST_FINDINGS)
    yield markup.text("p", " ".join([*notes, *remarks_of(subject.reported)]), "aside")


def _warnings(subject: Subject) -> list[str]:
    pairs = [(x.title, text) for x in subject.reported for text in x.estimate.warnings]
    for each, contrast in subject.with_contrasts():
        is_in_doubt_already = subject.comparison.trials and each.estimate.warnings
        for scenario, text in contrast.doubts if contrast and not is_in_doubt_already else ():
            pairs += [(f"{each.title} in “{scenario}”", text)] * (
                text not in each.estimate.warnings
            )
    return [each.text for each in heard_so_far() if each.is_warning] + said_once(pairs)


def _scenarios(subject: Subject) -> Iterator[str]:
    compared = [(each, contrast) for each, contrast in subject.with_contrasts() if contrast]
    if not compared:
        return
    names, rows = compared[0][1].names, []
    for each, contrast in compared:
        rows.append(row := [[phrase_for(each).removeprefix("the ")]])
        for name in names:
            estimate = contrast.estimates.get(name)
            cell = value_and_interval(estimate) if estimate else ["none"]
            row.append([*cell, change_in(each, contrast, name)])
    changes = subject.comparison.changes
    header = [
        [
            name,
            ", ".join(
                f"{k} = {x:.6g}" if isinstance(x, float) else f"{k} = {x}"
                for k, x in changes.get(name, {}).items()
            ),
        ]
        for name in names
    ]
    yield markup.table([[""], *header], rows)
    note = (
        "Each column is a run on the same random numbers, so the change from the first column is "
        "usually known better than the values themselves."
    )
    if subject.comparison.trials:
        note += (
            " These runs move the strongest inputs one at a time. They make no use of gradients, "
            "so the first column can differ a little from the findings."
        )
    yield markup.text("p", note, "aside")


def _by_part(table: PartTable, model: Any) -> Iterator[str]:
    rows = []
    for part in table.gravest_first():
        own = table.rows[part]
        rows.append(
            [[part], *(value_and_interval(own[x]) if x in own else [""] for x in table.measures)]
        )
    yield markup.table([[table.kind], *([x] for x in table.measures)], rows)
    notes = [_MEANINGS.get(type(model), {}).get(table.measures[0], "")] * (len(table.measures) == 1)
    notes += [f"These are the first {len(rows):,} of {table.count:,}."] * (len(rows) < table.count)
    doubts = [(name, text) for name, each in table.estimates() if each for text in each.warnings]
    yield markup.text("p", " ".join(notes), "aside")
    yield markup.box("warnings", "Warnings", said_once(doubts))


def _outputs(options: Namespace, subject: Subject) -> Iterator[str]:
    names = dict.fromkeys(each.output for each in subject.reported)
    for number, name in enumerate(names):
        own = [each.estimate for each in subject.reported if each.output == name]
        meaning = _MEANINGS.get(type(subject.model), {}).get(name, "")
        parts = [markup.text("p", meaning)]
        details = [markup.element("div", [in_flags(each._repr_html_())]) for each in own]
        if number < _MOST_PLOTTED:
            parts.append(
                markup.element("div", pictures.of_an_output(name, subject, options), "pictures")
            )
            details.append(
                markup.element("div", pictures.of_a_long_run(subject.outputs[name]), "pictures")
            )
            details = [markup.folded("The estimates in full, and how they were made", details)]
        yield markup.section(name, parts + details)


def _versions() -> str:
    versions = [f"desgrad {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{x} {importlib.metadata.version(x)}" for x in ("simpy", "numpy", "scipy")]
    missing = "" if is_available() else " Install matplotlib to add plots to this page."
    return f"Made with {', '.join(versions)}.{missing}"
