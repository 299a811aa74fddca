# %% [markdown]
# # Why not finite differences?
#
# Two tasks run side by side, and the job is done when both are. Their times are exponential, with
# means $a$ and 1, so the job takes $a + 1 - a / (a + 1)$ on average. At $a = 1$ its derivative in
# $a$ is exactly 3/4.
#
# The obvious estimate runs the model at $a$ and at $a + h$, and divides the difference by $h$. A
# large $h$ measures a chord and not the tangent. A small $h$ divides the noise by a small number.

# %%
import matplotlib.pyplot as plt
import numpy as np

import desgrad as dg

EXACT, COUNT = 0.75, 2000


def job(env, a):
    return max(env.stream("first").exponential(a), env.stream("second").exponential(1))


def times(a, seed):
    return dg.replicate(job, {"a": a}, replications=COUNT, seed=seed, check=False)["result"].values


steps, nominal = [1, 0.3, 0.1, 0.03, 0.01], times(1, seed=1)
for label, seed, marker in ("fresh random numbers", 2, "o-"), ("common random numbers", 1, "s--"):
    quotients = [(times(1 + h, seed) - nominal) / h for h in steps]
    errors = [np.hypot(each.mean() - EXACT, each.std() / COUNT**0.5) for each in quotients]
    plt.loglog(steps, errors, marker, label=label)
plt.gca().set(xlabel="step h", ylabel="error of the difference quotient")
plt.legend()
plt.show()

# %% [markdown]
# With common random numbers the noise stays bounded as $h$ shrinks, so why not let it go to zero?
# That limit is the *pathwise derivative*, and taking it is infinitesimal perturbation analysis
# (IPA). It has no step to choose, and it needs no second run, however many parameters there are.

# %%
estimate = dg.replicate(job, {"a": 1}, replications=COUNT, seed=1)["result"].mean()
print(estimate, f"\nexact gradient: {EXACT}")
assert abs(estimate.gradient["a"] - EXACT) < 4 * estimate.gradient_stderr["a"] < 0.12

# %% [markdown]
# ## Exercises
#
# 1. Show that a job's pathwise derivative is its time ÷ $a$ if the first task ends last, and
#    otherwise zero.
# 2. Return whether the job takes longer than 2. What happens to the common-numbers curve?
# 3. How many runs would central differences need for 100 parameters?
