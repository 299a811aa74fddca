"""Exact answers for queues, and short ways to describe them."""

import numpy as np


def exponential(mean):
    return {"distribution": "exponential", "mean": mean}


def with_gradient(formula, params):
    """A formula's value, and its derivatives by central differences."""

    def slope(name, step=1e-5):
        up, down = ({**params, name: params[name] + sign * step} for sign in (1, -1))
        return (formula(**up) - formula(**down)) / (2 * step)

    return formula(**params), {name: slope(name) for name in params}


def birth_death(births, deaths, size=400):
    """The stationary probabilities, given the rates as functions of the number present."""
    ratios = [births(n) / deaths(n + 1) for n in range(size)]
    weights = np.append(1.0, np.cumprod(ratios))
    return weights / weights.sum()


def mean_number(probabilities):
    return probabilities @ np.arange(len(probabilities))


def mean_value_analysis(demands, think, population):
    """The throughput of a closed network of single servers and one delay."""
    queues = np.zeros(len(demands))
    for count in range(1, population + 1):
        stays = np.array(demands) * (1 + queues)
        throughput = count / (think + stays.sum())
        queues = throughput * stays
    return throughput


def generator_of(start, moves):
    """A Markov chain's states and rates. `moves(*state)` gives (rate, state) pairs."""
    places, cells = {start: 0}, []
    for state in (states := [start]):
        for rate, after in (each for each in moves(*state) if each[0] > 0):
            if after not in places:
                places[after] = len(states)
                states.append(after)
            cells.append((places[state], places[after], rate))
    rates = np.zeros((len(states), len(states)))
    for row, column, rate in cells:
        rates[row, column] += rate
        rates[row, row] -= rate
    return states, rates


def long_run_mean(start, moves, reward):
    states, rates = generator_of(start, moves)
    rates[:, 0] = 1
    return np.linalg.solve(rates.T, np.eye(len(states))[0]) @ [reward(*each) for each in states]
