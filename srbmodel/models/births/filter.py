"""The Kalman filter and smoother over one place's rows, for any list of states.

stan/functions/filter.stan defines the likelihood. This twin serves the particles and the paths,
whose many cases lie along the last axis of every array, so that the processor takes several at
once. `explained[s, t]`, for t <= s, is how far the rows so far have reduced a covariance.

numba's cache does not notice changes to other files, so all compiled code stays in this one.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from srbmodel.inference.compiled import compiled

_inlined = njit(forceinline=True, fastmath=True, error_model="numpy")
_NATURAL, _INFLATION = 1, 2  # As in `states.Part`.
BLOCK = 32
"""The cases that are filtered at once."""
_ROWS_PER_LOGARITHM = 24
_PROBIT_TO_LOGIT = 1.7


class System(NamedTuple):
    """A place's states, and how its rows load on them."""

    gaps: np.ndarray  # (row): the years since the row before
    loadings: np.ndarray  # (row, state)
    parts: np.ndarray  # (state)
    moves: np.ndarray  # (state)
    variance: np.ndarray  # (state, case)
    persistence: np.ndarray  # (state, case)


@_inlined
def _exp(x: float) -> float:
    """To 1e-6 where it is not negligible. Unlike NumPy's, it is vectorised."""
    t = max(-48.0, min(x, 48.0)) / 64
    e = 1 + t * (1 + t / 2 * (1 + t / 3 * (1 + t / 4 * (1 + t / 5 * (1 + t / 6)))))
    return (((((e**2) ** 2) ** 2) ** 2) ** 2) ** 2


@_inlined
def _log1p(x: float) -> float:
    """For x >= 0: to 1e-7 up to 1, and to 3e-4 up to 3. This too is vectorised."""
    z = x / (2 + x)
    s = z * z
    return 2 * z * (1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s / 11)))))


@_inlined
def _take_block(values: np.ndarray, done: int, block: np.ndarray) -> None:
    """The last case fills up the last block."""
    for line in range(len(values)):
        for j in range(BLOCK):
            block[line, j] = values[line, min(done + j, values.shape[1] - 1)]


@_inlined
def _mean_height(shape: np.ndarray, first: int, last: int, mean: np.ndarray) -> None:
    """Over these years, of trapezoids given by start, end, height and their two slopes."""
    for j in range(BLOCK):
        mean[j] = 0.0
    per_year = 1 / (last - first + 1)
    for year in range(first, last + 1):
        for j in range(BLOCK):
            risen, left = (year - shape[0, j]) * shape[3, j], (shape[1, j] - year) * shape[4, j]
            mean[j] += max(0.0, min(1.0, min(risen, left))) * shape[2, j] * per_year


@_inlined
def _load(system: System, row: int, natural_share: np.ndarray, loading: np.ndarray) -> None:
    for s in range(len(loading)):
        own, part = system.loadings[row, s], system.parts[s]
        slope = own if part == _NATURAL else -own if part == _INFLATION else 0.0
        constant = 0.0 if part == _NATURAL else own
        for j in range(loading.shape[1]):
            loading[s, j] = constant + slope * natural_share[j]


@_inlined
def _keep(system: System, persistence: np.ndarray, row: int, kept: np.ndarray) -> None:
    """The share of each state that is left by the row after this one."""
    gap = system.gaps[row + 1] if row + 1 < len(system.gaps) else 0
    for s in range(len(kept)):
        if system.moves[s]:
            for j in range(kept.shape[1]):
                kept[s, j] = persistence[s, j] if gap else 1.0
            for _ in range(gap - 1):
                for j in range(kept.shape[1]):
                    kept[s, j] *= persistence[s, j]


@_inlined
def _add_product(
    into: np.ndarray, sign: float, symmetric: np.ndarray, vector: np.ndarray, is_used: np.ndarray
) -> None:
    """Of a matrix that is stored as its lower triangle, and the used elements of a vector."""
    for t in range(len(into)):
        if is_used[t]:
            for s in range(len(into)):
                high, low = max(s, t), min(s, t)
                for j in range(into.shape[1]):
                    into[s, j] += sign * symmetric[high, low, j] * vector[t, j]


