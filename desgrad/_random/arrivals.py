"""The time to the next arrival of a Poisson process whose rate is a repeating step function.

It is the time over which the rate adds up to a standard exponential.
"""

import functools
import operator
from bisect import bisect_right
from itertools import accumulate
from math import exp, expm1, inf, log1p

from desgrad._errors import InputError
from desgrad._random.distribution import NONE, Distribution, Sensitivity


@functools.lru_cache(maxsize=256)
def at_varying_rates(count: int, *lengths: float) -> Distribution:
    """Its arguments are the present time and then the rates."""
    if len(lengths) != count or not (count and all(0 < each < inf for each in lengths)):
        raise InputError(
            "interarrival() needs a length above zero, or one for each rate, but it got "
            f"{count} rates and the lengths {list(lengths)}."
        )
    *starts, cycle = [0.0, *accumulate(lengths)]

    def place(time: float) -> tuple[int, float]:
        """The step that a time falls in, and how far into it."""
        step = bisect_right(starts, time % cycle) - 1
        return step, time % cycle - starts[step]

    def quantile(u: float, now: float, *rates: float) -> float:
        wanted, (step, into), delay = -log1p(-u), place(now), 0.0
        if wanted > rates[step] * lengths[step]:  # it may take whole cycles
            cycles, wanted = divmod(wanted, sum(map(operator.mul, lengths, rates)))
            delay = cycles * cycle
        while rates[step] * (left := lengths[step] - into) <= wanted:
            wanted, delay = wanted - rates[step] * left, delay + left
            step, into = (step + 1) % count, 0.0
        return delay + wanted / rates[step]

    @functools.lru_cache(maxsize=1)  # each rate asks in turn
    def spent(delay: float, now: float) -> tuple[list[float], int]:
        """The time in each step, and the step of the arrival."""
        (cycles, delay), (step, into) = divmod(delay, cycle), place(now)
        times = [cycles * each for each in lengths]
        while (left := lengths[step] - into) < delay:
            times[step], delay = times[step] + left, delay - left
            step, into = (step + 1) % count, 0.0
        times[step] += delay
        return times, step

    def by_now(x: float, now: float, *rates: float) -> tuple[float, float]:
        return rates[place(now)[0]] / (rates[spent(x, now)[1]] or inf) - 1, NONE

    def by_rate(index: int) -> Sensitivity:
        def sensitivity(x: float, now: float, *rates: float) -> tuple[float, float]:
            times, last = spent(x, now)
            rate = rates[last] or inf  # rounding may put it at the very end of a closed step
            return -times[index] / rate, (index == last) / rate - times[index] if rates[
                index
            ] else NONE

        return sensitivity

    def expected(x: float, now: float, *rates: float) -> float:
        return sum(
            time * rate for time, rate in zip(spent(max(x, 0.0), now)[0], rates, strict=True)
        )

    return Distribution(
        "interarrival",
        "a finite time, and finite rates that are not negative and not all zero",
        lambda now, *rates: -inf < now < inf and min(rates) >= 0 and 0 < sum(rates) < inf,
        quantile,
        {"now": by_now} | {f"rates[{index}]": by_rate(index) for index in range(count)},
        pdf=lambda x, now, *rates: (
            (x >= 0) * rates[place(now + x)[0]] * exp(-expected(x, now, *rates))
        ),
        cdf=lambda x, now, *rates: -expm1(-expected(x, now, *rates)),
    )
