# %% [markdown]
# # Smoothed perturbation analysis
#
# A shop stocks $s$ units for a weekend. Each unit left over costs 1, and running out costs a
# penalty of $K = 50$. The demands $Y_1$ and $Y_2$ on the two days are independent and exponential
# with mean $\mu = 10$. **The shop now stocks 20. Should it stock more, or less?**
#
# The cost of one weekend is
#
# $$
# L(s) = \max(s - Y_1 - Y_2, 0) + K \, \mathbf 1\{Y_1 + Y_2 > s\}.
# $$
#
# The stock is a *structural parameter*: it belongs to the rules of the model, and not to a
# distribution. As the model stands, it has no score and no weak derivative. IPA sees that more
# stock leaves more over, and misses the jump of the penalty, so it will always advise stocking
# less.
#
# The total demand has a gamma distribution, with distribution function $G$ and density $g$. That
# gives an exact answer to aim at: $J'(s) = G(s) - K g(s)$, which is $-0.759$ at $s = 20$. The shop
# should stock more.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import desgrad as dg


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


# %% [markdown]
# ## Average first, and then differentiate
#
# Lesson 3 showed that a mean can be smooth although every path jumps. Averaging does the smoothing,
# and often a little averaging is enough. Let $Z$ stand for some of the draws, and average over the
# rest exactly:
#
# $$
# \tilde L(s) = E[L(s) \mid Z].
# $$
#
# The mean of a conditional mean is the overall mean, so $E[\tilde L(s)] = J(s)$. If $\tilde L$
# meets the interchange condition of lesson 2, we can apply IPA to it:
#
# $$
# J'(s) = E[\tilde L'(s)].
# $$
#
# This is *smoothed perturbation analysis* (SPA), due to Gong and Ho (1987). The skill lies in
# choosing $Z$. It must hold enough that the conditional mean can be worked out, and leave out
# enough that the jumps are averaged away. A good first try is to hold everything but the last draw
# before the jump.
#
# So take $Z = Y_1$, and write $r = s - Y_1$ for the stock after the first day. If $r \le 0$, the
# shop is sure to run out and $\tilde L = K$. Otherwise it runs out with chance $e^{-r/\mu}$, and
# integrating over $Y_2$ gives
#
# $$
# \tilde L(s) = r - \mu (1 - e^{-r/\mu}) + K e^{-r/\mu}.
# $$
#
# As $r$ falls to 0 this tends to $K$, so the two pieces meet and the path is continuous. Its slope
# is
#
# $$
# \tilde L'(s) = \left(1 - e^{-r/\mu} - \frac{K}{\mu} e^{-r/\mu}\right) \mathbf 1\{r > 0\}.
# $$
#
# That is never larger in size than $1 + K/\mu$, so the Lipschitz condition holds and the estimator
# is unbiased.

# %%
MU, PENALTY = 10, 50
demand = stats.gamma(2, scale=MU)


def cost(s, first, second):
    return np.maximum(s - first - second, 0) + PENALTY * (first + second > s)


def smoothed_cost(s, first):
    r = np.maximum(s - first, 0)
    return r - MU + (MU + PENALTY) * np.exp(-r / MU)


def exact_cost(s):
    return s * demand.cdf(s) - 2 * MU * stats.gamma.cdf(s, 3, scale=MU) + PENALTY * demand.sf(s)


# %%
first, second = np.random.default_rng(1).exponential(MU, size=(2, 10_000))
grid = np.linspace(0, 60, 601)[:, None]
raw, smooth = cost(grid, first[:30], second[:30]), smoothed_cost(grid, first[:30])

fig, axes = plt.subplots(1, 3, figsize=(11, 3.8), sharey=True, layout="constrained")
axes[0].plot(grid, raw[:, :6])
axes[0].set(title="Six sample paths", xlabel="stock s", ylabel="cost", ylim=(-2, 68))
axes[1].plot(grid, smooth[:, :6])
axes[1].set(title="The same, averaged over day 2", xlabel="stock s")
axes[2].plot(grid, raw.mean(axis=1), color="0.6", label="raw")
axes[2].plot(grid, smooth.mean(axis=1), "C3", label="smoothed")
axes[2].plot(grid, exact_cost(grid), "k--", label="exact mean")
axes[2].set(title="Averages of 30 paths", xlabel="stock s")
axes[2].legend(loc="upper right")
plt.show()

