# %% [markdown]
# # Where IPA fails
#
# A driver plugs in at the only charging point, and a second driver arrives a little later. If the
# point is still taken, the second driver goes elsewhere and is lost. **If charging gets a little
# slower, how much more often is that driver lost?**
#
# The first charge takes $\theta X$, and the second driver comes after a gap $A$. Both $X$ and $A$
# are exponential with mean 1. The output is the indicator $L(\theta) = \mathbf 1\{\theta X > A\}$,
# and its mean is the chance that one exponential outlasts another:
#
# $$
# J(\theta) = \frac{\theta}{1 + \theta}, \qquad J'(1) = \frac14.
# $$
#
# Now try IPA. With $X$ and $A$ fixed, a tiny change in $\theta$ leaves the driver's fate as it was.
# So $L'(\theta) = 0$ with probability 1, and IPA answers 0, with a standard error of 0. It is
# wrong, and more replications will never show it.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np

import desgrad as dg


def show(label, samples, exact):
    """Print the average of independent samples, its standard error and the exact answer."""
    stderr = samples.std(ddof=1) / np.sqrt(len(samples))
    print(f"{label:26} {samples.mean():7.4f} ± {stderr:.4f}   exact {exact:.4f}")


# %% [markdown]
# ## Look at the sample paths
#
# Compare $L$ with the time for which a patient driver would wait,
# $W(\theta) = \max(\theta X - A, 0)$. Both change their form at the same *critical value*
# $\theta^* = A / X$, where the end of the charge and the arrival change places. The wait has a
# corner there. The loss has a jump.
#
# The top row below shows the wait, and the bottom row the loss. From left to right, more paths are
# averaged.

# %%
x, gap, x2 = np.random.default_rng(1).exponential(size=(3, 100_000))
grid = np.linspace(0, 3, 601)
overlap = grid[:, None] * x[:1000] - gap[:1000]
rows = [
    ("wait", np.maximum(overlap, 0), grid**2 / (1 + grid)),
    ("lost", 1.0 * (overlap > 0), grid / (1 + grid)),
]

fig, axes = plt.subplots(2, 3, figsize=(10, 6), sharex=True, sharey="row", layout="constrained")
for row, (name, paths, mean) in zip(axes, rows, strict=True):
    for ax, count in zip(row, [1, 10, 1000], strict=True):
        ax.plot(grid, paths[:, :count].mean(axis=1), lw=2, label="simulated")
        ax.plot(grid, mean, "k--", lw=1, label="exact mean")
        ax.set(xlabel=r"$\theta$", ylabel=name)
        ax.set_title("one path" if count == 1 else f"average of {count:,} paths")
axes[0, 0].legend()

zoom, near = axes[1, 2].inset_axes([0.48, 0.1, 0.48, 0.3]), np.linspace(1, 1.04, 400)
zoom.plot(near, np.mean(near[:, None] * x[:1000] > gap[:1000], axis=1))
zoom.set(xticks=[1, 1.04], yticks=[], title="magnified")
plt.show()

# %% [markdown]
# Both averages approach their smooth means. But the average loss is always a staircase. With 1,000
# paths the stairs show only when magnified, and yet every tread is flat. IPA measures the slope of
# the treads, while all the climbing is done by the risers. Functions can converge without their
# slopes converging.

# %% [markdown]
# ## Which condition broke?
#
# The theorem of lesson 2 has two conditions. The first holds, because the path is differentiable
# everywhere except at $\theta^*$. The second, the Lipschitz condition, fails. The difference
# quotient is
#
# $$
# Q_h = \frac{L(\theta + h) - L(\theta)}{h}
# = \frac1h \mathbf 1\{\theta \le \theta^* < \theta + h\}.
# $$
#
# The critical value has the density $r(\theta) = 1 / (1 + \theta)^2$. So $Q_h$ equals $1/h$ with a
# chance of about $r(\theta) h$, and is otherwise 0. On each path it is 0 once $h$ is small enough,
# but its mean stays near $r(\theta)$. The mean is carried by ever fewer and ever larger values, and
# no $K$ with a finite mean can bound them all.
#
# The same argument shows what IPA leaves out in general. Over a short interval, a path changes by
# its slope times $h$, plus any jump that falls within the interval. Take means and divide by $h$.
# If two jumps rarely fall close together, and their rate and size vary continuously, then
#
# $$
# J'(\theta) = E[L'(\theta)] + r(\theta) \, E[\Delta \mid \text{a jump at } \theta].
# $$
#
# Here $r$ is the *jump rate*, the mean number of jumps per unit of $\theta$, and $\Delta$ is the
# size of a jump. IPA is the first term alone. For the loss, the formula reads
# $1/4 = 0 + (1/4) \times 1$.

# %% [markdown]
# ## A failure that looks like success
#
# An answer of exactly 0 at least looks suspicious. The dangerous case is an output that both slopes
# and jumps. Suppose that the owner is paid by the minute, and that the second driver would charge
# for $\theta X_2$. The time sold is
#
# $$
# S(\theta) = \theta X + \theta X_2 \mathbf 1\{\theta X \le A\}.
# $$
#
# Its mean is $\theta + \theta / (1 + \theta)$, with derivative $5/4$ at $\theta = 1$. Each path
# rises steadily, except that it drops by $\theta X_2$ when the second driver is lost. Its slope is
# $X + X_2 \mathbf 1\{\theta X \le A\}$, whose mean is $3/2$. The jumps have rate $1/4$ and mean
# size $-1$, and supply the missing $-1/4$.


