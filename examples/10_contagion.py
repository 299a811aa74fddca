# %% [markdown]
# # Contagion in a network of payments
#
# Firms pay each other random amounts in every period. A firm that runs out of money fails and stops
# paying its suppliers, who may then fail in turn. This spread of failure is *contagion*. **Which
# payments matter most to a firm's survival, including those between other firms?**
#
# The model is that of Fukuda and Kudo (2014). A *flow* is a regular payment from one firm to
# another, and its mean amount is a parameter. All the payments of a period are made together and in
# full. Then any firm whose assets are below zero fails, and its flows, in and out, stop for good. A
# party called `outside` stands for the rest of the economy, and never fails.
#
# The lessons so far tell us which estimator to use. Survival is 0 or 1, so IPA gives nothing
# (lesson 3). Finite differences and weak derivatives need further runs for each flow, and a network
# may have hundreds. But each parameter belongs to a distribution whose support does not move. So LR
# applies (lesson 4), and gives the whole gradient from one run.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import desgrad as dg


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


# %% [markdown]
# ## The score of a payment
#
# A payment with mean $\mu$ is *lognormal*, which means that its logarithm is normal, and its
# variance is also $\mu$. It can be written as $Y = e^{m + sZ}$, with $Z$ standard normal. Matching
# the mean and the variance gives
#
# $$
# s^2 = \log(1 + 1/\mu), \qquad m = \log\mu - s^2/2.
# $$
#
# Apart from terms that do not involve $\mu$, the log of the density is
#
# $$
# \log f(y) = -\log s - \frac{(\log y - m)^2}{2 s^2}.
# $$
#
# Hold $y$ fixed and differentiate. The derivative in $m$ is $Z/s$, and the derivative in $s$ is
# $(Z^2 - 1)/s$. By the chain rule, the score of one payment is
#
# $$
# S = \frac{Z \, m' + (Z^2 - 1) \, s'}{s}, \qquad
# s' = -\frac{1}{2 s \mu (\mu + 1)}, \qquad m' = \frac1\mu - s s'.
# $$
#
# Both $Z$ and $Z^2 - 1$ have mean zero, so the score does too, as it must. The mean $\mu_j$ of flow
# $j$ affects only that flow's payments, so its score is the sum of theirs over the periods $t$. For
# a survival indicator $L$ with mean $p$, the centred estimator is
#
# $$
# \frac{\partial p}{\partial \mu_j} = E\Big[(L - p) \sum_t S_{jt}\Big].
# $$
#
# A payment that is never made, because a firm has failed, cannot affect the output, so we leave its
# score out. Notice that the formula knows nothing of the network. It only asks whether a firm tends
# to survive in those replications where a flow happened to be large.


# %%
def payments(mu, z):
    """Lognormal amounts with mean and variance mu, from standard normals, and their scores."""
    s = np.sqrt(np.log(1 + 1 / mu))
    ds = -1 / (2 * s * mu * (mu + 1))
    dm = 1 / mu - s * ds
    return mu * np.exp(s * z - s**2 / 2), (z * dm + (z**2 - 1) * ds) / s


def law(mu):
    return stats.lognorm(np.sqrt(np.log(1 + 1 / mu)), scale=mu / np.sqrt(1 + 1 / mu))


# %% [markdown]
# ## By hand
#
# The smallest case of contagion has two firms and two periods. A shop with assets of 1 is paid from
# outside and pays a mill. The mill, with assets of 3, pays wages to the outside. All three flows
# have mean 4. The mill never sees the shop's income, but if the shop fails in the first period, the
# mill loses its second payment.


# %%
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


# %% [markdown]
# This case is small enough to integrate numerically. We sum over the first payment to the mill and
# the first wages, on a fine grid, and multiply by the chance of surviving the second period with or
# without the shop.


