"""The optimiser against closed forms. benchmarks/optimisation.py repeats these over many seeds."""

import json
import math

import pytest
from helpers import ROOT, assert_near, shipped

import desgrad as dg
from desgrad._cli.main import main
from desgrad._optimising.expressions import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::desgrad.DesgradWarning")
LATE = dg.Constraint(lambda run, p: run["sojourn"].probability(above=2), at_most=0.1, name="late")


def search(objective, start=4, bounds=(0.1, 10), **options):
    service = {"distribution": "exponential", "rate": "rate"}
    net = dg.QueueNetwork({"desk": {"service": service}}, {"rate": 1}, parameters={"rate": 4})
    options = {"observations": 100_000, "seed": 1} | options
    return dg.minimize(
        net, {"rate": start}, objective=objective, bounds={"rate": bounds}, **options
    )


def cost(run, p):
    return 4 * p["rate"] + run["sojourn"].mean()


@pytest.mark.parametrize("start", [4, 0.5], ids=["stable", "overloaded"])
def test_a_service_rate_with_a_cost(start):
    found = search(cost, start)
    rate = found.params["rate"]
    assert found.converged
    assert 4 * rate + 1 / (rate - 1) < 8 * 1.002
    assert_near(found.objective.value, found.objective.stderr, 8, 0.01)
    assert found.history["stage"].iloc[[0, -1]].tolist() == ["start", "test"]


@pytest.mark.parametrize("solver", ["scipy", "sa"])
def test_a_probability_constraint(solver):
    found = search(lambda run, p: p["rate"], constraints=[LATE], solver=solver)
    assert found.converged
    assert found.params["rate"] == pytest.approx(1 + math.log(10) / 2, rel=0.015)
    assert found.constraints["late"].value == pytest.approx(0.1, abs=0.01)
    assert "at most 0.1" in str(found)


def test_a_quantile_constraint():
    slow = dg.Constraint(lambda run, p: run["sojourn"].quantile(0.9), at_most=2)
    found = search(lambda run, p: p["rate"], constraints=slow)
    assert found.params["rate"] == pytest.approx(1 + math.log(10) / 2, rel=0.015)


def test_it_says_when_it_fails():
    with pytest.warns(dg.DesgradWarning, match="meets the constraints"):
        assert (
            search(cost, 1.5, (1.2, 1.8), constraints=[LATE], solver="scipy").status == "infeasible"
        )
    assert search(cost, max_runs=2).status == "not converged"
    with pytest.raises(dg.DesgradError, match=r"no estimates at the start.*no steady state"):
        search(cost, 0.5, (0.1, 0.9))
    with pytest.raises(dg.DesgradError, match="Did you mean 'sojourn'"):
        search("sojurn")
    with pytest.raises(dg.DesgradError, match="does not move with its estimates"):
        search(lambda run, p: math.exp(run["wait"].mean()))


def test_parameters_of_very_different_scales():
    def bowl(env, small, large):
        noise = env.stream("noise").normal(0, 0.1)
        return 1 + (small / 1e-4 - 3 + noise) ** 2 + (large / 1e5 - 2 - noise) ** 2

    found = dg.minimize(
        bowl, {"small": 1e-4, "large": 5e5}, objective="result", replications=300, seed=2
    )
    assert list(found.params.values()) == pytest.approx([3e-4, 2e5], rel=0.02)


@pytest.mark.long
def test_the_portfolio():
    file = shipped("portfolio")
    found = dg.maximize(
        file.model,
        file.params,
        objective="return",
        bounds=dict.fromkeys(file.params, (0, 1)),
        constraints=[
            dg.Constraint(lambda run, p: sum(p.values()), equal_to=1),
            dg.Constraint(lambda run, p: run["return"].probability(at_most=-0.05), at_most=0.05),
        ],
        replications=5000,
        seed=3,
        solver="scipy",
    )
    assert sum(found.params.values()) == pytest.approx(1)
    mean = sum(found.params[name] * file.ASSETS[name][0] for name in file.ASSETS)
    assert mean == pytest.approx(0.081209, rel=0.05)  # three standard errors at this size


def test_the_command_line(capsys):
    flags = ["--cost", "service_mean=-1", "--bounds", "service_mean=1:9.5", "--observations", "2e5"]
    flags += ["--constraint", "P(sojourn > 30) <= 0.1", "--seed", "4", "--json"]
    assert main(["optimize", str(ROOT / "models" / "mm1.toml"), *flags]) == 0
    best = json.loads(capsys.readouterr().out)["params"]["service_mean"]
    assert best == pytest.approx(1 / (0.1 + math.log(10) / 30), rel=0.02)


@pytest.mark.parametrize(
    "objective, variance",
    [
        # With m = a × mean(E), the gradients are 2 (m - 2) m / a, and 2 m + 1 at a = 3.
        (lambda run, p: (run["result"].mean() - 2) ** 2, 8**2),
        (lambda run, p: p["a"] * run["result"].mean() + p["a"], 6**2),
    ],
)
def test_a_gradient_allows_for_the_noise_in_the_slopes_of_its_objective(objective, variance):
    def model(env, a):
        return env.stream("x").exponential(a)

    run = dg.replicate(model, {"a": 3}, replications=4000, seed=1, check=False)
    found = evaluate(objective, run, {"a": 3.0}, "objective", dict).estimate
    assert found.gradient_stderr["a"] == pytest.approx((variance / 4000) ** 0.5, rel=0.1)
