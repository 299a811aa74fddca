"""A statistic with its gradient, their intervals, and how far to trust them."""

import html
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partialmethod
from numbers import Real
from typing import Any, overload

import numpy as np
import pandas as pd

from desgrad._analysis import sensitivity
from desgrad._analysis.assess import Basis, assess
from desgrad._analysis.cautions import announce
from desgrad._analysis.delta import Direct, linearised
from desgrad._analysis.linear import Linear
from desgrad._analysis.tables import aligned, interval_cells, plus_minus, wrapped
from desgrad._errors import InputError, whole_number

_MOST_TO_PRINT, _LARGEST_PRINTED = 40, 15
_MOST_IN_A_CURVE, _MOST_POINTS_NAMED = 4, 6  # gradients beside its values; points in a warning
_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class Estimate:
    """A statistic of an output, with its gradient and their intervals. It is not built directly.

    `Output.mean()` gives one, as do the other statistics and `combine`.

    Estimates can be added, subtracted, multiplied and divided, by each other and by numbers. That
    allows for the random numbers that they share, as in one run or in `dg.scenarios`.

    Attributes:
        value, stderr, ci: the statistic, its standard error and its interval `(low, high)`.
        gradient, gradient_stderr: Series by parameter name.
        gradient_ci: a DataFrame with columns `low` and `high`.
        method, reason: Series that name each gradient's estimator and say why it was chosen.
        confidence: the level of all the intervals.
        warnings: a list of reasons to doubt it, which is empty when all is well.
        warmup, batches, effective_sample_size: observations deleted, batches formed, and the
            number of independent observations that would give the same standard error.
        bandwidth: Series of kernel half-widths, empty where no kernel was used.
    """

    _is_probability = False
    _notes: tuple[str, ...] = ()
    __array_ufunc__ = None  # so that NumPy's numbers leave arithmetic to us

    def __init__(
        self,
        title: str,
        linear: Linear,
        basis: Basis,
        confidence: float,
        method: pd.Series,
        reason: pd.Series,
        params: Mapping[str, float],
        limits: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        names = method.index
        self._title, self._linear, self._basis = title, replace(linear, bound=None), basis
        self._params, self._is_probability = dict(params), limits == (0, 1)
        self._labels = ["value", *(f"d/d {name}" for name in names)]
        self._assessment = found = assess(linear, basis, confidence, self._labels, limits)
        estimates = np.where(np.isfinite(linear.estimates), linear.estimates, np.nan)

        self.confidence = confidence
        self.value = float(estimates[0])
        self.stderr = float(found.stderr[0])
        self.ci = (float(found.low[0]), float(found.high[0]))
        self.gradient = pd.Series(estimates[1:], names, name="gradient")
        self.gradient_stderr = pd.Series(found.stderr[1:], names, name="stderr")
        self.gradient_ci = pd.DataFrame({"low": found.low[1:], "high": found.high[1:]}, names)
        self.method, self.reason = method, reason
        self.warnings = list(dict.fromkeys(found.warnings + linear.warnings))
        self.warmup, self.batches = basis.warmup, found.batches
        self.effective_sample_size = (
            (linear.deviation / self.stderr) ** 2 if self.stderr else math.nan
        )
        self.bandwidth = pd.Series(linear.bandwidths, ["value", *names], name="bandwidth").dropna()

    def to_frame(self) -> pd.DataFrame:
        """Give a table with one row for the value and one for each derivative.

        The columns are `estimate`, `stderr`, `low`, `high` and `method`.
        """
        return pd.DataFrame(
            {
                "estimate": [self.value, *self.gradient],
                "stderr": self._assessment.stderr,
                "low": self._assessment.low,
                "high": self._assessment.high,
                "method": ["", *self.method],
            },
            pd.Index(self._labels, name="quantity"),
        )

    def ranked(self, top: int | None = None) -> pd.DataFrame:
        """Give a table of the parameters, from the largest absolute gradient to the smallest.

        The columns are `gradient`, `stderr`, `low` and `high`.

        Args:
            top: how many parameters to keep; all of them if None.
        """
        table = pd.concat([self.gradient, self.gradient_stderr, self.gradient_ci], axis=1)
        ordered = table.sort_values("gradient", key=abs, ascending=False, kind="stable")
        return ordered if top is None else ordered.head(whole_number("top", top, 1))

    def elasticities(self) -> pd.DataFrame:
        """Give a table of the percent change in the value for one percent in each parameter.

        The columns are `elasticity` (gradient × parameter / value), `stderr`, `low` and `high`.
        """
        return sensitivity.elasticities(tangent_of(self))

    def what_if(
        self,
        to: Mapping[str, float] | None = None,
        *,
        by: Mapping[str, float] | None = None,
        times: Mapping[str, float] | None = None,
    ) -> sensitivity.WhatIf:
        """Predict the value at other parameter values, with no further run.

        It is value + gradient × move, so its interval covers the noise and leaves out curvature.
        The result has `value`, `stderr`, `ci`, `change`, `change_stderr`, `change_ci` and
        `warnings`.

        Args:
            to: new values, by parameter name.
            by: amounts to add, by parameter name.
            times: factors to multiply by, by parameter name.

        >>> run["sojourn"].mean().what_if(times={"service_mean": 0.95})
        """
        return sensitivity.what_if(tangent_of(self), to=to, by=by, times=times)

    def input_uncertainty(
        self, stderr: Mapping[str, float] | None = None, *, covariance: pd.DataFrame | None = None
    ) -> sensitivity.InputUncertainty:
        """Widen the interval for the errors of parameters that were fitted to data.

        By the delta method the variance grows by gradient' × covariance × gradient, which holds
        while the statistic is nearly linear over those errors. The result has `value`, `stderr`,
        `ci`, `warnings`, and `shares` of the variance.

        Args:
            stderr: the standard errors of independent fits, by parameter name.
            covariance: in place of `stderr`, a DataFrame with parameter names on both axes.
        """
        return sensitivity.input_uncertainty(tangent_of(self), stderr, covariance)

    def _arithmetic(self, other: Any, sign: str, order: int = 1) -> "Estimate":
        if not isinstance(other, Estimate | Real):
            return NotImplemented
        operands: list[Any] = [self, other][::order]
        words = [f"({x._title})" if isinstance(x, Estimate) else f"{x:g}" for x in operands]
        if sign == "/" and not getattr(operands[1], "value", operands[1]):
            raise InputError(
                f"{words[1]} is zero, so nothing can be divided by it. Subtract instead."
            )

        def function(*values: float) -> float:
            return _OPERATIONS[sign](*(*values, other)[:2][::order])

        estimates = [x for x in (self, other) if isinstance(x, Estimate)]
        known = [warning for each in estimates for warning in each.warnings]
        return announced(
            combined(function, estimates, self.confidence, f" {sign} ".join(words)), known
        )

    __add__ = partialmethod(_arithmetic, sign="+")
    __radd__ = partialmethod(_arithmetic, sign="+", order=-1)
    __sub__ = partialmethod(_arithmetic, sign="-")
    __rsub__ = partialmethod(_arithmetic, sign="-", order=-1)
    __mul__ = partialmethod(_arithmetic, sign="*")
    __rmul__ = partialmethod(_arithmetic, sign="*", order=-1)
    __truediv__ = partialmethod(_arithmetic, sign="/")
    __rtruediv__ = partialmethod(_arithmetic, sign="/", order=-1)
    __neg__ = partialmethod(_arithmetic, -1, "*", -1)

    def __str__(self) -> str:
        return as_text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        header, *body = cells_of(self)
        rows = [
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
            for tag, cells in [("th", header), *(("td", cells) for cells in body)]
        ]
        notes = "".join(f"<div>{html.escape(note)}</div>" for note in notes_of(self))
        return f"<b>{html.escape(self._title)}</b><table>{''.join(rows)}</table>{notes}"


def tangent_of(estimate: Estimate) -> sensitivity.Tangent:
    """What the rest of the package may know of an estimate, beyond its public members."""
    e = estimate
    inner = e._linear, e._basis, e.confidence, e._assessment, e._params, e._is_probability
    return sensitivity.Tangent(e._title, e.gradient.index, *inner, e.warnings)


def announced(estimate: Estimate, known: Sequence[str] = ()) -> Estimate:
    """A program that reads only `.gradient` must see the warnings too."""
    announce(estimate._title, estimate.warnings, known)
    return estimate


def add_note(estimate: Estimate, note: str) -> None:
    estimate._notes += (note,)


def added_notes(estimate: Estimate) -> tuple[str, ...]:
    return estimate._notes


def combined(
    function: Callable[..., float],
    estimates: Sequence[Estimate],
    confidence: float,
    title: str,
    direct: Direct | None = None,
    limits: tuple[float, float] = (-math.inf, math.inf),
) -> Estimate:
    linear, basis = linearised(function, [tangent_of(each) for each in estimates], direct)
    rows = zip(*(each.method for each in estimates), strict=True)
    names = estimates[0].method.index
    method = pd.Series(["+".join(dict.fromkeys(row)) for row in rows], names, names.dtype)
    # Estimates from runs at different values have no one point that a what-if could start from.
    first, *others = (each._params for each in estimates)
    params = {k: at for k, at in first.items() if all(o.get(k, at) == at for o in others)}
    return Estimate(
        title, linear, basis, confidence, method, method.map(lambda _: ""), params, limits
    )


def absent_like(model: Estimate, why: str) -> Estimate:
    """An estimate of NaN with the same parameters, for a point of a curve that has none."""
    linear = replace(model._linear, estimates=np.full(len(model._labels), np.nan), warnings=[])
    basis = replace(model._basis, has_trend="no steady state" in why)
    blank = model.method.map(lambda _: "")
    absent = Estimate(model._title, linear, basis, model.confidence, blank, blank, {})
    absent.warnings = [why]
    return absent


def absent_if_drifting(estimate: Estimate) -> Estimate:
    return absent_like(estimate, estimate.warnings[0]) if estimate._basis.has_trend else estimate


def as_text(estimate: Estimate, every_gradient: bool = False) -> str:
    lines = ["  " + line for line in aligned(cells_of(estimate, every_gradient), right=(1, 2, 3))]
    return "\n".join([estimate._title, *lines, *wrapped(notes_of(estimate, every_gradient))])


def cells_of(estimate: Estimate, every_gradient: bool = False) -> list[list[str]]:
    rows = [["", "estimate", "stderr", f"{100 * estimate.confidence:g}% interval", "method"]]
    table = estimate.to_frame()
    if len(estimate.gradient) > _MOST_TO_PRINT and not every_gradient:
        largest = estimate.gradient.index.get_indexer(estimate.ranked(_LARGEST_PRINTED).index)
        table = table.iloc[[0, *(largest + 1)]]
    for label, *numbers, method in table.itertuples():
        if estimate._basis.has_trend or math.isnan(numbers[0]):
            cause = "no steady state" if estimate._basis.has_trend else "undefined"
            rows.append([label, cause, "", "", method])
        else:
            rows.append([label, *interval_cells(*numbers), method])
    return rows


def value_cells(estimate: Estimate) -> list[str]:
    """The value and its interval, as they are printed."""
    _, value, _, interval, _ = cells_of(estimate)[1]
    return [value, interval]


def basis_in_words(estimate: Estimate) -> str:
    basis = estimate._basis
    facts = [f"{basis.size:,} {basis.size_unit[:-1] if basis.size == 1 else basis.size_unit}"]
    if not basis.independent:
        facts += [f"{estimate.warmup:,} deleted as warm-up", f"{estimate.batches} batches"]
        facts += [f"{basis.cycles:,} regenerative cycles"] if basis.cycles else []
        if 0 < estimate.effective_sample_size < math.inf:
            facts.append(f"effective sample size {estimate.effective_sample_size:,.0f}")
    if len(estimate.bandwidth):
        ends = dict.fromkeys(
            f"{x:.3g}" for x in (estimate.bandwidth.min(), estimate.bandwidth.max())
        )
        facts.append("bandwidth " + " to ".join(ends))
    return ", ".join(facts)


def notes_of(estimate: Estimate, every_gradient: bool = False) -> list[str]:
    notes = [basis_in_words(estimate)]
    if len(estimate.gradient) > _MOST_TO_PRINT and not every_gradient:
        notes.append(
            f"These are the {_LARGEST_PRINTED} largest of {len(estimate.gradient):,} gradients; "
            "ranked() or --csv gives them all."
        )
    groups: dict[tuple[str, str], list[str]] = {}
    for name, method, reason in zip(
        estimate.method.index, estimate.method, estimate.reason, strict=True
    ):
        if reason:
            groups.setdefault((method, reason), []).append(name)
    for (method, reason), names in groups.items():
        whom = "" if len(names) == len(estimate.method) else " for " + ", ".join(names[:5])
        notes.append(f"{method}{whom}{', ...' * bool(whom and names[5:])}: {reason}")
    return [*notes, *estimate._notes] + [f"Warning: {warning}" for warning in estimate.warnings]


@dataclass(frozen=True)
class Axis:
    """What the points of a curve are, if they are no thresholds."""

    name: str
    output: str
    ends: Sequence[float] | None = None  # of periods, whose points are their starts


class Curve(Sequence[Estimate]):
    """A sequence of estimates at several thresholds, times or values of a parameter.

    A statistic gives one for a list of thresholds, after `Output.by_time`, and in a `sweep`. Each
    interval holds for its own point only. A point with no estimate, such as an overloaded one, has
    NaN and a warning.

    Args:
        points: where the estimates are, in their order.
        estimates: an `Estimate` for each point.
        axis: set by desgrad where the points are times or values of a parameter.

    Attributes:
        value: a Series of the values, by point.
        gradient: a DataFrame with a row for each point and a column for each parameter.
        warnings: those of all the estimates, each once.
    """

    _axis: Axis | None = None

    def __init__(
        self, points: Sequence[Any], estimates: Sequence[Estimate], axis: Axis | None = None
    ) -> None:
        self._estimates, self._axis = list(estimates), axis
        index = pd.Index(points, name="at")
        self.value = pd.Series([each.value for each in estimates], index, name="value")
        self.gradient = pd.DataFrame([each.gradient for each in estimates], index)
        self.warnings = list(dict.fromkeys(w for each in estimates for w in each.warnings))
        for at, text in enumerate(self.warnings if axis else ()):
            where = [
                x for x, each in zip(labels_of(self), self, strict=True) if text in each.warnings
            ]
            where[_MOST_POINTS_NAMED:] = ["..."] * (len(where) > _MOST_POINTS_NAMED)
            if axis and not all(text in each.warnings for each in self):
                self.warnings[at] = f"At {axis.name} {', '.join(where)}: {text}"

    @overload
    def __getitem__(self, position: int) -> Estimate: ...
    @overload
    def __getitem__(self, position: slice) -> list[Estimate]: ...
    def __getitem__(self, position: Any) -> Any:
        return self._estimates[position]

    def __len__(self) -> int:
        return len(self._estimates)

    def to_frame(self) -> pd.DataFrame:
        """Give the table of `Estimate.to_frame` at every point, indexed by point and quantity."""
        return pd.concat([each.to_frame() for each in self], keys=self.value.index, names=["at"])

    def __str__(self) -> str:
        if self._axis is None:
            return "\n\n".join(map(str, self))
        names = list(self.gradient.columns)
        names.sort(key=lambda name: name != self._axis.name)  # type: ignore[union-attr]
        shown = names[:_MOST_IN_A_CURVE]
        interval = f"{100 * self[0].confidence:g}% interval"
        rows = [[self._axis.name, "estimate", interval, *(f"d/d {x}" for x in shown)]]
        for label, each in zip(labels_of(self), self, strict=True):
            slopes = (plus_minus(each.gradient[x], *each.gradient_ci.loc[x]) for x in shown)
            rows.append([label, *value_cells(each), *slopes])
        notes = [f"to_frame() gives all {len(names):,} gradients."] * (len(names) > len(shown))
        lines = ["  " + line for line in aligned(rows, right=range(1, len(rows[0])))]
        return "\n".join(
            [f"{title_of(self)}, by {self._axis.name}", *lines, *wrapped(notes, self.warnings)]
        )

    __repr__ = __str__

    def _repr_html_(self) -> str:
        if self._axis is not None:
            return f"<pre>{html.escape(str(self))}</pre>"
        return "".join(each._repr_html_() for each in self)


def axis_of(curve: Curve) -> Axis | None:
    return curve._axis


def labels_of(curve: Curve) -> list[str]:
    points = [f"{x:g}" if isinstance(x, Real) else str(x) for x in curve.value.index]
    ends = curve._axis and curve._axis.ends
    return [f"{x} to {end:g}" for x, end in zip(points, ends, strict=True)] if ends else points


def title_of(curve: Curve) -> str:
    """That of its statistic, with no period in it."""
    title = curve[0]._title
    return re.sub(r" from \S+ to [^\s)]+", "", title) if curve._axis and curve._axis.ends else title
