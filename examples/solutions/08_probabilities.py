# %% [markdown]
# # Solutions: Probabilities and the kernel
#
# These are the repair and the kernel estimator of lesson 8.

# %%
import numpy as np
from scipy import stats

import desgrad as dg


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


EXACT, CURVATURE, G2 = -2 * np.exp(-2), -np.exp(-2), 8 * np.exp(-2) / 3  # at y = 2
rng = np.random.default_rng(1)


def repairs(*shape):
    """Repair times at theta = 1, and their pathwise derivatives."""
    first, second = rng.exponential(size=(2, *shape))
    return first + second, first


def kernel_terms(times, speeds, y, delta):
    return -speeds * (abs(times - y) <= delta) / (2 * delta)


def best_bandwidth(n):
    return (9 * G2 / (2 * n * CURVATURE**2)) ** 0.2


# %% [markdown]
# ## Exercise 1
#
# Measure the root of the MSE at $\delta^*$ for $n$ = 500, 4,000 and 32,000, and fit its slope
# against $n$ on logarithmic scales.
#
# **Solution.** At $\delta^* \propto n^{-1/5}$, both the bias, of order $\delta^2$, and the standard
# error, of order $(n\delta)^{-1/2}$, are proportional to $n^{-2/5}$. We repeat each experiment 300
# times.

# %%
sizes, errors = [500, 4000, 32_000], []
for n in sizes:
    estimates = [kernel_terms(*repairs(n), 2, best_bandwidth(n)).mean() for _ in range(300)]
    errors.append(np.sqrt(np.mean((np.array(estimates) - EXACT) ** 2)))
    print(f"n = {n:6}: bandwidth {best_bandwidth(n):.2f}, error {errors[-1]:.4f}")
rate = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
print(f"slope {rate:.2f}, theory -0.40")

# %% [markdown]
# The slope is close to $-2/5$. Halving the error takes $2^{5/2}$, or nearly six, times as many
# replications.

# %% [markdown]
# ## Exercise 2
#
# With $n$ = 4,000, measure the coverage of the interval $M \pm 1.96$ standard errors at the
# bandwidths $\delta^* / 2$, $\delta^*$ and $2 \delta^*$. Explain the results.
#
# **Solution.** The ratio $b$ of the bias to the standard error grows as $\delta^{5/2}$, and is
# about $1/2$ at $\delta^*$. A normal estimate with that bias is covered with chance
# $\Phi(1.96 - b) - \Phi(-1.96 - b)$, where $\Phi$ is the standard normal distribution function.

# %%
n, coverage = 4000, []
times, speeds = repairs(1000, n)
for factor in 0.5, 1, 2:
    terms = kernel_terms(times, speeds, 2, factor * best_bandwidth(n))
    half = 1.96 * terms.std(axis=1, ddof=1) / np.sqrt(n)
    coverage.append(np.mean(abs(terms.mean(axis=1) - EXACT) <= half))
    b = 0.5 * factor**2.5
    predicted = stats.norm.cdf(1.96 - b) - stats.norm.cdf(-1.96 - b)
    print(f"{factor:3} times the best: coverage {coverage[-1]:.1%}, predicted {predicted:.1%}")

# %% [markdown]
# The narrow window keeps its promise, the best one falls a little short, and the wide one misses
# most of the time. The wide one does even worse than predicted, because our variance formula left
# out the squared mean and so overstates the standard error. The best bandwidth for an estimate is
# too wide for an interval.

# %% [markdown]
# ## Exercise 3
#
# Few repairs end by $y = 0.2$. For that threshold, derive an SPA estimator by conditioning on
# $X_1$. Then improve it by drawing $X_1$ only from $(0, y)$ and weighting by the chance of that
# interval, which is a form of *importance sampling*. Compare both with the kernel.
#
# **Solution.** Given $X_1$, the chance of ending in time is $1 - e^{-(y - \theta X_1)}$ if
# $\theta X_1 < y$, and otherwise 0. That is continuous in $\theta$, and its slope at $\theta = 1$
# is $-X_1 e^{-(y - X_1)} \mathbf 1\{X_1 < y\}$.
#
# Most replications have $X_1 > y$ and contribute nothing. So draw $X_1$ from its distribution given
# $X_1 < y$, by inverting its distribution function, and multiply by $P(X_1 < y)$ to keep the mean.
# For the kernel, the formula of the lesson gives $\delta^* = 0.07$ at this threshold.

# %%
y, n = 0.2, 20_000
exact = -(y**2) * np.exp(-y) / 2
times, first = repairs(n)
kernel = kernel_terms(times, first, y, 0.07)
spa = -first * np.exp(np.minimum(first - y, 0)) * (first < y)
chance = 1 - np.exp(-y)
forced = -np.log(1 - chance * rng.random(n))
weighted = -chance * forced * np.exp(forced - y)
show("kernel", kernel, exact)
show("SPA", spa, exact)
show("importance sampling", weighted, exact)

# %% [markdown]
# Each piece of knowledge about the model cuts the standard error by a factor of about three, and
# the last two estimators have no bias.
#
# Hong and Liu (2010) use importance sampling to force a side path into a very narrow window at the
# threshold. In desgrad, a `TruncatedSampler` draws that path: a first stage that leaves room, and a
# second that fills it.


# %%
def repair(env, theta):
    total = env.stream("first").exponential(theta) + env.stream("second").exponential(1)
    sampler = dg.TruncatedSampler(env, at=y)
    one = sampler.between(high=sampler.high).exponential(theta)
    two = sampler.between(sampler.low - one, sampler.high - one).exponential(1)
    sampler.observe("time", total, forced=one + two)


run = dg.replicate(repair, {"theta": 1}, replications=4000, seed=1, method="is")
estimate = run["time"].probability(at_most=y)
print(estimate)
print(f"exact: value {1 - (1 + y) * np.exp(-y):.4f}, derivative {exact:.5f}")

# %% [markdown]
# The derivative is known to about 1%, although fewer than one ordinary replication in fifty ends in
# time.
