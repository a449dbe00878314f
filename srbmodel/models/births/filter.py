"""The Kalman filter and smoother over one place's rows, for any list of states.

stan/functions/filter.stan defines the likelihood. This twin serves the particles and the paths,
whose many cases lie along the last axis of every array, and are taken a BLOCK at a time as `Lanes`.
`explained[s, t]`, for t <= s, is how far the rows so far have reduced a covariance.
Likelihoods take single precision, which is twice as quick, and mostly right to three decimals. The
smoother cannot: it takes the variance of a gross error out of a row's again.

numba's cache does not notice changes to other files, so all of the filter stays in this one.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from srbmodel.inference.compiled import compiled
from srbmodel.inference.lanes import BLOCK, Lanes, frexp, in_every_case, lanes, sqrt

_CALLED_ONLY_HERE: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_inlined = njit(forceinline=True, error_model="numpy", **_CALLED_ONLY_HERE)
_NATURAL, _INFLATION = 1, 2  # As in `states.Part`.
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
def _exp(x: Lanes) -> Lanes:
    """To 1e-6 where it is not negligible."""
    t = max(-40.0, min(x, 40.0)) / 64
    less_one = t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t / 720)))))
    for _ in range(3):
        less_one *= 2 + less_one
    e = 1 + less_one
    for _ in range(3):
        e *= e
    return e


@_inlined
def _log1p(x: Lanes) -> Lanes:
    """For x >= 0: to 1e-7 up to 1, and to 3e-4 up to 3."""
    z = x / (2 + x)
    s = z * z
    return 2 * z * (1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s / 11)))))


@_inlined
def _log(x: Lanes) -> Lanes:
    factor, power = frexp(x)
    return _log1p(factor - 1) + np.log(2) * power


@compiled()
def _take_block(values: np.ndarray, done: int) -> np.ndarray:
    """The next cases of (line, case). The last case fills up the last block."""
    block, last = np.empty((len(values), BLOCK), values.dtype), values.shape[1] - 1
    for line in range(len(values)):
        for j in range(BLOCK):
            block[line, j] = values[line, min(done + j, last)]
    return block


@compiled()
def _put_block(block: np.ndarray, done: int, values: np.ndarray) -> None:
    for line in range(len(values)):
        for j in range(min(BLOCK, values.shape[1] - done)):
            values[line, done + j] = block[line, j]


@_inlined
def _load(system: System, row: int, natural_share: Lanes, loading: np.ndarray) -> None:
    for s in range(len(loading)):
        own, part = system.loadings[row, s], system.parts[s]
        slope = own if part == _NATURAL else -own if part == _INFLATION else 0.0
        loading[s] = (0.0 if part == _NATURAL else own) + slope * natural_share


@_inlined
def _keep(system: System, persistence: np.ndarray, row: int, kept: np.ndarray) -> None:
    """The share of each state that is left by the row after this one."""
    gap = system.gaps[row + 1] if row + 1 < len(system.gaps) else 0
    for s in range(len(kept)):
        left = in_every_case(1, kept)
        for _ in range(gap * system.moves[s]):
            left *= persistence[s]
        kept[s] = left


@_inlined
def _dot(first: np.ndarray, second: np.ndarray) -> Lanes:
    total = in_every_case(0, first)
    for s in range(len(first)):
        total += first[s] * second[s]
    return total


@_inlined
def _covariances_with_row(
    system: System,
    row: int,
    loading: np.ndarray,
    variance: np.ndarray,
    explained: np.ndarray,
    with_row: np.ndarray,
) -> None:
    for s in range(len(loading)):
        covariance = variance[s] * loading[s]
        for t in range(len(loading)):
            if system.loadings[row, t]:
                covariance -= explained[max(s, t), min(s, t)] * loading[t]
        with_row[s] = covariance


@_inlined
def _update_mean(mean: np.ndarray, along: np.ndarray, step: Lanes, kept: np.ndarray) -> None:
    for s in range(len(mean)):
        mean[s] = (mean[s] + step * along[s]) * kept[s]


@_inlined
def _update_covariance(
    explained: np.ndarray, with_row: np.ndarray, shrink: Lanes, kept: np.ndarray
) -> None:
    for s in range(len(kept)):
        gain = shrink * with_row[s]
        for t in range(s + 1):
            explained[s, t] = (explained[s, t] + gain * with_row[t]) * kept[s] * kept[t]


@_inlined
def _chance_above_zero(
    room: Lanes, variance: Lanes, with_row: Lanes, surprise: Lanes, precision: Lanes
) -> Lanes:
    """By what factor a sound row changes the chance that the wander leaves an inflation above 0."""
    gain, before = with_row * precision, max(variance, 1e-12)
    after = (room + gain * surprise) / sqrt(max(before - gain * with_row, 1e-12))
    so_far = max(room, 0.0) / sqrt(before)
    return (1 + _exp(-_PROBIT_TO_LOGIT * so_far)) / (1 + _exp(-_PROBIT_TO_LOGIT * after))


@compiled()
def _filter_block(
    system: System, excess: np.ndarray, rows: np.ndarray, has_gross_errors: bool, result: np.ndarray
) -> None:
    """The log likelihoods (1, case) of one BLOCK. `rows` is (row, what is unpacked below, case).

    `excess` (row, case) is the trapezoid over the norm, and has no rows if there is none.
    """
    states, variance, persistence = (
        len(system.parts),
        lanes(system.variance),
        lanes(system.persistence),
    )
    explained = lanes(np.zeros((states, states, BLOCK), np.float32))
    work, by_row = lanes(np.zeros((4, states, BLOCK), np.float32)), lanes(rows)
    mean, loading, with_row, kept = work[0], work[1], work[2], work[3]
    doubled, by_row_excess = in_every_case(0, mean), lanes(excess)

    for i in range(len(rows)):
        surprise, spread, natural_share = by_row[i, 0], by_row[i, 1], in_every_case(1, mean)
        if len(excess):
            surprise -= _log1p(by_row_excess[i])
            natural_share /= 1 + by_row_excess[i]
        _load(system, i, natural_share, loading)
        _covariances_with_row(system, i, loading, variance, explained, with_row)
        surprise -= _dot(loading, mean)
        spread += max(_dot(loading, with_row), 0.0)
        squared = surprise * surprise
        precision = shrink = 1 / spread

        if has_gross_errors:
            gross_share, wide = by_row[i, 2], 1 / (spread + by_row[i, 3])
            gap = precision - wide
            sound = (1 - gross_share) * _exp(-0.5 * gap * squared)
            for s in range(states):
                if system.parts[s] == _INFLATION:
                    left = variance[s] - explained[s, s]
                    sound *= _chance_above_zero(1 + mean[s], left, with_row[s], surprise, precision)
            both = sound + gross_share * sqrt(wide * spread)
            trust = sound / both * gap
            doubled += _log(both * precision * both / (2 * np.pi)) - wide * squared
            precision = wide + trust
            shrink = precision - trust * (gap - trust) * squared
        else:
            doubled += _log(precision / (2 * np.pi)) - precision * squared
        _keep(system, persistence, i, kept)
        _update_mean(mean, with_row, precision * surprise, kept)
        _update_covariance(explained, with_row, shrink, kept)
    lanes(result)[0] = doubled / 2


@compiled()
def _block_of(system: System, done: int) -> System:
    variance, persistence = (
        _take_block(system.variance, done),
        _take_block(system.persistence, done),
    )
    return System(system.gaps, system.loadings, system.parts, system.moves, variance, persistence)


@compiled()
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
    result, found = np.empty((1, trapezoids.shape[1])), np.empty((1, BLOCK), np.float32)
    by_case = np.empty((len(rows), 4, BLOCK), np.float32)
    excess = np.empty((len(rows) * trapezoids[1].any(), BLOCK), np.float32)
    by_row, by_row_excess, has_gross_errors = lanes(by_case), lanes(excess), rows[:, 2].any()
    for i in range(len(rows)):
        for k in range(4):
            by_row[i, k] = in_every_case(rows[i, k], by_row)
    for done in range(0, result.size, BLOCK):
        noise, shape = lanes(_take_block(own_noise, done)), lanes(_take_block(trapezoids, done))
        for i in range(len(rows)):
            by_row[i, 1] = rows[i, 1] + noise[int(rows[i, 4])] + noise[int(rows[i, 5])]
        start, height, end = shape[0], shape[1], shape[0] + shape[2] + shape[3] + shape[4]
        rising, falling = 1 / (shape[2] + 1e-12), 1 / (shape[4] + 1e-12)
        for i in range(len(excess)):
            first, last, total = periods[i, 0], periods[i, 1], in_every_case(0, shape)
            for year in range(first, last + 1):
                total += max(0.0, min(1.0, min((year - start) * rising, (end - year) * falling)))
            by_row_excess[i] = total * height * (1 / (last - first + 1))
        _filter_block(_block_of(system, done), excess, by_case, has_gross_errors, found)
        _put_block(found, done, result)
    return result[0]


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


@compiled()
def uninflated_log_likelihoods(
    world: Uninflated, places: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Over (place, case), as in baseline.stan, for `values` (value, case) of one BLOCK."""
    result, none = np.empty((len(places), BLOCK), np.float32), np.empty((0, BLOCK), np.float32)
    value = lanes(values)
    for number, place in enumerate(places):
        first, end = world.ends[place], world.ends[place + 1]
        states = np.flatnonzero(world.has_state[place])
        variance = np.empty((len(states), BLOCK), np.float32)
        persistence = np.empty((len(states), BLOCK), np.float32)
        loadings, moves = np.empty((end - first, len(states))), np.empty(len(states), np.bool_)
        for s, state in enumerate(states):
            moves[s], is_yearly = world.moves[state], world.scale_is_yearly[state]
            for i in range(end - first):
                loadings[i, s] = world.loadings[first + i, state]
            sd, kept = value[world.at_state_sd[place, state]], value[world.at_persistence[state]]
            lanes(variance)[s], lanes(persistence)[s] = (
                sd * sd / max(1 - is_yearly * kept * kept, 1e-7),
                kept,
            )
        rows = np.empty((end - first, 4, BLOCK), np.float32)
        log_norm = _log(value[world.at_norm[place]])
        by_row, at = lanes(rows), world.at_errors
        for i in range(first, end):
            omega, series, era, gross = (
                value[at[i, 0]],
                value[at[i, 1]],
                value[at[i, 2]],
                value[at[i, 4]],
            )
            noise = world.sampling_variance[i] + omega * omega + series * series + era * era
            by_row[i - first, 0], by_row[i - first, 1] = world.log_srb[i] - log_norm, noise
            by_row[i - first, 2], by_row[i - first, 3] = value[at[i, 3]], gross * gross
        parts = np.full(len(states), _NATURAL)
        system = System(world.gaps[first:end], loadings, parts, moves, variance, persistence)
        _filter_block(system, none, rows, rows[0, 2, 0] > 0, result[number : number + 1])
    return result


