# %% [markdown]
# # Solutions: Projects and the generalised likelihood ratio
#
# This is the project of lesson 9, as a function of six uniform inputs.

# %%
import numpy as np

import desgrad as dg


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


def parts(u):
    """The time before the last activity starts, and that activity's duration."""
    a, b, c, d, e, f = -np.log(u)
    return np.maximum(a + d, np.maximum(b, a + c) + e), f


def duration(u, theta):
    rest, last = parts(u)
    return rest + theta * last


rng, n = np.random.default_rng(1), 100_000

# %% [markdown]
# ## Exercise 1
#
# Estimate the chance that activity C is critical. Why is it less than the derivative of the mean
# completion time in the mean of C, which is 0.778?
#
# **Solution.** C is critical when the chain through A, C and E is the longest. The pathwise
# derivative is not the indicator of that event, but the indicator times the duration of C, because
# raising the mean stretches a long duration more than a short one. The derivative is therefore the
# chance of being critical times the mean duration when critical.

# %%
a, b, c, d, e = rng.exponential(size=(5, n))
critical = a + c + e > np.maximum(a + d, b + e)
slopes = c * critical
show("chance that C is critical", critical, 7 / 12)
show("derivative", slopes, 7 / 9)
print(f"mean duration of C when it is critical: {c[critical].mean():.3f}")

# %% [markdown]
# C is critical 58% of the time, and at those times it lasts a third longer than usual. The chance
# alone would be the derivative for a fixed delay added to C.

# %% [markdown]
# ## Exercise 2
#
# In lesson 5 a driver was lost if $\theta U > A$, with $U$ uniform and $A$ exponential with mean 1.
# Derive the GLR estimator of the derivative of that chance, moving $U$. Where have you seen it
# before? Check it with `dg.GLR` at $\theta = 1$.
#
# **Solution.** Take $g = \theta u - A$ and $\varphi(g) = \mathbf 1\{g > 0\}$. Then $v = -u/\theta$,
# the weight is $-1/\theta$, and the only surface term is at $u = 1$. The estimator is
#
# $$
# \frac1\theta \left(\mathbf 1\{\theta > A\} - \mathbf 1\{\theta U > A\}\right).
# $$

# %%
u, gap = rng.random(n), rng.exponential(size=n)
by_hand = 1.0 * (gap < 1) - (gap < u)
show("GLR by hand", by_hand, 1 - 2 / np.e)


def overlap(u, theta):
    return theta * u[0] + np.log(u[1])


model = dg.GLR(overlap, lambda g: g[0] > 0, inputs=2, parameters={"theta": 1}, along=[0])
estimate = dg.replicate(model, replications=n, seed=1)["result"].mean()
print(estimate)

# %% [markdown]
# This is the weak derivative of lesson 5. Its weighted term is the false score that failed in
# lesson 4, and the surface term is what that score left out.

# %% [markdown]
# ## Exercise 3
#
# Ask `dg.GLR` to move the input of activity B, with `along=[1]`, and catch the `dg.DesgradError`.
# Which step of the derivation fails?
#
# **Solution.** The speed $v$ divides by $\partial_u g$. Whenever B is not critical, moving its
# input does not move the completion time, so $\partial_u g = 0$ and no change in that input can
# undo a change in the parameter.

# %%
try:
    model = dg.GLR(duration, inputs=6, parameters={"theta": 1}, along=[1])
    print(dg.replicate(model, replications=10_000, seed=1)["result"].probability(at_most=5))
except dg.DesgradError as error:
    refusal = str(error)
    print(refusal)

# %% [markdown]
# desgrad refuses. The input of F works because F lies on every chain. In a network with no such
# activity, one can give $g$ a component for each chain and move several inputs together, as Peng et
# al. (2020) do.
