"""Three assets with independent normal returns, for choosing weights that sum to 1.

With P(return <= -0.05) at most 0.05, the best weights are 0.3302, 0.4295 and 0.2403, and the mean
return is 0.081209.
"""

ASSETS = {"bonds": (0.04, 0.03), "stocks": (0.08, 0.12), "ventures": (0.14, 0.25)}

params = {"bonds": 0.6, "stocks": 0.3, "ventures": 0.1}
experiment = {"replications": 50_000, "at_most": -0.05}


def model(env, **weights):
    returns = env.stream("returns")
    env.observe("return", sum(weights[name] * returns.normal(*ASSETS[name]) for name in ASSETS))
