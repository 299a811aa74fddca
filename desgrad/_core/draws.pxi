# The twin of `Stream._draw`, with the formulas of the commonest families in _random.

from libc.math cimport NAN, exp, log, log1p, pow, sqrt

cdef enum Family:
    OTHER, EXPONENTIAL, BERNOULLI, UNIFORM, NORMAL, LOGNORMAL, LOGNORMAL_MOMENTS, TRIANGULAR

cdef dict FAMILIES = {
    "exponential": EXPONENTIAL,
    "bernoulli": BERNOULLI,
    "uniform": UNIFORM,
    "normal": NORMAL,
    "lognormal": LOGNORMAL,
    "lognormal_moments": LOGNORMAL_MOMENTS,
    "triangular": TRIANGULAR,
}
cdef object ndtri = None


cdef struct Draw:
    bint is_tagged
    double x
    double slopes[3]  # by argument
    double scores[3]


cdef bint is_valid(Family family, double a, double b) noexcept:
    if not (isfinite(a) and isfinite(b)):
        return False
    if family == EXPONENTIAL:
        return a > 0
    if family == BERNOULLI:
        return 0 <= a <= 1
    if family == UNIFORM or family == TRIANGULAR:
        return a < b
    return b > 0 and (a > 0 or family != LOGNORMAL_MOMENTS)


cdef double normal_quantile(double u) except? -1:
    global ndtri
    if ndtri is None:  # SciPy is too slow to import for `desgrad --version`
        from scipy.special.cython_special import ndtri
    return ndtri(u)


cdef int lognormal(Draw* draw, double u, double mu, double sigma) except -1:
    cdef double z, x = exp(mu + sigma * normal_quantile(u))
    if not isfinite(x):
        raise OverflowError("math range error")
    draw.x = x
    if draw.is_tagged:
        if x == 0.0:
            raise ValueError("math domain error")
        z = (log(x) - mu) / sigma
        draw.slopes[0], draw.scores[0] = x, z / sigma
        draw.slopes[1], draw.scores[1] = x * z, (z * z - 1) / sigma
    return 0


cdef int lognormal_moments(Draw* draw, double u, double mean, double sd) except -1:
    cdef double variance = log1p(squared(sd / mean)), sigma = sqrt(variance)
    cdef double log_mean_slope, log_sd_slope, half_variance_slope, mu_slope, sigma_slope
    cdef int position
    lognormal(draw, u, log(mean) - variance / 2, sigma)
    cdef Draw by = draw[0]  # by mu and by sigma
    for position in range(2 if draw.is_tagged else 0):
        log_mean_slope, log_sd_slope = (0.0, 1 / sd) if position else (1 / mean, 0.0)
        half_variance_slope = (log_sd_slope - log_mean_slope) / (1 + squared(mean / sd))
        mu_slope, sigma_slope = log_mean_slope - half_variance_slope, half_variance_slope / sigma
        draw.slopes[position] = by.slopes[0] * mu_slope + by.slopes[1] * sigma_slope
        draw.scores[position] = by.scores[0] * mu_slope + by.scores[1] * sigma_slope
    return 0


@cython.cdivision(True)
cdef void triangular(Draw* draw, double u, double low, double mode, double high) noexcept:
    cdef double width = high - low, peak = (mode - low) / width
    draw.x = low + width * (sqrt(u * peak) if u < peak else 1 - sqrt((1 - u) * (1 - peak)))
    cdef double z = (draw.x - low) / width
    cdef bint rising = z < peak or peak == 1
    cdef double side = peak if rising else 1 - peak, slope = (z if rising else 1 - z) / (2 * side)
    draw.slopes[0], draw.slopes[1], draw.slopes[2] = 1 - z - (1 - peak) * slope, slope, z - peak * slope
    draw.scores[0] = draw.scores[2] = NAN
    draw.scores[1] = (-1.0 if rising else 1.0) / side / width if peak * (1 - peak) > 0 else NAN


cdef inline double squared(double x) noexcept:
    cdef volatile double two = 2.0  # or it becomes x * x, which now and then is not Python's x ** 2
    return pow(x, two)


