"""One place's states given its rows and the hyperparameters: a Kalman filter and a Markov chain.

The states are the deviations at both ages, the register's drift and the surveys' bias. Each is a
stationary AR(1), the last with a `rho` of 1. The two levels and the breaks enter as regressors.

Both t distributions are normals with gamma-distributed precisions. Given those, and with each
under-five row at its tangent, the filter proposes levels, breaks and then states. A Metropolis step
corrects for the tangents, so the chain's target is the exact model.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from srbmodel.inference.compiled import compiled

DEGREES_OF_FREEDOM = 3
"""Of the levels' t distribution, which is truncated above at HIGHEST_LEVEL."""
HIGHEST_LEVEL = math.log(1.6)
STATES = 4
_MOST_BREAKS = 2
_FIRST_SWEEPS = 60
# A chain first takes its proposals as they come, with the rows' errors normal.
_BURN_IN_SWEEPS = 3
_FIRST_LEVEL = -0.2  # Far out, so that an outlying place is found at once.
_LEVEL_SWEEPS = 4
_MOST_TRIES = 1000  # Each succeeds half of the time or more, unless a number is not finite.
# A function that only compiled code calls compiles sooner without an entry for Python.
_inner = register_jitable(fastmath=True, error_model="numpy")


class Rows(NamedTuple):
    """A place's rows in order of `year`, which counts from the first of `years`."""

    years: int
    year: np.ndarray
    is_under5: np.ndarray
    may_follow_break: np.ndarray
    log_ratio: np.ndarray
    height: np.ndarray  # of the `Tangent`, as are the weights
    weights: np.ndarray  # (row, age)
    totals: np.ndarray  # (row, 3), as in `Totals`


class Hyperparameters(NamedTuple):
    """Their draws, along the first axis."""

    expected: np.ndarray  # (draw, row, age): log expected ratios
    scale_squared: np.ndarray  # (draw, row)
    lasting: np.ndarray  # (draw, row, 2): the loadings of drift and bias
    sigma_level: np.ndarray  # (draw, age)
    rho: np.ndarray  # (draw, state)
    stationary_sd: np.ndarray  # (draw, state)
    nu: np.ndarray
    break_chance: np.ndarray
    break_size: np.ndarray


class PlaceDraws(NamedTuple):
    """Where the chain stood after each draw's sweeps."""

    states: np.ndarray  # (draw, state, year), with levels and breaks added to the deviations
    levels: np.ndarray  # (draw, age)
    breaks: np.ndarray  # (draw, break, 3): its year, and its size at each age
    noise: np.ndarray  # (draw, row): the variance of the normal that each error came from


class _Filter(NamedTuple):
    """All of the Kalman filter that does not depend on the observed values."""

    loading: np.ndarray  # (row, state)
    decay: np.ndarray  # (row, state): the share that is kept since the last row
    gain: np.ndarray  # (row, state)
    precision: np.ndarray  # (row), of its prediction
    of_levels: np.ndarray  # (age, row): the innovations that a level of 1 would cause


def draw_place(
    rows: Rows, hyper: Hyperparameters, chain_length: int, sweeps: int, rng: np.random.Generator
) -> PlaceDraws:
    """Make `sweeps` for each draw of the hyperparameters, and start afresh with each chain."""
    n_draws, n_rows = hyper.scale_squared.shape
    kept = PlaceDraws(
        np.empty((n_draws, STATES, rows.years), np.float32),
        np.empty((n_draws, 2)),
        np.empty((n_draws, _MOST_BREAKS, 3)),
        np.empty((n_draws, n_rows)),
    )
    _run_chains(rows, hyper, chain_length, sweeps, rng, kept)
    return kept


