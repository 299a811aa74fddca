# %% [markdown]
# # Solutions: IPA and the interchange condition
#
# These are the queue of lesson 2 and its exact mean.

# %%
import numpy as np
import simpy

import desgrad as dg


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


def day(theta, gaps, work):
    """The average sojourn and its pathwise derivative. Each row is one customer."""
    sojourn = slope = total = total_slope = 0
    for gap, x in zip(gaps, work, strict=True):
        slope = slope * (sojourn > gap) + x
        sojourn = np.maximum(sojourn - gap, 0) + theta * x
        total, total_slope = total + sojourn, total_slope + slope
    return total / len(gaps), total_slope / len(gaps)


def exact_mean(theta, customers=10):
    q, j = 1 / (1 + theta), np.arange(customers)
    leave = j[:, None] + 1 - j  # the departures between arrivals who find `row` and `column`
    move = np.where(leave >= 0, q**leave * np.where(j > 0, 1 - q, 1), 0)
    return theta * np.mean([np.linalg.matrix_power(move, k)[0] @ (j + 1) for k in j])


def exact_slope(theta):
    return (exact_mean(theta + 1e-5) - exact_mean(theta - 1e-5)) / 2e-5


rng = np.random.default_rng(1)

# %% [markdown]
# ## Exercise 1
#
# Five customers arrive at times 0, 1, 2, 9 and 10, with $X = 2, 2, 1, 3, 1$. Find each $D_k$ at
# $\theta = 1$ on paper. At which $\theta$ do the two busy periods merge, and what happens there to
# the average sojourn and to its slope?
#
# **Solution.** At $\theta = 1$ the first three customers leave at times 2, 4 and 5, in one busy
# period, so their derivatives are the running sums 2, 4 and 5. The fourth finds the desk idle and
# starts afresh with 3, and the fifth has 4. The average is 3.6.
#
# The third customer leaves at $5\theta$, which reaches the fourth arrival at $\theta = 9/5$. Beyond
# that the last two inherit a further 5 each, so the average slope rises to 5.6. The events of a
# desgrad environment carry the same numbers.

# %%
arrivals, work = [0, 1, 2, 9, 10], [2, 2, 1, 3, 1]
for theta in 1, 1.7999, 1.8001:
    value, slope = day(theta, np.diff(arrivals, prepend=0), work)
    print(f"theta = {theta:6}: average sojourn {value:.3f}, slope {slope:.1f}")

env = dg.Environment()
slowness, desk, from_events = env.parameter("theta", 1.0), simpy.Resource(env), []


def customer(arrival, x):
    yield env.timeout(arrival)
    with desk.request() as turn:
        yield turn
        served = env.timeout(slowness * x)
        yield served
    from_events.append(served.derivative["theta"])


for arrival, x in zip(arrivals, work, strict=True):
    env.process(customer(arrival, x))
env.run()
print("from the events:", np.round(from_events, 6))

# %% [markdown]
# The slope jumps at 1.8, but the average sojourn does not. That is a corner, which the interchange
# condition allows.

# %% [markdown]
# ## Exercise 2
#
# A draw with distribution function $F(x; \theta)$ and density $f$ can be made by solving
# $F(X; \theta) = U$ for a uniform $U$. Show that $dX/d\theta = -\partial_\theta F / f$. Apply this
# to an exponential with *rate* $\theta$, and estimate the derivative of $E[X^2]$ at $\theta = 2$.
#
# **Solution.** Hold $U$ fixed and differentiate $F(X; \theta) = U$, to get
# $f \, dX/d\theta + \partial_\theta F = 0$. For $F = 1 - e^{-\theta x}$ we have
# $\partial_\theta F = x e^{-\theta x}$ and $f = \theta e^{-\theta x}$, so $dX/d\theta = -X/\theta$.
# By the chain rule, $X^2$ has the pathwise derivative $-2X^2/\theta$. The exact mean is
# $2/\theta^2$, with derivative $-4/\theta^3$.

# %%
draws = rng.exponential(1 / 2, 100_000)
square_slopes = -2 * draws**2 / 2
show("IPA", square_slopes, -4 / 2**3)

# %% [markdown]
# The estimate agrees with $-1/2$. The rule needs only $F$, so it serves any continuous
# distribution.

# %% [markdown]
# ## Exercise 3
#
# Let the gaps be $m A_k$. Derive the recursion for $dT_k / dm$, and estimate the derivative of the
# mean sojourn at $m = 1$ and $\theta = 0.8$. Explain why
# $\theta \, \partial_\theta L + m \, \partial_m L = L$ on every path, and use that to find the
# exact answer.
#
# **Solution.** Differentiating $T_k = \max(T_{k-1} - m A_k, 0) + \theta X_k$ in $m$ gives
#
# $$
# \frac{dT_k}{dm} = \left(\frac{dT_{k-1}}{dm} - A_k\right) \mathbf 1\{T_{k-1} > m A_k\}.
# $$
#
# Multiplying both $\theta$ and $m$ by $c$ only changes the unit of time, so
# $L(c\theta, cm) = c L(\theta, m)$. Differentiate that at $c = 1$ to get the identity. Taking means
# gives $\partial_m J = J - \theta \, \partial_\theta J$ at $m = 1$.

# %%
gaps, work = rng.exponential(size=(2, 10, 20_000))
sojourn = slope = gap_slopes = 0
for gap, x in zip(gaps, work, strict=True):
    slope = (slope - gap) * (sojourn > gap)
    sojourn = np.maximum(sojourn - gap, 0) + 0.8 * x
    gap_slopes = gap_slopes + slope / 10

values, service_slopes = day(0.8, gaps, work)
show("derivative in m", gap_slopes, exact_mean(0.8) - 0.8 * exact_slope(0.8))
print("the identity holds on every path:", np.allclose(0.8 * service_slopes + gap_slopes, values))

# %% [markdown]
# The derivative is negative, since longer gaps mean less waiting. It came from the same
# replications as the derivative in $\theta$.
