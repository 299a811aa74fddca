"""The mean of each model's result, from a Markov chain or from a recursion on arrays of draws."""

import numpy as np
from scipy import linalg, stats

REPLICATIONS = 40_000


def served(arrivals, services, servers, patience=np.inf):
    """When each starts, first come first served. It is infinite for those who never do."""
    rows, order = np.arange(len(arrivals)), np.argsort(arrivals, axis=1)
    free, starts = np.zeros((len(arrivals), servers)), np.empty(arrivals.shape)
    deadlines = arrivals + patience
    for who in order.T:
        server = free.argmin(axis=1)
        start = np.maximum(arrivals[rows, who], earliest := free[rows, server])
        start[start > deadlines[rows, who]] = np.inf
        free[rows, server] = np.where(start < np.inf, start + services[rows, who], earliest)
        starts[rows, who] = start
    return starts


def mean_of_means(values, counted):
    return (np.where(counted, values, 0).sum(axis=1) / counted.sum(axis=1)).mean()


def draws(count, customers, replications):
    return np.random.default_rng(0).random((count, replications, customers))


def surgery(
    patient_inter,
    mean_reception_time,
    mean_nurse_time,
    mean_doctor_time,
    prob_doctor,
    n=REPLICATIONS,
):
    *times, referral = draws(5, 170, n)
    means = patient_inter, mean_reception_time, mean_nurse_time, mean_doctor_time
    gaps, reception, nurse, doctor = (-x * np.log(u) for x, u in zip(means, times, strict=True))
    arrived, is_referred = gaps.cumsum(axis=1), referral < prob_doctor
    left = served(served(arrived, reception, 1) + reception, nurse, 2) + nurse
    left = np.where(
        is_referred, served(np.where(is_referred, left, np.inf), doctor, 1) + doctor, left
    )
    queued = left - arrived - reception - nurse - is_referred * doctor
    return mean_of_means(queued, (left > 60) & (left < 540))


def help_line(calls_a_minute, talk_mean, patience_mean, n=REPLICATIONS):
    gaps, first, second, patience = -np.log(draws(4, 330, n))
    arrived = gaps.cumsum(axis=1) / calls_a_minute
    starts = served(arrived, (first + second) * talk_mean / 2, 5, patience * patience_mean)
    return (starts - arrived)[(arrived < 240) & (starts < np.inf)].mean()


def cinema(GAP, TICKET_LOW, TICKET_HIGH, CHECK_MEAN, n=REPLICATIONS):
    gaps, tickets, checks = draws(3, 330, n)
    arrived = GAP * np.exp(-0.32 + 0.8 * stats.norm.ppf(gaps)).cumsum(axis=1)
    tickets = TICKET_LOW + (TICKET_HIGH - TICKET_LOW) * tickets
    checks = np.maximum(CHECK_MEAN + 0.1 * stats.norm.ppf(checks), 0)
    left = served(served(arrived, tickets, 3) + tickets, checks, 1) + checks
    return mean_of_means(left - arrived, left < 120)


def urgent_care(MEAN_IAT, CALL_MODE, CALL_HIGH, NURSE_MEAN, NURSE_SD, n=REPLICATIONS):
    gaps, calls, callbacks, nurses = draws(4, 400, n)
    arrived, is_back = -MEAN_IAT * np.log(gaps).cumsum(axis=1), callbacks < 0.35
    calls = stats.triang.ppf(calls, (CALL_MODE - 4) / (CALL_HIGH - 4), 4, CALL_HIGH - 4)
    variance = np.log1p((NURSE_SD / NURSE_MEAN) ** 2)
    nurses = NURSE_MEAN * np.exp(variance**0.5 * stats.norm.ppf(nurses) - variance / 2)
    left = served(arrived, calls, 4) + calls
    left = np.where(is_back, served(np.where(is_back, left, np.inf), nurses, 2) + nurses, left)
    return mean_of_means(left - arrived - calls - is_back * nurses, left < 600)


def time_average(rates, rewards, horizon):
    """From state 0."""
    size = len(rates)
    block = np.zeros((size + 1, size + 1))
    block[:size] = np.column_stack([rates - np.diag(rates.sum(axis=1)), rewards])
    return linalg.expm(block * horizon)[0, -1] / horizon


def workshop(up, repair, n=None):
    key, other = np.divmod(np.arange(15), 5)
    rates = np.diag(((2 - key) / up["key"])[:-5], 5) + np.diag(((4 - other) / up["other"])[:-1], 1)
    rates += np.diag(np.full(10, 1 / repair["key"]), -5)
    rates += np.diag(((key == 0) & (other > 0))[1:] / repair["other"], -1)
    return time_average(rates, 3 * key + other, 1200)


def car_park(gap, charge, n=None):
    cars = np.arange(8)
    rates = np.diag(np.full(7, 1 / gap), 1) + np.diag(np.minimum(cars[1:], 3) / charge, -1)
    return time_average(rates, cars, 480)
