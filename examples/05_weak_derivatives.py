# %% [markdown]
# # Weak derivatives
#
# Return to the charging point, but let the charging time be uniform between 0 and $\theta$. The
# second driver still comes after an exponential gap $A$ with mean 1, and is lost if the point is
# taken. **How does the chance of a loss change with $\theta$?**
#
# Neither of our estimators can say. IPA fails because the output jumps (lesson 3). LR fails because
# the support moves (lesson 4). The exact answer, for comparison, is
#
# $$
# J(\theta) = \frac1\theta \int_0^\theta (1 - e^{-y}) \, dy = 1 - \frac{1 - e^{-\theta}}{\theta},
# \qquad J'(1) = 1 - \frac2e \approx 0.264.
# $$

# %%
import matplotlib.pyplot as plt
import numpy as np

import desgrad as dg


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


# %% [markdown]
# ## Probability moves from one place to another
#
# As in lesson 4, start from $J'(\theta) = \int L(y) \, \partial_\theta f(y; \theta) \, dy$. The
# function $\partial_\theta f$ is not a density. Its integral is zero, because the total probability
# is always 1: whatever is gained in one place is lost in another. But for that very reason its
# positive and negative parts have the same area $c$, and dividing each by $c$ gives two densities:
#
# $$
# \partial_\theta f = c \, (f^+ - f^-).
# $$
#
# Let $Y^+$ and $Y^-$ be draws from $f^+$ and $f^-$. Putting this in the integral gives
#
# $$
# J'(\theta) = c \, E[L(Y^+) - L(Y^-)].
# $$
#
# Any *triple* $(c, Y^+, Y^-)$ for which this holds, for every bounded continuous $L$, is a *weak
# derivative* of the distribution (Pflug 1989). The estimator runs the model twice, once with each
# draw in the place of $Y$, and multiplies the difference by $c$. It looks like a finite difference,
# but it has no step and no bias.
#
# A triple is not unique, and we may choose one that is easy to sample. For the exponential with
# mean $\theta$,
#
# $$
# \partial_\theta \left(\frac{e^{-y/\theta}}{\theta}\right)
# = \frac1\theta \left(\frac{y \, e^{-y/\theta}}{\theta^2} - \frac{e^{-y/\theta}}{\theta}\right).
# $$
#
# The first term in the bracket is the density of a sum of two such exponentials, and the second is
# the original density. So $c = 1/\theta$, $Y^-$ is the draw itself, and $Y^+$ is that draw plus
# another.

# %% [markdown]
# ## A support that moves
#
# The definition speaks only of means, so $Y^+$ need not have a density at all. That is what rescues
# the uniform. Differentiate $J(\theta) = \theta^{-1} \int_0^\theta L(y) \, dy$ by the product rule,
# remembering the upper limit:
#
# $$
# J'(\theta) = \frac{L(\theta)}{\theta} - \frac{1}{\theta^2} \int_0^\theta L(y) \, dy
# = \frac1\theta \, E[L(\theta) - L(Y)].
# $$
#
# So $c = 1/\theta$, $Y^+$ is the constant $\theta$, and $Y^-$ is the draw itself. Probability is
# taken evenly from the whole interval and put at its end. This step needs $L$ to be continuous at
# the end point only. Our indicator jumps at $y = A$, and $A$ equals $\theta$ with probability 0, so
# all is well.

# %%
fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
y = np.linspace(0, 6, 300)
left.plot(y, y * np.exp(-y), label="$f^+$, a sum of two draws")
left.plot(y, np.exp(-y), "--", label="$f^-$, one draw")
left.plot(y, (y - 1) * np.exp(-y), "k", label=r"their difference, $\partial_\theta f$")
left.axhline(0, color="0.7", lw=1)
left.set(xlabel="y", ylabel="density", title="Exponential with mean 1")
left.legend(loc="lower right")
right.fill_between([1, 1.1], 0, 1 / 1.1, alpha=0.6, label="gained")
right.fill_between([0, 1], 1 / 1.1, 1, alpha=0.6, label="given up")
right.plot([0, 1, 1], [1, 1, 0], "k", label=r"$\theta = 1$")
right.plot([0, 1.1, 1.1], [1 / 1.1, 1 / 1.1, 0], "k--", label=r"$\theta = 1.1$")
right.set(xlabel="y", ylabel="density", title=r"Uniform up to $\theta$", ylim=(0, 1.1))
right.legend(loc="lower left")
plt.show()