class Gains(NamedTuple):
    """All that the filter works out without the rows' values."""

    system: System
    natural_share: np.ndarray  # (block, row, BLOCK), as is the next
    precision: np.ndarray
    with_row: np.ndarray  # (block, row, state, BLOCK)


@compiled()
def gains(system: System, natural_share: np.ndarray, noise_variance: np.ndarray) -> Gains:
    """For normal errors. Both arrays are (row, case)."""
    (states, count), length = system.variance.shape, len(noise_variance)
    blocks = -(-count // BLOCK)
    found = Gains(
        system,
        np.empty((blocks, length, BLOCK)),
        np.empty((blocks, length, BLOCK)),
        np.empty((blocks, length, states, BLOCK)),
    )
    shares, precision, with_row = (
        lanes(found.natural_share),
        lanes(found.precision),
        lanes(found.with_row),
    )
    loading, kept = lanes(np.empty((states, BLOCK))), lanes(np.empty((states, BLOCK)))
    for block in range(blocks):
        done, explained = block * BLOCK, lanes(np.zeros((states, states, BLOCK)))
        own = _block_of(system, done)
        variance, persistence = lanes(own.variance), lanes(own.persistence)
        share, noise = (
            lanes(_take_block(natural_share, done)),
            lanes(_take_block(noise_variance, done)),
        )
        for i in range(length):
            covariances, shares[block, i] = with_row[block, i], share[i]
            _load(system, i, share[i], loading)
            _covariances_with_row(system, i, loading, variance, explained, covariances)
            precision[block, i] = 1 / (noise[i] + _dot(loading, covariances))
            _keep(system, persistence, i, kept)
            _update_covariance(explained, covariances, precision[block, i], kept)
    return found


@compiled()
def solve(found: Gains, values: np.ndarray) -> np.ndarray:
    """The inverse covariance of the rows times `values` (row, case), as in de Jong (1989).

    They may be those of the first cases only.
    """
    system, (_, length, states, _) = found.system, found.with_row.shape
    shares, precision, with_row = (
        lanes(found.natural_share),
        lanes(found.precision),
        lanes(found.with_row),
    )
    result, work = np.empty_like(values), lanes(np.empty((2, length, states, BLOCK)))
    loading, kept = work[0], work[1]
    for block in range(-(-values.shape[1] // BLOCK)):
        solved = _take_block(values, block * BLOCK)
        own, persistence = lanes(solved), lanes(_take_block(system.persistence, block * BLOCK))
        mean, score = lanes(np.zeros((states, BLOCK))), lanes(np.zeros((states, BLOCK)))
        for i in range(length):
            _load(system, i, shares[block, i], loading[i])
            _keep(system, persistence, i, kept[i])
            own[i] -= _dot(loading[i], mean)
            _update_mean(mean, with_row[block, i], own[i] * precision[block, i], kept[i])
        for i in range(length - 1, -1, -1):
            own[i] = (own[i] - _dot(with_row[block, i], score)) * precision[block, i]
            _update_mean(score, loading[i], own[i], kept[max(i - 1, 0)])
        _put_block(solved, block * BLOCK, result)
    return result


@compiled()
def precision_given_others(found: Gains) -> np.ndarray:
    """The diagonal (row, case) of that inverse covariance."""
    system, (blocks, length, states, _) = found.system, found.with_row.shape
    shares, precision, with_row = (
        lanes(found.natural_share),
        lanes(found.precision),
        lanes(found.with_row),
    )
    result, diagonal = np.empty((length, system.variance.shape[1])), np.empty((length, BLOCK))
    work, own = lanes(np.empty((3, states, BLOCK))), lanes(diagonal)
    z, later, before = work[0], work[1], work[2]
    for block in range(blocks):
        information = lanes(np.zeros((states, states, BLOCK)))
        persistence = lanes(_take_block(system.persistence, block * BLOCK))
        for i in range(length - 1, -1, -1):
            weight, covariances = precision[block, i], with_row[block, i]
            _load(system, i, shares[block, i], z)
            _keep(system, persistence, max(i - 1, 0), before)
            for s in range(states):
                total = in_every_case(0, later)
                for t in range(states):
                    total += information[max(s, t), min(s, t)] * covariances[t]
                later[s] = weight * total
            own[i] = weight * (1 + _dot(covariances, later))
            for s in range(states):
                along = own[i] * z[s] - later[s]
                for t in range(s + 1):
                    total = information[s, t] + along * z[t] - z[s] * later[t]
                    information[s, t] = total * before[s] * before[t]
        _put_block(diagonal, block * BLOCK, result)
    return result