@compiled(fastmath=True)
def _run_chains(
    rows: Rows,
    hyper: Hyperparameters,
    chain_length: int,
    sweeps: int,
    rng: np.random.Generator,
    kept: PlaceDraws,
) -> None:
    n_draws, n_rows = hyper.scale_squared.shape
    states, no_levels = np.zeros((STATES, rows.years)), np.zeros(2)
    levels, breaks = np.zeros(2), np.zeros((_MOST_BREAKS, 3))
    new_levels, new_breaks = np.zeros(2), np.zeros((_MOST_BREAKS, 3))
    # What the tangent leaves out of each row's true log ratio, and the row's own error.
    remainder, miss, inflation = np.zeros(n_rows), np.zeros(n_rows), np.zeros(n_rows)
    for draw in range(n_draws):
        expected, scale_squared = hyper.expected[draw], hyper.scale_squared[draw]
        rho, sd, noise = hyper.rho[draw], hyper.stationary_sd[draw], kept.noise[draw]
        chance, size = hyper.break_chance[draw], hyper.break_size[draw]
        fresh = draw % chain_length == 0
        if fresh:
            inflation[:], levels[:], breaks[:] = 1.0, _FIRST_LEVEL, 0.0
        value, kalman = _residuals(rows, expected), _new_filter(rows, hyper.lasting[draw], rho)
        for sweep in range(_FIRST_SWEEPS if fresh else sweeps):
            burn_in = fresh and sweep < _BURN_IN_SWEEPS
            for row in range(n_rows):
                noise[row] = scale_squared[row] * inflation[row]
            _run_filter(kalman, noise, sd)
            _copy(levels, new_levels)
            _copy(breaks, new_breaks)
            # A random order keeps the proposal reversible.
            turn = int(2 * rng.random())
            for move in range(2):
                if move == turn:
                    rest = _unexplained(value, rows, no_levels, new_breaks, rho[0])
                    _draw_levels(kalman, rest, new_levels, hyper.sigma_level[draw], rng)
                elif chance * size > 0 and n_rows > 1 and not burn_in:
                    slot = new_breaks[int(_MOST_BREAKS * rng.random())]
                    slot[0] = slot[1] = slot[2] = 0.0
                    rest = _unexplained(value, rows, new_levels, new_breaks, rho[0])
                    slot[0], slot[1], slot[2] = _draw_break(
                        kalman, rest, rows, rho[0], chance, size, rng
                    )
            rest = _unexplained(value, rows, new_levels, new_breaks, rho[0])
            new_states = _draw_states(kalman, rest, noise, rows, rho, sd, rng)
            _add_regressors(new_states, new_levels, new_breaks, rho[0])

            new_remainder = _remainders(rows, expected, new_states)
            off, log_odds = _misses(value, kalman, new_states, rows.year), 0.0
            for row in range(n_rows):
                new, old = new_remainder[row], remainder[row]
                log_odds += (new * (off[row] - new / 2) - old * (miss[row] + old / 2)) / noise[row]
            if burn_in or rng.standard_exponential() > -log_odds:
                states, remainder = new_states, new_remainder
                _copy(new_levels, levels)
                _copy(new_breaks, breaks)
                for row in range(n_rows):
                    miss[row] = off[row] - remainder[row]
            for row in range(0 if burn_in else n_rows):
                if rows.is_under5[row]:
                    square = miss[row] ** 2 / scale_squared[row]
                    inflation[row] = _variance_factor(square, hyper.nu[draw], rng)
                    noise[row] = scale_squared[row] * inflation[row]
        _copy(states, kept.states[draw])
        _copy(levels, kept.levels[draw])
        _copy(breaks, kept.breaks[draw])


@_inner
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """`target[...] = source`, which numba takes seconds to compile."""
    for at in range(source.size):
        target.flat[at] = source.flat[at]


@_inner
def _residuals(rows: Rows, expected: np.ndarray) -> np.ndarray:
    """How far each row lies above the curves."""
    value = np.zeros(len(rows.year))
    for row in range(len(value)):
        value[row] = rows.log_ratio[row] - rows.height[row]
        value[row] -= rows.weights[row, 0] * expected[row, 0]
        value[row] -= rows.weights[row, 1] * expected[row, 1]
    return value


