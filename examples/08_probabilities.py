# %% [markdown]
# # Probabilities and the kernel
#
# A repair has two stages, one after the other, and is promised within two hours. **If the first
# stage gets a little slower, how much does the chance of keeping the promise fall?**
#
# The repair takes $L = \theta X_1 + X_2$, with $X_1$ and $X_2$ exponential with mean 1. We want the
# derivative of $F(y; \theta) = P(L \le y)$ at $y = 2$ and $\theta = 1$. The indicator of $L \le y$
# jumps, so IPA on it gives 0. Yet $L$ itself is continuous, and its pathwise derivative $D = X_1$
# is at hand. This lesson turns the pairs $(L, D)$ into the derivative of a probability, and needs
# to know nothing else about the model.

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
# ## Probability flows across the threshold
#
# Raise $\theta$ by a small $h$, and each outcome moves from $L$ to about $L + hD$. An outcome with
# $D > 0$ crosses the threshold if it lay within $hD$ below it. If $L$ has the density $f$, the
# share of outcomes that cross is about $f(y)$ times the mean of $hD$ among those near $y$. Outcomes
# with $D < 0$ cross the other way, and count with the other sign. So
#
# $$
# \partial_\theta F(y; \theta) = -g(y), \qquad g(y) = f(y) \, E[D \mid L = y].
# $$
#
# As in a fluid, the flow is density times speed. Hong (2009) proves this. It needs $L$ to meet the
# interchange condition of lesson 2, and $F$ and $g$ to be smooth near $y$.
#
# In our model at $\theta = 1$, the density is $f(y) = y e^{-y}$. Given $L = y$, the first stage is
# uniform on $(0, y)$, with mean $y/2$. So $g(y) = y^2 e^{-y} / 2$, and the exact derivative is
# $-2e^{-2} = -0.2707$.
#
# No simulated outcome lands exactly on $y$, so we use those that land within a distance $\delta$ of
# it, called the *bandwidth*. This is the *kernel estimator* of Hong and Liu (2010), named after the
# window that weights the outcomes:
#
# $$
# M = -\frac{1}{2 n \delta} \sum_{i=1}^n D_i \, \mathbf 1\{|L_i - y| \le \delta\}.
# $$

# %% [markdown]
# ## Its bias and variance
#
# Conditioning on $L$ shows that the mean of $M$ is the average of $-g$ over the window. Expand $g$
# around $y$. The linear term cancels by symmetry, and the quadratic term is the bias:
#
# $$
# E[M] = -\frac{1}{2\delta} \int_{y-\delta}^{y+\delta} g(t) \, dt
# \approx -g(y) - \frac{g''(y)}{6} \delta^2.
# $$
#
# For the variance, put $g_2(y) = f(y) \, E[D^2 \mid L = y]$. One term of the sum has a second
# moment of about $2 \delta g_2(y)$. Its squared mean is of order $\delta^2$, which is smaller, so
#
# $$
# \operatorname{Var}(M) \approx \frac{n \cdot 2 \delta g_2(y)}{(2 n \delta)^2}
# = \frac{g_2(y)}{2 n \delta}.
# $$
#
# A wide window takes in outcomes that are not typical of $y$, and a narrow one holds too few. Add
# the squared bias to the variance, and set the derivative in $\delta$ to zero:
#
# $$
# \text{MSE} \approx \frac{g''(y)^2}{36} \delta^4 + \frac{g_2(y)}{2 n \delta}, \qquad
# \delta^* = \left(\frac{9 \, g_2(y)}{2 n \, g''(y)^2}\right)^{1/5}.
# $$
#
# The best bandwidth shrinks as $n^{-1/5}$, and the error then falls as $n^{-2/5}$. That is a little
# slower than the $n^{-1/2}$ of an unbiased estimator, and is the price of knowing so little about
# the model. Here $g''(2) = -e^{-2}$ and $g_2(2) = 8 e^{-2} / 3$, so 10,000 replications call for
# $\delta^* = 0.39$.

# %%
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


