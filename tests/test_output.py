"""dg.Output on arrays: each statistic against a formula, and its guards."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import assert_estimate, assert_near
from scipy import stats
from scipy.signal import lfilter

import desgrad as dg
from benchmarks.queues import autoregression, single_server


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(scope="module")
def mm1():
    return dg.Output(*single_server(np.random.default_rng(1), 2_000_000, 10.0, 8.0), name="sojourn")


def exponential_sojourn(multiple):
    """A statistic that is this multiple of the M/M/1 mean."""
    return 40 * multiple, {"arrival_mean": -16 * multiple, "service_mean": 25 * multiple}


def test_mean_quantile_and_cvar_of_mm1(mm1):
    assert_estimate(mm1.mean(), *exponential_sojourn(1))
    assert_estimate(mm1.quantile(0.95), *exponential_sojourn(math.log(20)))
    assert_estimate(mm1.cvar(0.95), *exponential_sojourn(1 + math.log(20)))


@pytest.mark.parametrize("y", [1, 2, 30, 120])
def test_probability_and_density_of_mm1(mm1, y):
    above = math.exp(-y / 40)
    gradient = exponential_sojourn(above * y / 1600)[1]
    assert_estimate(mm1.probability(above=y), above, gradient)
    assert_estimate(mm1.probability(at_most=y), 1 - above, {k: -g for k, g in gradient.items()})
    assert_estimate(mm1.density(y), above / 40, {})


@pytest.mark.parametrize("y", [0.0, 0.3])
def test_threshold_at_and_near_the_atom_of_zero_waits(rng, y):
    gaps, services = rng.exponential(10, 400_000), rng.exponential(6, 400_000)
    walk, work = np.cumsum(services - gaps), np.cumsum(services / 6)
    lowest = np.minimum.accumulate(walk)
    slopes = work - np.maximum.accumulate(np.where(walk == lowest, work, 0))
    estimate = dg.Output(walk - lowest, {"service": slopes}).probability(above=y)
    above = 0.6 * math.exp(-y * (1 / 6 - 1 / 10))
    assert_estimate(estimate, above, {"service": above * (1 / 6 + y / 36)})


def test_an_atom_that_moves_has_no_gradient_and_a_quantile_moves_with_it(rng):
    values = np.maximum(rng.normal(size=5000), 0) + 2
    output = dg.Output(values, {"shift": np.ones(5000)}, independent=True)
    at_atom = output.probability(at_most=2)
    assert math.isnan(at_atom.gradient["shift"]) and "jumps there" in at_atom.warnings[0]
    assert output.quantile(0.2).gradient["shift"] == 1
    assert output.cvar(0.2).gradient["shift"] == pytest.approx(1)


def test_the_bandwidth_shrinks_for_a_narrow_peak(rng):
    values = np.where(rng.random(100_000) < 0.2, 0.05, 2.0) * rng.normal(size=100_000)
    estimate = dg.Output(values, {"shift": np.ones(len(values))}, independent=True).probability(
        0.02
    )
    density = 0.2 * stats.norm.pdf(0.02, scale=0.05) + 0.8 * stats.norm.pdf(0.02, scale=2)
    assert_near(estimate.gradient["shift"], estimate.gradient_stderr["shift"], -density, 0.05)


def test_rounded_values_are_not_taken_for_atoms(rng):
    values = rng.exponential(10, 100_000)
    estimate = dg.Output(values.round(1), {"mean": values / 10}, independent=True).probability(5.05)
    assert_estimate(estimate, 1 - math.exp(-0.505), {"mean": -0.0505 * math.exp(-0.505)})


def test_plain_window_and_square_root_batches_are_the_papers(rng):
    values, slopes = single_server(rng, 10_000, 10.0, 8.0)
    estimate = dg.Output(values, slopes, warmup=0).probability(20, bandwidth=3, batches="sqrt")
    batches = -(slopes["service_mean"] * (abs(values - 20) <= 3) / 6).reshape(100, 100).mean(axis=1)
    assert estimate.batches == 100 and "batches are too short" in estimate.warnings[0]
    assert estimate.gradient["service_mean"] == pytest.approx(batches.mean())
    assert estimate.gradient_stderr["service_mean"] == pytest.approx(stats.sem(batches))


def test_a_curve_is_its_points(mm1):
    curve = mm1.probability(at_most=[2, 30])
    assert curve.gradient.loc[30].equals(curve[1].gradient.rename(30.0))
    assert curve.value.loc[2] == mm1.probability(at_most=2).value
    assert curve.to_frame().shape == (6, 5)


def test_independent_values_get_students_interval(rng):
    values = rng.normal(5, 2, 200)
    estimate = dg.Output(values, independent=True).mean(confidence=0.9)
    assert estimate.ci == pytest.approx(
        stats.t.interval(0.9, 199, values.mean(), stats.sem(values))
    )
    assert estimate.warmup == 0 and not estimate.warnings


def test_effective_sample_size_of_an_autoregression(rng):
    estimate = dg.Output(autoregression(rng, 400_000, 0.9) + 5).mean()
    assert estimate.stderr == pytest.approx(10 / math.sqrt(400_000), rel=0.3)
    assert estimate.effective_sample_size == pytest.approx(400_000 / 19, rel=0.6)


def test_durations_weight_the_values(rng):
    values = rng.integers(1, 3, 20_000)
    estimate = dg.Output(values, durations=rng.exponential(values)).mean()
    assert_estimate(estimate, 5 / 3, {}, 0.005)


def test_cycles_replace_the_warm_up(rng):
    values, slopes = single_server(rng, 200_000, 10.0, 7.0, waiting=200)
    labels = np.cumsum(np.isclose(slopes["arrival_mean"], 0))
    estimate = dg.Output(values, slopes, cycles=labels).mean()
    assert estimate.warmup == np.argmax(labels > 0) and "regenerative cycles" in str(estimate)
    assert_estimate(estimate, 70 / 3, {"service_mean": 100 / 9})


class TestWarmup:
    def test_deletes_a_transient(self, rng):
        assert 500 < dg.Output(autoregression(rng, 50_000, 0.995, start=500)).warmup < 5000

    def test_looks_at_the_derivatives_too(self, rng):
        values, slopes = rng.normal(size=(2, 20_000))
        assert dg.Output(values).warmup < 100
        assert (
            2000
            < dg.Output(values, {"a": slopes + 20 * np.exp(-np.arange(20_000) / 800)}).warmup
            < 9000
        )

    def test_is_not_fooled_by_a_quiet_end(self, rng):
        assert dg.Output(np.append(rng.normal(size=5000), np.zeros(50))).warmup < 100

    def test_an_outlier_neither_stays_nor_hides_a_transient(self, rng):
        values = rng.normal(size=10_000)
        values[0] = 1e6
        assert 1 <= dg.Output(values).warmup < 100
        values[1:1000] -= 5
        assert 995 <= dg.Output(values).warmup < 1200

    def test_keeps_rare_events(self):
        values = np.zeros(10_000)
        values[[1500, 3000]] = 1
        estimate = dg.Output(values).mean()
        assert estimate.value == pytest.approx(2e-4)

    def test_constant_series(self):
        estimate = dg.Output(np.full(1000, 0.1), {"a": np.ones(1000)}).mean()
        assert (estimate.warmup, estimate.ci) == (0, (0.1, 0.1))
        assert estimate.gradient["a"] == pytest.approx(1)
        assert "same value" in estimate.warnings[0]

    def test_manual_cut(self):
        output = dg.Output([9, 9, 1, 2, 3], warmup=2)
        assert output.values.tolist() == [1, 2, 3] and output.mean().value == 2


@pytest.mark.parametrize("seed", range(5))
def test_overload_and_trend_have_no_steady_state(seed):
    rng = np.random.default_rng(seed)
    for series in (
        single_server(rng, 20_000, 1.0, 1.1)[0],
        rng.normal(size=5000) + np.linspace(0, 2, 5000),
    ):
        with pytest.warns(dg.DesgradWarning, match="no steady state"):
            estimate = dg.Output(series).mean()
        assert estimate.ci == (-math.inf, math.inf) and "value  no steady state" in str(estimate)


def test_a_short_run_and_a_thin_tail_say_how_much_more_is_needed(rng):
    assert "Use about" in dg.Output(single_server(rng, 2000, 1.0, 0.9)[0]).mean().warnings[0]
    output = dg.Output(rng.normal(size=1000), {"a": np.ones(1000)}, independent=True)
    assert any("times as many" in w for w in output.probability(above=2.8).warnings)
    assert any("same side" in w for w in output.probability(above=10).warnings)
    assert output.quantile(0.999).warnings and output.cvar(0.999).warnings


@pytest.mark.parametrize("factor", [1e-100, 1e100])
def test_results_scale_with_the_data(rng, factor):
    values, slopes = single_server(rng, 30_000, 10.0, 8.0, waiting=50)

    def tables(k):
        output = dg.Output(values * k, {name: x * k for name, x in slopes.items()})
        estimates = [
            output.mean(),
            output.quantile(0.9),
            output.cvar(0.9),
            output.probability(2 * k),
            output.density(9 * k),
        ]
        assert all("nan" not in str(each) for each in estimates)
        return pd.concat(
            e.to_frame().iloc[:, :4] / k**power
            for e, power in zip(estimates, (1, 1, 1, 0, -1), strict=True)
        )

    pd.testing.assert_frame_equal(tables(factor), tables(1.0), rtol=1e-7, atol=0)


def test_delta_method_allows_for_shared_noise(rng):
    x, noise = rng.exponential(2, (2, 20_000))
    top = dg.Output(3 * x + noise, {"a": 1.5 * x}, independent=True).mean()
    bottom = dg.Output(x, {"a": x / 2}, independent=True).mean()
    ratio = dg.combine(lambda a, b: a / b, top, bottom)
    assert_estimate(ratio, 4, {"a": -0.5}, 0.02)
    assert ratio.stderr == pytest.approx(math.sqrt(2 / 20_000), rel=0.05)
    assert ratio.gradient_stderr["a"] == pytest.approx(math.sqrt(0.5 / 20_000), rel=0.05)
    with pytest.raises(dg.DesgradError, match="from one run"):
        dg.combine(max, top, dg.Output(x[:100], independent=True).mean())


def test_printing_rounds_to_the_interval_and_escapes_names(rng):
    estimate = dg.Output(
        rng.normal(12.3456, 1, 400), {"<b>": np.ones(400)}, independent=True
    ).mean()
    assert f"{estimate.value:.3f}" in str(estimate) and f"{estimate.value:.5f}" not in str(estimate)
    assert "d/d &lt;b&gt;" in estimate._repr_html_()
    assert str(pickle.loads(pickle.dumps(estimate))) == str(estimate)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("Output([1.0])", "at least two"),
        ("Output([1, math.nan, 2])", "nan at position 1"),
        ("Output(['a', 'b'])", "sequence of numbers"),
        ("Output([[1, 2], [3, 4]])", "one series"),
        ("Output(x, {'a': [1]})", "1 entries"),
        ("Output(x, x)", "DataFrame or a dict"),
        ("Output(x, warmup=99)", "Delete fewer"),
        ("Output(x, warmup='mser')", "'auto' or a number"),
        ("Output(x).mean(confidence=95)", "write 0.95"),
        ("Output(x).quantile(1)", "between 0 and 1"),
        ("Output(x).probability()", "one threshold"),
        ("Output(x).probability(1, bandwidth=0)", "above zero"),
        ("Output(x).mean(batches=500)", "cannot fill"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(dg.DesgradError, match=message):
        eval(call, {"Output": dg.Output, "math": math, "x": list(range(50))})


@pytest.mark.parametrize("seed", range(60))
def test_odd_little_series_give_ordered_intervals_or_a_warning(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.choice([2, 3, 7, 25, 120, 1500]))
    values = [
        rng.normal(size=count),
        rng.integers(0, 3, count),
        rng.pareto(0.7, count),
        np.zeros(count),
        np.maximum(rng.normal(size=count), 0),
    ][seed % 5]
    output = dg.Output(values, {"a": rng.normal(size=count)}, independent=seed % 2 == 0)
    y, p = rng.choice([0, 0.5, -3, 50]), rng.choice([0.01, 0.5, 0.99])
    for estimate in (
        output.mean(),
        output.probability(y),
        output.quantile(p),
        output.cvar(p),
        output.density(y),
    ):
        table = estimate.to_frame()
        assert str(estimate) and (estimate.warnings or table["stderr"].notna().all())
        assert (
            not (table["low"] > table["estimate"]).any()
            and not (table["high"] < table["estimate"]).any()
        )


def test_arithmetic_keeps_the_wide_interval_of_a_rare_tail():
    noise = np.random.default_rng(1).normal(size=20_000)
    chance = dg.Output(lfilter([0.19**0.5], [1, -0.9], noise), warmup=0).probability(above=2.7)
    assert np.ptp((chance * 1).ci) == pytest.approx(np.ptp(chance.ci), rel=0.03)