# %% [markdown]
# On the right, the two shaded areas are equal. As the change in $\theta$ shrinks, the tall strip
# narrows to a single point, which no score could describe.
#
# The same reasoning gives triples for other distributions. These are from Table 1 of Fu (2008),
# with $Y'$ an independent copy of the draw $Y$.
#
# | distribution of $Y$ | $c$ | $Y^+$ | $Y^-$ |
# | --- | --- | --- | --- |
# | exponential with mean $\theta$ | $1/\theta$ | $Y + Y'$ | $Y$ |
# | uniform on $(0, \theta)$ | $1/\theta$ | $\theta$ | $Y$ |
# | 1 with chance $\theta$, otherwise 0 | 1 | 1 | 0 |
# | Poisson with mean $\theta$ | 1 | $Y + 1$ | $Y$ |

# %% [markdown]
# ## By hand
#
# The formula fixes the distribution of each of the two runs, and leaves us free to make them depend
# on each other. Such a choice is a *coupling*. As with common random numbers, it pays to keep the
# runs alike, so both get the same gap.

# %%
rng, theta, n = np.random.default_rng(1), 1.0, 10_000
charge, gap = rng.uniform(0, theta, n), rng.exponential(size=n)
plus, minus = 1.0 * (theta > gap), 1.0 * (charge > gap)
weak = (plus - minus) / theta
exact = (1 - (1 + theta) * np.exp(-theta)) / theta**2
show("weak derivative", weak, exact)

# %% [markdown]
# Each replication asks a plain question: would this driver, who was served, have been lost if the
# charge had been as long as it can be? The share of replications that answer yes, divided by
# $\theta$, is the derivative.

# %% [markdown]
# ## Many draws
#
# If $m$ independent draws depend on $\theta$, their joint density is a product. The product rule
# gives one term for each draw, in which that draw is replaced and the others are left alone:
#
# $$
# J'(\theta) = \sum_{i=1}^m c_i \, E[L(\dots, Y_i^+, \dots) - L(\dots, Y_i^-, \dots)].
# $$
#
# That takes up to $2m$ further runs. To avoid the cost, pick one draw at random, with chance
# $c_i / C$ where $C = c_1 + \dots + c_m$, and multiply its difference by $C$. The mean is
# unchanged, and the variance is larger. So a long replication has a price here as it has for LR,
# but we may choose whether to pay it in runs or in noise.

# %% [markdown]
# ## With desgrad
#
# `method="wd"` picks one draw in this way, and replays the replication on both sides of its triple
# with all other draws held.


# %%
def charger(env, theta):
    return env.stream("charge").uniform(0, theta) > env.stream("gap").exponential(1)


run = dg.replicate(charger, {"theta": theta}, replications=8000, seed=1, method="wd")
estimate = run["result"].mean()
print(estimate)
print(f"exact: value {1 - (1 - np.exp(-theta)) / theta:.4f}, derivative {exact:.4f}")

# %% [markdown]
# Both estimates agree with the exact derivative. Weak derivatives need further runs for each
# parameter, so they suit models with few parameters and short replications. Like LR, they need the
# parameter to belong to a distribution. Lesson 6 treats one that does not.

# %% [markdown]
# ## Exercises
#
# 1. Derive the Poisson triple in the table. Use it to estimate the derivative of $P(N \ge 3)$ for a
#    Poisson $N$ with mean $\theta = 2$, and compare its variance with that of centred LR.
# 2. Let the charging time be exponential with mean $\theta = 1$. Find the variance of the weak
#    derivative of the chance of a loss when the two runs share the gap and the first draw, and when
#    they are independent.
# 3. Three tasks run side by side, each exponential with mean $\theta = 1$. Estimate the derivative
#    of the chance that the last ends after time 2, by summing over the draws and by picking one at
#    random. Compare the variances.

# %% [markdown]
# ## References
#
# - Fu, M. C. (2008). What you should know about simulation and derivatives. *Naval Research
#   Logistics*, doi:10.1002/nav.20313.
# - Pflug, G. C. (1989). Sampling derivatives of probabilities. *Computing* 42, 315–328.
# - Pflug, G. C. (1996). *Optimization of Stochastic Models*. Kluwer.