# %% [markdown]
# Each cliff on the left has become a slope in the middle. On the right, both averages estimate the
# same curve, but the raw one rises wherever it is not jumping. Only the smoothed one has a useful
# slope.

# %% [markdown]
# ## The jump rate, found exactly
#
# Lesson 3 wrote the derivative as IPA plus a jump rate times a jump size. The formula for
# $\tilde L'$ has just those parts. The term $1 - e^{-r/\mu}$ is the conditional mean of the IPA
# estimator $\mathbf 1\{Y_2 < r\}$. The factor $e^{-r/\mu} / \mu$ is the density of $Y_2$ at the
# *critical value* $r$, where demand just equals the stock, and so it is the rate of jumps. Each
# jump changes the cost by $-K$. This suggests a second form, which needs no integral:
#
# $$
# L'(s) + (\text{density of the draw at its critical value})
# \times (\text{speed of that value}) \times \Delta.
# $$
#
# The speed is the size of the critical value's derivative in the parameter, here $dr/ds = 1$. The
# jump $\Delta$ is the output just after the parameter passes the critical point, less the output
# just before. In a larger model, $\Delta$ can be found by simulating both sides. Fu (1994) treats
# an inventory with repeated orders in this way.

# %% [markdown]
# ## By hand

# %%
s = 20
r = s - first
rate = stats.expon.pdf(r, scale=MU)  # zero where r is negative
ipa = 1.0 * (second < r)
spa = stats.expon.cdf(r, scale=MU) - PENALTY * rate
with_jumps = ipa - PENALTY * rate

exact = demand.cdf(s) - PENALTY * demand.pdf(s)
show("IPA", ipa, exact)
show("SPA, conditional mean", spa, exact)
show("SPA, IPA and jumps", with_jumps, exact)

# %% [markdown]
# IPA has the wrong sign, and both forms of SPA are right. In lesson 3 we had to wait for jumps to
# fall in a narrow window. Here every replication with stock left after the first day says how
# likely a jump was, so there is no window and no bias.

# %% [markdown]
# ## With desgrad
#
# `method="spa"` uses the second form. It finds the comparison that causes the jump and a draw that
# decides it, and replays the replication on both sides of the critical value. The comparison must
# be linear in that draw.


# %%
def shop(env, s):
    demands = env.stream("demands")
    level = s - demands.exponential(MU) - demands.exponential(MU)
    return PENALTY if level < 0 else level


run = dg.replicate(shop, {"s": s}, replications=5000, seed=1, method="spa")
estimate = run["result"].mean()
print(estimate)
print(f"exact: value {exact_cost(s):.3f}, derivative {exact:.4f}")

# %% [markdown]
# One more unit of stock saves about 0.76. SPA is often the least noisy estimator for an output that
# jumps, because part of the averaging is exact. In return it needs the most knowledge of the model.

# %% [markdown]
# ## Exercises
#
# 1. For the lost driver of lesson 3, $L = \mathbf 1\{\theta X > A\}$ with $X$ and $A$ exponential
#    with mean 1. Condition on $X$ to get an SPA estimator. Compare its variance at $\theta = 1$
#    with the $3/16$ of centred LR.
# 2. Two tasks take $\theta X_1$ and $\theta X_2$, with $X_1$ and $X_2$ exponential with mean 1, and
#    $L$ is 1 if both end by time 1. Condition on $X_1$ and differentiate at $\theta = 1$. Why is
#    the result wrong, and how can it be mended?
# 3. Find the best stock for the shop by solving for the $s$ at which the average SPA estimate is
#    zero. Compare it with the exact answer.

# %% [markdown]
# ## References
#
# - Fu, M. C. (1994). Sample path derivatives for $(s, S)$ inventory systems. *Operations Research*
#   42, 351–364.
# - Fu, M. C. and Hu, J.-Q. (1997). *Conditional Monte Carlo: Gradient Estimation and Optimization
#   Applications*. Kluwer.
# - Gong, W. B. and Ho, Y. C. (1987). Smoothed perturbation analysis of discrete-event dynamic
#   systems. *IEEE Transactions on Automatic Control* 32, 858–867.
