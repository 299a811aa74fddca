"""An activity network at given parameters, on arrays with a row for each replication."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from desgrad._activities import kernel
from desgrad._activities.description import Activity
from desgrad._activities.durations import Durations
from desgrad._activities.links import Link
from desgrad._random.forms import Form
from desgrad._random.philox import first_uniforms, stream_keys

_SCALAR_FORMS = ("erlang", "weibull")  # whose shape cannot be an array


class Critical(NamedTuple):
    """An entry for each activity on a longest path, in each replication."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray  # the derivative of the completion time in the duration
    ties: np.ndarray  # where the longest paths disagree on it


@dataclass(frozen=True)
class _Group:
    """The activities that share a form."""

    form: Form
    columns: np.ndarray
    keys: np.ndarray
    numbers: np.ndarray  # by the form's key, and then by activity
    parameters: np.ndarray  # the number of each of those parameters, or -1


class Simulator:
    def __init__(
        self,
        ordered: Sequence[Activity],
        durations: Durations,
        params: Mapping[str, float],
        seed: int,
    ) -> None:
        column = {activity.name: at for at, activity in enumerate(ordered)}
        self._links = _packed(ordered, column)
        # A path can enter or leave these other than end to end.
        special = [(at, link) for at, each in enumerate(ordered) for link in each.special_links]
        self._overlapped = {column[link.name] for _, link in special if link.leaves_at != 1}
        self._overlapped |= {at for at, link in special if link.enters_at}
        self.size, self.width = len(ordered), len(params)

        number = {name: j for j, name in enumerate(params)}
        self._mean_parameter = np.array([number.get(each.name, -1) for each in ordered])
        self._means = np.array([params.get(each.name, 1.0) for each in ordered])
        self._by_means = durations.by_means
        members: dict[tuple, list[Activity]] = {}
        for each in ordered:
            shape = each.numbers[0] if each.form.name in _SCALAR_FORMS else None
            members.setdefault((each.form.name, each.form.keys, shape), []).append(each)
        self._groups = [
            _Group(
                own[0].form,
                np.array([column[each.name] for each in own]),
                stream_keys(seed, [each.name for each in own]),
                np.array([durations.numbers(each, params) for each in own]).T,
                np.array(
                    [[number.get(n or "", -1) for n in durations.names(each)] for each in own]
                ).T,
            )
            for own in members.values()
        ]
        self._group_of, self._place = np.empty((2, self.size), int)
        for at, group in enumerate(self._groups):
            self._group_of[group.columns] = at
            self._place[group.columns] = np.arange(len(group.columns))

    def draw(self, replications: range) -> np.ndarray:
        durations = np.empty((len(replications), self.size))
        for group in self._groups:
            uniforms = first_uniforms(group.keys, replications.start, len(replications))
            drawn = group.form.quantiles(uniforms, *self._numbers(group, slice(None)))
            if len(self._groups) == 1:
                return drawn
            durations[:, group.columns] = drawn
        return durations

    def ends(self, durations: np.ndarray) -> np.ndarray:
        return kernel.forward(*self._links, durations)

    def critical(self, durations: np.ndarray, ends: np.ndarray) -> Critical:
        return Critical(*kernel.backward(*self._links, durations, ends))

    def flags(self, count: int, critical: Critical) -> np.ndarray:
        flags = np.zeros((count, self.size), bool)
        flags[critical.rows, critical.columns] = True
        return flags

    def slopes(
        self, durations: np.ndarray, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray
    ) -> sparse.coo_array:
        """By replication and parameter, the derivative of Σ weight × duration."""
        times, parts = durations[rows, columns], []
        if self._by_means:
            parts.append(
                (rows, self._mean_parameter[columns], weights * times / self._means[columns])
            )
        for at, group in enumerate(() if self._by_means else self._groups):
            own = np.flatnonzero(self._group_of[columns] == at)
            places = self._place[columns[own]]
            for key, parameters in enumerate(group.parameters):
                if parameters.max() >= 0:
                    slopes, _ = group.form.sensitivities(
                        key, times[own], *self._numbers(group, places)
                    )
                    parts.append((rows[own], parameters[places], weights[own] * slopes))
        where, parameter, slope = map(np.concatenate, zip(*parts or [(rows[:0],) * 3], strict=True))
        kept = parameter >= 0
        shape = (len(durations), self.width)
        return sparse.coo_array((slope[kept], (where[kept], parameter[kept])), shape)

    def values(self, output: int, replications: range) -> np.ndarray:
        ends = self.ends(durations := self.draw(replications))
        if not output:
            return ends[:, -1].copy()
        return self.flags(len(ends), self.critical(durations, ends))[:, output - 1].astype(float)

    def is_random(self, column: int | None = None) -> bool:
        groups = self._groups if column is None else [self._groups[self._group_of[column]]]
        return any(group.form.family is not None for group in groups)

    def has_threshold(self, column: int) -> bool:
        """Whether it is random, and every path through it grows by just as much as it does."""
        return self.is_random(column) and column not in self._overlapped

    def criticality_slopes(self, column: int, replications: range) -> sparse.coo_array:
        """The derivative of P(critical | the other durations), which is smooth.

        The activity is critical once its duration passes a threshold, so the derivative is the
        density there times the rate at which its path gains on the longest path without it.
        """
        durations = self.draw(replications)
        durations[:, column] = 0.0
        without = self.ends(durations)
        losing = self.critical(durations, without)
        durations[:, column] = ample = 2 * without[:, -1] + 1
        through = self.ends(durations)
        gaining = self.critical(durations, through)
        durations[:, column] = threshold = without[:, -1] - (through[:, -1] - ample)
        group = self._groups[self._group_of[column]]
        assert group.form.family is not None and group.form.family.pdf is not None
        arguments = group.form.arguments(*self._numbers(group, self._place[column]))
        density = np.zeros(len(durations))
        open_ = threshold > 1e-9 * ample
        density[open_] = [group.form.family.pdf(x, *arguments) for x in threshold[open_].tolist()]
        rows, columns, shares, _ = map(np.concatenate, zip(gaining, losing, strict=True))
        shares[len(gaining[0]) :] *= -1
        kept = density[rows] > 0
        return self.slopes(durations, rows[kept], columns[kept], (shares * density[rows])[kept])

    def _numbers(self, group: _Group, places: np.ndarray | slice | int) -> list[np.ndarray]:
        numbers = list(group.numbers[:, places])
        if group.form.name in _SCALAR_FORMS and group.parameters[0].max() < 0:
            numbers[0] = float(group.numbers[0, 0])
        return numbers


def _packed(
    ordered: Sequence[Activity], column: Mapping[str, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The kernel's `starts`, `links` and `shapes`. A plain plan needs no `Link` objects."""
    before = [[x.name for x in each.special_links] or each.predecessors for each in ordered]
    followed = {name for each in ordered if not each.special_links for name in each.predecessors}
    followed |= {x.name for each in ordered for x in each.special_links if x.is_in_series}
    before.append([name for name in column if name not in followed])
    shapes = None
    if any(each.special_links for each in ordered):
        links = [*(link for each in ordered for link in each.links), *map(Link, before[-1])]
        shapes = np.array([(x.leaves_at, x.enters_at, x.lag) for x in links], float)
    sources = np.array([column[name] for own in before for name in own], np.uint32)
    return np.cumsum([0, *map(len, before)]), sources, shapes
