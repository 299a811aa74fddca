# %% [markdown]
# # Likelihood ratios, their growing variance, and regeneration
#
# IPA moves the path and keeps its probability. The likelihood ratio (LR) keeps the path and moves
# its probability: $\frac{d}{d\theta} E[L] = E[L \cdot S]$, where the *score* $S$ is the sum over
# all draws of $\frac{d}{d\theta} \log f(x)$. An exponential draw with mean $\theta$ adds
# $(x / \theta - 1) / \theta$.
#
# Here it is by hand, for $P(X > 1)$ at $\theta = 1$, whose derivative is $1 / e$.

# %%
import matplotlib.pyplot as plt
import numpy as np

import desgrad as dg

draws = np.random.default_rng(1).exponential(1, 100_000)
print("by hand:", np.mean((draws > 1) * (draws - 1)).round(3), " exact:", np.exp(-1).round(3))

# %% [markdown]
# Every draw adds to the variance of the score, whether or not it matters to the output. So a longer
# day makes the mean queue more precise, and IPA with it, but LR's variance never falls.

# %%
queue = dg.QueueNetwork(
    {"desk": {"service": {"distribution": "exponential", "mean": "service_mean"}}},
    {"rate": 1},
    parameters={"service_mean": 0.5},
)
days = {"replications": 500, "until": [20, 100, 500, 2500], "seed": 1}
dg.plot.variance(queue, None, "number", "service_mean", methods=["ipa", "lr"], **days)
plt.show()

# %% [markdown]
# The cure is to forget. When a customer finds the system empty, nothing earlier can matter again:
# the queue *regenerates*. Each observation then needs only the score of the recent past, and the
# error falls with the length of the run once more. A network marks these moments itself; in your
# own model, call `env.regenerate()`.
#
# The mean number present is $\rho / (1 - \rho)$, so its derivative at $\rho = 1/2$ is 4.

# %%
for count in 20_000, 2_000_000:
    number = dg.steady_state(queue, observations=count, method="lr", seed=1)["number"].mean()
    print(number)
assert abs(number.gradient["service_mean"] - 4) < 4 * number.gradient_stderr["service_mean"] < 0.4

# %% [markdown]
# ## Exercises
#
# 1. Show that the score has mean zero. Why may any constant then be subtracted from $L$?
# 2. In the first cell, subtract the mean of the indicator. By how much does the variance fall?
# 3. Raise the load to 0.9. What happens to the cycles, and to the standard errors of LR and IPA?
