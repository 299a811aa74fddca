"""Assertions and fixtures that several test files share."""

import runpy
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).parent.parent


def assert_near(estimate, stderr, exact, precision, label=""):
    """Within four standard errors, which are themselves at most `precision` of the answer.

    With precision <= 0.05, an answer that is 20% off lies over four standard errors away.
    """
    assert stderr <= precision * abs(exact), f"{label}: stderr {stderr} for {exact}"
    assert abs(estimate - exact) <= 4 * stderr + 1e-9 * abs(exact), (
        f"{label}: {estimate} ± {stderr}, not {exact}"
    )
    assert abs(estimate - exact) < 0.18 * abs(exact), f"{label}: {estimate}, not {exact}"


def assert_estimate(estimate, value, gradient, precision=0.05):
    assert_near(estimate.value, estimate.stderr, value, precision, "value")
    for name, slope in gradient.items():
        assert_near(estimate.gradient[name], estimate.gradient_stderr[name], slope, precision, name)


def shipped(name):
    """The names in a file of models/."""
    return SimpleNamespace(**runpy.run_path(str(ROOT / "models" / f"{name}.py")))