# %%
def sold(theta):
    return theta * x + theta * x2 * (theta * x <= gap)


grid = np.linspace(0, 2, 401)
paths = np.array([sold(theta)[:6] for theta in grid])
means = np.array([sold(theta).mean() for theta in grid])
slopes = x + x2 * (x <= gap)

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(grid, paths)
left.set(xlabel=r"$\theta$", ylabel="time sold", title="Six sample paths")
right.plot(grid, means, "k", label="average of 100,000 paths")
right.plot(grid, 1.5 + 1.25 * (grid - 1), ":", label="true tangent")
right.plot(grid, 1.5 + slopes.mean() * (grid - 1), "--", label="the line that IPA gives")
right.set(xlabel=r"$\theta$", ylabel="time sold", title="Their mean")
right.legend()
plt.show()

# %% [markdown]
# ## By hand
#
# We average the slopes, and then count the jumps that fall within 0.05 of $\theta = 1$ to estimate
# the missing term.

# %%
critical = gap / x
jumps = -critical * x2 * (abs(critical - 1) < 0.05) / 0.1
show("wait, IPA", x * (x > gap), 0.75)
show("time sold, IPA", slopes, 1.25)
show("time sold, IPA and jumps", slopes + jumps, 1.25)

# %% [markdown]
# IPA is right for the wait. For the time sold it gives a plausible number with a small standard
# error, and is 20% too high. A standard error measures noise, and says nothing about bias.

# %% [markdown]
# ## With desgrad
#
# In a large model you cannot draw every path. Ask instead what happens when two events change
# places. If the future is almost the same either way, the path is continuous. If someone is lost,
# overtaken or sent elsewhere, it may jump. Full waiting rooms, priorities, deadlines and reorder
# levels are the usual causes.
#
# desgrad looks for jumps by replaying the run with the parameter moved, which it calls the *audit*.
# If we force IPA on this model, it warns us. We catch the warning here to print its first sentence.


# %%
def charger(env, theta):
    first = env.stream("first").exponential(theta)
    second = env.stream("second").exponential(theta)
    gap = env.stream("gap").exponential(1)
    env.observe("wait", max(first - gap, 0))
    env.observe("lost", first > gap)
    env.observe("sold", first if first > gap else first + second)


experiment = {"params": {"theta": 1}, "replications": 4000, "seed": 1}
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", dg.DesgradWarning)
    forced = dg.replicate(charger, **experiment, method="ipa")["sold"].mean()
print(f"IPA: {forced.gradient['theta']:.3f} ± {forced.gradient_stderr['theta']:.3f}, exact 1.25")
for warning in caught:
    print("Warning:", str(warning.message).split(". ")[0])

# %% [markdown]
# `dg.check` gives a verdict on each output. Left to choose, desgrad keeps IPA where it is valid and
# uses another estimator where it is not.

# %%
report = dg.check(charger, **experiment)
print(report.verdicts, end="\n\n")

run = dg.replicate(charger, **experiment)
for name, exact in ("wait", 0.75), ("lost", 0.25), ("sold", 1.25):
    mean = run[name].mean()
    slope, stderr = mean.gradient["theta"], mean.gradient_stderr["theta"]
    print(f"{name}: {slope:.3f} ± {stderr:.3f} by {mean.method['theta']:3}   exact {exact}")

# %% [markdown]
# All three now agree with the exact answers. The audit is evidence and not proof, since it can miss
# a jump that the run hardly ever meets. The label `fd` stands for the finite differences of lesson
# 1, which step across the jumps, and `lr` for the likelihood ratio. Lessons 4, 5 and 6 derive that
# and two other ways to recover the missing term.

# %% [markdown]
# ## Exercises
#
# 1. Each lost driver costs the owner 8 in goodwill, so the profit is $S - 8L$. Find the true
#    derivative of the mean profit at $\theta = 1$, and the mean of its IPA estimator. What would an
#    owner who trusted IPA do?
# 2. With $W$ the wait, predict for which of these outputs IPA is unbiased: $W^2$, $\min(W, 1)$, and
#    a refund of $W$ that is paid only if $W > 1$. Test your predictions with `dg.check`.
# 3. Replace the loss by the ramp $\min(W / \varepsilon, 1)$, which is continuous. Find the mean and
#    the variance of its IPA estimator at $\theta = 1$. What happens as $\varepsilon$ shrinks?

# %% [markdown]
# ## References
#
# - Cao, X. R. (1985). Convergence of parameter sensitivity estimates in a stochastic experiment.
#   *IEEE Transactions on Automatic Control* 30, 845–853.
# - Fu, M. C. (2008). What you should know about simulation and derivatives. *Naval Research
#   Logistics*, doi:10.1002/nav.20313.
# - Glasserman, P. (1991). *Gradient Estimation via Perturbation Analysis*. Kluwer.
