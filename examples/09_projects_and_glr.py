# %% [markdown]
# # Projects and the generalised likelihood ratio
#
# A project has six activities. A and B start at once, C and D follow A, E follows B and C, and F
# follows D and E. Each takes an exponential time with a mean of one week. **Which activities matter
# most, and how much would one more day on the deadline raise the chance of meeting it?**
#
# This network is an example of Peng et al. (2020). With each letter standing for its activity's
# duration, the project ends at
#
# $$
# T = R + F, \qquad R = \max(A + D, \; B + E, \; A + C + E).
# $$
#
# The exact answers below come from the Markov chain whose state is the set of finished activities.

# %%
import matplotlib.pyplot as plt
import numpy as np

import desgrad as dg


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


# %% [markdown]
# ## The mean, by IPA
#
# The longest chain of activities is the *critical path*. Putting the mean durations into the
# formula gives 4 weeks, but any chain may turn out longest, and the true mean is 4.458. Since $T$
# is made of sums and maxima, it meets the interchange condition of lesson 2. Stretching an activity
# delays the end only if that activity is critical. So the pathwise derivative in an activity's mean
# is its duration over that mean if it is critical, and otherwise 0 (Bowman 1994).

# %%
after = {"A": "", "B": "", "C": "A", "D": "A", "E": "B, C", "F": "D, E"}
plan = dg.ActivityNetwork([(name, before, "exponential(1)") for name, before in after.items()])
run = dg.replicate(plan, replications=100_000, seed=1)
completion = run["completion"].mean()
print(completion)
print("exact: value 4.458, derivatives 0.896, 0.444, 0.778, 0.444, 0.896 and 1")
dg.plot.activities(plan, run)
plt.show()

# %% [markdown]
# A day added to the mean of F delays the project by a whole day, and a day added to B or D by less
# than half of one.

# %% [markdown]
# ## Move the derivative on to the input
#
# The second question asks for the derivative of $P(T \le z)$ in the deadline $z$, which is the
# density of $T$. The output jumps, and $z$ is a structural parameter, so neither IPA nor LR
# applies. The kernel of lesson 8 would be biased. The *generalised likelihood ratio* (GLR) of Peng
# et al. (2018) is not.
#
# Write the output as $\varphi(g(U, \theta))$, where $U$ is uniform on $(0, 1)$, $g$ is smooth, and
# $\varphi$ may jump. (This $\varphi$ has nothing to do with mixing.) Any other random inputs are
# held fixed. If $\partial_u g$ is never zero, a change in $\theta$ can be undone by a change in
# $u$. The speed at which $u$ must move to keep $g$ constant is
#
# $$
# v(u) = -\frac{\partial_\theta g}{\partial_u g}.
# $$
#
# Suppose for a moment that $\varphi$ is smooth. The chain rule then gives
#
# $$
# \partial_\theta \, \varphi(g) = \varphi'(g) \, \partial_\theta g = -v \, \partial_u \varphi(g).
# $$
#
# Integrate this over $u$, by parts, to take the derivative off $\varphi$:
#
# $$
# \frac{d}{d\theta} E[\varphi(g)] = E[\varphi(g) \, v'(U)]
# - \Big[\varphi(g(u, \theta)) \, v(u)\Big]_{u=0}^{u=1}.
# $$
#
# No derivative of $\varphi$ is left. We can therefore approximate a $\varphi$ that jumps by smooth
# ones and pass to the limit, which Peng et al. (2020) justify under conditions of integrability.
# The factor $v'(U)$ is the *weight*, and plays the part of the score. The bracket holds the
# *surface terms*, which count what flows over the ends of the interval. Each needs the output
# again, with $u$ set to 0 or 1.
#
# With several inputs, $v$ is a vector found by solving a linear system in the Jacobian of $g$, the
# weight is its divergence, and each face of the unit cube gives a surface term.

