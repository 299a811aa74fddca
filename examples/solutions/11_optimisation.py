# %% [markdown]
# # Solutions: From gradients to decisions
#
# These are the desk of lesson 11 and the search by stochastic approximation. The cost is
# $C(\mu) = 4\mu + 1 / (\mu - 1)$, which is least at $\mu^* = 1.5$.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize

import desgrad as dg


def simulate(mu, gaps, work):
    """The cost of one run that starts empty, and its derivative in mu. See lesson 7."""
    walk = np.r_[0, np.cumsum(work[:-1] / mu - gaps[1:])]
    wait = walk - np.minimum.accumulate(walk)
    start = np.maximum.accumulate(np.where(wait == 0, np.arange(len(work)), 0))
    total = np.cumsum(work)
    slopes = total - total[start] + work[start]
    return 4 * mu + np.mean(wait + work / mu), 4 - slopes.mean() / mu**2


rng = np.random.default_rng(1)


def descend(gain, steps=200):
    rates = [4.0]
    for k in range(1, steps + 1):
        slope = simulate(rates[-1], *rng.exponential(size=(2, 5000)))[1]
        rates.append(np.clip(rates[-1] - gain(k) * slope, 1.2, 8))
    return np.array(rates)


# %% [markdown]
# ## Exercise 1
#
# Run stochastic approximation with the gains $0.02 / k$, with $0.2 / k^2$, and with the
# constant 0.05. Explain what each does.
#
# **Solution.** Far from the optimum the gradient is just under 4, so the search can travel at most
# 4 times the sum of its gains. It has 2.5 to go.

# %%
gains = {"0.02 / k": lambda k: 0.02 / k, "0.2 / k^2": lambda k: 0.2 / k**2, "0.05": lambda k: 0.05}
paths = {label: descend(gain) for label, gain in gains.items()}

fig, ax = plt.subplots(figsize=(7.5, 4), layout="constrained")
for label, rates in paths.items():
    ax.plot(rates, label=label)
    print(f"gain {label:9}: ends at {rates[-1]:.3f}, later half averages {rates[100:].mean():.3f}")
ax.axhline(1.5, color="k", ls="--", lw=1, label="best rate")
ax.set(xlabel="step k", ylabel=r"rate $\mu$")
fig.legend(loc="outside right center")
plt.show()

# %% [markdown]
# The gains $0.02 / k$ meet both conditions, but their sum grows only as $0.02 \log k$, so they
# would need over $10^{13}$ steps to arrive. The gains $0.2 / k^2$ add up to 0.33, so that search
# stalls for ever near 2.7. The constant gain arrives quickly and never settles, although the
# average of its iterates is good.

# %% [markdown]
# ## Exercise 2
#
# Minimise the simulated cost of 300 samples of 500 customers each. On average, what cost does the
# search report, what does the same sample give at $\mu^*$, and what does the chosen rate really
# cost?
#
# **Solution.** The simulated cost is convex in $\mu$, so a bounded search finds each sample's
# minimum.


# %%
def study(numbers):
    found = optimize.minimize_scalar(
        lambda mu: simulate(mu, *numbers)[0], bounds=(1.1, 4), options={"xatol": 1e-3}
    )
    return found.fun, simulate(1.5, *numbers)[0], 4 * found.x + 1 / (found.x - 1)


results = np.array([study(rng.exponential(size=(2, 500))) for _ in range(300)])
reported, at_best, real = results.T
for label, costs in ("reported", reported), ("sample, at 1.5", at_best), ("real", real):
    print(f"{label:15} {costs.mean():.3f} ± {costs.std() / np.sqrt(len(costs)):.3f}")

# %% [markdown]
# The reported cost is below the true minimum of 8, and the real cost of the chosen rate is above
# it. The middle row separates two causes. Its own distance from 8 is noise and the small bias of
# starting empty. The further drop to the first row is the search fitting itself to the sample.

# %% [markdown]
# ## Exercise 3
#
# At the constrained optimum, the *shadow price* $C'(\mu) / p'(\mu)$, with $p$ the chance of staying
# over two minutes, is the rate at which the least cost changes with the limit. Estimate it from one
# run, and predict the saving from relaxing the limit from 10% to 11%.
#
# **Solution.** Changing the limit by $d$ changes the rate by $d / p'(\mu)$, and so the cost by
# $d \, C'(\mu) / p'(\mu)$. One run at the constrained optimum gives both derivatives. Exactly,
# $p = e^{-2(\mu - 1)}$, so $p' = -0.2$ there.


# %%
def least_cost(limit):
    mu = 1 - np.log(limit) / 2
    return 4 * mu + 1 / (mu - 1)


rate = 1 + np.log(10) / 2
service = {"distribution": "exponential", "rate": "mu"}
desk = dg.QueueNetwork({"desk": {"service": service}}, {"rate": 1}, parameters={"mu": rate})
sojourn = dg.steady_state(desk, observations=500_000, seed=1)["sojourn"]
price = (4 + sojourn.mean().gradient["mu"]) / sojourn.probability(above=2).gradient["mu"]
print(f"shadow price {price:.2f}, exact {(4 - 1 / (rate - 1) ** 2) / -0.2:.2f}")
print(f"predicted saving {-0.01 * price:.3f}, exact {least_cost(0.1) - least_cost(0.11):.3f}")

# %% [markdown]
# One percentage point of the promise is worth about 0.16 a minute. The true saving is a little less
# than the exact shadow price predicts, because the least cost is curved in the limit.
