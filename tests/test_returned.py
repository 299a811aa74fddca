"""Results as people return them, with labels, dates and missing values."""

import datetime

import numpy as np
import pandas as pd
import pytest
from helpers import assert_estimate

import desgrad as dg


def run_of(make, replications=1000, **options):
    def model(env, mean):
        return make(env.stream("w").exponential(mean))

    return dg.replicate(model, {"mean": 2.0}, replications=replications, seed=1, **options)


DAY = datetime.date(2026, 1, 5)
NOON = pd.Timestamp(DAY)
SHAPES = {
    "labels": lambda x: {"site": "base", "day": DAY, "wait": x, "by": object(), "note": None},
    "series": lambda x: pd.Series({"site": "base", "wait": x, "day": NOON}),
    "floats": lambda x: pd.DataFrame({"wait": [x, np.nan], "who": ["a", None], "at": NOON}),
    "list": lambda x: {"wait": [None, x], "took": np.array([1, 2], "m8[s]")},
    "objects": lambda x: pd.DataFrame({"wait": [x, "left"], "kind": pd.Categorical(["a", "b"])}),
    "nullable": lambda x: pd.DataFrame({"wait": pd.array([x, pd.NA], "Float64")}),
}  # fmt: skip


@pytest.mark.parametrize("shape", SHAPES)
def test_labels_are_passed_over_and_missing_values_are_counted(shape):
    run = run_of(SHAPES[shape])
    assert list(run) == ["wait"]
    assert_estimate(estimate := run["wait"].mean(), 2, {"mean": 1})
    assert estimate.method["mean"] == "ipa"
    said = [] if shape in ("labels", "series") else ["1,000 of its 2,000 values were missing"]
    assert [text.partition(", and")[0] for text in estimate.warnings] == said


def test_whole_replications_may_be_missing_and_are_counted_on_workers():
    run = run_of(lambda x: x if x > 1 else np.nan, 3000, jobs=2)
    assert_estimate(estimate := run["result"].mean(), 3, {"mean": 1}, 0.08)
    assert f"{3000 - len(run['result'].values):,} of its 3,000" in estimate.warnings[0]


def test_tables_within_a_dict_are_named_by_both():
    run = run_of(lambda x: {"log": pd.DataFrame({"wait": [x]}), "totals": {"wait": x}}, 50)
    assert list(run) == ["log.wait", "totals.wait"]
    assert run["log.wait"].mean().gradient.equals(run["totals.wait"].mean().gradient)


class Shop:
    def __init__(self, mean):
        self.rows = [{"stay": dg.Environment().stream("x").exponential(mean)} for _ in range(3)]

    def run(self):
        frame = pd.DataFrame(self.rows)
        return {"stay": frame["stay"].mean()}


def test_a_loss_in_pandas_is_traced_past_the_wrapper():
    run = dg.replicate(lambda mean: Shop(mean).run(), {"mean": 2}, replications=1000, seed=1)
    assert_estimate(estimate := run["stay"].mean(), 2, {"mean": 1}, 0.07)
    (warning,) = estimate.warnings
    assert "pd.DataFrame(self.rows)" in warning and "Shop(mean)" not in warning


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda x: {"wait": np.inf}, "finite number"),
        (lambda x: {"wait": np.nan}, "Every number that the model returned is missing"),
        (lambda x: {"site": "base"}, "never observes"),
        (lambda x: {"wait": np.ones((2, 2))}, "shape"),
    ],
)
def test_what_cannot_be_used_is_named(make, message):
    with pytest.raises(dg.DesgradError, match=message):
        run_of(make, 5)
