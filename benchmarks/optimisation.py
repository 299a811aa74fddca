"""How near `dg.minimize` comes to known optima, and how many runs it needs beside SciPy alone.

python -m benchmarks.optimisation [accuracy|runs] [seeds]
"""

import runpy
import sys
import warnings
from pathlib import Path

import joblib
import numpy as np
from scipy import optimize, stats

import desgrad as dg

MODELS = Path(__file__).parent.parent / "models"


def queue():
    service = {"distribution": "exponential", "rate": "rate"}
    return dg.QueueNetwork({"desk": {"service": service}}, {"rate": 1}, parameters={"rate": 4})


def service_cost(seed, size=200_000, **options):
    """Each function gives the result, and the true objective's relative distance from the best."""
    found = dg.minimize(
        queue(),
        {"rate": 4},
        objective=lambda run, p: 4 * p["rate"] + run["sojourn"].mean(),
        bounds={"rate": (0.1, 10)},
        observations=size,
        seed=seed,
        **options,
    )
    rate = found.params["rate"]
    return found, (4 * rate + 1 / (rate - 1)) / 8 - 1


def service_level(seed, size=400_000, **options):
    late = dg.Constraint(lambda run, p: run["sojourn"].probability(above=2), at_most=0.1)
    found = dg.minimize(
        queue(),
        {"rate": 4},
        objective=lambda run, p: p["rate"],
        bounds={"rate": (0.1, 10)},
        constraints=[late],
        observations=size,
        seed=seed,
        **options,
    )
    return found, found.params["rate"] / (1 + np.log(10) / 2) - 1


def portfolio(seed, size=80_000, **options):
    file = runpy.run_path(str(MODELS / "portfolio.py"))
    found = dg.maximize(
        file["model"],
        file["params"],
        objective="return",
        bounds=dict.fromkeys(file["params"], (0, 1)),
        constraints=[
            dg.Constraint(lambda run, p: sum(p.values()), equal_to=1),
            dg.Constraint(lambda run, p: run["return"].probability(at_most=-0.05), at_most=0.05),
        ],
        replications=size,
        seed=seed,
        **options,
    )
    means, deviations = np.array(list(file["ASSETS"].values())).T
    weights = np.array(list(found.params.values()))
    risk = stats.norm.cdf(-0.05, weights @ means, np.linalg.norm(weights * deviations))
    return found, abs(weights @ means / 0.081209 - 1) + (risk > 0.053)


def inventory_cost(s, q):
    """By renewal theory, for s >= 0: a period starts at S, or else uniformly between s and S."""
    top, tail = s + q, 100 * np.exp(-s / 10)
    from_top = top - 10 + 100 * np.exp(-top / 10)
    between = (top**2 - s**2) / 20 - q + tail * (1 - np.exp(-q / 10))
    return (32 + from_top + between) / (1 + q / 10)


def inventory(seed, size=40_000, **options):
    file = runpy.run_path(str(MODELS / "inventory.py"))
    bounds = {"s": (0, 50), "q": (1, 80)}
    found = dg.minimize(
        file["model"],
        file["params"],
        objective="cost",
        bounds=bounds,
        observations=size,
        seed=seed,
        **options,
    )
    return found, inventory_cost(**found.params) / 35.7116 - 1


def crashing(seed, size=5000, budget=20, **options):
    """Days taken off activities, each by up to 40%. The distance is from the classical choice."""
    net = dg.ActivityNetwork.read(MODELS / "house.csv")
    usual = net.parameters
    found = dg.minimize(
        net,
        usual,
        objective="completion",
        bounds={name: (0.6 * days, days) for name, days in usual.items()},
        constraints=[
            dg.Constraint(lambda run, p: sum(p.values()), at_least=sum(usual.values()) - budget)
        ],
        replications=size,
        seed=seed,
        **options,
    )
    ours, theirs = (
        dg.replicate(net, params, replications=20_000, seed=0)["completion"].mean().value
        for params in (found.params, by_critical_path(net, budget))
    )
    return found, ours / theirs - 1


