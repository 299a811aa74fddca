# %% [markdown]
# # Where IPA fails
#
# A driver who finds the one charging point taken drives on. Whether a driver is lost is 0 or 1, so
# its pathwise derivative is zero on every path, yet longer charging plainly loses more drivers.
# Erlang's formula gives the share lost as load / (1 + load).

# %%
import warnings

import simpy

import desgrad as dg

warnings.simplefilter("ignore", dg.DesgradWarning)  # they are printed with each estimate


def charger(env, charge_mean):
    point = simpy.Resource(env)

    def driver():
        with point.request() as turn:
            yield turn
            yield env.timeout(env.stream("charges").exponential(charge_mean))

    while True:
        yield env.timeout(env.stream("arrivals").exponential(1))
        env.observe("lost", point.count)
        if not point.count:
            env.process(driver())


params, exact = {"charge_mean": 1.0}, 0.25
print(dg.steady_state(charger, params, observations=30_000, seed=1, method="ipa")["lost"].mean())

# %% [markdown]
# The check finds two events whose order decides a driver's fate.

# %%
print(dg.check(charger, params, observations=30_000, seed=1))

# %% [markdown]
# Left to itself, desgrad uses the likelihood ratio, which needs no continuity.

# %%
lost = dg.steady_state(charger, params, observations=30_000, seed=1)["lost"].mean()
print(lost, f"\nexact gradient: {exact}")
assert abs(lost.gradient["charge_mean"] - exact) < 4 * lost.gradient_stderr["charge_mean"] < 0.04

# %% [markdown]
# ## Exercises
#
# 1. Make the charging time constant. Why does LR no longer apply, and what takes its place?
# 2. Use `dg.compare` to find how much less efficient finite differences are than LR here.
