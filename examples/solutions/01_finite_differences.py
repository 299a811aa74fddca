# %% [markdown]
# # Solutions: Finite differences
#
# The model is that of lesson 1: $L(\theta) = \max(\theta X_1, X_2)$, with mean
# $J(\theta) = \theta + 1 / (1 + \theta)$.

# %%
import numpy as np


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


def job_time(theta, x):
    return np.maximum(theta * x[0], x[1])


def mean_time(theta):
    return theta + 1 / (1 + theta)


rng = np.random.default_rng(1)

# %% [markdown]
# ## Exercise 1
#
# Show that the central difference $(\bar L(\theta + h) - \bar L(\theta - h)) / (2h)$ has a bias of
# about $h^2 J'''(\theta) / 6$. With independent numbers, how fast does its least error fall with
# $n$?
#
# **Solution.** Expand $J(\theta + h)$ and $J(\theta - h)$ and subtract. The even powers of $h$
# cancel, which leaves $2hJ' + h^3 J''' / 3$, and dividing by $2h$ gives the bias. The variance is
# $2\sigma^2 / (4 n h^2)$, so
#
# $$
# \text{MSE} \approx \frac{h^4 J'''^2}{36} + \frac{\sigma^2}{2 n h^2}.
# $$
#
# This is least at $h = (9 \sigma^2 / (n J'''^2))^{1/6}$, where its root is proportional to
# $n^{-1/3}$. Here $J'''(1) = -3/8$, so the bias should be $-h^2 / 16$.

# %%
steps = np.array([0.4, 0.2, 0.1])
biases = (mean_time(1 + steps) - mean_time(1 - steps)) / (2 * steps) - 0.75
for h, bias in zip(steps, biases, strict=True):
    print(f"h = {h}: bias {bias:.5f}, formula {-(h**2) / 16:.5f}")

# %% [markdown]
# Halving the step divides the bias by four. The rate $n^{-1/3}$ beats the forward difference's
# $n^{-1/4}$, but is still short of an ordinary average's $n^{-1/2}$.

# %% [markdown]
# ## Exercise 2
#
# Let the output be 1 if the job takes longer than 2, and 0 otherwise. With common numbers, how does
# the variance of the forward quotient behave as $h$ shrinks?
#
# **Solution.** Let $p(\theta) = 1 - (1 - e^{-2/\theta})(1 - e^{-2})$ be the chance that the job is
# late. The quotient is $1/h$ if the step makes the job late, which has a chance of about $h p'$,
# and otherwise it is 0. Its mean is about $p'$ and its variance is about $p'/h - p'^2$.

# %%
slope = 2 * np.exp(-2) * (1 - np.exp(-2))
x = rng.exponential(size=(2, 1_000_000))
for h in 0.1, 0.03, 0.01:
    late = ((job_time(1 + h, x) > 2) & (job_time(1, x) <= 2)) / h
    print(f"h = {h:4}: variance {late.var():5.2f}, formula {slope / h - slope**2:5.2f}")
show("derivative, h = 0.01", late, slope)

# %% [markdown]
# The variance grows as $1/h$. That is better than the $1/h^2$ of independent numbers, but it is not
# bounded. Common numbers work fully only if the output moves continuously, which is the subject of
# lessons 2 and 3.

# %% [markdown]
# ## Exercise 3
#
# How many replications bring the root of the MSE down to 1% of $J'(1)$, with independent numbers
# and the best forward step? How many with common numbers and a tiny step?
#
# **Solution.** At the best step the two terms of the MSE are equal, and their sum is
# $J'' \sqrt{2 \sigma^2 / n}$. Set that to $0.0075^2$ and solve for $n$. With common numbers and a
# tiny step there is almost no bias, so $n$ is the variance of one quotient over $0.0075^2$.

# %%
target = 0.0075
needed_fresh = 2 * 1.25 * 0.25**2 / target**4
needed_common = np.var((job_time(1.001, x) - job_time(1, x)) / 0.001) / target**2
print(f"independent numbers: {needed_fresh:,.0f} replications at each point")
print(f"common numbers:      {needed_common:,.0f}")

# %% [markdown]
# Independent numbers need about 49 million replications, and common numbers about 21,000.
