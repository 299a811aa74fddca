"""A replication's one observation as a function of one of its draws, all else held fixed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from desgrad._errors import ModelError
from desgrad._estimators.by_draw.probe import Change, Key, Probe
from desgrad._estimators.nominal import Nominal
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan
from desgrad._tags.rows import PATHWISE

NO_CANDIDATE = "the model makes no continuous draw from a stream"
_MOST_CANDIDATES = 8  # each costs a few short replays


class Unsuitable(ModelError):
    """This draw will not do. The message is a clause that says why."""


@dataclass
class Section:
    """By replication, with the draw at one uniform."""

    values: np.ndarray
    slopes: np.ndarray  # in the parameters
    steepness: np.ndarray  # in the draw
    x: np.ndarray  # NaN if the draw was not made
    uniforms: np.ndarray
    densities: np.ndarray
    branches: list[Any]  # how the comparisons went


def is_single(nominal: Nominal, output: str) -> bool | np.bool_:
    sample = nominal.outputs[output].base
    return sample.independent and sample.weights is None and (np.diff(sample.edges) == 1).all()


def candidates(nominal: Nominal) -> list[Key]:
    """The last and the first continuous draws of the first replications."""

    def keys(probe: Probe) -> list[Key]:
        return [draw.key for draw in probe.log if not draw.family.discrete]

    listed = max(Probe(nominal.model, nominal.short_plan(5), (), keys).found.values(), key=len)
    half = _MOST_CANDIDATES // 2
    return list(dict.fromkeys([*listed[::-1][:half], *listed[:half]]))


def section(
    model: Model,
    plan: Plan,
    output: str,
    keys: Key | Mapping[int, Key],
    uniforms: Sequence[float | None] | np.ndarray | float | None = None,
    also: Any = lambda probe, draw: None,
) -> tuple[Section, list[Any]]:
    """`also(probe, draw)` collects anything more that is wanted from each replication."""
    wanted = plan.replications
    each = np.broadcast_to(np.array(uniforms, object), len(wanted))
    changes = {
        replication: Change(keys if isinstance(keys, tuple) else keys[replication], None, uniform)
        for replication, uniform in zip(wanted, each, strict=True)
    }

    def collect(probe: Probe) -> tuple[Any, ...]:
        draw = next((d for d in probe.log if d.key == changes[probe.replication].key), None)
        if draw is not None and draw.family.discrete:
            raise Unsuitable("that draw is sometimes discrete")
        branches = hash(tuple((each.site, each.gap.real > 0) for each in probe.comparisons))
        if draw is None:
            return np.nan, np.nan, np.nan, branches, also(probe, None)
        density = draw.family.pdf(draw.x, *draw.values)
        return draw.x, draw.uniform, density, branches, also(probe, draw)

    probe = Probe(model, plan, [PATHWISE], collect, changes)
    record = probe.recording.records.get(output)
    if record is None or record.units.tolist() != list(wanted):
        raise Unsuitable("the number of observations depends on the draw")
    slopes = record.slopes.get(PATHWISE, np.zeros((len(wanted), len(model.names) + 1)))
    x, used, densities, branches, more = zip(*probe.found.values(), strict=True)
    drawn = np.array(x), np.array(used), np.array(densities)
    return Section(record.values, slopes[:, :-1], slopes[:, -1], *drawn, list(branches)), list(more)
