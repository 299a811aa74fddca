# %% [markdown]
# # Finite differences
#
# Two tasks run side by side, and a job is done when both are. **If the first task gets a little
# slower, how much longer does the job take on average?**
#
# The task times are $\theta X_1$ and $X_2$, where $X_1$ and $X_2$ are independent and exponential
# with mean 1. The number $\theta$ is a *parameter*: something that we set, and might set
# differently. One run of the simulation, called a *replication*, gives the *output*
#
# $$
# L(\theta) = \max(\theta X_1, X_2).
# $$
#
# We want the derivative of its mean $J(\theta) = E[L(\theta)]$. With several parameters, the list
# of such derivatives is the *gradient*. The whole course is about estimating it when $J$ has no
# formula. We practise on models where it has one, so that every estimate can be judged.
#
# Here the longer task takes the sum of the two times less the shorter, and the shorter is
# exponential with rate $1/\theta + 1$. So
#
# $$
# J(\theta) = \theta + \frac{1}{1 + \theta}, \qquad J'(1) = \frac34, \qquad J''(1) = \frac14.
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
# ## The obvious estimator, and its two errors
#
# Average $n$ replications at $\theta$ and another $n$ at $\theta + h$, and call the averages
# $\bar L(\theta)$ and $\bar L(\theta + h)$. The *forward difference* with *step* $h$ is
#
# $$
# \hat D = \frac{\bar L(\theta + h) - \bar L(\theta)}{h}.
# $$
#
# An estimator can be wrong in two ways. Its *bias* is its mean less the truth, and more
# replications do not reduce that. Its noise is measured by its variance, or by the square root of
# the variance, the *standard error*. The *mean squared error* (MSE) is the squared bias plus the
# variance.
#
# The mean of $\hat D$ is the slope of a chord of $J$, and not of the tangent. Taylor's theorem
# gives the bias:
#
# $$
# E[\hat D] - J'(\theta) = \frac{J(\theta + h) - J(\theta)}{h} - J'(\theta)
# \approx \frac{h}{2} J''(\theta).
# $$
#
# That calls for a small step. But suppose that the two sets of replications are independent, and
# that one output has variance $\sigma^2$, which is $5/4$ here. The variances of the two averages
# add, and dividing by $h$ magnifies them:
#
# $$
# \text{MSE} \approx \frac{h^2}{4} J''(\theta)^2 + \frac{2 \sigma^2}{n h^2}.
# $$
#
# The sum is least when its two terms are equal, at $h = (8 \sigma^2 / (n J''^2))^{1/4}$. The root
# of the MSE then falls as $n^{-1/4}$. Halving the error takes sixteen times the work, where an
# ordinary average needs four times.

# %% [markdown]
# ## Common random numbers
#
# Nothing obliges us to make the two sets independent. If both use the same $X_1$ and $X_2$, which
# is called using *common random numbers*, most of the noise cancels in the subtraction. In our
# model the job cannot be delayed by more than its first task is, so
#
# $$
# 0 \le \frac{L(\theta + h) - L(\theta)}{h} \le X_1.
# $$
#
# The variance of $\hat D$ is therefore at most $E[X_1^2] / n = 2/n$, however small the step. The
# picture shows the chord, and then the error of both estimators, measured by repeating an
# experiment of 2,000 replications 200 times.


# %%
def job_time(theta, x):
    return np.maximum(theta * x[0], x[1])


def mean_time(theta):
    return theta + 1 / (1 + theta)


rng = np.random.default_rng(1)

# %%
n, steps = 2000, np.geomspace(0.003, 3, 13)
x, other = rng.exponential(size=(2, 2, 200, n))  # two sets, two tasks, 200 experiments


def rmse(h, moved):
    estimates = (job_time(1 + h, moved) - job_time(1, x)).mean(axis=1) / h
    return np.sqrt(np.mean((estimates - 0.75) ** 2))


