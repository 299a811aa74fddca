import copy
import gc
import json
import math
import pickle
import random
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import special

import desgrad as dg
from desgrad._tags.rules import BINARY, UNARY

pytestmark = pytest.mark.core


def tagged(**values):
    env = dg.Environment()
    return [env.parameter(name, value) for name, value in values.items()]


def assert_matches_differences(function, x, y):
    result = function(*tagged(x=x, y=y))
    h = 1e-6
    expected = {
        "x": (function(x + h, y) - function(x - h, y)) / (2 * h),
        "y": (function(x, y + h) - function(x, y - h)) / (2 * h),
    }
    assert result == pytest.approx(function(x, y), rel=1e-12)
    assert dg.derivative(result) == pytest.approx(expected, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize(
    "expression",
    [
        "x + y", "2 + x", "x - y", "1 - y", "x * y", "3 * x", "x / y", "2 / y", "-x", "+x",
        "abs(x - y)", "x ** y", "2 ** x", "(-x) ** 2", "y % x", "5 % y", "divmod(y, x)[1]",
        "min(x, y)", "max(x, y, 0)", "sum([x, y, x * y])", "sorted([y, x])[0]",
        "np.float64(2) * x", "x * np.float32(2) if hasattr(x, '_row') else x * 2",
        "np.int64(3) / y", "x + Fraction(1, 3)", "x * True", "(np.arange(3) * x + y).sum()",
        "np.exp(np.array([1.0, 2.0]) * x).mean()", "np.maximum(np.array([0.0, 1.0]), x).sum()",
        "(pd.Series([1.0, 2.0]) * x).iloc[1]", "dg.exp(x) * dg.log(y)", "dg.sqrt(x * y)",
        "dg.normal_cdf(x - y)", "dg.normal_quantile(x)", "dg.sin(x) + dg.cos(y)",
    ],
)  # fmt: skip
def test_expressions_carry_derivatives(expression):
    names = {"np": np, "pd": pd, "dg": dg, "Fraction": Fraction}
    assert_matches_differences(eval(f"lambda x, y: {expression}", names), 0.7, 1.9)


@pytest.mark.parametrize("name", [*UNARY, *BINARY])
def test_every_ufunc_rule(name):
    ufunc = getattr(np, name, None) or getattr(special, name)
    shift = 1 if name == "arccosh" else 0
    assert_matches_differences(lambda x, y: ufunc(*(x + shift, y)[: ufunc.nin]), 0.7, 0.3)


@pytest.mark.parametrize("seed", range(20))
def test_random_expressions(seed):
    steps = ["a + b", "a - b", "a * b", "a / (1 + b * b)", "max(a, b)", "abs(a)", "np.tanh(a)"]

    def function(x, y):
        rng, pool = random.Random(seed), [x, y, x + y]
        for _ in range(15):
            pool.append(eval(rng.choice(steps), {"np": np, "a": rng.choice(pool), "b": pool[-1]}))
        return sum(pool)

    assert_matches_differences(function, 0.61, -0.37)


def test_behaves_as_a_float():
    (x,) = tagged(x=2.5)
    assert isinstance(x, float)
    assert (f"{x:.2f}", str(x), repr(x), json.dumps(x)) == ("2.50", "2.5", "2.5", "2.5")
    assert hash(x) == hash(2.5) and {2.5: "found"}[x] == "found"
    assert x == 2.5 and 2 < x <= 2.5 and (np.array([1.0, 3.0]) > x).tolist() == [False, True]
    assert (round(x, 3), int(x), x // 2) == (2.5, 2, 1.0)
    assert pd.DataFrame({"time": [x]})["time"].dtype == float
    with pytest.raises(ZeroDivisionError):
        x / 0
    with pytest.raises(TypeError):
        x + "text"


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_copies_keep_their_tags(clone):
    x, y = tagged(x=2.0, y=3.0)
    twin = clone(x * y)
    assert twin == 6.0
    assert dg.derivative(twin + x) == {"x": 4.0, "y": 2.0}


def test_a_plain_number_has_no_derivatives():
    assert dg.derivative(1.5) == {} and dg.derivative(0)["x"] == 0
    with pytest.raises(dg.DesgradError, match="one number"):
        dg.derivative([1.5])


def test_an_infinite_slope_stays_with_its_own_parameter():
    x, y = tagged(x=0.0, y=3.0)
    assert dg.derivative(dg.sqrt(x + 0 * y) + y) == {"x": math.inf, "y": 1.0}


def test_kept_numbers_keep_their_derivatives():
    x, y = tagged(x=1.0, y=2.0)
    total, kept = 0.0, {}
    for step in range(1, 100_001):
        total = total + x * 2 + y
        if step % 9973 == 0:
            kept[step] = total
    assert all(dg.derivative(v) == {"x": 2.0 * k, "y": 1.0 * k} for k, v in kept.items())


@pytest.mark.parametrize("allocations", [1, 2, 3, 5, 8, 13, 50])
def test_finalizers_may_compute_in_the_middle_of_anything(allocations):
    (x,) = tagged(x=1.0)

    class Cycle:
        def __init__(self):
            self.itself = self

        def __del__(self):
            _ = x * 3 + x

    total, threshold = 0.0, gc.get_threshold()
    gc.set_threshold(allocations, 10, 10**6)
    try:
        for _ in range(20_000):
            Cycle()
            total = total + x
    finally:
        gc.set_threshold(*threshold)
    assert dg.derivative(total) == {"x": 20_000.0}


def test_a_number_made_from_the_type_of_a_tagged_one_is_plain():
    (x,) = tagged(x=2.0)
    assert type(type(x)(3)) is float and dg.derivative(type(x)(3) * x) == {"x": 3.0}
