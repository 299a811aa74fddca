"""Series with exact answers, for studies of the analyzer alone."""

import math

import numba
import numpy as np
from scipy.signal import lfilter


@numba.njit
def _lindley(gaps, services, gap_mean, service_mean, backlog):
    sojourns, by_gap, by_service = np.empty((3, len(gaps)))
    left, left_by_gap, left_by_service = backlog, 0.0, backlog / service_mean
    for i in range(len(gaps)):
        left -= gaps[i]
        left_by_gap -= gaps[i] / gap_mean
        if left <= 0:
            left = left_by_gap = left_by_service = 0.0
        left += services[i]
        left_by_service += services[i] / service_mean
        sojourns[i], by_gap[i], by_service[i] = left, left_by_gap, left_by_service
    return sojourns, by_gap, by_service


def single_server(rng, count, arrival_mean, service_mean, waiting=0, lognormal_sigma=None):
    """Sojourn times and their derivatives, with exponential or lognormal service."""
    gaps = rng.exponential(arrival_mean, count)
    if lognormal_sigma is None:
        services = rng.exponential(service_mean, count)
    else:
        services = service_mean * rng.lognormal(-(lognormal_sigma**2) / 2, lognormal_sigma, count)
    backlog = rng.exponential(service_mean, waiting).sum()
    sojourns, by_gap, by_service = _lindley(gaps, services, arrival_mean, service_mean, backlog)
    return sojourns, {"arrival_mean": by_gap, "service_mean": by_service}


def autoregression(rng, count, coefficient, start=0.0):
    """Mean zero, with unit innovations."""
    noise = rng.standard_normal(count)
    return lfilter([1.0], [1.0, -coefficient], noise, zi=np.array([coefficient * start]))[0]


def mean_sojourn(arrival_mean, service_mean, lognormal_sigma=None):
    """The Pollaczek-Khinchine mean, and its derivative in the service mean."""
    half_moment = 1.0 if lognormal_sigma is None else math.exp(lognormal_sigma**2) / 2
    slack = arrival_mean - service_mean
    return (
        service_mean + half_moment * service_mean**2 / slack,
        1 + half_moment * (2 * service_mean * slack + service_mean**2) / slack**2,
    )
