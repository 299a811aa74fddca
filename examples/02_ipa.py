# %% [markdown]
# # IPA and the interchange condition
#
# Ten customers come to one desk, and are served in order of arrival. **If service gets a little
# slower, how much longer does the average customer stay? Can we tell without simulating the slower
# desk at all?**

# %%
import matplotlib.pyplot as plt
import numpy as np
import simpy

import desgrad as dg


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


# %% [markdown]
# ## Differentiate the path
#
# Fix all the random numbers of one replication. The output $L(\theta)$ is then an ordinary function
# of the parameter, which we call a *sample path*. Its slope $L'(\theta)$ is the *pathwise
# derivative*. It is the limit of lesson 1's difference quotient with common random numbers.
# *Infinitesimal perturbation analysis* (IPA) estimates $J'(\theta)$ by averaging $L'(\theta)$ over
# replications.
#
# Let customer $k$ arrive a time $A_k$ after the one before, and need a service time $\theta X_k$.
# All the $A_k$ and $X_k$ are independent and exponential with mean 1. A customer's *sojourn* $T_k$
# is the wait plus the service. The wait is whatever is left of the previous customer's sojourn,
# which gives Lindley's (1952) recursion, starting from $T_0 = 0$:
#
# $$
# T_k = \max(T_{k-1} - A_k, 0) + \theta X_k.
# $$
#
# Differentiate both sides, and write $D_k$ for $dT_k / d\theta$. The symbol $\mathbf 1\{\cdot\}$ is
# an *indicator*: it is 1 if its condition holds, and 0 if not.
#
# $$
# D_k = D_{k-1} \mathbf 1\{T_{k-1} > A_k\} + X_k.
# $$
#
# A customer who waits inherits the delay of the one in front. A customer who finds the desk idle
# inherits nothing. So $D_k$ adds up the $X$'s since the start of the current *busy period*, the
# stretch in which the server has had no rest. Our output $L$ is the average of the ten $T_k$, and
# $L'$ is the average of the $D_k$.

# %% [markdown]
# ## When may we swap the derivative and the mean?
#
# We want the derivative of a mean, but IPA gives the mean of a derivative. It is unbiased only if
#
# $$
# \frac{d}{d\theta} E[L(\theta)] = E[L'(\theta)].
# $$
#
# **Theorem (the interchange condition).** Suppose that $E|L(\theta)|$ is finite, and that:
#
# 1. With probability 1, the sample path is differentiable at $\theta$.
# 2. There is a random variable $K$ with $E[K] < \infty$ such that, with probability 1,
#    $|L(\theta + h) - L(\theta)| \le K |h|$ for all $h$ in some fixed interval around 0.
#
# Then $J$ is differentiable at $\theta$, and $J'(\theta) = E[L'(\theta)]$.
#
# **Proof.** Write $Q_h = (L(\theta + h) - L(\theta)) / h$, so that $J'(\theta)$ is the limit of
# $E[Q_h]$ as $h \to 0$. By the first condition, $Q_h \to L'(\theta)$ with probability 1. By the
# second, $|Q_h| \le K$. The *dominated convergence theorem* says that when random variables
# converge with probability 1, and are all bounded by one variable with a finite mean, their means
# converge to the mean of the limit. So $E[Q_h] \to E[L'(\theta)]$.
#
# The second is a *Lipschitz condition*, and it is the one that matters. It holds if the path is
# continuous, is differentiable except at finitely many points, and has a slope of at most $K$ in
# size. Corners are allowed, but jumps are not.
#
# Our queue qualifies. Sums and maxima of continuous functions are continuous. The path has a corner
# only where $T_{k-1} = A_k$ exactly, which at a given $\theta$ has probability 0. And no $D_k$
# exceeds $K = X_1 + \dots + X_{10}$, whose mean is 10.

# %% [markdown]
# ## By hand
#
# The two recursions run side by side, on all replications at once.


# %%
def day(theta, gaps, work):
    """The average sojourn and its pathwise derivative. Each row is one customer."""
    sojourn = slope = total = total_slope = 0
    for gap, x in zip(gaps, work, strict=True):
        slope = slope * (sojourn > gap) + x
        sojourn = np.maximum(sojourn - gap, 0) + theta * x
        total, total_slope = total + sojourn, total_slope + slope
    return total / len(gaps), total_slope / len(gaps)


# %% [markdown]
# For an exact answer, follow the number of people whom each arrival finds. A customer who finds $j$
# stays for $(j + 1)\theta$ on average. While the desk is busy, the next event is a departure with
# chance $q = 1 / (1 + \theta)$, and otherwise an arrival.


