"""Distributions of times as files name them, such as a gamma by its mean and sd."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from desgrad._errors import InputError, unknown_name
from desgrad._random import continuous as laws
from desgrad._random.distribution import Distribution
from desgrad._random.drawing import draw_from

COMPLEX_STEP = 1e-100  # imaginary, so it gives a derivative with no rounding
_SYNONYMS = {
    "deterministic": "fixed",
    "constant": "fixed",
    "exp": "exponential",
    "beta-pert": "pert",
    "betapert": "pert",
    "triangle": "triangular",
}


@dataclass(frozen=True)
class Form:
    """One way to give a distribution. Its functions take floats, tagged numbers or arrays."""

    name: str
    keys: tuple[str, ...]
    family: Distribution | None  # None for a time that is not random
    arguments: Callable[..., tuple[Any, ...]]
    mean: Callable[..., Any]
    constants: tuple[str, ...] = ()  # keys that cannot be parameters

    def __reduce__(self) -> tuple[Any, ...]:
        return form_for, (self.name, self.keys)

    def require_valid(self, *numbers: float) -> None:
        try:
            arguments = self.arguments(*numbers)
            valid = self.family is None or self.family.valid(*arguments)
            valid = valid and 0 <= self.mean(*numbers) < math.inf
        except (ZeroDivisionError, ValueError, OverflowError):
            valid = False
        given = ", ".join(f"{key} = {x:g}" for key, x in zip(self.keys, numbers, strict=True))
        if not valid:
            needs = "a finite mean that is not negative"
            needs += f", and {self.family.requirement}" if self.family else ""
            raise InputError(f"the {self.name} distribution needs {needs}, but it has {given}.")
        bounded = self.name in ("uniform", "triangular", "pert")
        if (bounded and arguments[0] < 0) or (
            self.name == "normal" and numbers[0] < 2 * numbers[1]
        ):
            raise InputError(
                f"the {self.name} distribution with {given} gives times below zero. Narrow it, or "
                "use a gamma or a lognormal."
            )

    def draw(self, stream: Any, *numbers: Any) -> Any:
        arguments = self.arguments(*numbers)
        if self.family is None:
            return arguments[0]
        return max(draw_from(stream, self.family, arguments), 0.0)

    def quantiles(self, uniforms: np.ndarray, *numbers: Any) -> np.ndarray:
        from desgrad._random import bulk

        arguments = self.arguments(*numbers)
        if self.family is None:
            return np.zeros(uniforms.shape) + arguments[0]
        times = bulk.quantiles(self.family, uniforms, *arguments)
        return np.maximum(times, 0.0) if self.name == "normal" else times

    def jacobian(self, key: int, *numbers: Any) -> list[Any]:
        """The derivative of each of the family's arguments in one key, by a complex step."""
        moved = [x + 1j * COMPLEX_STEP if at == key else x for at, x in enumerate(numbers)]
        return [np.imag(argument) / COMPLEX_STEP for argument in self.arguments(*moved)]

    def sensitivities(self, key: int, times: np.ndarray, *numbers: Any) -> tuple[Any, Any]:
        """The pathwise derivative and the score of each time. A fixed time has no score."""
        from desgrad._random import bulk

        arguments, factors = self.arguments(*numbers), self.jacobian(key, *numbers)
        if self.family is None:
            return np.zeros(times.shape) + factors[0], np.full(times.shape, np.nan)
        terms = []
        for position, factor in enumerate(factors):
            if np.any(factor):
                pair = bulk.sensitivities(self.family, position, times, *arguments)
                terms.append(pair if np.all(factor == 1) else (factor * pair[0], factor * pair[1]))
        slopes, scores = terms[0] if terms else (np.zeros(times.shape), np.zeros(times.shape))
        for slope, score in terms[1:]:
            slopes, scores = slopes + slope, scores + score
        if self.name == "normal":  # a time that was cut off at zero
            return np.where(times == 0, 0.0, slopes), np.where(times == 0, np.nan, scores)
        return slopes, scores


def _same(*numbers: Any) -> tuple[Any, ...]:
    return numbers


