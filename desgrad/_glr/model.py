"""A model written as φ(g(u, θ)), for the generalised likelihood ratio method."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from desgrad._analysis.phantoms import unbalanced
from desgrad._analysis.store import Store
from desgrad._engines.arrays import ArrayEngine
from desgrad._engines.findings import Fault, Finding
from desgrad._engines.structure import DescribedModel, Structure, refuse_endless
from desgrad._engines.workers import Workers
from desgrad._errors import (
    InputError,
    ModelError,
    finite_number,
    positive_number,
    unknown_name,
    whole_number,
)
from desgrad._glr.dual import Dual, NotSmooth
from desgrad._glr.field import Field, Unusable
from desgrad._glr.outcomes import Block, Face, Outcome, outcomes_of, store_from
from desgrad._glr.stopping import Recursion, Uniforms
from desgrad._simulation.environment import Environment
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan

_IN_A_BLOCK, _PILOT, _MOST_TRIED, _MOST_BLENDED = 20_000, 2000, 200, 6


class GLR(DescribedModel):
    """A model of the form `phi(g(u, **params))`, for a smooth `g` and a `phi` that may jump.

    Run it with `replicate`. The generalised likelihood ratio method gives its unbiased gradients.

    Args:
        g: `g(u, **params)` gives a number or a list. Write it with NumPy's functions, as for one
            sample; all samples go through it together.
        phi: `phi(x)` gives an output or a dict of them, from an array with a row for each
            component of g and a column for each sample. An output given as (numerator,
            denominator) is the ratio of their means. It may also name parameters, in which it
            must be continuous. Without it the output is g, and has an unbiased density.
        inputs: how many independent inputs u holds.
        parameters: the values of the parameters to differentiate in, by name.
        distribution: "uniform" on (0, 1) or standard "normal", or a list with one for each input.
        along: the inputs that carry the derivative, as many as g has components; the others are
            conditioned on. Several lists give the combination with the least variance. By
            default, up to six valid lists are found and combined.
    """

    def __init__(
        self,
        g: Callable[..., Any],
        phi: Callable[..., Any] | None = None,
        *,
        inputs: int,
        parameters: Mapping[str, float],
        distribution: str | Sequence[str] = "uniform",
        along: Sequence[int] | Sequence[Sequence[int]] | None = None,
    ) -> None:
        count = whole_number("inputs", inputs, 1)
        kinds = [distribution] * count if isinstance(distribution, str) else list(distribution)
        if len(kinds) != count:
            raise InputError(f"distribution lists {len(kinds)} inputs, but there are {count}.")
        lists: Any = along if along is None or np.ndim(along[0]) else [along]
        if lists and not all(set(own) <= set(range(count)) for own in lists):
            raise InputError(f"along must list inputs from 0 to {count - 1}, but it is {along!r}.")
        self._g, self._is_normal = g, [_is_normal(kind) for kind in kinds]
        self._along = lists and [tuple(map(int, own)) for own in lists]
        self._recursion: Recursion | None = None
        self._finish(phi, parameters)

    @classmethod
    def until_stopped(
        cls,
        g: Callable[..., Any],
        advance: Callable[..., tuple[Any, Any]],
        phi: Callable[..., Any],
        *,
        start: float | Sequence[float],
        parameters: Mapping[str, float],
        given: int = 0,
        distribution: str = "uniform",
        horizon: float = 10,
    ) -> GLR:
        """Make a model of a Markov chain that takes one input a step, until it stops.

        Args:
            g: `g(u, step, given, **params)` is the smooth increment of step 1, 2, ...
            advance: `advance(state, increment)` gives the next state and whether it stops.
            phi: `phi(state, steps, given)` gives the outputs at the end.
            start: the first state, which is a number or a list of them.
            parameters: the values of the parameters to differentiate in, by name.
            given: how many uniforms are drawn at the start, and conditioned on.
            distribution: that of each step's input, "uniform" on (0, 1) or standard "normal".
            horizon: surface terms are taken at this many steps, and at later ones by chance. A
                larger one takes longer and gives less noise, and none adds a bias.
        """
        model = cls.__new__(cls)
        count, usual = whole_number("given", given, 0), positive_number("horizon", horizon)
        model._recursion = Recursion(g, advance, start, count, _is_normal(distribution), usual)
        model._finish(phi, parameters)
        return model

    def _finish(self, phi: Callable[..., Any] | None, parameters: Mapping[str, float]) -> None:
        self.parameters = {name: finite_number(name, x) for name, x in parameters.items()}
        self._phi = phi
        named = list(inspect.signature(phi).parameters.values())[1:] if phi else []
        takes_all = any(each.kind is each.VAR_KEYWORD for each in named)
        self._in_phi = [n for n in parameters if takes_all or n in (each.name for each in named)]
        random = np.random.default_rng(0)
        trial = self._plain(lambda name, start, count: random.random((count, 3)), self.parameters)
        self._outputs = list(trial)

    def __repr__(self) -> str:
        return f"<GLR model of {', '.join(self._outputs)}>"

    def __call__(self, env: Environment, /, **params: float) -> None:
        """One replication, without derivatives, so that finite differences can check the rest."""

        def uniforms(name: str, start: int, count: int) -> np.ndarray:
            return np.reshape(env.stream(name).random(count), (count, 1))

        values = {name: each.real for name, each in {**self.parameters, **params}.items()}
        for name, outcome in self._plain(uniforms, values).items():
            if outcome.weights is None:
                env.observe(name, float(outcome.values[0]))
            else:  # a level, held for as long as its denominator
                clock = Environment()
                clock.level(name, float(outcome.values[0]))
                clock.run(float(outcome.weights[0]))

    def _plain(self, uniforms: Uniforms, params: Mapping[str, float]) -> dict[str, Outcome]:
        if self._recursion is not None:
            ends = self._recursion.run(uniforms, params, with_weights=False)[0]
            return self._outcomes(params, *ends, count=len(ends[1]))
        return self._outcomes(params, Field(self._g, params, (), ()).values(self._inputs(uniforms)))

    def _inputs(self, uniforms: Uniforms) -> np.ndarray:
        drawn = np.array(uniforms("inputs", 0, len(self._is_normal)), order="C")
        drawn[self._is_normal] = ndtri(drawn[self._is_normal])
        return drawn

    def _outcomes(
        self, params: Mapping[str, float], *x: np.ndarray, count: int = 0
    ) -> dict[str, Outcome]:
        if self._phi is None and len(x[0]) > 1:
            raise InputError(
                f"g has {len(x[0])} components. Give a phi that makes outputs of them."
            )
        tagged = {name: Dual(params[name], {name: 1.0}) for name in self._in_phi}
        try:
            result = x[0][0] if self._phi is None else self._phi(*x, **tagged)
        except NotSmooth as error:
            raise ModelError(
                f"phi must be continuous in the parameters that it names: {error}."
            ) from None
        return outcomes_of(result, list(params), count or x[0].shape[1])

    def _structure(self) -> Structure:
        engine = ArrayEngine(("auto", "glr"), self._run_on_arrays)
        known = self._outputs, engine, self._refuse, self._finding, {"replications": 100_000}
        return Structure(*known, usual_replications=2000, own_methods=("glr",))

    def _refuse(self, model: Model, plan: Plan, method: str) -> None:
        refuse_endless(plan, "A GLR model", "its last input")
        if method not in ("auto", "glr", "fd"):
            raise InputError(f"A GLR model takes method='glr' or 'fd', not {method!r}.")

    def _finding(self, model: Model, plan: Plan, lane: int, output: str, parameter: str) -> Finding:
        return Finding(Fault.JUMPS, "phi may jump")

    def _run_on_arrays(self, model: Model, plan: Plan, method: str, workers: Workers) -> Store:
        wanted, params, seed = plan.replications, model.params, plan.seed
        tasks = [each.replications for each in plan.shares(_IN_A_BLOCK)]
        try:
            with np.errstate(all="ignore"):
                fields = [] if self._recursion else self._usable_fields(params, seed)
            blocks = workers.first_pass(partial(self._block, fields, params, seed), tasks)
        except (Unusable, NotSmooth) as error:
            raise ModelError(
                f"GLR does not apply: {error}. Choose other inputs with along=, or write g so that "
                "it is smooth and one-to-one in them."
            ) from None
        lists = " and ".join(str(list(field.along)) for field in fields)
        reason = f"along the inputs {lists}" if fields else "along each step's input"
        return store_from(model.names, wanted.start, blocks, reason, shifts=self._phi is None)

    def _usable_fields(self, params: Mapping[str, float], seed: int) -> list[Field]:
        # Not on the run's own samples, so that the choice cannot bias the result.
        inputs = self._inputs(partial(_uniforms, seed, range(2**40, 2**40 + _PILOT)))
        fields, errors = [], []
        for along in self._along or itertools.islice(self._lists(inputs, params), _MOST_TRIED):
            field = Field(self._g, params, along, self._is_normal, shifts=self._phi is None)
            try:
                weights = field.interior(inputs) + sum(flux for _, flux in field.faces(inputs))
                if unbalanced(weights):
                    raise Unusable("the weights do not balance, so g or its Jacobian is singular")
                fields.append(field)
            except (Unusable, NotSmooth) as error:
                if self._along:
                    raise
                errors.append(error)
            if len(fields) == _MOST_BLENDED and not self._along:
                break
        if not fields:
            raise errors[0]
        return fields

    def _lists(self, inputs: np.ndarray, params: Mapping[str, float]) -> Iterator[tuple[int, ...]]:
        components = len(Field(self._g, params, (), ()).values(inputs[:, :2]))
        for size in range(min(components, len(inputs)), 0, -1):
            yield from itertools.combinations(range(len(inputs)), size)

    def _block(
        self, fields: Sequence[Field], params: Mapping[str, float], seed: int, wanted: range
    ) -> Block:
        uniforms, count = partial(_uniforms, seed, wanted), len(wanted)
        with np.errstate(all="ignore"):
            if self._recursion is not None:
                ends, owners, weights = self._recursion.run(uniforms, params)
                own = self._outcomes(params, *(each[..., :count] for each in ends), count=count)
                faces = []
                if extra := len(owners) - count:
                    outcomes = self._outcomes(
                        params, *(each[..., count:] for each in ends), count=extra
                    )
                    faces.append(Face(wanted.start + owners[count:], outcomes, weights[count:]))
                return Block(own, [(weights[:count], faces)])
            inputs, owners = self._inputs(uniforms), np.array(wanted)

            def outcomes_at(point: np.ndarray) -> dict[str, Outcome]:
                return self._outcomes(params, fields[0].values(point))

            def faces_of(field: Field) -> list[Face]:
                return [Face(owners, outcomes_at(at), flux) for at, flux in field.faces(inputs)]

            return Block(outcomes_at(inputs), [(x.interior(inputs), faces_of(x)) for x in fields])


def _uniforms(seed: int, wanted: range, name: str, start: int, count: int) -> np.ndarray:
    from desgrad._random.philox import uniform_rows

    return uniform_rows(seed, name, wanted, count, start).T


def _is_normal(kind: str) -> bool:
    if kind not in ("uniform", "normal"):
        raise unknown_name("distribution of inputs", kind, ("uniform", "normal"))
    return kind == "normal"