fresh_errors = np.array([rmse(h, other) for h in steps])
common_errors = np.array([rmse(h, x) for h in steps])

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
grid = np.linspace(0.2, 3.2, 100)
left.plot(grid, mean_time(grid), "k", label="mean time of the job")
left.plot(grid, 1.5 + 0.75 * (grid - 1), "--", label="tangent at 1")
left.plot([1, 3], [mean_time(1), mean_time(3)], "o-", label="chord, h = 2")
left.set(xlabel=r"$\theta$", ylabel=r"$J(\theta)$")
left.legend()
right.loglog(steps, fresh_errors, "o", label="independent numbers")
right.loglog(steps, np.sqrt(steps**2 / 64 + 2.5 / (n * steps**2)), "k:", label="their formula")
right.loglog(steps, common_errors, "s-", label="common numbers")
right.set(xlabel="step h", ylabel="root of the MSE")
right.legend()
plt.show()

# %% [markdown]
# With independent numbers the error is at best about 0.1, near $h = 0.5$, and a small step is a
# disaster. The formula fits until the step is too large for Taylor's theorem. With common numbers
# the error settles near 0.025, and a smaller step does no harm.

# %% [markdown]
# ## By hand
#
# Each replication gives one difference quotient. These are independent, so the standard error of
# their average is their standard deviation over $\sqrt n$. Throughout the course, the number after
# ± is one standard error. An unbiased estimate lies within two of them of the truth about 95% of
# the time.

# %%
h = 0.01
first, second = rng.exponential(size=(2, 2, 10_000))
fresh = (job_time(1 + h, second) - job_time(1, first)) / h
common = (job_time(1 + h, first) - job_time(1, first)) / h
show("independent numbers", fresh, 0.75)
show("common numbers", common, 0.75)

# %% [markdown]
# ## With desgrad
#
# A model is a function of an environment `env` and the parameters. It draws random numbers from
# named *streams*. Giving each source of randomness its own stream keeps the numbers common when a
# parameter moves. With `method="fd"`, desgrad chooses a step and takes a *central difference*,
# which compares $\theta + h$ with $\theta - h$.


# %%
def job(env, theta):
    return max(env.stream("first").exponential(theta), env.stream("second").exponential(1))


run = dg.replicate(job, {"theta": 1}, replications=10_000, seed=1, method="fd")
estimate = run["result"].mean()
print(estimate)
print("exact: value 1.5, derivative 0.75")

# %% [markdown]
# The row `value` estimates $J(1)$, and the row `d/d theta` estimates $J'(1)$. Both agree with the
# exact answers to within their noise.
#
# Finite differences ask almost nothing of a model, and that makes them a good last resort. But they
# need a step, and further runs for every parameter: a central difference in 100 parameters takes
# 200 runs. Since common numbers let the step be as small as we like, why not let it go to zero?
# That is lesson 2.

# %% [markdown]
# ## Exercises
#
# 1. Show that the central difference $(\bar L(\theta + h) - \bar L(\theta - h)) / (2h)$ has a bias
#    of about $h^2 J'''(\theta) / 6$. With independent numbers, how fast does its least error fall
#    with $n$?
# 2. Let the output be 1 if the job takes longer than 2, and 0 otherwise. With common numbers, how
#    does the variance of the forward quotient behave as $h$ shrinks?
# 3. How many replications bring the root of the MSE down to 1% of $J'(1)$, with independent numbers
#    and the best forward step? How many with common numbers and a tiny step?

# %% [markdown]
# ## References
#
# - Asmussen, S. and Glynn, P. W. (2007). *Stochastic Simulation: Algorithms and Analysis*.
#   Springer.
# - Fu, M. C. (2008). What you should know about simulation and derivatives. *Naval Research
#   Logistics*, doi:10.1002/nav.20313.
# - Glasserman, P. (2004). *Monte Carlo Methods in Financial Engineering*. Springer.
