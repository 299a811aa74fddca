# %% [markdown]
# # Steady state and honest intervals
#
# The desk of lesson 2 now never closes. Customers arrive at rate 1, and service is exponential with
# mean $\theta = 0.8$; this is the *M/M/1 queue*. In time the distribution of the sojourn settles to
# a limit, the *steady state*, whose mean is $\theta / (1 - \theta) = 4$ with derivative
# $1 / (1 - \theta)^2 = 25$. **From one long run, how do we get a 95% interval that really holds the
# truth 95% of the time?**
#
# That share is the interval's *coverage*. The usual interval assumes observations that are
# independent and have the same distribution, and a long run gives us neither.
#
# The function below is Lindley's recursion and its IPA derivative, written with cumulative sums for
# speed. That the average of these derivatives converges to the steady-state derivative needs its
# own proof, which Suri and Zazanis (1988) give.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import desgrad as dg


# %%
def queue(theta, n, rng, backlog=0):
    """The sojourns of n customers and their derivatives. The first finds `backlog` of work."""
    gaps, work = rng.exponential(size=(2, n))
    walk = backlog + np.r_[0, np.cumsum(theta * work[:-1] - gaps[1:])]
    wait = walk - np.minimum(np.minimum.accumulate(walk), 0)
    start = np.maximum.accumulate(np.where(wait == 0, np.arange(n), 0))  # of the busy period
    total = np.cumsum(work)
    return wait + theta * work, total - total[start] + work[start]


# %% [markdown]
# ## The warm-up
#
# A run remembers how it began. Ours starts with 300 units of work waiting, which drain at
# $1 - \theta = 0.2$ a customer, and so last for about 1,500 customers. Averaging them in would bias
# the mean. The remedy is to delete a first stretch, the *warm-up*. We delete 5,000, with room to
# spare.
#
# The second trouble does not wear off: each sojourn is much like the one before. The
# *autocorrelation* $\rho_k$ is the correlation of two observations that are $k$ apart.

# %%
rng = np.random.default_rng(1)
sojourns, slopes = queue(0.8, 1_000_000, rng, backlog=300)
kept = sojourns[5000:]
lags = np.arange(0, 301, 10)
correlations = [np.corrcoef(kept[: len(kept) - k], kept[k:])[0, 1] for k in lags]

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.plot(sojourns[:8000], lw=0.7)
left.axvline(5000, color="k", ls="--", label="our cut")
left.set(xlabel="customer", ylabel="sojourn")
left.legend(loc="upper right")
right.plot(lags, correlations, ".-")
right.set(xlabel="lag k, in customers", ylabel="autocorrelation")
plt.show()

# %% [markdown]
# ## Mixing
#
# After the warm-up we treat the observations $T_1, T_2, \dots$ as *stationary*: shifting them in
# time does not change their joint distribution. Let each have mean $J$ and variance $v$. Adding up
# all the covariances gives the variance of their average:
#
# $$
# n \operatorname{Var}(\bar T) = v \left(1 + 2 \sum_{k=1}^{n-1} (1 - k/n) \rho_k\right)
# \to \sigma^2 = v \left(1 + 2 \sum_{k=1}^\infty \rho_k\right).
# $$
#
# So $n$ observations are worth only $n v / \sigma^2$ independent ones, the *effective sample size*.
# For the sum to be finite, and for the average to be normal, the run must forget its past. One way
# to measure that is
#
# $$
# \varphi(k) = \sup |P(B \mid A) - P(B)|,
# $$
#
# where $A$ ranges over events of positive probability that are decided by the observations up to
# some time $t$, and $B$ over events decided by those from $t + k$ on. It is the most that any
# knowledge of the past can change the chance of anything $k$ or more steps later. The sequence is
# *$\varphi$-mixing* if $\varphi(k) \to 0$.
#
# One can show that $|\rho_k| \le 2 \sqrt{\varphi(k)}$. If $v$ and $\sum_k \sqrt{\varphi(k)}$ are
# finite, then $\sigma^2$ is finite and a central limit theorem holds: $\sqrt n (\bar T - J)$ tends
# to a normal distribution with variance $\sigma^2$ (Billingsley 1968). Hong and Liu (2010) assume
# this condition for their steady-state derivatives.
#
# The condition is sufficient, and it is strong. An irreducible, aperiodic Markov chain with
# finitely many states meets it. Our queue, strictly, does not: whatever $k$ is, some rare backlog
# is so large that it will still be there $k$ customers later. The theorem holds for it all the
# same, because the queue *regenerates*. It starts afresh whenever a customer finds it empty, which
# cuts the run into independent cycles (Asmussen and Glynn 2007).

