# %% [markdown]
# # Contagion in a network of payments
#
# Firms pay each other random amounts every period. One that runs out of money fails, and stops
# paying its suppliers, who may fail in turn (Fukuda and Kudo). Survival is 0 or 1, so IPA is blind
# to it. But each flow has a score, and one run gives the gradient in all of them.
#
# First, a case with an exact answer: one firm with assets of 2 makes one lognormal payment.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import desgrad as dg


def exact(mean):
    variance = np.log1p(1 / mean)
    return stats.lognorm.cdf(2, variance**0.5, scale=mean * np.exp(-variance / 2))


alone = dg.FundsNetwork([("firm", "outside", 2)], initial_assets=2, periods=1)
estimate = dg.replicate(alone, replications=50_000, seed=1)["survival"].mean()
slope = (exact(2.001) - exact(1.999)) / 0.002
print(estimate, f"\nexact: {exact(2):.4f} and {slope:.4f}")
assert abs(estimate.gradient.iloc[0] - slope) < 4 * estimate.gradient_stderr.iloc[0] < 0.02

# %% [markdown]
# Now a supply chain. Every firm takes in what it pays out, so none is doomed, but the farm lives on
# the mill, and the mill on two bakeries.

# %%
chain = dg.FundsNetwork(
    [
        ("outside", "shop", 4),
        ("outside", "cafe", 2),
        ("shop", "bakery 1", 3),
        ("shop", "outside", 1),
        ("cafe", "bakery 2", 2),
        ("bakery 1", "mill", 3),
        ("bakery 2", "mill", 2),
        ("mill", "farm", 5),
        ("farm", "outside", 5),
    ],
    initial_assets=25,
    periods=50,
)
run = dg.replicate(chain, replications=100_000, seed=1)
print(run.summary()[["mean", "low", "high"]].round(3))
farm = run["survival[farm]"].mean()
print(farm.ranked(5).round(3))
dg.plot.funds(chain, farm)
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. The farm never deals with the shop. Why does the shop's income matter to it?
# 2. Predict with `farm.what_if(by={"outside->shop": 0.1})`, and check by running again.
# 3. Share the same total assets differently among the firms. Can you raise the mean survival?
