"""How many replications each parameter's finite difference gets, for the least variance × cost."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

# In untagged runs: a pair with its outer runs, and the pilot that chooses their step.
COST_OF_A_PAIR, COST_OF_A_PILOT = 2.25, 0.2
# A lap is as many further replications as the run has. These are those for scores.
MOST_LAPS, COST_OF_A_LAP = 8, 1.8
# Of the run's replications, that a difference may get.
SHARES = np.array([0, 0.25, 0.35, 0.5, 0.65, 0.8, 1, 1.25, 1.5, 2, 2.5, 3])


@dataclass
class Need:
    """One parameter's. Each variance is by output, and is that of the gradient × the parameter."""

    without: np.ndarray  # infinite where differences are all there is
    of_differences: np.ndarray  # from as many replications as the run has
    least: float = 1.0
    most: float = 1.0
    is_optional: bool = True

    def options(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares that it may get, and by share and output the variance that is then left."""
        is_allowed = (self.least <= SHARES) & (self.most >= SHARES)
        is_allowed[0] = self.is_optional and np.isfinite(self.without).all()
        with np.errstate(divide="ignore", invalid="ignore"):
            added = np.nan_to_num(SHARES[is_allowed, None] / self.of_differences, posinf=np.inf)
            return SHARES[is_allowed], 1 / (1 / self.without + added)


def cost_of(shares: np.ndarray) -> np.ndarray:
    return COST_OF_A_PAIR * shares + COST_OF_A_PILOT * (shares > 0)


def could_pay(need: Need, spent: float, audit: float, alike: int, others: int) -> bool:
    """Whether differences would pay if so many parameters were like this one, beside others that
    get them anyway. They can also spare the audit of a score, if they take its place."""
    shares, variances = need.options()
    spent += others * float(cost_of(np.ones(())))
    costs = spent + alike * cost_of(shares)
    with np.errstate(divide="ignore", invalid="ignore"):
        alone = np.nan_to_num(need.of_differences / need.without, nan=1.0).mean() / shares
        beside = np.nan_to_num(variances / need.without, nan=1.0).mean(axis=1)
    products = np.minimum(alone * costs, beside * (costs + audit))
    return bool((products[(shares > 0) & (shares <= 1)] < spent + audit).any())


def allocated(
    needs: Mapping[int, Need], weights: np.ndarray, settled: float, spent: float
) -> tuple[dict[int, float], float]:
    """The shares by parameter, at most one on average, and the variance × cost that they give.

    `weights` are those of the outputs. `settled` is the variance of all the other parameters.
    """
    options = {j: need.options() for j, need in needs.items()}
    losses = {j: np.nan_to_num(x, posinf=0) @ weights for j, (_, x) in options.items()}
    best, least = dict.fromkeys(needs, 1.0), np.inf
    for price in np.geomspace(1e-5, 10, 80):  # of a run, in variance
        picks = {j: int(np.argmin(losses[j] + price * cost_of(options[j][0]))) for j in needs}
        shares = np.array([options[j][0][at] for j, at in picks.items()])
        loss = settled + sum(losses[j][at] for j, at in picks.items())
        product = loss * (spent + cost_of(shares).sum())
        if shares.sum() <= np.count_nonzero(shares) and product < least:
            best, least = dict(zip(needs, shares.tolist(), strict=True)), product
    return best, least
