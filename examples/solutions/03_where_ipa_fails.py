# %% [markdown]
# # Solutions: Where IPA fails
#
# As in lesson 3, the first charge takes $\theta X$, the second would take $\theta X_2$, and the gap
# between the drivers is $A$.

# %%
import numpy as np

import desgrad as dg


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


x, gap, x2 = np.random.default_rng(1).exponential(size=(3, 400_000))

# %% [markdown]
# ## Exercise 1
#
# Each lost driver costs the owner 8 in goodwill, so the profit is $S - 8L$. Find the true
# derivative of the mean profit at $\theta = 1$, and the mean of its IPA estimator. What would an
# owner who trusted IPA do?
#
# **Solution.** The true derivative is $5/4 - 8 \times 1/4 = -3/4$. IPA sees nothing of the loss and
# misses the jumps in the time sold, so its mean is $3/2$. A finite difference crosses the jumps,
# and so includes them.


# %%
def profit(theta):
    lost = theta * x > gap
    return theta * x + theta * x2 * ~lost - 8 * lost


ipa = x + x2 * (x <= gap)
differences = (profit(1.05) - profit(0.95)) / 0.1
show("IPA", ipa, -0.75)
show("central difference", differences, -0.75)

# %% [markdown]
# IPA has the wrong sign. The owner would slow the charger down to earn more, and would earn less.

# %% [markdown]
# ## Exercise 2
#
# With $W$ the wait, predict for which of these outputs IPA is unbiased: $W^2$, $\min(W, 1)$, and a
# refund of $W$ that is paid only if $W > 1$. Test your predictions with `dg.check`.
#
# **Solution.** The wait is continuous in $\theta$, and so is any continuous function of it. Up to
# $\theta = 2$ the slope of $W^2$ is at most $4X^2$, and that of $\min(W, 1)$ is at most $X$. Both
# bounds have finite means, so IPA is unbiased. The refund jumps from 0 to 1 as $W$ passes 1, so IPA
# is biased for it.


# %%
def waits(env, theta):
    wait = max(env.stream("charge").exponential(theta) - env.stream("gap").exponential(1), 0)
    env.observe("square", wait**2)
    env.observe("capped", min(wait, 1))
    env.observe("refund", wait if wait > 1 else 0)


report = dg.check(waits, {"theta": 1}, replications=5000, seed=1)
print(report.verdicts)

# %% [markdown]
# The verdicts agree. An `if` or a `min` does no harm in itself. What matters is whether its two
# branches give the same value at the point where it switches.

# %% [markdown]
# ## Exercise 3
#
# Replace the loss by the ramp $\min(W / \varepsilon, 1)$, which is continuous. Find the mean and
# the variance of its IPA estimator at $\theta = 1$. What happens as $\varepsilon$ shrinks?
#
# **Solution.** The ramp's slope is $X / \varepsilon$ when $0 < X - A < \varepsilon$, and
# otherwise 0. The difference $V = X - A$ has the density $e^{-v} / 2$ for $v > 0$. Given $V = v$,
# the gap is exponential with mean $1/2$, and $X = v + A$. So the estimator's mean is
#
# $$
# \frac{1}{\varepsilon} \int_0^\varepsilon \left(v + \frac12\right) \frac{e^{-v}}{2} \, dv
# = \frac{3 - (3 + 2\varepsilon) e^{-\varepsilon}}{4 \varepsilon}
# \approx \frac14 + \frac{\varepsilon}{8}.
# $$
#
# For small $\varepsilon$ its variance is about
# $E[A^2 \mid V = 0] / (2\varepsilon) = 1 / (4\varepsilon)$.

# %%
for width in 0.5, 0.1, 0.02:
    ramp = x / width * ((x > gap) & (x < gap + width))
    show(f"width {width}", ramp, (3 - (3 + 2 * width) * np.exp(-width)) / (4 * width))
    print(f"    variance {ramp.var():.2f}, approximation {1 / (4 * width):.2f}")

# %% [markdown]
# IPA is now unbiased, but for the ramp and not for the loss. As the ramp narrows, its derivative
# tends to the $1/4$ that we want, and the variance grows without bound. Lesson 8 finds the best
# compromise in a problem of this kind.
