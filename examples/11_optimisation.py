# %% [markdown]
# # From gradients to decisions
#
# A desk gets one customer a minute, as in lesson 7, and we may choose its service rate $\mu$.
# Serving at that rate costs $4\mu$ a minute, and each minute of a customer's time costs 1. **Which
# rate is cheapest, and how can noisy gradients find it?**
#
# The mean sojourn in the steady state is $1 / (\mu - 1)$, so the cost per minute, our *objective*,
# is
#
# $$
# C(\mu) = 4\mu + \frac{1}{\mu - 1}, \qquad C'(\mu) = 4 - \frac{1}{(\mu - 1)^2}.
# $$
#
# The best rate is $\mu^* = 1.5$, at a cost of 8. We shall pretend not to know this, and use only
# simulation.
#
# The gradient comes from IPA. Lesson 2 found the derivative $D_k$ of a sojourn in the mean service
# time $\theta$. Since $\theta = 1/\mu$, the chain rule gives the estimator
# $G = 4 - \bar D / \mu^2$, where $\bar D$ is the average over a run.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize

import desgrad as dg


# %%
def simulate(mu, gaps, work):
    """The cost of one run that starts empty, and its derivative in mu. See lesson 7."""
    walk = np.r_[0, np.cumsum(work[:-1] / mu - gaps[1:])]
    wait = walk - np.minimum.accumulate(walk)
    start = np.maximum.accumulate(np.where(wait == 0, np.arange(len(work)), 0))
    total = np.cumsum(work)
    slopes = total - total[start] + work[start]
    return 4 * mu + np.mean(wait + work / mu), 4 - slopes.mean() / mu**2


rng = np.random.default_rng(1)

# %% [markdown]
# ## Stochastic approximation
#
# The first method takes a step downhill after each short run, with fresh random numbers every time:
#
# $$
# \mu_{k+1} = \Pi(\mu_k - a_k G_k).
# $$
#
# Here $a_k$ is the *gain*, and $\Pi$ moves a point back into the allowed range, which keeps the
# queue stable. This is *stochastic approximation* (Robbins and Monro 1951).
#
# To see how the gains must behave, look near the optimum, where
# $C'(\mu) \approx c \, (\mu - \mu^*)$ with $c = C''(\mu^*) = 16$. Let $G_k$ be unbiased with
# variance $\tau^2$, and let $e_k$ be the mean of $(\mu_k - \mu^*)^2$. Subtract $\mu^*$ from the
# step, square, and take means. The noise has mean zero, so the cross term vanishes:
#
# $$
# e_{k+1} = (1 - c a_k)^2 e_k + a_k^2 \tau^2.
# $$
#
# The first term shrinks the old error, and the second adds new noise. The product of the shrinking
# factors goes to zero if the gains have an infinite sum. The total noise is finite if their squares
# have a finite sum. Hence the classical conditions
#
# $$
# \sum_k a_k = \infty, \qquad \sum_k a_k^2 < \infty,
# $$
#
# which $a_k = a / k^\gamma$ meets for $1/2 < \gamma \le 1$. Polyak and Juditsky (1992) showed that
# it pays to take $\gamma < 1$ and to average the iterates. The average has an error of order
# $1/\sqrt k$, and is far less sensitive to the choice of $a$.
#
# The argument needs an unbiased gradient. With a bias $b$, the search settles where $C' + b = 0$,
# about $b/c$ from the optimum, however long it runs. That is why the earlier lessons took such
# care. Our runs start empty, which biases them, but with 5,000 customers each the effect is very
# small.

# %% [markdown]
# ## Sample average approximation
#
# The second method draws the random numbers once and keeps them. The simulated cost $\hat C(\mu)$
# is then an ordinary function, a sample path in the sense of lesson 2, and IPA is its exact
# derivative. Any deterministic optimiser can minimise it. This is *sample average approximation*.
#
# Its minimiser $\hat\mu$ solves $\hat C'(\hat\mu) = 0$. Expanding around $\mu^*$ gives
#
# $$
# \hat\mu - \mu^* \approx -\frac{\hat C'(\mu^*)}{c},
# $$
#
# so the error in the decision is the error in the gradient, divided by the curvature. The least
# value is too hopeful, however. On every sample $\hat C(\hat\mu) \le \hat C(\mu^*)$, and the right
# side has mean $C(\mu^*)$ if the simulation is unbiased. The search has fitted itself to its own
# luck, so its result should be measured again on fresh numbers.

# %% [markdown]
# ## By hand
#
# Each method gets a million customers. The first spends them on 200 short runs, and the second on
# one long run, which it repeats at several rates.


