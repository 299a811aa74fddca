"""A CDO tranche and a fifth-to-default swap on ten names, after Peng et al. (2020, §4.3).

    copula            tranche 0-3   d/d theta   basket    d/d theta
    clayton           2.43938       -0.43917    0.33378   0.07898
    ali_mikhail_haq   2.52603       -0.49561    0.30419   0.11833

The copula's score is the mixed LR and GLR weight. Choose it with --set copula=ali_mikhail_haq.
"""

import desgrad as dg

params = {"theta": 0.5}
experiment = {"replications": 50_000, "method": "lr"}


def model(env, theta, copula="clayton", rate=0.1):
    uniforms = getattr(env.stream("defaults"), copula)(theta, 10)
    times = sorted(-dg.log(v) / (0.05 + 0.1 * name) for name, v in enumerate(uniforms))
    env.observe("tranche", min(sum(time < 1 for time in times), 3))
    env.observe("basket", dg.exp(-rate * times[4]) if times[4] < 1 else 0.0)
