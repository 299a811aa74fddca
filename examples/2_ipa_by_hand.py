# %% [markdown]
# # IPA on five customers
#
# Scale every service time up a little. A customer's departure then moves by the extra service of
# everyone in the busy period so far, and an idle server wipes the slate clean. That sum is the
# pathwise derivative. We work it out by hand, and then read it from the events.

# %%
import math

import matplotlib.pyplot as plt
import simpy

import desgrad as dg

ARRIVALS = [0, 1, 2, 9, 10]
WORK = [2, 2, 1, 3, 1]  # service times when `slowness` is 1

by_hand, departure, slope = [], 0, 0
for arrival, work in zip(ARRIVALS, WORK, strict=True):
    slope = work + (slope if departure > arrival else 0)
    departure = max(departure, arrival) + work
    by_hand.append(slope)
print("by hand:", by_hand)

# %% [markdown]
# The SimPy model says nothing about derivatives. Each event carries its own.

# %%
env = dg.Environment(trace=True)
slowness, desk, from_events = env.parameter("slowness", 1.0), simpy.Resource(env), []


def customer(arrival, work):
    yield env.timeout(arrival)
    with desk.request() as turn:
        yield turn
        served = env.timeout(slowness * work)
        yield served
    from_events.append(served.derivative["slowness"])


for arrival, work in zip(ARRIVALS, WORK, strict=True):
    env.process(customer(arrival, work))
env.run()
print(env.trace().query("event == 'Timeout'").to_string(index=False))
assert all(map(math.isclose, from_events, by_hand))

# %% [markdown]
# The same happens on a random path with a finite change. The perturbation grows through each busy
# period, and vanishes when the server falls idle.

# %%
queue = dg.QueueNetwork(
    {"desk": {"service": {"distribution": "exponential", "mean": "service_mean"}}},
    {"rate": 0.1},
    parameters={"service_mean": 8},
)
dg.plot.paths(queue, None, "wait", "service_mean", step=1, until=400, seed=2)
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Move the fourth arrival to time 4. Predict the five derivatives, and then run it.
# 2. At which slowness do the two busy periods merge? Does any departure time jump there?
