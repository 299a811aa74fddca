"""Pictures of results. Each function takes an optional matplotlib Axes as `ax`, and returns it.

They need the `plot` extra, and stay readable when printed in grey.
"""

from desgrad.plot._estimates import batches, distribution, search, thresholds, tornado, warmup
from desgrad.plot._experiments import convergence, paths, variance
from desgrad.plot._networks import activities, funds
from desgrad.plot._studies import by_time, scenarios, sweep

__all__ = [
    "activities",
    "batches",
    "by_time",
    "convergence",
    "distribution",
    "funds",
    "paths",
    "scenarios",
    "search",
    "sweep",
    "thresholds",
    "tornado",
    "variance",
    "warmup",
]
