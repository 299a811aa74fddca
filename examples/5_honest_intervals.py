# %% [markdown]
# # Steady state and honest intervals
#
# One long run has two faults. It starts in an unusual state, and each customer's wait is much like
# the last one's. The first calls for deleting a *warm-up*. The second makes the textbook interval
# far too narrow, and calls for *batches* that are long enough to be nearly independent.
#
# This M/M/1 queue is at load 0.9, so the mean wait is 8.1. It starts with 300 people in line.

# %%
import warnings

import matplotlib.pyplot as plt

import desgrad as dg

warnings.simplefilter("ignore", dg.DesgradWarning)  # they are printed with each estimate
EXACT = 8.1


def queue(initial):
    desk = {"service": {"distribution": "exponential", "mean": "mean"}, "initial": initial}
    return dg.QueueNetwork({"desk": desk}, {"rate": 1}, parameters={"mean": 0.9})


wait = dg.steady_state(queue(300), observations=200_000, seed=1)["wait"]
print(wait.mean())
dg.plot.warmup(wait)
dg.plot.batches(wait)
plt.show()

# %% [markdown]
# An interval is honest if it covers the truth as often as it claims to. Count, over 100 runs, for
# three ways of making a 90% interval.

# %%
covered = {"as if independent": 0, "√n batches": 0, "automatic batches": 0}
for seed in range(100):
    wait = dg.steady_state(queue(0), observations=50_000, seed=seed)["wait"]
    naive = dg.Output(wait.values, independent=True).mean(0.9)
    estimates = naive, wait.mean(0.9, batches="sqrt"), wait.mean(0.9)
    for name, estimate in zip(covered, estimates, strict=True):
        covered[name] += estimate.ci[0] <= EXACT <= estimate.ci[1]
print(*covered.values(), "of 100: as if independent, by root-n batches, by automatic batches")
assert covered["as if independent"] < 30 and covered["automatic batches"] > 80

# %% [markdown]
# Rather than guess a length, ask for a precision.

# %%
print(dg.steady_state(queue(0), precision=0.05, seed=1)["sojourn"].mean(), "\nexact: 9")

# %% [markdown]
# ## Exercises
#
# 1. Give the first run `warmup=0`. How far off is the mean?
# 2. Compare the effective sample size with the number of observations, at loads 0.5, 0.9 and 0.95.
# 3. Repeat the count with 2,000 observations. Which runs miss, and do they carry a warning?
