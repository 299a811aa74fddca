# %% [markdown]
# # Solutions: Weak derivatives
#
# Each solution uses the estimator $c \, (L(Y^+) - L(Y^-))$ of lesson 5.

# %%
import numpy as np


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


rng, n = np.random.default_rng(1), 100_000

# %% [markdown]
# ## Exercise 1
#
# Derive the Poisson triple in the table. Use it to estimate the derivative of $P(N \ge 3)$ for a
# Poisson $N$ with mean $\theta = 2$, and compare its variance with that of centred LR.
#
# **Solution.** Let $p_k = e^{-\theta} \theta^k / k!$, with $p_{-1} = 0$. Its derivative is
# $p_{k-1} - p_k$. The first term is the chance that $N + 1 = k$ and the second is the chance that
# $N = k$, so the triple is $(1, N + 1, N)$. The estimator is
# $\mathbf 1\{N + 1 \ge 3\} - \mathbf 1\{N \ge 3\} = \mathbf 1\{N = 2\}$.

# %%
calls = rng.poisson(2, n)
poisson = 1.0 * (calls == 2)
lr = ((calls >= 3) - np.mean(calls >= 3)) * (calls / 2 - 1)
show("weak derivative", poisson, 2 * np.exp(-2))
show("centred LR", lr, 2 * np.exp(-2))
print(f"variances: {poisson.var():.3f} and {lr.var():.3f}")

# %% [markdown]
# Both are unbiased, and here LR has about half the variance. Neither method is always the better
# one.

# %% [markdown]
# ## Exercise 2
#
# Let the charging time be exponential with mean $\theta = 1$. Find the variance of the weak
# derivative of the chance of a loss when the two runs share the gap and the first draw, and when
# they are independent.
#
# **Solution.** The driver is lost with chance $3/4$ under $Y^+$, a sum of two draws, and with
# chance $1/2$ under $Y^-$. When the runs are coupled, a loss under $Y^-$ implies one under $Y^+$.
# The difference is then 1 with chance $1/4$ and otherwise 0, so its variance is $3/16$. When they
# are independent, their variances add up to $3/16 + 1/4 = 7/16$.

# %%
charge, extra, gap, other_charge, other_gap = rng.exponential(size=(5, n))
plus = 1.0 * (charge + extra > gap)
coupled, apart = plus - (charge > gap), plus - (other_charge > other_gap)
show("coupled", coupled, 0.25)
show("independent", apart, 0.25)
print(f"variances: {coupled.var():.4f} and {apart.var():.4f}, exact {3 / 16} and {7 / 16}")

# %% [markdown]
# The coupling leaves the mean alone, and removes more than half of the variance.

# %% [markdown]
# ## Exercise 3
#
# Three tasks run side by side, each exponential with mean $\theta = 1$. Estimate the derivative of
# the chance that the last ends after time 2, by summing over the draws and by picking one at
# random. Compare the variances.
#
# **Solution.** The chance is $1 - (1 - e^{-2/\theta})^3$, with derivative $6 e^{-2} (1 - e^{-2})^2$
# at $\theta = 1$. Term $i$ is 1 if the job was on time and adding a further draw to task $i$ makes
# it late. Each $c_i$ is 1, so a term picked at random is multiplied by 3.

# %%
tasks, extras = rng.exponential(size=(2, 3, n))
terms = 1.0 * ((tasks.max(axis=0) <= 2) & (tasks + extras > 2))
summed = terms.sum(axis=0)
picked = 3 * terms[rng.integers(3, size=n), np.arange(n)]
exact = 6 * np.exp(-2) * (1 - np.exp(-2)) ** 2
show("all three draws", summed, exact)
show("one draw at random", picked, exact)
print(f"variances: {summed.var():.2f} and {picked.var():.2f}")

# %% [markdown]
# Picking one draw a little more than doubles the variance. Since $Y^-$ is the original draw, it
# takes two runs in all where the sum takes four, so for equal work the two are close.