# %%
n, deltas = 10_000, np.geomspace(0.02, 1.6, 12)
many = repairs(200, n)  # 200 experiments
errors = np.array([kernel_terms(*many, 2, d).mean(axis=1) - EXACT for d in deltas])
rmse = np.sqrt(np.mean(errors**2, axis=1))
bias, noise = abs(CURVATURE) * deltas**2 / 6, np.sqrt(G2 / (2 * n * deltas))
delta = best_bandwidth(n)

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(many[0][0, :600], many[1][0, :600], ".", ms=3, label="a replication")
left.axvspan(2 - delta, 2 + delta, color="C1", alpha=0.25, label="the best window")
left.set(xlabel="repair time L", ylabel="derivative D", xlim=(0, 6), ylim=(0, 6))
left.legend(loc="upper left")
right.loglog(deltas, rmse, "o", label="measured error")
right.loglog(deltas, bias, "--", label="bias")
right.loglog(deltas, noise, ":", label="standard error")
right.loglog(deltas, np.hypot(bias, noise), "k", lw=1, label="both together")
right.set(xlabel=r"bandwidth $\delta$", ylabel="root of the MSE", ylim=(1e-3, 0.1))
right.legend(loc="lower left")
plt.show()

# %% [markdown]
# On the left, the estimator adds up the heights of the points in the window. On the right, the
# measured error follows the formulas: noise rules to the left of the minimum, and bias to the
# right.

# %% [markdown]
# ## By hand

# %%
times, speeds = repairs(n)
terms = kernel_terms(times, speeds, 2, delta)
show("narrow, 0.02", kernel_terms(times, speeds, 2, 0.02), EXACT)
show(f"best, {delta:.2f}", terms, EXACT)
show("wide, 1.6", kernel_terms(times, speeds, 2, 1.6), EXACT)

# %% [markdown]
# The wide window has the smallest standard error and is far from the truth. Even at $\delta^*$ the
# bias is about half of the standard error, so an interval that ignores it covers too seldom. For
# intervals, Hong and Liu use a narrower window, of order $n^{-1/3}$. They also show that the
# estimator works in a steady state under $\varphi$-mixing, with the batch means of lesson 7.

# %% [markdown]
# ## Quantiles
#
# The *quantile* $q$ at level $p$ is the time within which a share $p$ of repairs end, so that
# $F(q; \theta) = p$. Differentiating that identity gives $f(q) \, dq/d\theta - g(q) = 0$, and the
# density cancels:
#
# $$
# \frac{dq}{d\theta} = E[D \mid L = q].
# $$
#
# A quantile moves at the mean speed of the outcomes that lie on it. In our model that is $q/2$.

# %% [markdown]
# ## With desgrad
#
# In practice $g''$ is unknown, so $\delta^*$ is too. desgrad fits a quadratic within the window,
# which removes the leading bias, and chooses the width from the data. Passing `bandwidth=` gives
# the flat window that we built. One run serves every threshold and every quantile.


# %%
def repair(env, theta):
    return env.stream("first").exponential(theta) + env.stream("second").exponential(1)


output = dg.replicate(repair, {"theta": 1}, replications=20_000, seed=1, method="ipa")["result"]
estimate, quantile = output.probability(at_most=2), output.quantile(0.9)
print(estimate)
print(f"exact: value {1 - 3 * np.exp(-2):.4f}, derivative {EXACT:.4f}\n")
print(quantile)
q = stats.gamma.ppf(0.9, 2)
print(f"exact: value {q:.3f}, derivative {q / 2:.3f}")

# %% [markdown]
# Both agree with the exact answers. The method is still called `ipa`, because the kernel works on
# the pathwise derivatives of $L$. If $L$ itself jumped, the kernel would inherit the bias of
# lesson 3.

# %% [markdown]
# ## Exercises
#
# 1. Measure the root of the MSE at $\delta^*$ for $n$ = 500, 4,000 and 32,000, and fit its slope
#    against $n$ on logarithmic scales.
# 2. With $n$ = 4,000, measure the coverage of the interval $M \pm 1.96$ standard errors at the
#    bandwidths $\delta^* / 2$, $\delta^*$ and $2 \delta^*$. Explain the results.
# 3. Few repairs end by $y = 0.2$. For that threshold, derive an SPA estimator by conditioning on
#    $X_1$. Then improve it by drawing $X_1$ only from $(0, y)$ and weighting by the chance of that
#    interval, which is a form of *importance sampling*. Compare both with the kernel.

# %% [markdown]
# ## References
#
# - Hong, L. J. (2009). Estimating quantile sensitivities. *Operations Research* 57, 118–130.
# - Hong, L. J. and Liu, G. (2010). Pathwise estimation of probability sensitivities through
#   terminating or steady-state simulations. *Operations Research*, doi:10.1287/opre.1090.0739.
