"""Quick versions of the studies in benchmarks/. Each bound allows for the fewer runs."""

from functools import partial

import pandas as pd
import pytest

from benchmarks import automatic
from benchmarks.coverage import MEANS, average, distribution, squared_error


@pytest.mark.long
@pytest.mark.parametrize("name", MEANS)
def test_intervals_for_means(name):
    means = average(MEANS[name], 60 if "precision" in name else 150)
    assert means["both or flagged"] >= 0.8
    if "0.9," not in name or "100,000" in name:
        assert min(means["value"], means.get("gradient", 1)) >= 0.82 and means["flagged"] <= 0.1
        assert means.get("value width", 1) <= 1.5 and means.get("gradient width", 1) <= 1.5


@pytest.mark.parametrize("statistic", ["probability", "quantile", "cvar"])
@pytest.mark.parametrize("p", [0.05, 0.9])
def test_intervals_for_distributions(statistic, p):
    means = average(partial(distribution, statistic=statistic, p=p, count=50_000), 80)
    assert min(means["value"], means["gradient"]) >= 0.8 and means["flagged"] <= 0.2


def test_the_automatic_bandwidth_beats_the_papers_error():
    assert average(partial(squared_error, count=100_000), 80)["error"] ** 0.5 < 0.068


@pytest.mark.long
@pytest.mark.parametrize("name", ["M/M/1/3", "count at a horizon"])
def test_default_intervals_cover_over_seeds(name):
    table = pd.DataFrame([row for seed in range(12) for row in automatic.trial(name, seed, 0.1)])
    assert table["covers"].mean() >= 0.8 and abs(table["error"].mean()) < 0.1