@_inner
def _unexplained(
    value: np.ndarray, rows: Rows, levels: np.ndarray, breaks: np.ndarray, rho: float
) -> np.ndarray:
    """Each row's value, less what levels and breaks add to it."""
    added = np.zeros((2, rows.years))
    _add_regressors(added, levels, breaks, rho)
    rest, weights = np.zeros(len(value)), rows.weights
    for row, year in enumerate(rows.year):
        rest[row] = value[row] - weights[row, 0] * added[0, year] - weights[row, 1] * added[1, year]
    return rest


@_inner
def _add_regressors(states: np.ndarray, levels: np.ndarray, breaks: np.ndarray, rho: float) -> None:
    """In place. A break fades like any other change of the deviation."""
    for age in range(2):
        for year in range(states.shape[1]):
            states[age, year] += levels[age]
        for slot in range(_MOST_BREAKS):
            size = breaks[slot, 1 + age]
            for year in range(int(breaks[slot, 0]), states.shape[1] if size else 0):
                states[age, year] += size
                size *= rho


@_inner
def _misses(
    value: np.ndarray, kalman: _Filter, states: np.ndarray, years: np.ndarray
) -> np.ndarray:
    """Each row's value, less what it sees of these states."""
    miss = np.zeros(len(years))
    for row, year in enumerate(years):
        miss[row] = value[row]
        for i in range(STATES):
            miss[row] -= kalman.loading[row, i] * states[i, year]
    return miss


