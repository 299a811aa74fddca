# %% [markdown]
# # Probabilities and quantiles: the kernel, SPA and importance sampling
#
# Whether a loss $L$ is below $y$ is 0 or 1, so IPA on that says nothing. But the probability
# changes only because paths cross $y$, at the speed $dL/d\theta$:
#
# $$\frac{d}{d\theta} P(L \le y) = -f(y) \, E[dL/d\theta \mid L = y].$$
#
# No path lands exactly on $y$. Hong and Liu (2010) compare three ways around that.
#
# - The **kernel** averages over the paths that land near $y$. It asks nothing of the model.
# - **SPA** holds all but one draw fixed, and uses that draw's density at the value that hits $y$.
# - **Importance sampling** forces a side path to hit $y$, and weighs it by its likelihood ratio.
#
# Here $L$ is a sum of three exponential stages, so it has a gamma distribution.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import desgrad as dg

Y = 1.0
EXACT = -Y * stats.gamma.pdf(Y, 3)


def stages(env, mean):
    total = sum(env.stream("stages").exponential(mean) for _ in range(3))

    # The side path: two stages that leave room, and a third that fills it.
    sampler, forced = dg.TruncatedSampler(env, at=Y), 0.0
    for _ in range(2):
        forced += sampler.between(high=sampler.high - forced).exponential(mean)
    forced += sampler.between(sampler.low - forced, sampler.high - forced).exponential(mean)
    sampler.observe("total", total, forced=forced)


runs = {}
for name, method in ("kernel", "auto"), ("SPA", "spa"), ("importance sampling", "is"):
    runs[name] = dg.replicate(stages, {"mean": 1}, replications=4000, seed=1, method=method)
    estimate = runs[name]["total"].probability(at_most=Y)
    slope, stderr = estimate.gradient["mean"], estimate.gradient_stderr["mean"]
    print(f"{name:20} {slope:.4f} ± {stderr:.4f}   exact {EXACT:.4f}")
    assert abs(slope - EXACT) < 4 * stderr < 0.08

# %% [markdown]
# The kernel and SPA serve every threshold from the same run, and every quantile. A quantile $q$
# moves at $E[dL/d\theta \mid L = q]$, which here is $q$ itself.

# %%
total, grid = runs["SPA"]["total"], np.linspace(0.2, 8, 30)
ax = dg.plot.thresholds(total.probability(at_most=grid), "mean")
ax.plot(grid, -grid * stats.gamma.pdf(grid, 3), "k:")
plt.show()
print(total.quantile(0.9), f"\nexact, for both: {stats.gamma.ppf(0.9, 3):.3f}")

# %% [markdown]
# ## Exercises
#
# 1. Set `Y = 0.2`. Which estimator suffers most, and which not at all?
# 2. Give the kernel `bandwidth=0.02` and then `bandwidth=1`. Which error is bias, and which noise?
# 3. Take the longest stage in place of the sum. Why does SPA refuse, and what still works?