def by_critical_path(net, budget):
    """The linear programme of the critical path method, on the mean durations."""
    names = [activity.name for activity in net._ordered]
    usual, count = np.array([net.parameters.get(name, 0.0) for name in names]), len(names)
    days, ends = np.eye(2 * count)[:count], np.eye(2 * count)[count:]
    rows = [days[k] - ends[k] for k in range(count)]
    for k, activity in enumerate(net._ordered):
        rows += [ends[names.index(each)] + days[k] - ends[k] for each in activity.predecessors]
    limits = [*np.zeros(len(rows)), budget - usual.sum()]
    bounds = [*zip(0.6 * usual, usual, strict=True), *[(0, None)] * count]
    best = optimize.linprog(ends[-1], [*rows, -days.sum(axis=0)], limits, bounds=bounds).x
    return {name: x for name, x in zip(names, best, strict=False) if name in net.parameters}


def outcome(study, seed):
    warnings.simplefilter("ignore", dg.DesgradWarning)
    found, distance = study(seed)
    return distance, found.converged, len(found.history)


def accuracy(seeds):
    print("| problem | within 1% | worst | says converged | median runs |\n" + "| --- " * 5 + "|")
    for study in service_cost, service_level, crashing, inventory, portfolio:
        tasks = (joblib.delayed(outcome)(study, seed) for seed in range(seeds))
        distances, converged, runs = np.array(joblib.Parallel(-1)(tasks)).T
        good = distances < 0 if study is crashing else abs(distances) <= 0.01
        worst = distances.max() if study is crashing else abs(distances).max()
        cells = [
            f"{good.sum()} of {seeds}",
            f"{worst:.2%}",
            f"{converged.sum():.0f}",
            f"{np.median(runs):.0f}",
        ]
        print(f"| {study.__name__} | {' | '.join(cells)} |", flush=True)


def runs_needed(count, seed=1, size=20_000):
    """Service rates in a line of stations. Runs until the true cost is within 1% of the least."""
    prices = {f"r{k}": price for k, price in enumerate(np.linspace(0.5, 4, count))}
    stations = {
        f"s{k}": {
            "service": {"distribution": "exponential", "rate": name},
            "next": f"s{k + 1}" if k < count - 1 else "exit",
        }
        for k, name in enumerate(prices)
    }
    start, price = dict.fromkeys(prices, 4.0), np.array(list(prices.values()))
    net = dg.QueueNetwork(stations, {"to": "s0", "rate": 1}, parameters=start)
    least = (price + 2 * np.sqrt(price)).sum()

    def is_near(rates):
        return price @ rates + (1 / (rates - 1)).sum() <= 1.01 * least

    def cost(run, p):
        return run["sojourn"].mean() + sum(prices[name] * p[name] for name in prices)

    bounds = dict.fromkeys(prices, (1.1, 6))
    history = dg.minimize(
        net, start, objective=cost, bounds=bounds, observations=size, seed=seed
    ).history
    near = [is_near(rates) for rates in history[list(prices)].to_numpy()]
    counts = [f"{near.index(True) + 1} ({len(history)} in all)"]
    for method, options in ("L-BFGS-B", {"eps": 1e-4}), ("Nelder-Mead", {"adaptive": True}):
        tried = []

        def simulated(rates, tried=tried):
            tried.append(rates)
            if is_near(rates) or len(tried) > 2000:
                raise StopIteration
            run = dg.steady_state(
                net, dict(zip(prices, rates, strict=True)), observations=size, seed=seed
            )
            return price @ rates + run["sojourn"].values.mean()

        try:
            optimize.minimize(
                simulated,
                list(start.values()),
                method=method,
                bounds=list(bounds.values()),
                options=options,
            )
        except StopIteration:
            counts.append("over 2,000" if len(tried) > 2000 else f"{len(tried):,}")
        else:
            counts.append(f"stopped short at {len(tried):,}")
    return counts


def runs():
    print(
        "| parameters | desgrad | SciPy, finite differences | Nelder-Mead |\n" + "| --- " * 4 + "|"
    )
    for count in 2, 30:
        print(f"| {count} | {' | '.join(runs_needed(count))} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dg.DesgradWarning)
    if "runs" not in sys.argv:
        accuracy(int(sys.argv[-1]) if sys.argv[-1].isdecimal() else 20)
    if "accuracy" not in sys.argv:
        runs()