@_inlined
def _predict_observation(
    is_loaded: np.ndarray,
    loading: np.ndarray,
    variance: np.ndarray,
    explained: np.ndarray,
    with_row: np.ndarray,
    spread: np.ndarray,
) -> None:
    """Each state's covariance `with_row`; the states' part of its variance is added to `spread`."""
    for s in range(len(loading)):
        for j in range(len(spread)):
            with_row[s, j] = variance[s, j] * loading[s, j]
    _add_product(with_row, -1.0, explained, loading, is_loaded)
    for s in range(len(loading)):
        if is_loaded[s]:
            for j in range(len(spread)):
                spread[j] += loading[s, j] * with_row[s, j]


@_inlined
def _subtract_dot(into: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    for s in range(len(first)):
        for j in range(len(into)):
            into[j] -= first[s, j] * second[s, j]


@_inlined
def _update_mean(mean: np.ndarray, along: np.ndarray, step: np.ndarray, kept: np.ndarray) -> None:
    for s in range(len(mean)):
        for j in range(len(step)):
            mean[s, j] = (mean[s, j] + step[j] * along[s, j]) * kept[s, j]


@_inlined
def _update_covariance(
    explained: np.ndarray, with_row: np.ndarray, shrink: np.ndarray, kept: np.ndarray
) -> None:
    for s in range(len(kept)):
        for t in range(s + 1):
            for j in range(len(shrink)):
                learnt = explained[s, t, j] + shrink[j] * with_row[s, j] * with_row[t, j]
                explained[s, t, j] = learnt * kept[s, j] * kept[t, j]


@_inlined
def _chance_above_zero(
    state: int,
    mean: np.ndarray,
    variance: np.ndarray,
    explained: np.ndarray,
    with_row: np.ndarray,
    surprise: np.ndarray,
    spread: np.ndarray,
    allowed: np.ndarray,
) -> None:
    """By what factor a sound row changes the chance that the wander leaves an inflation above 0."""
    for j in range(len(allowed)):
        room, gain = 1 + mean[state, j], with_row[state, j] / spread[j]
        before = variance[state, j] - explained[state, state, j] + 1e-12
        after = (room + gain * surprise[j]) / np.sqrt(before - gain * with_row[state, j])
        so_far = max(room, 0.0) / np.sqrt(before)
        allowed[j] = (1 + _exp(-_PROBIT_TO_LOGIT * so_far)) / (1 + _exp(-_PROBIT_TO_LOGIT * after))


@compiled(fastmath=True)
def _filter_block(
    system: System, periods: np.ndarray, rows: np.ndarray, trapezoids: np.ndarray
) -> np.ndarray:
    """The log likelihoods of one BLOCK of cases. `rows` is (row, what is unpacked below, case)."""
    states = len(system.parts)
    explained, mean = np.zeros((states, states, BLOCK)), np.zeros((states, BLOCK))
    loading, with_row = np.empty((states, BLOCK)), np.empty((states, BLOCK))
    kept, shape = np.ones((states, BLOCK)), np.empty((5, BLOCK))
    share, surprise, spread = np.ones(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    factor, exponent, allowed = np.ones(BLOCK), np.zeros(BLOCK), np.ones(BLOCK)
    variance, is_inflated = system.variance, False
    for j in range(BLOCK):
        start, height, rise, flat, fall = trapezoids[:, j]
        shape[0, j], shape[1, j], shape[2, j] = start, start + rise + flat + fall, height
        shape[3, j], shape[4, j] = 1 / (rise + 1e-12), 1 / (fall + 1e-12)
        is_inflated |= height != 0

    for i in range(len(rows)):
        residual, noise = rows[i, 0], rows[i, 1]
        gross_share, gross_variance = rows[i, 2], rows[i, 3]
        for j in range(BLOCK):
            surprise[j], spread[j] = residual[j], noise[j]
        if is_inflated:
            _mean_height(shape, periods[i, 0], periods[i, 1], share)
            for j in range(BLOCK):
                surprise[j] -= _log1p(share[j])
                share[j] = 1 / (1 + share[j])
        _load(system, i, share, loading)
        _predict_observation(system.loadings[i], loading, variance, explained, with_row, spread)
        _subtract_dot(surprise, loading, mean)

        # `surprise` becomes the step of the mean, and `spread` that of the covariance.
        if gross_share[0] > 0:
            for s in range(states):
                if system.parts[s] == _INFLATION:
                    _chance_above_zero(
                        s, mean, variance, explained, with_row, surprise, spread, allowed
                    )
            for j in range(BLOCK):
                narrow, wide = 1 / spread[j], 1 / (spread[j] + gross_variance[j])
                gap, squared = narrow - wide, surprise[j] ** 2
                sound = (1 - gross_share[j]) * np.sqrt(narrow) * _exp(-gap * squared / 2)
                sound *= allowed[j]
                both = sound + gross_share[j] * np.sqrt(wide)
                trust = sound / both * gap
                factor[j] *= both
                exponent[j] -= wide * squared / 2
                surprise[j] *= wide + trust
                spread[j] = wide + trust - trust * (gap - trust) * squared
        else:
            for j in range(BLOCK):
                spread[j] = 1 / spread[j]
                factor[j] *= np.sqrt(spread[j])
                exponent[j] -= spread[j] * surprise[j] ** 2 / 2
                surprise[j] *= spread[j]
        _keep(system, system.persistence, i, kept)
        _update_mean(mean, with_row, surprise, kept)
        _update_covariance(explained, with_row, spread, kept)
        if (i + 1) % _ROWS_PER_LOGARITHM == 0 or i + 1 == len(rows):
            for j in range(BLOCK):
                factor[j], exponent[j] = 1.0, exponent[j] + np.log(factor[j])
    for j in range(BLOCK):
        exponent[j] -= len(rows) * np.log(2 * np.pi) / 2
    return exponent


@compiled(fastmath=True)
def log_likelihoods(
    system: System,
    periods: np.ndarray,
    rows: np.ndarray,
    own_noise: np.ndarray,
    trapezoids: np.ndarray,
) -> np.ndarray:
    """The log likelihood of each case, with the states and the gross errors integrated out.

    Each of the `rows` has its residual, its noise variance, its chance of a gross error and the
    variance of that, and where the noises of its series and its era are among the variances
    `own_noise` (size, case). The heights of `trapezoids` (5, case) are shares of the norm.
    """
    states, count = system.variance.shape
    result, by_case = np.empty(count), np.empty((len(rows), 4, BLOCK))
    variance, persistence = np.empty((states, BLOCK)), np.empty((states, BLOCK))
    block = System(system.gaps, system.loadings, system.parts, system.moves, variance, persistence)
    noise, shapes = np.empty((len(own_noise), BLOCK)), np.empty((5, BLOCK))
    for i in range(len(rows)):
        for k in range(4):
            by_case[i, k] = rows[i, k]
    for done in range(0, count, BLOCK):
        _take_block(system.variance, done, variance)
        _take_block(system.persistence, done, persistence)
        _take_block(own_noise, done, noise)
        _take_block(trapezoids, done, shapes)
        for i in range(len(rows)):
            known, series, era = rows[i, 1], int(rows[i, 4]), int(rows[i, 5])
            for j in range(BLOCK):
                by_case[i, 1, j] = known + noise[series, j] + noise[era, j]
        found = _filter_block(block, periods, by_case, shapes)
        for j in range(min(BLOCK, count - done)):
            result[done + j] = found[j]
    return result


class Uninflated(NamedTuple):
    """The rows of many places, end to end. Each `at` is a position among the values."""

    ends: np.ndarray  # (place + 1)
    gaps: np.ndarray  # (row), as are the next two
    log_srb: np.ndarray
    sampling_variance: np.ndarray
    at_errors: np.ndarray  # (row, 5): omega, series, era, gross share, gross sd
    loadings: np.ndarray  # (row, state)
    has_state: np.ndarray  # (place, state), as is the next
    at_state_sd: np.ndarray
    at_norm: np.ndarray  # (place)
    moves: np.ndarray  # (state), as are the next two
    at_persistence: np.ndarray
    scale_is_yearly: np.ndarray


@compiled(fastmath=True)
def uninflated_log_likelihoods(
    world: Uninflated, places: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Over (place, case), as in baseline.stan, for `values` (value, case) of one BLOCK."""
    result, none = np.empty((len(places), BLOCK)), np.zeros((5, BLOCK))
    for number, place in enumerate(places):
        first, end = world.ends[place], world.ends[place + 1]
        states = np.flatnonzero(world.has_state[place])
        variance, persistence = np.empty((len(states), BLOCK)), np.empty((len(states), BLOCK))
        loadings, moves = np.empty((end - first, len(states))), np.empty(len(states), np.bool_)
        for s, state in enumerate(states):
            moves[s], is_yearly = world.moves[state], world.scale_is_yearly[state]
            for i in range(end - first):
                loadings[i, s] = world.loadings[first + i, state]
            for j in range(BLOCK):
                persistence[s, j] = values[world.at_persistence[state], j]
                variance[s, j] = values[world.at_state_sd[place, state], j] ** 2
                variance[s, j] /= 1 - is_yearly * persistence[s, j] ** 2
        rows, log_norm = np.empty((end - first, 4, BLOCK)), np.empty(BLOCK)
        for j in range(BLOCK):
            log_norm[j] = np.log(values[world.at_norm[place], j])
        for i in range(end - first):
            omega, series, era, gross_share, gross_sd = world.at_errors[first + i]
            log_srb, sampling = world.log_srb[first + i], world.sampling_variance[first + i]
            for j in range(BLOCK):
                rows[i, 0, j] = log_srb - log_norm[j]
                rows[i, 1, j] = sampling + values[omega, j] ** 2 + values[series, j] ** 2
                rows[i, 1, j] += values[era, j] ** 2
            for j in range(BLOCK):
                rows[i, 2, j], rows[i, 3, j] = values[gross_share, j], values[gross_sd, j] ** 2
        parts, periods = np.full(len(states), _NATURAL), np.empty((0, 2), np.int64)
        system = System(world.gaps[first:end], loadings, parts, moves, variance, persistence)
        found = _filter_block(system, periods, rows, none)
        for j in range(BLOCK):
            result[number, j] = found[j]
    return result


class Gains(NamedTuple):
    """All that the filter works out without the rows' values."""

    loading: np.ndarray  # (row, state, case), as are the next two
    with_row: np.ndarray
    kept: np.ndarray  # by the next row
    precision: np.ndarray  # (row, case)


@compiled(fastmath=True)
def gains(system: System, natural_share: np.ndarray, noise_variance: np.ndarray) -> Gains:
    """For normal errors. Both arrays are (row, case)."""
    (states, count), length = system.variance.shape, len(noise_variance)
    loading, with_row = np.empty((length, states, count)), np.empty((length, states, count))
    kept, precision = np.ones((length, states, count)), noise_variance.copy()
    explained = np.zeros((states, states, count))
    for i in range(length):
        _load(system, i, natural_share[i], loading[i])
        _predict_observation(
            system.loadings[i], loading[i], system.variance, explained, with_row[i], precision[i]
        )
        for j in range(count):
            precision[i, j] = 1 / precision[i, j]
        _keep(system, system.persistence, i, kept[i])
        _update_covariance(explained, with_row[i], precision[i], kept[i])
    return Gains(loading, with_row, kept, precision)


@compiled(fastmath=True)
def solve(found: Gains, values: np.ndarray) -> np.ndarray:
    """The inverse covariance of the rows times `values` (row, case), as in de Jong (1989)."""
    loading, with_row, kept, precision = found
    length, states, count = loading.shape
    result, mean, score = values.copy(), np.zeros((states, count)), np.zeros((states, count))
    step = np.empty(count)
    for i in range(length):
        _subtract_dot(result[i], loading[i], mean)
        for j in range(count):
            step[j] = result[i, j] * precision[i, j]
        _update_mean(mean, with_row[i], step, kept[i])
    for i in range(length - 1, -1, -1):
        _subtract_dot(result[i], with_row[i], score)
        for j in range(count):
            result[i, j] *= precision[i, j]
        _update_mean(score, loading[i], result[i], kept[max(i - 1, 0)])
    return result


@compiled(fastmath=True)
def precision_given_others(found: Gains) -> np.ndarray:
    """The diagonal (row, case) of that inverse covariance."""
    loading, with_row, kept, precision = found
    length, states, count = loading.shape
    result, information = np.zeros((length, count)), np.zeros((states, states, count))
    later, every = np.empty((states, count)), np.ones(states)
    for i in range(length - 1, -1, -1):
        later[:] = 0.0
        _add_product(later, -1.0, information, with_row[i], every)
        _subtract_dot(result[i], with_row[i], later)
        own, z, before, weight = result[i], loading[i], kept[max(i - 1, 0)], precision[i]
        for j in range(count):
            own[j] = weight[j] * (1 + weight[j] * own[j])
        for s in range(states):
            for t in range(s + 1):
                for j in range(count):
                    crossed = weight[j] * (z[s, j] * later[t, j] + later[s, j] * z[t, j])
                    total = information[s, t, j] + crossed + own[j] * z[s, j] * z[t, j]
                    information[s, t, j] = total * before[s, j] * before[t, j]
    return result
