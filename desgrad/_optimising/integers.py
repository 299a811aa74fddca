"""A local search over whole numbers, on common random numbers.

Any real parameters are chosen anew at each point that it tries.
"""

import contextlib
import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from desgrad._analysis.estimate import combined
from desgrad._errors import WorkerDied
from desgrad._optimising import solvers
from desgrad._optimising.problem import Bounds, Point, Problem, Unusable, limits_of

Whole = tuple[int, ...]

_CLOSE = 3  # standard errors; a neighbour that is within so many may really be the better
_UNTOLD = 2  # the same after further runs, for a warning
_MOST_CLOSE = 4  # neighbours that are run again
_ROUGH_SHARE = 1 / 6  # of the run, which is enough to come near
_FARTHEST = 256  # from a start that has no estimates


@dataclass(frozen=True)
class Trial:
    problem: Problem
    point: Point

    @property
    def merit(self) -> tuple[float, float]:
        """First how far it is from meeting the constraints, each on the scale of its limit."""
        excess = solvers.violations(self.problem, self.point, 0.1 if self.problem.names else 0.0)
        return float(excess @ (1 / self.problem.sizes)), float(self.point.values[0])


class WholeSearch:
    def __init__(self, problem: Problem, bounds: Bounds, seed: int) -> None:
        self._problem, self._seed = problem, seed
        self._names, self._at = list(problem.settings), tuple(problem.settings.values())
        self._low, self._high = limits_of(self._names, bounds, np.array(self._at))
        self._tried: dict[Whole, Trial | None] = {}
        (self._units, self._pairs), self._share = _moves(len(self._names)), 1.0
        self._errors: list[Exception] = []
        self.best: Trial | None = None
        self.rivals: list[dict[str, int]] = []  # that cannot be told from it

    def run(self, further_seeds: Sequence[int]) -> None:
        """`best` holds the best so far, even if this is cut short."""
        if self._problem.simulate.least_share < 1 / 2:
            self._descend(_ROUGH_SHARE)
        self._descend(1.0)
        self._settle([self._from_best(x) for x in (*self._units, *self._pairs)], further_seeds)

    def _descend(self, share: float) -> None:
        earlier, self.best, self._tried, self._share = self.best, None, {}, share
        self._problem.start = earlier.point.x if earlier else self._problem.start
        try:
            has_begun = any(map(self._improves, self._starts()))
        finally:
            self.best = self.best or earlier
        if not has_begun:
            raise solvers.no_usable_start(len(self._tried), self._errors[0])
        pairs = self._pairs if self._share == 1 else []
        while sum(map(self._walk, self._units)) or any(map(self._walk, pairs)):
            pass

    def _starts(self) -> Iterator[Whole]:
        """An overloaded start usually needs more of everything."""
        yield (start := self._at)
        for step in (2**k for k in range(_FARTHEST.bit_length())):
            for sign in (1, -1):
                yield tuple(
                    np.clip(np.add(start, sign * step), np.ceil(self._low), np.floor(self._high))
                    .astype(int)
                    .tolist()
                )

    def _from_best(self, move: Whole, length: int = 1) -> Whole:
        return tuple(x + length * step for x, step in zip(self._at, move, strict=True))

    def _walk(self, move: Whole) -> bool:
        """Along one direction, in strides that double for as long as that pays."""
        taken = 0
        while self._improves(self._from_best(move, max(1, taken - 1))):
            taken += max(1, taken - 1)
        return bool(taken)

    def _improves(self, at: Whole) -> bool:
        if at in self._tried or ((self._low > at) | (self._high < at)).any():
            return False
        problem = self._problem.with_settings(dict(zip(self._names, at, strict=True)))
        if self.best is not None and self._is_ruled_out(problem, self.best):
            return False
        self._tried[at] = trial = self._trial(problem)
        if trial is None or (self.best is not None and trial.merit >= self.best.merit):
            return False
        self.best, self._at = trial, at
        return True

    def _is_ruled_out(self, problem: Problem, best: Trial) -> bool:
        """By what needs no run, such as a cost of staff. If the best may be infeasible, its
        dearer neighbours are still tried."""
        if problem.names or best.merit[0]:
            return False
        exact = {
            row: problem.exact(row, problem.start)[0]
            for row in np.flatnonzero(problem.is_exact).tolist()
        }
        is_dearer = exact.pop(0, -math.inf) >= best.point.values[0]
        steps = np.abs(np.subtract(list(problem.settings.values()), self._at)).sum()
        is_doubtful = steps == 1 and self._share == 1 and _margin(best) < _CLOSE
        return (is_dearer and not is_doubtful) or any(slack < -1e-9 for slack in exact.values())

    def _trial(self, problem: Problem) -> Trial | None:
        try:
            if not problem.names:
                return Trial(problem, problem.at(problem.start, self._seed, self._share))
            problem.start = self.best.point.x if self.best else problem.start
            point = solvers.usable_start(problem, self._seed, self._share)
            return Trial(problem, solvers.slsqp(problem, point, self._seed, self._share))
        except WorkerDied:
            raise
        except (Unusable, ValueError, IndexError) as error:  # SimPy refuses a count of zero
            if not self._tried and not isinstance(error, Unusable):
                raise
            self._errors.append(error)
            return None

    def _settle(self, neighbours: list[Whole], seeds: Sequence[int]) -> None:
        """Where the noise could have decided, further runs do."""
        best = cast(Trial, self.best)
        near = [x for at in neighbours if (x := self._tried.get(at)) and _doubt(x, best) < _CLOSE]
        if not near:
            return
        field = [best, *sorted(near, key=lambda each: _doubt(each, best))[:_MOST_CLOSE]]
        pooled: list[Trial] = []
        for each in field:
            is_dearer = each.problem.is_exact[0] and each.merit[1] >= best.merit[1]
            if pooled and is_dearer and _margin(pooled[0]) * math.sqrt(len(seeds)) > _UNTOLD:
                continue  # it was close only while the best might be infeasible
            each.problem.stage = "settle"
            with contextlib.suppress(Unusable):
                points = [each.problem.at(each.point.x, seed) for seed in seeds]
                values = np.mean([x.values for x in points], axis=0)
                pooled.append(Trial(each.problem, replace(points[0], values=values)))
        self.best = best = min(pooled, key=lambda each: each.merit, default=best)
        others = [x for x in pooled if x is not best and _doubt(x, best, len(seeds)) < _UNTOLD]
        self.rivals = [each.problem.settings for each in others]


