# %% [markdown]
# # Solutions: Smoothed perturbation analysis
#
# These are the shop of lesson 6 and its exact mean cost.

# %%
import numpy as np
from scipy import optimize, stats


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


MU, PENALTY = 10, 50
demand = stats.gamma(2, scale=MU)


def cost(s, first, second):
    return np.maximum(s - first - second, 0) + PENALTY * (first + second > s)


def smoothed_cost(s, first):
    r = np.maximum(s - first, 0)
    return r - MU + (MU + PENALTY) * np.exp(-r / MU)


def exact_cost(s):
    return s * demand.cdf(s) - 2 * MU * stats.gamma.cdf(s, 3, scale=MU) + PENALTY * demand.sf(s)


rng, n = np.random.default_rng(1), 100_000

# %% [markdown]
# ## Exercise 1
#
# For the lost driver of lesson 3, $L = \mathbf 1\{\theta X > A\}$ with $X$ and $A$ exponential with
# mean 1. Condition on $X$ to get an SPA estimator. Compare its variance at $\theta = 1$ with the
# $3/16$ of centred LR.
#
# **Solution.** Given $X$, the chance of a loss is $P(A < \theta X) = 1 - e^{-\theta X}$. That is
# smooth, and its slope $X e^{-\theta X}$ is at most $X$, so the interchange is valid. At
# $\theta = 1$ the second moment is $\int_0^\infty x^2 e^{-3x} dx = 2/27$, and the variance is
# $2/27 - 1/16 = 5/432$.

# %%
x = rng.exponential(size=n)
driver = x * np.exp(-x)
show("SPA", driver, 0.25)
print(f"variance {driver.var():.5f}, exact {5 / 432:.5f}, centred LR {3 / 16}")

# %% [markdown]
# One replication with SPA is worth about 16 with centred LR.

# %% [markdown]
# ## Exercise 2
#
# Two tasks take $\theta X_1$ and $\theta X_2$, with $X_1$ and $X_2$ exponential with mean 1, and
# $L$ is 1 if both end by time 1. Condition on $X_1$ and differentiate at $\theta = 1$. Why is the
# result wrong, and how can it be mended?
#
# **Solution.** The conditional mean is $\mathbf 1\{\theta X_1 \le 1\} (1 - e^{-1/\theta})$. It
# still jumps, when the first task passes the deadline, so the interchange condition fails. Its
# slope $-e^{-1} \mathbf 1\{X_1 \le 1\}$ counts only the jumps that the second task causes.
#
# Each jump needs its own conditioning. Add the matching term for the first task, found by
# conditioning on $X_2$. The exact chance is $(1 - e^{-1/\theta})^2$, with derivative
# $-2 e^{-1} (1 - e^{-1})$.

# %%
x1, x2 = rng.exponential(size=(2, n))
half = -np.exp(-1) * (x1 <= 1)
mended = half - np.exp(-1) * (x2 <= 1)
exact = -2 * np.exp(-1) * (1 - np.exp(-1))
show("one task's jumps", half, exact)
show("both tasks' jumps", mended, exact)

# %% [markdown]
# The first estimate is half of the truth, and the second is right. Conditioning does not by itself
# make IPA valid: you must still check that the new path is continuous.

# %% [markdown]
# ## Exercise 3
#
# Find the best stock for the shop by solving for the $s$ at which the average SPA estimate is zero.
# Compare it with the exact answer.
#
# **Solution.** Keep one sample of first-day demands, so that the average slope is a fixed function
# of $s$, and give it to a root finder. The exact optimum solves $G(s) = K g(s)$.

# %%
first = rng.exponential(MU, n)


def slope(s):
    r = s - first
    return np.mean(stats.expon.cdf(r, scale=MU) - PENALTY * stats.expon.pdf(r, scale=MU))


best = optimize.brentq(slope, 10, 60)
exact_best = optimize.brentq(lambda s: demand.cdf(s) - PENALTY * demand.pdf(s), 10, 60)
print(f"best stock {best:.2f}, exact {exact_best:.2f}")
print(f"mean cost {exact_cost(best):.2f} there, and {exact_cost(20):.2f} at a stock of 20")

# %% [markdown]
# The shop should stock about 29 units. Lesson 11 develops this way of optimising.
