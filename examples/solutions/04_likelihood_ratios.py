# %% [markdown]
# # Solutions: The score and the likelihood ratio
#
# Each solution uses the LR estimator of lesson 4, the output times the score.

# %%
import numpy as np

import desgrad as dg


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


rng = np.random.default_rng(1)

# %% [markdown]
# ## Exercise 1
#
# The number of calls in an hour is Poisson with mean $\theta$. Derive its score, and estimate the
# derivative of the chance of three or more calls at $\theta = 2$. What would IPA give?
#
# **Solution.** The log of the probability of $N$ calls is $N \log\theta - \theta - \log N!$, so the
# score is $N/\theta - 1$. For the exact answer, note that $P(N = k)$ has the derivative
# $P(N = k - 1) - P(N = k)$. Summing over $k \ge 3$ leaves $P(N = 2) = 2e^{-2}$.

# %%
calls = rng.poisson(2, 50_000)
busy = calls >= 3
poisson = (busy - busy.mean()) * (calls / 2 - 1)
show("LR, centred", poisson, 2 * np.exp(-2))

# %% [markdown]
# LR agrees with the exact answer. IPA would give 0, because a whole number can change only by
# jumping.

# %% [markdown]
# ## Exercise 2
#
# Let the charging time be uniform on $(0, \theta)$. Compute $\partial_\theta \log f$ and try the LR
# formula for the chance of a loss at $\theta = 1$. What goes wrong? See what `method="lr"` does,
# catching `dg.DesgradError`.
#
# **Solution.** Within the support $f = 1/\theta$, so the supposed score is the constant
# $-1/\theta$. Its mean is not zero, which is the sign of trouble. The true chance of a loss is
# $1 - (1 - e^{-\theta}) / \theta$, with derivative $1 - 2/e$ at $\theta = 1$.

# %%
lost = rng.uniform(size=50_000) > rng.exponential(size=50_000)
naive = lost * -1.0
show("the LR formula, misused", naive, 1 - 2 / np.e)


def charger(env, theta):
    return env.stream("charge").uniform(0, theta) > env.stream("gap").exponential(1)


try:
    print(dg.replicate(charger, {"theta": 1}, replications=1000, seed=1, method="lr"))
except dg.DesgradError as error:
    refusal = str(error)
    print(refusal)

# %% [markdown]
# The formula gives $-1/e$, which has the wrong sign. It sees that every old charging time becomes
# less likely, and misses the new ones that appear just above $\theta$. As a function of $\theta$
# the density jumps at $\theta = y$, so we may not differentiate under the integral. desgrad
# refuses, and lesson 5 supplies the missing part.

# %% [markdown]
# ## Exercise 3
#
# Show that the baseline with the least variance is $E[L S^2] / E[S^2]$. Find it for the lost driver
# at $\theta = 1$, and compare it with centring.
#
# **Solution.** The mean of $(L - b) S$ does not depend on $b$, so we minimise its second moment,
# $E[L^2 S^2] - 2b E[L S^2] + b^2 E[S^2]$. That is a parabola in $b$, which is least at the stated
# value. Here $E[S^2] = 1$, and
#
# $$
# E[L S^2] = \int_0^\infty (1 - e^{-y}) (y - 1)^2 e^{-y} \, dy = \frac34.
# $$
#
# Since $L^2 = L$, the variance is $11/16 - 3b/2 + b^2$.

# %%
charge, gap = rng.exponential(size=(2, 400_000))
lost, score = charge > gap, charge - 1
best = np.mean(lost * score**2) / np.mean(score**2)
variances = [np.var((lost - b) * score) for b in (0, 0.5, 0.75)]
print(f"best baseline {best:.3f}, exact 0.75")
for b, variance in zip((0, 0.5, 0.75), variances, strict=True):
    print(f"baseline {b:4}: variance {variance:.4f}, exact {11 / 16 - 1.5 * b + b**2:.4f}")

# %% [markdown]
# Centring takes the variance from $11/16$ to $3/16$, and the best baseline takes it to $2/16$.
# Centring gets most of the gain, and one baseline serves all parameters.