@cython.cdivision(True)
cdef int invert(Draw* draw, Family family, double u, double a, double b) except -1:
    cdef double z
    if family == EXPONENTIAL:
        draw.x = -a * log1p(-u)
        draw.slopes[0], draw.scores[0] = draw.x / a, (draw.x / a - 1) / a
    elif family == BERNOULLI:
        draw.x = u < a
        draw.slopes[0] = NAN
        draw.scores[0] = draw.x / a - (1 - draw.x) / (1 - a) if 0 < a < 1 else NAN
    elif family == UNIFORM:
        draw.x = a + (b - a) * u
        draw.slopes[0], draw.scores[0] = (b - draw.x) / (b - a), NAN
        draw.slopes[1], draw.scores[1] = (draw.x - a) / (b - a), NAN
    elif family == NORMAL:
        draw.x = a + b * normal_quantile(u)
        z = (draw.x - a) / b
        draw.slopes[0], draw.scores[0] = 1.0, z / b
        draw.slopes[1], draw.scores[1] = z, (z * z - 1) / b
    elif family == LOGNORMAL:
        lognormal(draw, u, a, b)
    else:
        lognormal_moments(draw, u, a, b)
    return 0


cdef Row add_draw(
    TapeHead tape, Row argument, double slope, double score, Row earlier, family, int position
):
    """`Tape.record_draw`"""
    cdef bint is_discrete = slope != slope
    if score != score:
        tape.missing_scores.add(family.label(position))
    tape.score = combine(
        argument, score, tape.score, 1.0, IN_BOTH if is_discrete else IN_LIKELIHOOD
    )
    return earlier if is_discrete else combine(argument, slope, earlier, 1.0, IN_PATHWISE)


cdef inline double next_uniform(stream) except -1:
    uniform = stream._uniform
    return (<Sequence>uniform).next() if type(uniform) is Sequence else uniform()


cdef draw_in_c(stream, family, Family kind, tuple arguments):
    """None if the arguments are not valid."""
    cdef int position, count = len(arguments)
    cdef double a = real(arguments[0]), b = real(arguments[count - 1])
    cdef Row row = NO_ROW
    cdef Draw draw
    cdef TapeHead tape = None
    if not is_valid(kind, a, b) or kind == TRIANGULAR and not a <= real(arguments[1]) <= b:
        return None
    draw.is_tagged = isinstance(arguments[0], Node) or isinstance(arguments[count - 1], Node)
    if kind == TRIANGULAR:
        triangular(&draw, next_uniform(stream), a, real(arguments[1]), b)
    else:
        invert(&draw, kind, next_uniform(stream), a, b)
    for position in range(min(count, 3)):
        if isinstance(arguments[position], Node):
            tape = stream._tape
            argument = row_on(tape, arguments[position])
            slope, score = draw.slopes[position], draw.scores[position]
            row = add_draw(tape, argument, slope, score, row, family, position)
    if kind == BERNOULLI:
        return <int>draw.x
    return draw.x if tape is None else node_of(tape, draw.x, row)


cdef draw_by_formulas(stream, family, tuple arguments):
    """None if the arguments are not valid."""
    cdef Row row = NO_ROW
    cdef int position
    values = tuple([real(each) if isinstance(each, Node) else each for each in arguments])
    if not family.valid(*values):
        return None
    x, tape = family.quantile(*((next_uniform(stream),) + values)), None
    for position in range(len(arguments)):
        if isinstance(arguments[position], Node):
            tape = stream._tape
            slope, score = family.sensitivities[position](*((x,) + values))
            argument = row_on(tape, arguments[position])
            row = add_draw(tape, argument, slope, score, row, family, position)
    return x if tape is None or family.discrete else node_of(tape, x, row)


def _draw(stream, family, size, *arguments):
    cdef Family kind
    if size is None and are_scalars(arguments):
        kind = FAMILIES.get(family.name, OTHER)
        if kind == OTHER:
            x = draw_by_formulas(stream, family, arguments)
        else:
            x = draw_in_c(stream, family, kind, arguments)
        if x is not None:
            return x
    return definitions["_draw"](stream, family, size, *arguments)


cdef inline bint are_scalars(tuple numbers) noexcept:
    for number in numbers:
        if not is_scalar(number):
            return False
    return True


def exponential(stream, scale=1.0, size=None):
    if size is None and is_scalar(scale) and member(type(stream), "_draw") is DRAW:
        x = draw_in_c(stream, None, EXPONENTIAL, (scale,))  # it always has a score
        if x is not None:
            return x
    return definitions["exponential"](stream, scale, size)


cdef object DRAW = _draw
