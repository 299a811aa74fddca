# %% [markdown]
# # The score and the likelihood ratio
#
# In lesson 3 a driver was lost if a charging time outlasted a gap, and IPA could not see the chance
# of that change. **Can one run give the derivative of a mean even though the output jumps?**
#
# It can, if we put the parameter somewhere else. IPA holds the random numbers fixed and lets
# $\theta$ move the outcome. We shall now hold the outcome fixed, and let $\theta$ change how likely
# it is.

# %%
import matplotlib.pyplot as plt
import numpy as np

import desgrad as dg


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


# %% [markdown]
# ## Differentiate the density
#
# Let $Y$ be a draw with density $f(y; \theta)$, and let the output $L(Y)$ depend on $\theta$ only
# through that draw. Other draws may be involved, if their distributions do not depend on $\theta$.
# Then
#
# $$
# J(\theta) = \int L(y) f(y; \theta) \, dy.
# $$
#
# The parameter now appears only in $f$, which is smooth even when $L$ is not. Differentiate under
# the integral, and then multiply and divide by $f$ to make the result a mean again:
#
# $$
# J'(\theta) = \int L(y) \frac{\partial_\theta f(y; \theta)}{f(y; \theta)} f(y; \theta) \, dy
# = E[L(Y) \, S], \qquad S = \partial_\theta \log f(Y; \theta).
# $$
#
# The factor $S$ is the *score*. It is the relative rate at which the outcome that we saw becomes
# more likely as $\theta$ rises. It is also the derivative at $h = 0$ of the *likelihood ratio*
# $f(Y; \theta + h) / f(Y; \theta)$, so the average of $L S$ is called the likelihood ratio (LR)
# estimator. For a discrete draw, read probabilities for densities and sums for integrals.
#
# We have again swapped a derivative and an integral, and dominated convergence again gives the
# condition. It is enough that $f$ is differentiable in $\theta$ for every $y$, and that near
# $\theta$ the function $|L(y) \, \partial_\theta f|$ stays below one fixed function of $y$ with a
# finite integral. Nothing is asked of the continuity of $L$. But the *support*, the set of values
# that the draw can take, should not move with $\theta$, for no weight can stand in for outcomes
# that never occur.
#
# Our charging time is exponential with mean $\theta$, so $\log f = -\log\theta - y/\theta$ and
#
# $$
# S = \frac{Y - \theta}{\theta^2}.
# $$
#
# The picture shows what this says. Raising $\theta$ makes charges shorter than $\theta$ rarer, and
# longer ones more common.

# %%
y = np.linspace(0, 4, 200)
before, after = np.exp(-y), np.exp(-y / 1.2) / 1.2

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.plot(y, before, label=r"$\theta = 1$")
left.plot(y, after, "--", label=r"$\theta = 1.2$")
left.set(xlabel="charging time y", ylabel="density")
right.plot(y, y - 1, label=r"score at $\theta = 1$")
right.plot(y, (after / before - 1) / 0.2, "--", label="(likelihood ratio - 1) / 0.2")
right.axhline(0, color="0.7", lw=1)
right.set(xlabel="charging time y", ylabel="relative change in density")
left.legend()
right.legend()
plt.show()

# %% [markdown]
# ## By hand
#
# Put $L = 1$ in the formula. Then $J$ is constant, so $E[S] = 0$: a score always has mean zero. It
# follows that $(L - b) S$ has the same mean as $L S$ for any constant $b$, called a *baseline*.
# Taking the mean of $L$ as the baseline is called *centring*, and usually lowers the variance. We
# use the sample's own mean, which shrinks the estimator's mean by the negligible factor $1 - 1/n$.

# %%
rng = np.random.default_rng(1)
charge, gap = rng.exponential(size=(2, 10_000))  # at theta = 1
lost, score = charge > gap, charge - 1
plain, centred = lost * score, (lost - lost.mean()) * score
show("LR", plain, 0.25)
show("LR, centred", centred, 0.25)

# %% [markdown]
# Both find the $1/4$ that IPA missed, and centring nearly halves the standard error.