# %%
def exact_mean(theta, customers=10):
    q, j = 1 / (1 + theta), np.arange(customers)
    leave = j[:, None] + 1 - j  # the departures between arrivals who find `row` and `column`
    move = np.where(leave >= 0, q**leave * np.where(j > 0, 1 - q, 1), 0)
    return theta * np.mean([np.linalg.matrix_power(move, k)[0] @ (j + 1) for k in j])


def exact_slope(theta):
    return (exact_mean(theta + 1e-5) - exact_mean(theta - 1e-5)) / 2e-5


# %%
gaps, work = np.random.default_rng(1).exponential(size=(2, 10, 10_000))
sojourns, slopes = day(0.8, gaps, work)
show("mean sojourn", sojourns, exact_mean(0.8))
show("IPA", slopes, exact_slope(0.8))

# %% [markdown]
# The picture shows why it works. Each sample path is a chain of straight pieces, with a corner
# wherever two busy periods merge. Its slope jumps there, but the path itself does not. The slopes
# differ widely from path to path, and their average is the slope of the mean.

# %%
grid = np.linspace(0.2, 1.4, 241)
paths, path_slopes = day(grid[:, None], gaps[:, :1000], work[:, :1000])

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(grid, paths[:, :12], lw=0.8)
left.plot(grid, [exact_mean(t) for t in grid], "k--", label="exact mean")
left.set(xlabel=r"$\theta$", ylabel="average sojourn", title="Twelve sample paths")
right.plot(grid, path_slopes[:, :12], lw=0.8)
right.plot(grid, path_slopes.mean(axis=1), color="0.7", lw=4, label="average of 1,000 slopes")
right.plot(grid, [exact_slope(t) for t in grid], "k--", label="slope of the exact mean")
right.set(xlabel=r"$\theta$", ylabel="derivative", title="Their slopes", ylim=(0, 9))
left.legend()
right.legend(loc="upper left")
plt.show()

# %% [markdown]
# ## With desgrad
#
# Few models have a recursion as neat as Lindley's, and desgrad does not need one. The model below
# is ordinary SimPy: each customer is a process that asks for the desk, and `yield` waits for an
# event. Parameters are numbers that carry their derivatives through arithmetic, random draws and
# the clock, so every event knows how its own time would move.


# %%
def office(env, theta):
    desk = simpy.Resource(env)

    def customer():
        arrived = env.now
        with desk.request() as turn:
            yield turn
            yield env.timeout(env.stream("services").exponential(theta))
        env.observe("sojourn", env.now - arrived)

    for _ in range(10):
        yield env.timeout(env.stream("arrivals").exponential(1))
        env.process(customer())


estimate = dg.replicate(office, {"theta": 0.8}, replications=3000, seed=1)["sojourn"].mean()
print(estimate)
print(f"exact: value {exact_mean(0.8):.4f}, derivative {exact_slope(0.8):.4f}")

# %% [markdown]
# We named no method, and desgrad chose IPA after replaying the run to look for jumps. There is no
# step to choose and no bias, and one run serves any number of parameters. Lesson 3 shows what
# happens when there are jumps.

# %% [markdown]
# ## Exercises
#
# 1. Five customers arrive at times 0, 1, 2, 9 and 10, with $X = 2, 2, 1, 3, 1$. Find each $D_k$ at
#    $\theta = 1$ on paper. At which $\theta$ do the two busy periods merge, and what happens there
#    to the average sojourn and to its slope?
# 2. A draw with distribution function $F(x; \theta)$ and density $f$ can be made by solving
#    $F(X; \theta) = U$ for a uniform $U$. Show that $dX/d\theta = -\partial_\theta F / f$. Apply
#    this to an exponential with *rate* $\theta$, and estimate the derivative of $E[X^2]$ at
#    $\theta = 2$.
# 3. Let the gaps be $m A_k$. Derive the recursion for $dT_k / dm$, and estimate the derivative of
#    the mean sojourn at $m = 1$ and $\theta = 0.8$. Explain why
#    $\theta \, \partial_\theta L + m \, \partial_m L = L$ on every path, and use that to find the
#    exact answer.

# %% [markdown]
# ## References
#
# - Fu, M. C. (2008). What you should know about simulation and derivatives. *Naval Research
#   Logistics*, doi:10.1002/nav.20313.
# - Glasserman, P. (1991). *Gradient Estimation via Perturbation Analysis*. Kluwer.
# - Lindley, D. V. (1952). The theory of queues with a single server. *Mathematical Proceedings of
#   the Cambridge Philosophical Society* 48, 277–289.
# - Suri, R. and Zazanis, M. A. (1988). Perturbation analysis gives strongly consistent sensitivity
#   estimates for the M/G/1 queue. *Management Science* 34, 39–64.
