# %% [markdown]
# # Solutions: Steady state and honest intervals
#
# These are the queue and the batch means of lesson 7.

# %%
import warnings

import numpy as np
from scipy import stats

import desgrad as dg


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


def queue(theta, n, rng, backlog=0):
    """The sojourns of n customers and their derivatives. The first finds `backlog` of work."""
    gaps, work = rng.exponential(size=(2, n))
    walk = backlog + np.r_[0, np.cumsum(theta * work[:-1] - gaps[1:])]
    wait = walk - np.minimum(np.minimum.accumulate(walk), 0)
    start = np.maximum.accumulate(np.where(wait == 0, np.arange(n), 0))  # of the busy period
    total = np.cumsum(work)
    return wait + theta * work, total - total[start] + work[start]


def batch_means(series, b):
    """The mean, its standard error, and the half-width of a 95% interval."""
    means = series[: len(series) // b * b].reshape(b, -1).mean(axis=1)
    stderr = means.std(ddof=1) / np.sqrt(b)
    return means.mean(), stderr, stats.t.ppf(0.975, b - 1) * stderr


rng = np.random.default_rng(1)

# %% [markdown]
# ## Exercise 1
#
# A machine is up (1) or down (0), and switches at each step with chance $p = 0.05$. Find
# $\varphi(k)$, $\rho_k$ and $\sigma^2$ for the stationary chain. Check $\sigma^2$ with batch means.
#
# **Solution.** Each state has chance $1/2$. The chance of being in the same state $k$ steps later
# is $(1 + \lambda^k) / 2$, with $\lambda = 1 - 2p = 0.9$. The past affects the future only through
# the present state, so the most that it can change any chance is $\varphi(k) = \lambda^k / 2$. The
# square roots of these have a finite sum, so the central limit theorem applies. Also
# $\rho_k = \lambda^k$ and $v = 1/4$, which gives
#
# $$
# \sigma^2 = \frac14 \cdot \frac{1 + \lambda}{1 - \lambda} = 4.75.
# $$

# %%
n = 2_000_000
machine = (rng.integers(2) + np.cumsum(rng.random(n) < 0.05)) % 2
sigma_squared = n * batch_means(machine, 2000)[1] ** 2
print(f"from batches of 1,000 steps: {sigma_squared:.2f}, exact 4.75")

# %% [markdown]
# The estimate agrees to within its noise of about 3%. It takes 19 steps of this chain to match one
# independent observation. So many batches do no harm here, because each is still far longer than
# the chain's memory.

# %% [markdown]
# ## Exercise 2
#
# Give 100 runs of only 2,000 customers at $\theta = 0.9$ to `dg.Output(sojourns).mean()`. How often
# does the interval cover the true mean of 9, and how often does the estimate carry a warning?
#
# **Solution.** Each estimate lists its own warnings, so we silence them as they are issued and
# count them afterwards.

# %%
with warnings.catch_warnings():
    warnings.simplefilter("ignore", dg.DesgradWarning)
    estimates = [dg.Output(queue(0.9, 2000, rng)[0]).mean() for _ in range(100)]
covered = np.array([each.ci[0] <= 9 <= each.ci[1] for each in estimates])
warned = np.array([bool(each.warnings) for each in estimates])
print(f"of 100 runs, {covered.sum()} cover and {warned.sum()} carry a warning")
print(f"{np.sum(~covered & ~warned)} miss with no warning")
print("A typical warning:", estimates[warned.argmax()].warnings[0])

# %% [markdown]
# The coverage falls short of 95%, but the runs are flagged as too short. At this load the queue's
# memory is hundreds of customers long, so 2,000 cannot be cut into nearly independent batches. A
# run that happens to meet no long busy period has both a low mean and a narrow interval. The only
# cure is a longer run.

# %% [markdown]
# ## Exercise 3
#
# Let a regenerative cycle have $N$ customers, total sojourn $Y$ and score $S$, so that
# $J = E[Y] / E[N]$. Derive an LR estimator of $J'$ whose error falls as the run grows, and try it
# at $\theta = 0.5$.
#
# **Solution.** The cycles are independent, so each is a replication with its own score. LR gives
# $E[YS]$ and $E[NS]$ as the derivatives of $E[Y]$ and $E[N]$, and the quotient rule gives
#
# $$
# J' = \frac{E[(Y - J N) S]}{E[N]}.
# $$
#
# A score now spans one cycle, however long the run is. We make 20 independent runs, to get a
# standard error for this ratio.


# %%
def regenerative(theta, n):
    gaps, work = rng.exponential(size=(2, n))
    walk = np.r_[0, np.cumsum(theta * work[:-1] - gaps[1:])]
    wait = walk - np.minimum.accumulate(walk)
    cycle = np.cumsum(wait == 0) - 1
    count = np.bincount(cycle)[:-1]  # the last cycle is unfinished
    total = np.bincount(cycle, wait + theta * work)[:-1]
    score = np.bincount(cycle, (work - 1) / theta)[:-1]
    mean = total.sum() / count.sum()
    return np.mean((total - mean * count) * score) / count.mean()


for n in 10_000, 160_000:
    by_cycles = np.array([regenerative(0.5, n) for _ in range(20)])
    show(f"runs of {n:,}", by_cycles, 4)

# %% [markdown]
# Both agree with $1 / (1 - \theta)^2 = 4$, and the longer runs have a much smaller error, which
# lesson 4's score of the whole run could not achieve. In a desgrad model, `env.regenerate()` marks
# the start of a cycle.
