"""The plots of a report, each inside the page itself."""

import base64
import html
import io
import math
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from desgrad import plot
from desgrad._activities.network import ActivityNetwork, activities_of
from desgrad._analysis.estimate import Curve, labels_of, tangent_of
from desgrad._analysis.output import Output, evidence_of, timeline_of, values_of
from desgrad._analysis.statistic import FOR_VALUES
from desgrad._cli.drivers import has_elasticities
from desgrad._cli.loading import times_of
from desgrad._cli.notes import said_once
from desgrad._cli.page import markup
from desgrad._cli.page.subject import Subject
from desgrad._cli.report import Reported
from desgrad._errors import InputError
from desgrad._funds.network import FundsNetwork
from desgrad._process_state import ignoring
from desgrad._queues.network import QueueNetwork, day_of
from desgrad.plot._studies import contrast_of_scenarios
from desgrad.plot._style import is_available

_HALF, _WHOLE = (6.4, 3.6), (12, 5.4)
_MOST_DRAWN = 1001  # outputs of a plan; more activities make a blot
_MOST_BARS, _MOST_PERIODS = 12, 16
_FEWEST_A_DAY = 5  # observations; fewer are a day's results, and not its course
_CLOCK_STEPS = (15, 30, 60, 120, 180, 360, 720, 1440)  # as most models count in minutes


def of_the_network(subject: Subject) -> Iterator[str]:
    model, outputs = subject.model, subject.outputs
    if (
        isinstance(model, ActivityNetwork)
        and len(activities_of(model)) < len(outputs) <= _MOST_DRAWN
    ):
        yield _picture(partial(plot.activities, model, outputs), _WHOLE)  # type: ignore[arg-type]
    if isinstance(model, FundsNetwork) and len((estimate := subject.reported[0].estimate).gradient):
        yield _picture(partial(plot.funds, model, estimate), (12, 7))


def of_an_output(name: str, subject: Subject, options: Namespace) -> Iterator[str]:
    for each, contrast in subject.with_contrasts():
        if each.output == name:
            yield _tornado(each)
            if contrast and not subject.comparison.trials:
                size = 6.4, 1.9 + 0.5 * len(contrast.names)
                yield _picture(partial(contrast_of_scenarios, contrast), size)
    yield _picture(partial(plot.distribution, subject.outputs[name]))
    if is_available() and (curve := _profile(subject.outputs[name], subject, options)):
        doubts = [
            (f"the period {x}", text)
            for x, own in zip(labels_of(curve), curve, strict=True)
            for text in own.warnings
        ]
        caption = " ".join(f"Warning for {text}" for text in said_once(doubts))
        yield _picture(partial(plot.by_time, curve), caption=caption)


def of_a_long_run(output: Output) -> Iterator[str]:
    yield _picture(partial(plot.warmup, output))
    yield _picture(partial(plot.batches, output))


def _tornado(reported: Reported) -> str:
    """Plain gradients are in mixed units, and are drawn only for a log, which has no better."""
    estimate = reported.estimate
    is_relative = has_elasticities(estimate)
    if tangent_of(estimate).basis.has_trend or (tangent_of(estimate).params and not is_relative):
        return ""
    size = 6.4, max(1.6 + 0.28 * min(len(estimate.gradient), _MOST_BARS), _HALF[1])
    return _picture(partial(plot.tornado, estimate, elasticities=is_relative, top=_MOST_BARS), size)


def _profile(output: Output, subject: Subject, options: Namespace) -> Curve | None:
    """The mean in each period of the day, if the output has a day."""
    plain = values_of(output)
    try:
        times = (
            times_of(options)
            if getattr(options, "by_time", None)
            else _periods(plain, subject, options)
        )
        return plain.by_time(**times).mean(options.confidence) if times else None
    except InputError:
        return None


def _periods(output: Output, subject: Subject, options: Namespace) -> dict[str, Any] | None:
    sample = evidence_of(output, FOR_VALUES).sample
    day = getattr(options, "period", None)
    if not (day or sample.independent) and isinstance(subject.model, QueueNetwork):
        day = day_of(subject.model, tangent_of(subject.reported[0].estimate).params)
    if day:
        return {"every": _step(day), "period": day}
    if not sample.independent or len(sample) < _FEWEST_A_DAY * len(sample.shares):
        return None
    # A few replications run on for far longer than the rest.
    start, end = np.quantile(timeline_of(output).ends, [0, 0.99])
    if start == end:
        return None
    step = _step(end - start)
    return {"edges": step * np.arange(start // step, math.ceil(end / step) + 1)}


def _step(span: float) -> float:
    least = span / _MOST_PERIODS
    if _CLOCK_STEPS[0] / 1.5 < least <= _CLOCK_STEPS[-1]:
        return next(each for each in _CLOCK_STEPS if each >= least)
    unit = 10.0 ** math.floor(math.log10(least))
    return next(each * unit for each in (1, 2, 5, 10) if each * unit >= least)


def _picture(draw: Callable[..., Any], size: tuple[float, float] = _HALF, caption: str = "") -> str:
    """Nothing, if this result has no such plot."""
    if not is_available():
        return ""
    from matplotlib.figure import Figure

    figure, image = Figure(size, layout="constrained"), io.BytesIO()
    try:
        ax = draw(ax=figure.subplots())
    except InputError:
        return ""
    with ignoring(pattern="Glyph"):  # a name in a script that the font lacks is whole in the tables
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    data, title = base64.b64encode(image.getvalue()).decode(), html.escape(ax.get_title("left"))
    picture = f'<img alt="{title}" src="data:image/png;base64,{data}">'
    width = "half" if size[0] < 8 else "whole"
    return markup.element("figure", [picture, markup.text("figcaption", caption)], width)