# %%
def exact_survival(means):
    income, supplies, wages = (law(mu) for mu in means)
    x = np.arange(0.025, 40, 0.05)
    paid, spent = 0.05 * supplies.pdf(x), 0.05 * wages.pdf(x)
    left = np.round(3 + x[:, None] - x, 6)  # the mill's assets after one period
    supplied = np.interp(left, x, wages.cdf(x[:, None] + x) @ paid)
    shop_lives = income.sf(x - 1)[:, None]
    second = shop_lives * supplied + (1 - shop_lives) * np.interp(left, x, wages.cdf(x))
    return paid @ (np.heaviside(left, 0.5) * second) @ spent


flows = ["outside->shop", "shop->mill", "mill->outside"]
exact = [(exact_survival(4 + h) - exact_survival(4 - h)) / 0.02 for h in 0.01 * np.eye(3)]

survives, scores = two_firms(400_000, np.random.default_rng(1))
terms = (survives - survives.mean()) * scores
show("the mill survives", survives, exact_survival([4, 4, 4]))
for flow, samples, slope in zip(flows, terms, exact, strict=True):
    show(flow, samples, slope)

# %% [markdown]
# The shop's income does matter to the mill, and the estimator found that without being told how.
# The picture shows what it saw. For each flow, the replications are sorted by their score into 20
# equal groups. The derivative is the covariance of survival with the score, so a steeper trend
# means a larger derivative. The trends need not be straight, since a score that was cut short by a
# failure holds only one payment.

# %%
fig, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
for flow, score, style in zip(flows, scores, ["o-", "s--", "^:"], strict=True):
    groups = np.argsort(score).reshape(20, -1)
    ax.plot(score[groups].mean(axis=1), survives[groups].mean(axis=1), style, label=flow)
ax.set(xlabel="score of the flow", ylabel="share in which the mill survives", ylim=(0, 1))
ax.legend(loc="lower left")
plt.show()

# %% [markdown]
# ## With desgrad
#
# A `dg.FundsNetwork` takes a list of flows, each with its payer, its payee and its mean.

# %%
pair = dg.FundsNetwork(
    [("outside", "shop", 4), ("shop", "mill", 4), ("mill", "outside", 4)],
    initial_assets={"shop": 1, "mill": 3},
    periods=2,
)
estimate = dg.replicate(pair, replications=400_000, seed=1)["survival[mill]"].mean()
print(estimate)
print("exact derivatives:", np.round(exact, 4))

# %% [markdown]
# It agrees with the integral, so we can go on to a case that no grid could handle. In this supply
# chain every firm takes in what it pays out on average. The farm lives on the mill, and the mill on
# two bakeries.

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

# %%
print(f"the farm survives with chance {farm.value:.3f} ± {farm.stderr:.3f}")
print(farm.ranked(9).round(3))
dg.plot.funds(chain, farm)
plt.show()

# %% [markdown]
# The farm's own outgoings matter most. The mill's payment to the farm matters surprisingly little,
# because paying more also makes the mill likelier to fail. And the income of the shop, three firms
# up the chain, has a clear effect. Read such a ranking with its intervals: among many noisy
# estimates, the largest tend to be flattered by chance.

# %% [markdown]
# ## Exercises
#
# 1. Check the score formula at $\mu = 4$ against a numerical derivative of the log of the lognormal
#    density. Then use it to estimate the derivatives of $E[Y]$ and $E[Y^2]$, whose exact values you
#    know.
# 2. In the supply chain, predict the farm's survival when the shop's income rises by 0.1 and by 1,
#    using `farm.what_if(by={"outside->shop": 0.1})`. Check both by running the changed network.
# 3. Give the mill of the two-firm case assets of 10, so that it rarely fails. How much does
#    centring reduce the variance of the derivative in its wages? Explain why the gain is so large.

# %% [markdown]
# ## References
#
# - Fukuda, K. and Kudo, Y. (2014). Sensitivity estimation by Monte-Carlo simulation using
#   likelihood ratio method with fixed-sample-path principle. SciTePress.
# - Glynn, P. W. (1990). Likelihood ratio gradient estimation for stochastic systems.
#   *Communications of the ACM* 33(10), 75–84.
