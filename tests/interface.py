"""The public interface as plain data, to be held against that of a release."""

import argparse
import inspect

import desgrad as dg
from desgrad._cli.main import _parser


def signatures():
    """By dotted name, each argument's name, kind and default. An attribute has None."""
    found = {}
    for name in dg.__all__:
        found |= _described(name, getattr(dg, name))
    for name in dg.plot.__all__:
        found |= _described(f"plot.{name}", getattr(dg.plot, name))
    for name, result in _results().items():
        found |= _members(name, result)
    return found


def flags():
    """By command and flag, how it is read and its default."""
    (commands,) = (x for x in _parser()._actions if isinstance(x, argparse._SubParsersAction))
    return {
        f"{command} {flag}": [type(action).__name__, action.required, repr(action.default)]
        for command, parser in {"": _parser(), **commands.choices}.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def _results():
    def model(env, mean):
        return env.stream("x").exponential(mean)

    size = {"replications": 60, "seed": 1}
    run = dg.replicate(model, {"mean": 1}, **size)
    estimate = run["result"].mean()
    study = dg.scenarios(model, {"now": {}, "more": {"mean": 2}}, {"mean": 1}, **size)
    return {
        "Scenarios": study,
        "best()": study.best("result"),
        "Sweep": dg.sweep(model, "mean", [1.0, 2.0], **size),
        "Run": run,
        "Output": run["result"],
        "Estimate": estimate,
        "Curve": run["result"].quantile([0.5]),
        "what_if()": estimate.what_if(by={"mean": 0.1}),
        "input_uncertainty()": estimate.input_uncertainty({"mean": 0.1}),
        "check()": dg.check(model, {"mean": 1}, **size),
        "compare()": dg.compare(model, {"mean": 1}, **size),
        "Optimum": dg.minimize(
            model, {"mean": 1}, objective="result", bounds={"mean": (1, 2)}, max_runs=2, **size
        ),
        "Environment": dg.Environment(),
        "stream()": dg.Environment().stream("x"),
        "TruncatedSampler": dg.TruncatedSampler(dg.Environment()),
        "Precision": dg.Precision(0.1),
        "Constraint": dg.Constraint("result", at_most=1),
        "QueueNetwork": dg.QueueNetwork({"desk": {"service": 1}}, {"rate": 0.5}),
        "ActivityNetwork": dg.ActivityNetwork([("a", [], 1)]),
        "FundsNetwork": dg.FundsNetwork([("a", "b", 1)]),
        "GLR": dg.GLR(lambda u, a: a * u[0], inputs=1, parameters={"a": 1}),
    }


def _members(owner, instance):
    found = {}
    for name in dir(instance):
        if not name.startswith("_") and hasattr(instance, name):
            member = getattr(instance, name)
            found |= _described(f"{owner}.{name}", member if inspect.ismethod(member) else None)
    return found


def _described(name, thing):
    is_error = isinstance(thing, type) and issubclass(thing, Exception)
    if not callable(thing) or is_error or "not built directly" in _said(thing):
        return {name: None}
    arguments = inspect.signature(thing).parameters.values()
    return {name: [[each.name, each.kind.name, _shown(each.default)] for each in arguments]}


def _shown(default):
    return default.__qualname__ if inspect.isfunction(default) else repr(default)


def _said(thing):
    return " ".join((thing.__doc__ or "").split())