# %%
def descend(gain, steps=200):
    rates = [4.0]
    for k in range(1, steps + 1):
        slope = simulate(rates[-1], *rng.exponential(size=(2, 5000)))[1]
        rates.append(np.clip(rates[-1] - gain(k) * slope, 1.2, 8))
    return np.array(rates)


# %%
rates = descend(lambda k: 0.2 / k**0.7)
averaged = rates[100:].mean()
numbers = rng.exponential(size=(2, 1_000_000))
fitted = optimize.brentq(lambda mu: simulate(mu, *numbers)[1], 1.2, 4, xtol=1e-4)
print(f"stochastic approximation {averaged:.4f}, sample average {fitted:.4f}, exact 1.5")

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.semilogx(np.arange(1, len(rates) + 1), rates, ".-", label="iterates")
left.axhline(1.5, color="k", ls="--", label="best rate")
left.set(xlabel="step k", ylabel=r"rate $\mu$", title="Stochastic approximation")
left.legend()
grid = np.linspace(1.2, 2.2, 101)
for _ in range(5):
    few = rng.exponential(size=(2, 500))
    costs = [simulate(mu, *few)[0] for mu in grid]
    (line,) = right.plot(grid, costs, lw=1)
    right.plot(grid[np.argmin(costs)], min(costs), "o", color=line.get_color())
right.plot(grid, 4 * grid + 1 / (grid - 1), "k--", label="exact cost")
right.set(xlabel=r"rate $\mu$", ylabel="cost", title="Five samples of 500 customers")
right.legend(loc="lower right")
plt.show()

# %% [markdown]
# On the left, the iterates reach the right neighbourhood in about ten steps, and spend the rest
# averaging out noise. On the right, each small sample has a curve and a minimum of its own,
# scattered around the true ones.

# %% [markdown]
# ## With desgrad
#
# `dg.minimize` starts with sample average approximation, tests the result on fresh numbers, and
# goes on with stochastic approximation if that test shows that it stopped short. The objective is a
# function of the run and the parameters.

# %%
desk = dg.QueueNetwork(
    {"desk": {"service": {"distribution": "exponential", "rate": "mu"}}},
    {"rate": 1},
    parameters={"mu": 4},
)


def cost(run, params):
    return 4 * params["mu"] + run["sojourn"].mean()


search = {"objective": cost, "bounds": {"mu": (1.2, 8)}, "observations": 200_000, "seed": 1}

# %%
best = dg.minimize(desk, {"mu": 4}, **search)
print(best)
print("exact: rate 1.5, cost 8")

# %% [markdown]
# Now add a *constraint*: at most one customer in ten may stay longer than two minutes. Its gradient
# comes from the kernel of lesson 8. The sojourn of this queue is exponential with rate $\mu - 1$,
# so the promise needs $e^{-2(\mu - 1)} \le 0.1$, or $\mu \ge 1 + \log(10) / 2$.

# %%
promise = dg.Constraint(lambda run, params: run["sojourn"].probability(above=2), at_most=0.1)
bound = dg.minimize(desk, {"mu": 4}, constraints=[promise], **search)
print(bound)
needed = 1 + np.log(10) / 2
print(f"exact: rate {needed:.4f}, cost {4 * needed + 1 / (needed - 1):.3f}")

# %% [markdown]
# The promise raises the cost from 8 to about 9.5. A constraint that holds with equality is met only
# to within its noise, so the truth is on the wrong side of it about half the time. Tighten the
# limit if that matters. Remember too that a search by gradients finds a local optimum, which is the
# global one here because $C$ is convex.

# %% [markdown]
# ## Exercises
#
# 1. Run stochastic approximation with the gains $0.02 / k$, with $0.2 / k^2$, and with the
#    constant 0.05. Explain what each does.
# 2. Minimise the simulated cost of 300 samples of 500 customers each. On average, what cost does
#    the search report, what does the same sample give at $\mu^*$, and what does the chosen rate
#    really cost?
# 3. At the constrained optimum, the *shadow price* $C'(\mu) / p'(\mu)$, with $p$ the chance of
#    staying over two minutes, is the rate at which the least cost changes with the limit. Estimate
#    it from one run, and predict the saving from relaxing the limit from 10% to 11%.

# %% [markdown]
# ## References
#
# - Fu, M. C. (2002). Optimization for simulation: theory vs. practice. *INFORMS Journal on
#   Computing* 14, 192–215.
# - Polyak, B. T. and Juditsky, A. B. (1992). Acceleration of stochastic approximation by averaging.
#   *SIAM Journal on Control and Optimization* 30, 838–855.
# - Robbins, H. and Monro, S. (1951). A stochastic approximation method. *The Annals of Mathematical
#   Statistics* 22, 400–407.
