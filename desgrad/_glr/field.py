"""The field v = -J⁻¹ ∂g/∂θ along which g stays fixed, and the weights that it gives.

The derivative of E φ(g) is E[φ div(f v) / f], less the flux of φ f v through the boundary. This is
Theorem 1 of Peng et al. (2020), and the score and boundary residual of Fukuda and Kudo.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from desgrad._analysis.phantoms import EDGE, NEAR_EDGE, diverges
from desgrad._errors import ModelError
from desgrad._glr.dual import Dual, is_vector, partials_of, plain, vector

SHIFT = " shift"  # a parameter that lowers g itself, for densities
_DIRECTION = " direction"
_CHECKED = 200  # samples, when testing a surface term

Row = Mapping[Hashable, Any]


class Unusable(ModelError):
    """These inputs cannot carry the derivative. The message is a clause that says why."""


@dataclass(frozen=True)
class Field:
    g: Callable[..., Any]
    params: Mapping[str, float]
    along: tuple[int, ...]  # the other inputs are conditioned on
    is_normal: Sequence[bool]
    shifts: bool = False

    @property
    def names(self) -> list[str]:
        return [*self.params, *[SHIFT] * self.shifts]

    def values(self, inputs: np.ndarray) -> np.ndarray:
        """g, with a row for each component."""
        parts = self._call([Dual(row) for row in inputs], dict(self.params))
        return np.array([np.broadcast_to(plain(part), inputs.shape[1:]) for part in parts], float)

    def interior(self, inputs: np.ndarray) -> np.ndarray:
        """The weight of each sample, by parameter."""
        solver, velocities = self._velocities(inputs)
        weights = np.zeros((inputs.shape[1], len(self.names)))
        for column, (name, v) in enumerate(velocities.items()):
            # Differentiating J v = -∂g/∂θ gives div v = -trace(J⁻¹ M), where M is the Jacobian
            # of the derivative of g in the direction (v, θ).
            moving = [
                Dual(Dual(row, {at: 1.0}), {_DIRECTION: v[at]}) if at in v else Dual(row)
                for at, row in enumerate(inputs)
            ]
            params = {
                k: Dual(x, {_DIRECTION: 1.0}) if k == name else x for k, x in self.params.items()
            }
            parts = self._call(moving, params)
            weights[:, column] -= solver.trace(
                [partials_of(partials_of(p).get(_DIRECTION)) for p in parts]
            )
            for at in (each for each in self.along if self.is_normal[each]):
                weights[:, column] -= inputs[at] * v[at]
        if not np.isfinite(weights).all():
            raise Unusable("the Jacobian is singular, or a derivative of g is not finite")
        return weights

    def faces(self, inputs: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each face of the unit cube with any flux: the inputs there, and their weights."""

        def on_face(
            at: int, edge: float, count: int | None = None
        ) -> tuple[np.ndarray, np.ndarray]:
            moved = inputs[:, :count].copy()
            moved[at] = edge
            flux = [
                np.broadcast_to(v[at], moved.shape[1:])
                for v in self._velocities(moved, False)[1].values()
            ]
            return moved, np.array(flux).reshape(len(flux), moved.shape[1]).T

        found = []
        for at in (each for each in self.along if not self.is_normal[each]):
            for sign, edge, near in (1, EDGE, NEAR_EDGE), (-1, 1 - EDGE, 1 - NEAR_EDGE):
                moved, flux = on_face(at, edge)
                if not np.isfinite(flux).all() or diverges(
                    flux[:_CHECKED], on_face(at, near, _CHECKED)[1]
                ):
                    raise Unusable(f"the surface term diverges as input {at} goes to {round(edge)}")
                if np.abs(flux).max(initial=0) > 1e-10:
                    found.append((moved, sign * flux))
        return found

    def _velocities(
        self, inputs: np.ndarray, inside: bool = True
    ) -> tuple[_Solver, dict[str, dict[int, Any]]]:
        seeded = [Dual(row, {at: 1.0} if at in self.along else {}) for at, row in enumerate(inputs)]
        parts = self._call(seeded, {name: Dual(x, {name: 1.0}) for name, x in self.params.items()})
        rows = [{**partials_of(part), **({SHIFT: -1.0} if self.shifts else {})} for part in parts]
        solver = _Solver(rows, self.along, inputs.shape[1])
        if inside:
            solver.require_regular()
        return solver, {
            name: solver.solve([-row.get(name, 0.0) for row in rows]) for name in self.names
        }

    def _call(self, inputs: list[Dual], params: dict[str, Any]) -> list[Any]:
        result = self.g(vector(inputs), **params)
        return list(result) if isinstance(result, list | tuple) or is_vector(result) else [result]


class _Solver:
    """Solves with J: by substitution if some order makes it triangular, or else in full."""

    def __init__(self, rows: Sequence[Row], along: Sequence[int], count: int) -> None:
        self._rows, self._along, self._count = rows, along, count
        self._moving = [at for at, row in enumerate(rows) if row]
        if len(self._moving) != len(along):
            raise Unusable(
                f"the Jacobian is singular: {len(self._moving)} components of g move, and "
                f"{len(along)} inputs carry them"
            )
        self._pivots: list[tuple[int, int]] = []
        left, unsolved = list(self._moving), set(along)
        while (
            row := next((r for r in left if len(unsolved & rows[r].keys()) == 1), None)
        ) is not None:
            (column,) = unsolved & rows[row].keys()
            self._pivots.append((row, column))
            left.remove(row)
            unsolved.remove(column)
        self._dense = self._matrix(rows) if left else None

    def require_regular(self) -> None:
        if self._dense is None:
            signs = [np.sign(self._rows[row][column]) for row, column in self._pivots]
        else:
            signs = [
                np.linalg.slogdet(self._dense)[0] * (np.linalg.cond(self._dense[:20]) < 1e13).any()
            ]
        if not all((np.asarray(sign) > 0).all() or (np.asarray(sign) < 0).all() for sign in signs):
            raise Unusable("the Jacobian is singular somewhere: its determinant reaches zero")

    def solve(self, right: Sequence[Any]) -> dict[int, Any]:
        if self._dense is not None:
            stacked = np.array([np.broadcast_to(right[at], self._count) for at in self._moving])
            return dict(
                zip(self._along, self._solved(stacked.T[:, :, None])[:, :, 0].T, strict=True)
            )
        v: dict[int, Any] = {}
        for row, column in self._pivots:
            known = sum(self._rows[row][at] * v[at] for at in v if at in self._rows[row])
            v[column] = (right[row] - known) / self._rows[row][column]
        return v

    def trace(self, other: Sequence[Row]) -> Any:
        """Of J⁻¹ M, where M has zeros wherever J has."""
        if self._dense is not None:
            return np.trace(self._solved(self._matrix(other)), axis1=1, axis2=2)
        return sum(
            plain(other[row].get(column, 0.0)) / self._rows[row][column]
            for row, column in self._pivots
        )

    def _solved(self, right: np.ndarray) -> np.ndarray:
        assert self._dense is not None
        try:
            return np.linalg.solve(self._dense, right)
        except np.linalg.LinAlgError:
            raise Unusable("the Jacobian is singular") from None

    def _matrix(self, rows: Sequence[Row]) -> np.ndarray:
        matrix = np.zeros((self._count, len(self._along), len(self._along)))
        for i, row in enumerate(self._moving):
            for j, column in enumerate(self._along):
                matrix[:, i, j] = plain(rows[row].get(column, 0.0))
        return matrix