# %% [markdown]
# ## Two derivatives for the project
#
# Let the last activity have mean $\theta$, and write its duration as $F = -\theta \log U$. Take
#
# $$
# g = R - \theta \log u - z, \qquad \varphi(g) = \mathbf 1\{g \le 0\}, \qquad
# \partial_u g = -\theta / u.
# $$
#
# **In the deadline.** Here $\partial_z g = -1$, so $v = -u/\theta$ and the weight is $-1/\theta$.
# At $u = 0$ the speed is zero. At $u = 1$ the last activity takes no time, and the surface term
# adds $\mathbf 1\{R \le z\} / \theta$. The density is
#
# $$
# f(z) = \frac1\theta \, E[\mathbf 1\{R \le z\} - \mathbf 1\{T \le z\}].
# $$
#
# This makes sense: the project ends at $z$ if F is under way then, and F finishes at the rate
# $1/\theta$.
#
# **In the mean of F.** Now $\partial_\theta g = -\log u$, so $v = -u \log u / \theta$, which
# vanishes at both ends. The weight is $(-\log U - 1) / \theta = (F - \theta) / \theta^2$. That is
# the score of lesson 4, so GLR contains LR as a special case.

# %% [markdown]
# ## By hand


# %%
def parts(u):
    """The time before the last activity starts, and that activity's duration."""
    a, b, c, d, e, f = -np.log(u)
    return np.maximum(a + d, np.maximum(b, a + c) + e), f


# %%
rest, last = parts(np.random.default_rng(1).random((6, 100_000)))  # at theta = 1
on_time = rest + last <= 5
density_terms = 1.0 * (rest <= 5) - on_time
mean_terms = (on_time - on_time.mean()) * (last - 1)
show("density at 5 weeks", density_terms, 0.170331)
show("derivative in mean of F", mean_terms, -0.191796)

grid = np.linspace(0, 12, 121)
surface = np.array([np.mean(rest <= z) for z in grid])
interior = -np.array([np.mean(rest + last <= z) for z in grid])

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.plot(grid, surface, "--", label="surface term")
left.plot(grid, interior, ":", label="weighted term")
left.plot(grid, surface + interior, "k", label="their sum")
left.set(xlabel="deadline z, in weeks", ylabel="mean of the term")
left.legend(loc="lower left")
right.hist(rest + last, np.arange(0, 25, 0.5), density=True, color="0.8", label="histogram")
right.plot(grid, surface + interior, "k", label="GLR")
right.set(xlabel="completion time, in weeks", ylabel="density", xlim=(0, 12))
right.legend()
plt.show()

# %% [markdown]
# The surface term is no small correction. Without it, the estimate of a density would be negative.
# With it, we get the whole curve with no bins and no bandwidth. At a deadline of 5 weeks, one more
# day raises the chance of meeting it by about $0.17 / 7$, or 2.4 percentage points.

# %% [markdown]
# ## With desgrad
#
# Give `dg.GLR` the smooth function of the uniform inputs, and it works out the weights and the
# surface terms. The maximum has corners in the first five inputs, so desgrad holds those fixed and
# moves the last, as we did.


# %%
def duration(u, theta):
    rest, last = parts(u)
    return rest + theta * last


# %%
model = dg.GLR(duration, inputs=6, parameters={"theta": 1})
result = dg.replicate(model, replications=100_000, seed=1)["result"]
density, chance = result.density(5), result.probability(at_most=5)
print(density)
print("exact: value 0.1703\n")
print(chance)
print("exact: value 0.6643, derivative -0.1918")

# %% [markdown]
# Both agree with the exact answers. GLR is unbiased for structural parameters and for outputs that
# jump. What it asks is an input that moves $g$ smoothly, and always in one direction.

# %% [markdown]
# ## Exercises
#
# 1. Estimate the chance that activity C is critical. Why is it less than the derivative of the mean
#    completion time in the mean of C, which is 0.778?
# 2. In lesson 5 a driver was lost if $\theta U > A$, with $U$ uniform and $A$ exponential with
#    mean 1. Derive the GLR estimator of the derivative of that chance, moving $U$. Where have you
#    seen it before? Check it with `dg.GLR` at $\theta = 1$.
# 3. Ask `dg.GLR` to move the input of activity B, with `along=[1]`, and catch the
#    `dg.DesgradError`. Which step of the derivation fails?

# %% [markdown]
# ## References
#
# - Bowman, R. A. (1994). Stochastic gradient-based time-cost tradeoffs in PERT network using
#   simulation. *Annals of Operations Research* 53, 533–551.
# - Peng, Y., Fu, M. C., Hu, J., L'Ecuyer, P. and Tuffin, B. (2020). Generalized likelihood ratio
#   method for stochastic models with uniform random numbers as inputs. Preprint hal-02652068.
# - Peng, Y., Fu, M. C., Hu, J.-Q. and Heidergott, B. (2018). A new unbiased stochastic derivative
#   estimator for discontinuous sample performances with structural parameters. *Operations
#   Research* 66, 487–499.