# %% [markdown]
# ## Batch means
#
# We still need $\sigma^2$. Cut the run into $b$ batches of $m$ observations, and let
# $B_1, \dots, B_b$ be their means. As $m$ grows, each becomes normal with variance $\sigma^2 / m$,
# by the theorem. They also become independent, because only observations near a boundary remember
# another batch, and those are a vanishing share.
#
# The batch means are therefore almost an independent normal sample, which is the setting of
# Student's $t$. With $s_B$ their standard deviation, the unknown $\sigma$ cancels from the ratio
#
# $$
# \frac{\bar T - J}{s_B / \sqrt b},
# $$
#
# which tends to a $t$ distribution with $b - 1$ degrees of freedom. The 95% interval is
# $\bar T \pm t_{b-1, 0.975} \, s_B / \sqrt b$. The derivatives are just another series, and are
# treated alike.

# %% [markdown]
# ## By hand


# %%
def batch_means(series, b):
    """The mean, its standard error, and the half-width of a 95% interval."""
    means = series[: len(series) // b * b].reshape(b, -1).mean(axis=1)
    stderr = means.std(ddof=1) / np.sqrt(b)
    return means.mean(), stderr, stats.t.ppf(0.975, b - 1) * stderr


# %%
value, slope = batch_means(kept, 20), batch_means(slopes[5000:], 20)
naive = batch_means(kept, len(kept))
rows = ("as if independent", naive, 4), ("20 batches", value, 4), ("derivative", slope, 25)
for label, (mean, _, half), exact in rows:
    print(f"{label:18} {mean:6.3f}, interval [{mean - half:.3f}, {mean + half:.3f}], exact {exact}")

# %% [markdown]
# The interval that assumes independence is about ten times too narrow. To judge a method, though,
# we must count how often it covers. Here are 400 runs of 20,000 customers, each after a warm-up.

# %%
counts, hits = [5, 10, 20, 50, 200, 1000, 5000, 20_000], []
for _ in range(400):
    series = queue(0.8, 21_000, rng)[0][1000:]
    intervals = [batch_means(series, b) for b in counts]
    hits.append([abs(mean - 4) <= half for mean, _, half in intervals])
coverage = np.mean(hits, axis=0)

fig, ax = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
ax.semilogx(counts, coverage, "o-", label="measured")
ax.axhline(0.95, color="k", ls="--", label="promised")
ax.set(xlabel="number of batches in 20,000 customers", ylabel="coverage", ylim=(0, 1))
ax.legend(loc="lower left")
plt.show()

# %% [markdown]
# A few long batches come close to the promise. Many short ones are correlated, and fall far below
# it. Very few batches give a wide interval, so 10 to 30 is the usual compromise (Schmeiser 1982).

# %% [markdown]
# ## With desgrad
#
# `dg.steady_state` makes one long run. It finds the warm-up by a version of White's (1997) rule,
# which deletes the stretch that leaves the smallest apparent standard error, and it sizes its
# batches from the autocorrelation. A `dg.QueueNetwork` describes the queue without code. This one
# starts with 375 customers, or about 300 units of work.

# %%
desk = {"service": {"distribution": "exponential", "mean": "theta"}, "initial": 375}
network = dg.QueueNetwork({"desk": desk}, {"rate": 1}, parameters={"theta": 0.8})
estimate = dg.steady_state(network, observations=1_000_000, seed=1)["sojourn"].mean()
print(estimate)
print("exact: value 4, derivative 25")

# %% [markdown]
# A million customers are worth only some ten or twenty thousand independent ones. The intervals are
# not quite symmetric, because desgrad allows for the skew of the batch means.

# %% [markdown]
# ## Exercises
#
# 1. A machine is up (1) or down (0), and switches at each step with chance $p = 0.05$. Find
#    $\varphi(k)$, $\rho_k$ and $\sigma^2$ for the stationary chain. Check $\sigma^2$ with batch
#    means.
# 2. Give 100 runs of only 2,000 customers at $\theta = 0.9$ to `dg.Output(sojourns).mean()`. How
#    often does the interval cover the true mean of 9, and how often does the estimate carry a
#    warning?
# 3. Let a regenerative cycle have $N$ customers, total sojourn $Y$ and score $S$, so that
#    $J = E[Y] / E[N]$. Derive an LR estimator of $J'$ whose error falls as the run grows, and try
#    it at $\theta = 0.5$.

# %% [markdown]
# ## References
#
# - Asmussen, S. and Glynn, P. W. (2007). *Stochastic Simulation: Algorithms and Analysis*.
#   Springer.
# - Billingsley, P. (1968). *Convergence of Probability Measures*. Wiley.
# - Hong, L. J. and Liu, G. (2010). Pathwise estimation of probability sensitivities through
#   terminating or steady-state simulations. *Operations Research*, doi:10.1287/opre.1090.0739.
# - Schmeiser, B. (1982). Batch size effects in the analysis of simulation output. *Operations
#   Research* 30, 556–568.
# - Suri, R. and Zazanis, M. A. (1988). Perturbation analysis gives strongly consistent sensitivity
#   estimates for the M/G/1 queue. *Management Science* 34, 39–64.
# - White, K. P. (1997). An effective truncation heuristic for bias reduction in simulation output.
#   *Simulation* 69, 323–334.