def _moves(count: int) -> tuple[list[Whole], list[Whole]]:
    """Of one number, and of two at once."""
    units = [
        tuple(sign * (at == k) for k in range(count)) for at in range(count) for sign in (1, -1)
    ]
    sums = (tuple(map(operator.add, *pair)) for pair in itertools.combinations(units, 2))
    return units, sorted((each for each in sums if any(each)), key=lambda each: abs(sum(each)))


def _margin(trial: Trial) -> float:
    """By how many standard errors it meets the tightest of the constraints that are estimated."""
    slacks, stderrs = trial.point.values[1:], trial.point.stderrs[1:]
    is_noisy = ~trial.problem.is_equality[1:] & (stderrs > 0)
    return float((slacks[is_noisy] / stderrs[is_noisy]).min(initial=math.inf))


def _doubt(trial: Trial, best: Trial, runs: int = 1) -> float:
    """By how many standard errors the estimates would have to be wrong for it to be the better.

    It must meet the constraints, and either be cheaper or find that the best does not meet them.
    """
    ours, theirs = (each.point.evaluations[0].estimate for each in (trial, best))
    noise = combined(operator.sub, [ours, theirs], 0.95, "").stderr if ours and theirs else 0.0
    gap = trial.point.values[0] - best.point.values[0]
    cheaper = gap / noise * math.sqrt(runs) if noise else -math.inf if gap < 0 else math.inf
    if solvers.violations(trial.problem, trial.point, _CLOSE).any():
        return math.inf
    failing = math.inf if best.problem.names else _margin(best) * math.sqrt(runs)
    return float(max(-_margin(trial) * math.sqrt(runs), min(cheaper, failing)))