# %% [markdown]
# ## The price: variance that grows with the run
#
# A replication usually makes many draws. The joint density of independent draws is a product, and
# its logarithm is a sum, so the score of the replication is the sum of their scores:
#
# $$
# S = S_1 + \dots + S_m, \qquad \operatorname{Var}(S) = m \operatorname{Var}(S_1).
# $$
#
# Every draw adds noise, whether or not it matters to the output. To see the effect, let a
# replication hold $m$ independent pairs of drivers, and let the output $\bar L$ be the share of
# second drivers who are lost. Its derivative is $1/4$ for every $m$, and
# $\operatorname{Var}(S_1) = 1$. There are three estimators to compare.
#
# - **Plain.** For large $m$ the share is near $1/2$, so $\bar L S$ is near $S/2$. Its variance
#   grows as $m/4$.
# - **Centred.** In $(\bar L - 1/2) S$, the first factor shrinks as $1/\sqrt m$ and the second grows
#   as $\sqrt m$. The variance levels off, at $5/16$, so a longer replication buys nothing.
# - **Own score only.** The fate $L_i$ of one pair is independent of another pair's score $S_j$, so
#   $(L_i - 1/2) S_j$ has mean zero and is pure noise. Dropping those terms leaves the average of
#   $(L_i - 1/2) S_i$, with variance $3 / (16m)$.

# %%
sizes, variances = [1, 4, 16, 64, 256], {"plain": [], "centred": [], "own score only": []}
for m in sizes:
    charges, gaps = rng.exponential(size=(2, m, 4000))
    fates, scores = charges > gaps, charges - 1
    share, total = fates.mean(axis=0), scores.sum(axis=0)
    variances["plain"].append(np.var(share * total))
    variances["centred"].append(np.var((share - 0.5) * total))
    variances["own score only"].append(np.var(((fates - 0.5) * scores).mean(axis=0)))

fig, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
for (label, values), style in zip(variances.items(), ["o-", "s--", "^:"], strict=True):
    ax.loglog(sizes, values, style, label=label)
ax.set(xlabel="pairs of drivers in a replication, m", ylabel="variance of one replication")
ax.legend()
plt.show()

# %% [markdown]
# The rule is to centre the output, and to multiply each observation only by the scores of draws
# that can affect it. In a queue that excludes all later draws, and those from before the queue last
# emptied. An exercise in lesson 7 uses this.

# %% [markdown]
# ## With desgrad
#
# Each stream adds up the scores of its draws, so the model needs no change. desgrad centres the
# output, and in long runs drops the scores of draws that no longer matter.


# %%
def charger(env, theta):
    return env.stream("charge").exponential(theta) > env.stream("gap").exponential(1)


run = dg.replicate(charger, {"theta": 1}, replications=10_000, seed=1, method="lr")
estimate = run["result"].mean()
print(estimate)
print("exact: value 0.5, derivative 0.25")

# %% [markdown]
# The standard error matches that of our centred estimator. Where both apply, IPA is usually less
# noisy than LR. LR's strength is that it accepts any output, provided that the parameter acts only
# through distributions.

# %% [markdown]
# ## Exercises
#
# 1. The number of calls in an hour is Poisson with mean $\theta$. Derive its score, and estimate
#    the derivative of the chance of three or more calls at $\theta = 2$. What would IPA give?
# 2. Let the charging time be uniform on $(0, \theta)$. Compute $\partial_\theta \log f$ and try the
#    LR formula for the chance of a loss at $\theta = 1$. What goes wrong? See what `method="lr"`
#    does, catching `dg.DesgradError`.
# 3. Show that the baseline with the least variance is $E[L S^2] / E[S^2]$. Find it for the lost
#    driver at $\theta = 1$, and compare it with centring.

# %% [markdown]
# ## References
#
# - Fu, M. C. (2008). What you should know about simulation and derivatives. *Naval Research
#   Logistics*, doi:10.1002/nav.20313.
# - Glynn, P. W. (1990). Likelihood ratio gradient estimation for stochastic systems.
#   *Communications of the ACM* 33(10), 75–84.
# - L'Ecuyer, P. (1990). A unified view of the IPA, SF, and LR gradient estimation techniques.
#   *Management Science* 36, 1364–1383.
# - Reiman, M. I. and Weiss, A. (1989). Sensitivity analysis for simulations via likelihood ratios.
#   *Operations Research* 37, 830–844.
