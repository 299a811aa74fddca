# %% [markdown]
# # From gradients to decisions
#
# A desk gets one customer a minute. Serving at rate $\mu$ costs $4\mu$, and a minute of a
# customer's time costs 1. The mean sojourn is $1 / (\mu - 1)$, so the best rate is 1.5, at a cost
# of 8.
#
# The search keeps its random numbers fixed, which makes the cost a smooth function for SciPy to
# descend. That flatters the point that it finds, so the result is measured again on fresh ones.

# %%
import math

import matplotlib.pyplot as plt

import desgrad as dg

desk = dg.QueueNetwork(
    {"desk": {"service": {"distribution": "exponential", "rate": "rate"}}},
    {"rate": 1},
    parameters={"rate": 4},
)
search = {"bounds": {"rate": (0.5, 8)}, "observations": 200_000, "seed": 1}


def cost(run, params):
    return 4 * params["rate"] + run["sojourn"].mean()


best = dg.minimize(desk, {"rate": 4}, objective=cost, **search)
print(best)
assert abs(best.params["rate"] - 1.5) < 0.05
dg.plot.search(best)
plt.show()

# %% [markdown]
# Now promise that at most one customer in ten stays over two minutes. The sojourn is exponential,
# so that takes $\mu \ge 1 + \log(10) / 2$. The constraint's gradient comes from the kernel.

# %%
promise = dg.Constraint(lambda run, p: run["sojourn"].probability(above=2), at_most=0.1)
bound = dg.minimize(desk, {"rate": 4}, objective=cost, constraints=[promise], **search)
print(bound, f"\nexact rate: {1 + math.log(10) / 2:.4f}")

# %% [markdown]
# A gradient also answers smaller questions without another run.

# %%
sojourn = dg.steady_state(desk, bound.params, observations=200_000, seed=2)["sojourn"].mean()
print(sojourn.what_if(times={"rate": 1.05}))

# %% [markdown]
# ## Exercises
#
# 1. Start from a rate of 0.8. What does `best.history` show?
# 2. Try `solver="sa"`. Compare the number of runs, and their sizes.
# 3. How far off is the what-if for 5%, and for 50%? Its interval covers noise, not curvature.