def _first(*numbers: Any) -> Any:
    return numbers[0]


def _second(*numbers: Any) -> Any:
    return numbers[1]


def _around(width: float, with_mode: bool = True) -> Callable[..., tuple[Any, ...]]:
    """A symmetric distribution that reaches `width` standard deviations each way."""
    return lambda mean, sd: (mean - width * sd, *[mean] * with_mode, mean + width * sd)


def _weibull_factor(shape: Any) -> float:
    return math.gamma(1 + 1 / shape.real)


def _weibull_by_mean(shape: Any, mean: Any) -> tuple[Any, Any]:
    return shape, mean / _weibull_factor(shape)


def _pareto_by_mean(shape: Any, mean: Any) -> tuple[Any, Any]:
    return shape, mean * (shape - 1) / shape


_POINTS, _MOMENTS, _PARETO = ("low", "mode", "high"), ("mean", "sd"), laws.CLASSICAL_PARETO
FORMS = (
    Form("fixed", ("mean",), None, _same, _first),
    Form("fixed", ("value",), None, _same, _first),
    Form("exponential", ("mean",), laws.EXPONENTIAL, _same, _first),
    Form("exponential", ("rate",), laws.EXPONENTIAL, lambda r: (1 / r,), lambda r: 1 / r),
    Form("erlang", ("k", "mean"), laws.ERLANG, lambda k, m: (k, m / k), _second, ("k",)),
    Form("gamma", ("shape", "scale"), laws.GAMMA, _same, lambda shape, scale: shape * scale),
    Form("gamma", ("shape", "mean"), laws.GAMMA, lambda shape, m: (shape, m / shape), _second),
    Form("gamma", _MOMENTS, laws.GAMMA, lambda m, sd: (m * m / (sd * sd), sd * sd / m), _first),
    Form("lognormal", _MOMENTS, laws.LOGNORMAL_MOMENTS, _same, _first),
    Form("lognormal", ("mu", "sigma"), laws.LOGNORMAL, _same, lambda m, s: math.exp(m + s * s / 2)),
    Form("normal", _MOMENTS, laws.NORMAL, _same, _first),
    Form("uniform", ("low", "high"), laws.UNIFORM, _same, lambda low, high: (low + high) / 2),
    Form("uniform", _MOMENTS, laws.UNIFORM, _around(3**0.5, with_mode=False), _first),
    Form("triangular", _POINTS, laws.TRIANGULAR, _same, lambda a, m, b: (a + m + b) / 3),
    Form("triangular", _MOMENTS, laws.TRIANGULAR, _around(6**0.5), _first),
    Form("pert", _POINTS, laws.PERT, _same, lambda a, m, b: (a + 4 * m + b) / 6),
    Form("pert", _MOMENTS, laws.PERT, _around(7**0.5), _first),
    Form("weibull", ("shape", "scale"), laws.WEIBULL, _same, lambda a, s: s * _weibull_factor(a)),
    Form("weibull", ("shape", "mean"), laws.WEIBULL, _weibull_by_mean, _second, ("shape",)),
    Form("pareto", ("shape", "minimum"), _PARETO, _same, lambda a, m: a * m / (a - 1)),
    Form("pareto", ("shape", "mean"), _PARETO, _pareto_by_mean, _second),
)


def forms_named(name: object) -> list[Form]:
    plain = str(name).strip().lower()
    found = [form for form in FORMS if form.name == _SYNONYMS.get(plain, plain)]
    if not found:
        raise unknown_name("distribution", str(name), dict.fromkeys(form.name for form in FORMS))
    return found


def form_for(name: object, keys: Collection[str]) -> Form:
    forms = forms_named(name)
    for form in forms:
        if set(form.keys) == set(keys):
            return form
    known = dict.fromkeys(key for form in forms for key in form.keys)
    for key in keys:
        if key not in known:
            raise unknown_name(f"key of the {forms[0].name} distribution", key, known)
    ways = "; or ".join(" and ".join(form.keys) for form in forms)
    raise InputError(f"the {forms[0].name} distribution takes {ways}. Give one of these sets.")
