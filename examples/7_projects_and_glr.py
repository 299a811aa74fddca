# %% [markdown]
# # Activity networks, and the generalised likelihood ratio
#
# A project ends when its longest path does. Stretching an activity delays the end only if that
# activity is on the longest path, so one pass back along it gives the whole gradient.
#
# These six activities (Peng et al. 2020) are exponential with mean 1. The critical path method
# says 4, but any path may turn out longest, and the true mean is 4.458. The derivatives are
# 0.896, 0.444, 0.778, 0.444, 0.896 and 1.

# %%
import matplotlib.pyplot as plt
import numpy as np

import desgrad as dg

after = {"A": "", "B": "", "C": "A", "D": "A", "E": "B, C", "F": "D, E"}
plan = dg.ActivityNetwork([(name, before, "exponential(1)") for name, before in after.items()])
run = dg.replicate(plan, replications=100_000, seed=1)
print(run["completion"].mean())
dg.plot.activities(plan, run)
plt.show()

# %% [markdown]
# The kernel gives the density of the completion time, with a small bias. The generalised
# likelihood ratio (GLR) has none. Write the output as $\varphi(g(u, \theta))$, with $g$ smooth and
# $u$ uniform. Moving $\theta$ has the same effect on $g$ as moving $u$ by some amount, and moving
# $u$ only changes probabilities. So the derivative passes from $\varphi$, which may jump, to a
# weight, plus *surface terms* for what flows over the edge of the unit cube.
#
# The maximum has kinks in the first five inputs, so desgrad conditions on them and moves the last.


# %%
def completion(u, last_mean):
    a, b, c, d, e, f = -np.log(u)
    return np.maximum(a + d, np.maximum(b, a + c) + e) + last_mean * f


model = dg.GLR(completion, inputs=6, parameters={"last_mean": 1})
result = dg.replicate(model, replications=100_000, seed=1)["result"]
density, on_time = result.density(5), result.probability(at_most=5)
print(density, "exact: 0.1703", on_time, "exact: 0.6643 and -0.1918", sep="\n")
assert abs(density.value - 0.170331) < 4 * density.stderr < 0.01

# %% [markdown]
# ## Exercises
#
# 1. Activity C is critical 58% of the time, but its derivative is 0.78. Why the difference?
# 2. Work out the GLR weight and the surface term for the density of one exponential draw.
# 3. Give `dg.GLR` the argument `along=[0]`, and explain the error.
