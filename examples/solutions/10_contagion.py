# %% [markdown]
# # Solutions: Contagion in a network of payments
#
# These are the payments and the two firms of lesson 10.

# %%
import warnings

import numpy as np
from scipy import stats

import desgrad as dg


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


def payments(mu, z):
    """Lognormal amounts with mean and variance mu, from standard normals, and their scores."""
    s = np.sqrt(np.log(1 + 1 / mu))
    ds = -1 / (2 * s * mu * (mu + 1))
    dm = 1 / mu - s * ds
    return mu * np.exp(s * z - s**2 / 2), (z * dm + (z**2 - 1) * ds) / s


def law(mu):
    return stats.lognorm(np.sqrt(np.log(1 + 1 / mu)), scale=mu / np.sqrt(1 + 1 / mu))


def two_firms(n, rng, periods=2, mill_assets=3):
    """Whether the mill survives, and the score of each of the three flows."""
    shop, mill, scores = np.full(n, 1.0), np.full(n, float(mill_assets)), np.zeros((3, n))
    for _ in range(periods):
        amounts, score = payments(4, rng.standard_normal((3, n)))
        made = np.array([shop >= 0, (shop >= 0) & (mill >= 0), mill >= 0])
        income, supplies, wages = amounts * made
        shop, mill = shop + income - supplies, mill + supplies - wages
        scores += score * made
    return mill >= 0, scores


rng = np.random.default_rng(1)

# %% [markdown]
# ## Exercise 1
#
# Check the score formula at $\mu = 4$ against a numerical derivative of the log of the lognormal
# density. Then use it to estimate the derivatives of $E[Y]$ and $E[Y^2]$, whose exact values you
# know.
#
# **Solution.** The amounts must stay fixed while $\mu$ moves, since a score is a derivative of the
# density at a given outcome. The mean is $\mu$ and the second moment is $\mu + \mu^2$, so the exact
# derivatives are 1 and $1 + 2\mu = 9$.

# %%
amounts, scores = payments(4, rng.standard_normal(400_000))
numerical = (law(4.0001).logpdf(amounts) - law(3.9999).logpdf(amounts)) / 0.0002
print("the formula matches:", np.allclose(scores, numerical, atol=1e-6))
first, second = (amounts - 4) * scores, (amounts**2 - 20) * scores
show("mean of the score", scores, 0)
show("derivative of E[Y]", first, 1)
show("derivative of E[Y^2]", second, 9)

# %% [markdown]
# All three agree. These checks are worth making for any score that you derive, because a wrong
# score gives plausible numbers.

# %% [markdown]
# ## Exercise 2
#
# In the supply chain, predict the farm's survival when the shop's income rises by 0.1 and by 1,
# using `farm.what_if(by={"outside->shop": 0.1})`. Check both by running the changed network.
#
# **Solution.** A *what-if* follows the tangent: it adds the derivative times the change to the
# present value. We use the same seed for the changed networks, so that they have common random
# numbers.

# %%
supply = [
    ("outside", "shop", 4),
    ("outside", "cafe", 2),
    ("shop", "bakery 1", 3),
    ("shop", "outside", 1),
    ("cafe", "bakery 2", 2),
    ("bakery 1", "mill", 3),
    ("bakery 2", "mill", 2),
    ("mill", "farm", 5),
    ("farm", "outside", 5),
]
chain = dg.FundsNetwork(supply, initial_assets=25, periods=50)
farm = dg.replicate(chain, replications=100_000, seed=1)["survival[farm]"].mean()
predicted, simulated = [], []
for rise in 0.1, 1:
    richer = dg.FundsNetwork(
        [("outside", "shop", 4 + rise), *supply[1:]], initial_assets=25, periods=50
    )
    again = dg.replicate(richer, replications=100_000, seed=1)["survival[farm]"].mean()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dg.DesgradWarning)
        predicted.append(farm.what_if(by={"outside->shop": rise}).change)
    simulated.append(again.value - farm.value)
    print(f"rise of {rise:3}: predicted gain {predicted[-1]:.4f}, simulated {simulated[-1]:.4f}")
    for warning in caught:
        print("Warning:", warning.message)

# %% [markdown]
# The prediction is near the mark for the small rise. For the large one it is about three times too
# high, and desgrad warns of that risk. Once the shop is safe, more income for it does nothing for
# the farm. A derivative describes small changes only.

# %% [markdown]
# ## Exercise 3
#
# Give the mill of the two-firm case assets of 10, so that it rarely fails. How much does centring
# reduce the variance of the derivative in its wages? Explain why the gain is so large.
#
# **Solution.** Without centring, every replication in which the mill survives contributes its whole
# score, which is nearly all noise. With centring, those replications are multiplied by the small
# number $1 - p$, and the estimate rests on the few failures, which hold the information.

# %%
survives, scores = two_firms(400_000, rng, mill_assets=10)
plain, centred = survives * scores[2], (survives - survives.mean()) * scores[2]
print(f"the mill survives with chance {survives.mean():.3f}")
for label, terms in ("plain", plain), ("centred", centred):
    print(f"{label:8} {terms.mean():.4f} ± {terms.std() / np.sqrt(len(terms)):.4f}")
print(f"ratio of the variances: {plain.var() / centred.var():.0f}")

# %% [markdown]
# The two estimates agree to within their noise, but the centred one needs far fewer replications
# for the same precision. The nearer a probability is to 1, the more centring matters.