@_inner
def _remainders(rows: Rows, expected: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Each log under-five ratio, as in `cohort.under5_ratio`, less its tangent."""
    remainder = np.zeros(len(rows.year))
    for row, year in enumerate(rows.year):
        if not rows.is_under5[row]:
            continue
        infant, child, boys = rows.totals[row, 0], rows.totals[row, 1], rows.totals[row, 2]
        first, second = expected[row, 0] + states[0, year], expected[row, 1] + states[1, year]
        infant_ratio, child_ratio = math.exp(first), math.exp(second)
        female_infant = infant / (1 + boys * (infant_ratio - 1))
        male_infant = female_infant * infant_ratio
        female_child = child / (1 + boys * (1 - male_infant) / (1 - infant) * (child_ratio - 1))
        male = male_infant + (1 - male_infant) * female_child * child_ratio
        female = female_infant + (1 - female_infant) * female_child
        tangent = rows.height[row] + rows.weights[row, 0] * first + rows.weights[row, 1] * second
        remainder[row] = math.log(male / female) - tangent
    return remainder


@_inner
def _variance_factor(square: float, freedom: float, rng: np.random.Generator) -> float:
    """Draw the variance of the normal that a standard t value with this square came from."""
    return (freedom + square) / (2 * rng.standard_gamma((freedom + 1) / 2))


@_inner
def _new_filter(rows: Rows, lasting: np.ndarray, rho: np.ndarray) -> _Filter:
    n_rows = len(rows.year)
    loading, decay = np.zeros((n_rows, STATES)), np.zeros((n_rows, STATES))
    for row in range(n_rows):
        for i in range(STATES):
            loading[row, i] = rows.weights[row, i] if i < 2 else lasting[row, i - 2]
            decay[row, i] = 1.0
            for _ in range(rows.year[row] - rows.year[row - 1 if row else 0]):
                decay[row, i] *= rho[i]
    gain, of_levels = np.zeros((n_rows, STATES)), np.zeros((2, n_rows))
    return _Filter(loading, decay, gain, np.zeros(n_rows), of_levels)


@_inner
def _run_filter(kalman: _Filter, noise: np.ndarray, stationary_sd: np.ndarray) -> None:
    """Fill in the gains and precisions for rows with this variance of their own."""
    loading, decay, gain = kalman.loading, kalman.decay, kalman.gain
    # The states' covariance, less the stationary one, so that predicting only shrinks it.
    covariance, with_row = np.zeros((STATES, STATES)), np.zeros(STATES)
    for row in range(len(noise)):
        variance = noise[row]
        for i in range(STATES):
            total = stationary_sd[i] ** 2 * loading[row, i]
            for j in range(STATES):
                covariance[i, j] *= decay[row, i] * decay[row, j]
                total += covariance[i, j] * loading[row, j]
            with_row[i] = total
            variance += total * loading[row, i]
        kalman.precision[row] = 1 / variance
        for i in range(STATES):
            gain[row, i] = with_row[i] / variance
            for j in range(STATES):
                covariance[i, j] -= gain[row, i] * with_row[j]
    for age in range(2):
        of_level = kalman.of_levels[age]
        for row in range(len(noise)):
            of_level[row] = loading[row, age]
        _copy(_innovations(kalman, of_level), of_level)


@_inner
def _innovations(kalman: _Filter, value: np.ndarray) -> np.ndarray:
    """Each value less its prediction from the earlier ones."""
    mean, innovations = np.zeros(STATES), np.zeros(len(value))
    for row in range(len(value)):
        innovation = value[row]
        for i in range(STATES):
            mean[i] *= kalman.decay[row, i]
            innovation -= kalman.loading[row, i] * mean[i]
        for i in range(STATES):
            mean[i] += kalman.gain[row, i] * innovation
        innovations[row] = innovation
    return innovations


@_inner
def _smoothed(kalman: _Filter, innovations: np.ndarray) -> np.ndarray:
    """The inverse covariance of all rows times their values (de Jong 1989)."""
    score, smoothed = np.zeros(STATES), np.zeros(len(innovations))
    for row in range(len(innovations) - 1, -1, -1):
        weighted = innovations[row] * kalman.precision[row]
        for i in range(STATES):
            weighted -= kalman.gain[row, i] * score[i]
        for i in range(STATES):
            score[i] = (score[i] + kalman.loading[row, i] * weighted) * kalman.decay[row, i]
        smoothed[row] = weighted
    return smoothed


@_inner
def _smoothed_precisions(kalman: _Filter) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal of that inverse, and the precision (row, age, age) of a break at each row."""
    loading, decay, gain = kalman.loading, kalman.decay, kalman.gain
    diagonal, of_shift = np.zeros(len(gain)), np.zeros((len(gain), 2, 2))
    information, with_gain = np.zeros((STATES, STATES)), np.zeros(STATES)
    for row in range(len(gain) - 1, -1, -1):
        precision = kalman.precision[row]
        for i in range(STATES):
            with_gain[i] = 0.0
            for j in range(STATES):
                with_gain[i] += information[i, j] * gain[row, j]
            precision += gain[row, i] * with_gain[i]
        diagonal[row] = precision
        for i in range(STATES):
            for j in range(STATES):
                information[i, j] += loading[row, i] * (precision * loading[row, j] - with_gain[j])
                information[i, j] -= with_gain[i] * loading[row, j]
                if i < 2 and j < 2:
                    of_shift[row, i, j] = information[i, j]
                information[i, j] *= decay[row, i] * decay[row, j]
    return diagonal, of_shift


@_inner
def _level_terms(kalman: _Filter, innovations: np.ndarray) -> tuple[float, ...]:
    """The information on the levels a and b, and its precision (aa, ab, bb)."""
    a = b = aa = ab = bb = 0.0
    for row, precision in enumerate(kalman.precision):
        of_a, of_b = kalman.of_levels[0, row], kalman.of_levels[1, row]
        a, b = a + precision * of_a * innovations[row], b + precision * of_b * innovations[row]
        aa, ab, bb = (
            aa + precision * of_a**2,
            ab + precision * of_a * of_b,
            bb + precision * of_b**2,
        )
    return a, b, aa, ab, bb


@_inner
def _draw_levels(
    kalman: _Filter,
    value: np.ndarray,
    levels: np.ndarray,
    scale: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Move `levels` in place by a few reversible Gibbs sweeps, with the states integrated out."""
    a, b, first_precision, ab, second_precision = _level_terms(kalman, _innovations(kalman, value))
    first, second, freedom = levels[0], levels[1], float(DEGREES_OF_FREEDOM)
    for _ in range(_LEVEL_SWEEPS):
        first_variance = scale[0] ** 2 * _variance_factor((first / scale[0]) ** 2, freedom, rng)
        second_variance = scale[1] ** 2 * _variance_factor((second / scale[1]) ** 2, freedom, rng)
        aa, bb = first_precision + 1 / first_variance, second_precision + 1 / second_variance
        new_first, new_second = _bivariate_normal(a, b, aa, ab, bb, rng)
        if new_first <= HIGHEST_LEVEL and new_second <= HIGHEST_LEVEL:
            first, second = new_first, new_second
        elif rng.random() < 0.5:
            first = _below_highest((a - ab * second) / aa, aa, rng)
        else:
            second = _below_highest((b - ab * first) / bb, bb, rng)
    levels[0], levels[1] = first, second


@_inner
def _bivariate_normal(
    a: float, b: float, aa: float, ab: float, bb: float, rng: np.random.Generator
) -> tuple[float, float]:
    """A draw, given the information and its precision."""
    alone = aa - ab**2 / bb
    first = (a - ab * b / bb) / alone + rng.standard_normal() / math.sqrt(alone)
    return first, (b - ab * first) / bb + rng.standard_normal() / math.sqrt(bb)


@_inner
def _below_highest(mean: float, precision: float, rng: np.random.Generator) -> float:
    """A normal draw below the bound on levels; in the tail by the method of Robert (1995)."""
    least = (mean - HIGHEST_LEVEL) * math.sqrt(precision)
    rate = (least + math.sqrt(least**2 + 4)) / 2
    for _ in range(_MOST_TRIES):
        if least < 0:
            below = rng.standard_normal()
            accepted = below >= least
        else:
            below = least + rng.standard_exponential() / rate
            accepted = rng.standard_exponential() >= (below - rate) ** 2 / 2
        if accepted:
            return mean - below / math.sqrt(precision)
    return math.nan


@_inner
def _draw_break(
    kalman: _Filter,
    value: np.ndarray,
    rows: Rows,
    rho: float,
    chance: float,
    size: float,
    rng: np.random.Generator,
) -> tuple[float, float, float]:
    """The year and sizes of one more break between the first and the last row; zeros for none.

    One backward pass gives every year's Bayes factor (de Jong and Penzer 1998).
    """
    smoothed, (_, of_shift) = (
        _smoothed(kalman, _innovations(kalman, value)),
        _smoothed_precisions(kalman),
    )
    years, chosen, terms = rows.year, 0, (0.0, 0.0, 1.0, 0.0, 1.0)
    # Taking the largest of the odds, each over an exponential draw, chooses by those odds.
    best, prior_odds = -math.log(rng.standard_exponential()), chance / _MOST_BREAKS / size**2
    a = b = 0.0
    for row in range(len(years) - 1, 0, -1):
        a += kalman.loading[row, 0] * smoothed[row]
        b += kalman.loading[row, 1] * smoothed[row]
        kept = 1.0
        for year in range(years[row], years[row - 1], -1):
            aa, bb = kept * of_shift[row, 0, 0] + size**-2, kept * of_shift[row, 1, 1] + size**-2
            ab = kept * of_shift[row, 0, 1]
            determinant = aa * bb - ab**2
            log_odds = (bb * a**2 - 2 * ab * a * b + aa * b**2) / (2 * determinant)
            log_odds += math.log(prior_odds / math.sqrt(determinant) / rng.standard_exponential())
            if log_odds > best and rows.may_follow_break[row]:
                best, chosen, terms = log_odds, year, (a, b, aa, ab, bb)
            a, b, kept = rho * a, rho * b, rho**2 * kept
    if not chosen:
        return 0.0, 0.0, 0.0
    first, second = _bivariate_normal(*terms, rng)
    return float(chosen), first, second


@_inner
def _draw_states(
    kalman: _Filter,
    value: np.ndarray,
    noise: np.ndarray,
    rows: Rows,
    rho: np.ndarray,
    stationary_sd: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Over (state, year): a draw from the prior, moved to the rows (Durbin and Koopman 2002)."""
    states = np.zeros((STATES, rows.years))
    for i in range(STATES):
        state, step = (
            stationary_sd[i] * rng.standard_normal(),
            stationary_sd[i] * math.sqrt(1 - rho[i] ** 2),
        )
        for year in range(rows.years):
            states[i, year] = state
            state = rho[i] * state + (step * rng.standard_normal() if step else 0.0)
    miss = _misses(value, kalman, states, rows.year)
    for row in range(len(miss)):
        miss[row] -= math.sqrt(noise[row]) * rng.standard_normal()

    # The states' covariance with the rows, times `smoothed`, is a running sum in each direction.
    smoothed, pulls = _smoothed(kalman, _innovations(kalman, miss)), np.zeros((STATES, rows.years))
    for row, year in enumerate(rows.year):
        for i in range(STATES):
            pulls[i, year] += stationary_sd[i] ** 2 * kalman.loading[row, i] * smoothed[row]
    for i in range(STATES):
        from_earlier = from_later = 0.0
        for year in range(rows.years):
            mirrored = rows.years - 1 - year
            from_earlier = rho[i] * from_earlier + pulls[i, year]
            states[i, year] += from_earlier
            states[i, mirrored] += from_later
            from_later = rho[i] * (from_later + pulls[i, mirrored])
    return states


@compiled(fastmath=True)
def leave_one_out(
    rows: Rows,
    hyper: Hyperparameters,
    drawn: PlaceDraws,
    level_mean: np.ndarray,
    level_precision: np.ndarray,
) -> np.ndarray:
    """The log density of each row given the others, over (draw, row), with normal levels."""
    density = np.zeros(drawn.noise.shape)
    for draw in range(len(density)):
        rho, noise = hyper.rho[draw], drawn.noise[draw]
        kalman = _new_filter(rows, hyper.lasting[draw], rho)
        _run_filter(kalman, noise, hyper.stationary_sd[draw])
        value = _residuals(rows, hyper.expected[draw])
        value = _unexplained(value, rows, level_mean[draw], drawn.breaks[draw], rho[0])
        innovations = _innovations(kalman, value)
        a, b, aa, ab, bb = _level_terms(kalman, innovations)
        aa, bb = aa + level_precision[draw, 0], bb + level_precision[draw, 1]
        determinant = aa * bb - ab**2
        first, second = (bb * a - ab * b) / determinant, (aa * b - ab * a) / determinant

        of_a, of_b = _smoothed(kalman, kalman.of_levels[0]), _smoothed(kalman, kalman.of_levels[1])
        smoothed, (diagonal, _) = _smoothed(kalman, innovations), _smoothed_precisions(kalman)
        for row in range(len(noise)):
            of_levels = bb * of_a[row] ** 2 - 2 * ab * of_a[row] * of_b[row] + aa * of_b[row] ** 2
            precision = diagonal[row] - of_levels / determinant
            miss = (smoothed[row] - first * of_a[row] - second * of_b[row]) / precision
            if rows.is_under5[row]:
                variance = max(1 / precision - noise[row], 0.0)
                scale_squared, nu = hyper.scale_squared[draw, row], hyper.nu[draw]
                density[draw, row] = _normal_plus_student(miss, variance, scale_squared, nu)
            else:
                density[draw, row] = (math.log(precision / math.tau) - precision * miss**2) / 2
    return density


@_inner
def _normal_plus_student(value: float, variance: float, scale_squared: float, nu: float) -> float:
    """The log density of their sum, by the trapezoid rule over the log of the t's precision."""
    width = math.sqrt(2 / (nu + 1))
    highest, step = 3.5 * width, 0.9 * width
    lowest = -math.log1p(value**2 / (nu * scale_squared)) - 7 * width
    total, log_precision = 0.0, highest
    while log_precision > lowest:
        precision = math.exp(log_precision)
        spread = variance + scale_squared / precision
        power = nu * (1 + log_precision - precision) - value**2 / spread
        total += math.exp(power / 2) / math.sqrt(spread)
        log_precision -= step
    constant = nu / 2 * (math.log(nu / 2) - 1) - math.lgamma(nu / 2)
    return constant + math.log(total * step / math.sqrt(math.tau))
