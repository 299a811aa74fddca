"""Discrete-event simulation on SimPy, with gradients and honest confidence intervals."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from desgrad._errors import DesgradError, DesgradWarning

if _TYPE_CHECKING:
    from desgrad import plot
    from desgrad._activities.network import ActivityNetwork
    from desgrad._adopting.adopt import adopt
    from desgrad._analysis.combine import combine
    from desgrad._analysis.estimate import Curve, Estimate
    from desgrad._analysis.output import Output
    from desgrad._analysis.run import Run
    from desgrad._experiments.check import check
    from desgrad._experiments.compare import compare
    from desgrad._experiments.experiments import replicate, steady_state
    from desgrad._experiments.precision import Precision
    from desgrad._experiments.scenarios import scenarios
    from desgrad._experiments.sweep import sweep
    from desgrad._funds.network import FundsNetwork
    from desgrad._glr.model import GLR
    from desgrad._loading.load import load
    from desgrad._optimising.expressions import Constraint
    from desgrad._optimising.minimize import maximize, minimize
    from desgrad._optimising.optimum import Optimum
    from desgrad._queues.network import QueueNetwork
    from desgrad._simulation.environment import Environment
    from desgrad._simulation.truncated import TruncatedSampler
    from desgrad._tags.functions import cos, exp, log, normal_cdf, normal_quantile, sin, sqrt
    from desgrad._tags.number import derivative

__version__ = "0.1.0"

__all__ = [
    "GLR", "ActivityNetwork", "Constraint", "Curve", "DesgradError", "DesgradWarning",
    "Environment", "Estimate", "FundsNetwork", "Optimum", "Output", "Precision", "QueueNetwork",
    "Run", "TruncatedSampler", "adopt", "check", "combine", "compare", "cos", "derivative", "exp",
    "load", "log", "maximize", "minimize", "normal_cdf", "normal_quantile", "plot", "replicate",
    "scenarios", "sin", "sqrt", "steady_state", "sweep",
]  # fmt: skip

# Names load on first use, so that `desgrad --help` waits for neither SciPy nor pandas.
_HOMES = {
    "_activities.network": "ActivityNetwork",
    "_adopting.adopt": "adopt",
    "_experiments.scenarios": "scenarios",
    "_experiments.sweep": "sweep",
    "_funds.network": "FundsNetwork",
    "_glr.model": "GLR",
    "_loading.load": "load",
    "_simulation.truncated": "TruncatedSampler",
    "_optimising.minimize": "maximize minimize",
    "_optimising.optimum": "Optimum",
    "_optimising.expressions": "Constraint",
    "_queues.network": "QueueNetwork",
    "_analysis.combine": "combine",
    "_analysis.estimate": "Curve Estimate",
    "_analysis.output": "Output",
    "_experiments.check": "check",
    "_experiments.compare": "compare",
    "_experiments.precision": "Precision",
    "_analysis.run": "Run",
    "_experiments.experiments": "replicate steady_state",
    "_simulation.environment": "Environment",
    "_tags.functions": "cos exp log normal_cdf normal_quantile sin sqrt",
    "_tags.number": "derivative",
}

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "plot":
            return _import_module("desgrad.plot")
        for module, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(_import_module(f"desgrad.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'desgrad' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
