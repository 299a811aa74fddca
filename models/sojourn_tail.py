"""P(sojourn <= 2) in the M/M/1 queue, from Hong and Liu (2010, §6.2). Any G/G/1 queue is alike.

    0.048771   d/d service_mean -0.029726

Use --output sojourn with --method spa, and --output forced with --method is.
"""

import desgrad as dg

params = {"arrival_mean": 10, "service_mean": 8}
experiment = {"observations": 100_000, "at_most": 2}


def model(env, arrival_mean, service_mean, threshold=2):
    arrivals, services = env.stream("arrivals"), env.stream("services")
    sojourn = 0.0
    while True:
        # A side path: this customer comes late enough, and is served just long enough.
        sampler = dg.TruncatedSampler(env, at=threshold)
        late = sampler.between(low=sojourn - sampler.high).exponential(arrival_mean)
        wait = max(sojourn - late, 0.0)
        exact = sampler.between(sampler.low - wait, sampler.high - wait).exponential(service_mean)

        gap, service = arrivals.exponential(arrival_mean), services.exponential(service_mean)
        yield env.timeout(gap)
        sojourn = max(sojourn - gap, 0.0) + service
        sampler.observe("forced", sojourn, forced=wait + exact)
        env.observe("sojourn", sojourn, final_draw=service)
