"""A Kalman filter over one place's rows, for its level, path, wander and survey bias.

With B the regional norm and A the trapezoid's mean over a row's years, the row is close to

    log(B + A) + k * (level + log path) + (1 - k) * wander + is_survey * bias,   k = B / (B + A).

A row may be a gross error, so each update is a mixture of two normals, which is replaced by the
one normal with its mean and covariance.

numba's cache does not notice changes to other files, so all compiled code stays in this one.
"""

import numpy as np
from numba import njit

Four = tuple[float, float, float, float]
# The four means, and the covariance's upper triangle: the level's line, the path's, and the rest.
State = tuple[Four, Four, tuple[float, float, float], tuple[float, float, float]]

_compiled = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
_inlined = njit(forceinline=True, fastmath=True, error_model="numpy")
_BLOCK = 128  # Particles side by side, so that the processor works on several at once.
# They share one buffer, at fixed offsets, which shows the compiler that its parts do not overlap.
# The states come first.
_START, _END, _RISE, _FALL, _HEIGHT, _SIZE, _RHO, _REGISTER = range(
    14 * _BLOCK, 22 * _BLOCK, _BLOCK
)
_FACTOR, _LOG, _SHARE, _KEPT, _LENGTH = range(22 * _BLOCK, 27 * _BLOCK, _BLOCK)
_ROWS_PER_LOGARITHM = 24
_SWEEPS = 2


@_inlined
def _exp_of_minus(x: float) -> float:
    """For x >= 0, where it is not negligible, to 1e-6. Unlike NumPy's, it is vectorised."""
    t = min(x, 48.0) / 64
    e = 1 - t * (1 - t / 2 * (1 - t / 3 * (1 - t / 4 * (1 - t / 5 * (1 - t / 6)))))
    return (((((e**2) ** 2) ** 2) ** 2) ** 2) ** 2


@_inlined
def _log1p(x: float) -> float:
    """For x >= 0: to 1e-7 up to 1, and to 3e-4 up to 3. This too is vectorised."""
    z = x / (2 + x)
    s = z * z
    return 2 * z * (1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s / 11)))))


@_inlined
def _prior(level: float, path: float, wander: float, bias: float) -> State:
    return (0.0, 0.0, 0.0, 0.0), (level, 0.0, 0.0, 0.0), (path, 0.0, 0.0), (wander, 0.0, bias)


@_inlined
def _advance(s: State, p: float, path_variance: float, w: float, wander_variance: float) -> State:
    """To a later year, in which the shares p of the path and w of the wander are left."""
    m, a, b, c = s
    return (
        (m[0], p * m[1], w * m[2], m[3]),
        (a[0], p * a[1], w * a[2], a[3]),
        (path_variance + p * p * (b[0] - path_variance), p * w * b[1], p * b[2]),
        (wander_variance + w * w * (c[0] - wander_variance), w * c[1], c[2]),
    )


@_inlined
def _dot(x: Four, y: Four) -> float:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2] + x[3] * y[3]


@_inlined
def _look(s: State, z: Four) -> tuple[float, float, Four]:
    """The mean and variance of z times the states, and its covariance with each state."""
    m, a, b, c = s
    second, third = (a[1], b[0], b[1], b[2]), (a[2], b[1], c[0], c[1])
    h = (_dot(a, z), _dot(second, z), _dot(third, z), _dot((a[3], b[2], c[1], c[2]), z))
    return _dot(m, z), _dot(h, z), h


@_inlined
def _plus(x: Four, factor: float, y: Four) -> Four:
    return x[0] + factor * y[0], x[1] + factor * y[1], x[2] + factor * y[2], x[3] + factor * y[3]


@_inlined
def _learn(s: State, h: Four, pull: float, shrink: float) -> State:
    m, a, b, c = s
    p, w = shrink * h[1], shrink * h[2]
    return (
        _plus(m, pull, h),
        _plus(a, -shrink * h[0], h),
        (b[0] - p * h[1], b[1] - p * h[2], b[2] - p * h[3]),
        (c[0] - w * h[2], c[1] - w * h[3], c[2] - shrink * h[3] * h[3]),
    )


@_inlined
def _weigh(
    surprise: float, variance: float, gross_share: float, gross_variance: float
) -> tuple[float, float, float, float, float]:
    """The chance of no gross error, `pull` and `shrink`, and the density as a * exp(-b / 2)."""
    narrow, wide = 1 / variance, 1 / (variance + gross_variance)
    gap, squared = narrow - wide, surprise * surprise
    sound = (1 - gross_share) * np.sqrt(narrow) * _exp_of_minus(gap * squared / 2)
    both = sound + gross_share * np.sqrt(wide)
    chance = sound / both
    precision = wide + chance * gap
    shrink = precision - chance * (1 - chance) * gap * gap * squared
    return chance, precision * surprise, shrink, both, wide * squared


@_inlined
def _load(v: np.ndarray, j: int) -> State:
    n = _BLOCK
    return (
        (v[j], v[n + j], v[2 * n + j], v[3 * n + j]),
        (v[4 * n + j], v[5 * n + j], v[6 * n + j], v[7 * n + j]),
        (v[8 * n + j], v[9 * n + j], v[10 * n + j]),
        (v[11 * n + j], v[12 * n + j], v[13 * n + j]),
    )


@_inlined
def _store(v: np.ndarray, j: int, s: State) -> None:
    n = _BLOCK
    v[j], v[n + j], v[2 * n + j], v[3 * n + j] = s[0]
    v[4 * n + j], v[5 * n + j], v[6 * n + j], v[7 * n + j] = s[1]
    v[8 * n + j], v[9 * n + j], v[10 * n + j] = s[2]
    v[11 * n + j], v[12 * n + j], v[13 * n + j] = s[3]


@_compiled
def log_likelihoods(rows: np.ndarray, natural: np.ndarray, particles: np.ndarray) -> np.ndarray:
    """The log likelihood of each particle: a trapezoid, wander size, decay and register error.

    `rows` and `natural` hold what is unpacked from them below.
    """
    norm, level_variance, rho, path_variance, bias_variance = natural
    count = particles.shape[1]
    result, v = np.empty(count), np.empty(_LENGTH)
    for done in range(0, count, _BLOCK):
        for j in range(_BLOCK):
            start, height, rise, flat, fall, size, decay, error = particles[
                :, min(done + j, count - 1)
            ]
            _store(v, j, _prior(level_variance, path_variance, size**2, bias_variance))
            v[_START + j], v[_END + j] = start, start + rise + flat + fall
            v[_RISE + j], v[_FALL + j] = 1 / (rise + 1e-12), 1 / (fall + 1e-12)
            v[_HEIGHT + j], v[_SIZE + j], v[_RHO + j] = height / norm, size**2, np.exp(-decay)
            v[_REGISTER + j], v[_FACTOR + j], v[_LOG + j] = error**2, 1.0, 0.0
        for i in range(len(rows)):
            first, last, gap, value, noise, is_survey, gross_share, gross_variance = rows[i]
            for j in range(_BLOCK):
                v[_SHARE + j], v[_KEPT + j] = 0.0, 1.0
            for year in range(int(first), int(last) + 1):
                for j in range(_BLOCK):
                    risen = (year - v[_START + j]) * v[_RISE + j]
                    left = (v[_END + j] - year) * v[_FALL + j]
                    v[_SHARE + j] += max(0.0, min(1.0, min(risen, left)))
            for _ in range(int(gap)):
                for j in range(_BLOCK):
                    v[_KEPT + j] *= v[_RHO + j]
            kept, per_year = rho**gap, 1 / (last - first + 1)
            for j in range(_BLOCK):
                s = _advance(_load(v, j), kept, path_variance, v[_KEPT + j], v[_SIZE + j])
                excess = v[_HEIGHT + j] * v[_SHARE + j] * per_year
                k = 1 / (1 + excess)
                mean, variance, h = _look(s, (k, k, 1 - k, is_survey))
                variance += noise + (1 - is_survey) * v[_REGISTER + j]
                surprise = value - _log1p(excess) - mean
                _, pull, shrink, a, b = _weigh(surprise, variance, gross_share, gross_variance)
                _store(v, j, _learn(s, h, pull, shrink))
                v[_FACTOR + j] *= a
                v[_LOG + j] -= b / 2
            if (i + 1) % _ROWS_PER_LOGARITHM == 0 or i + 1 == len(rows):
                for j in range(_BLOCK):
                    v[_FACTOR + j], v[_LOG + j] = 1.0, v[_LOG + j] + np.log(v[_FACTOR + j])
        for j in range(min(_BLOCK, count - done)):
            result[done + j] = v[_LOG + j] - len(rows) * np.log(2 * np.pi) / 2
    return result


@_compiled
def weigh_rows(
    gaps: np.ndarray,
    is_survey: np.ndarray,
    rows: np.ndarray,
    process: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw which rows are gross errors, and then weigh the rows for a draw of the states.

    `rows` is (draw, row, 6) and `process` (draw, 6), and hold what is unpacked from them below.
    `simulated` is the states' part of a row, drawn from their prior.

    Returns four arrays (draw, row). The first is the inverse covariance of the rows times
    `residual - simulated - errors`. The others are, given all other rows, each row's surprise,
    its variance without a gross error, and its chance of being one.
    """
    count, length = rows.shape[:2]
    result = np.empty((4, count, length))
    extra, kept, passed = np.empty(length), np.empty((length, 2)), np.empty((length, 6))
    for d in range(count):
        level_variance, rho, path_variance, wander_rho, wander_variance, bias_variance = process[d]
        for i in range(length):
            kept[i, 0], kept[i, 1] = rho ** gaps[i], wander_rho ** gaps[i]
        # Turn 0 guesses the gross errors, the next ones draw each given all the others, and the
        # last one weighs the rows.
        for turn in range(_SWEEPS + 2):
            is_last = turn == _SWEEPS + 1
            s = _prior(level_variance, path_variance, wander_variance, bias_variance)
            for i in range(length):
                residual, simulated, k, noise, share, gross = rows[d, i]
                if is_last:
                    residual -= simulated + np.sqrt(noise + extra[i]) * rng.standard_normal()
                s = _advance(s, kept[i, 0], path_variance, kept[i, 1], wander_variance)
                mean, variance, h = _look(s, (k, k, 1 - k, is_survey[i]))
                surprise, variance = residual - mean, variance + noise
                if turn == 0:
                    sound, pull, shrink, _, _ = _weigh(surprise, variance, share, gross)
                    extra[i] = gross * (rng.random() > sound)
                else:
                    shrink = 1 / (variance + extra[i])
                    pull = shrink * surprise
                s = _learn(s, h, pull, shrink)
                passed[i, 0], passed[i, 1] = pull, shrink
                passed[i, 2], passed[i, 3], passed[i, 4], passed[i, 5] = h
            if turn == 0:
                continue
            # Backwards (de Jong 1989), `s` holds the later rows' score and minus their information.
            s = _prior(0.0, 0.0, 0.0, 0.0)
            for i in range(length - 1, -1, -1):
                pull, shrink, h0, h1, h2, h3 = passed[i]
                _, _, k, _, share, gross = rows[d, i]
                score, information, m = _look(
                    s, _plus((0.0, 0.0, 0.0, 0.0), shrink, (h0, h1, h2, h3))
                )
                weight, alone = pull - score, 1 / (shrink - information)
                surprise, variance = weight * alone, alone - extra[i]
                if is_last:
                    result[0, d, i] = weight
                else:
                    sound = _weigh(surprise, variance, share, gross)[0]
                    extra[i] = gross * (rng.random() > sound)
                    result[1, d, i], result[2, d, i] = surprise, variance
                    result[3, d, i] = 1 - sound
                # Take the row out of the later rows' terms, and put it in under its new variance.
                s, precision = _learn(s, m, -surprise, -alone), 1 / (variance + extra[i])
                z = _plus((k, k, 1 - k, is_survey[i]), alone, m)
                s = _learn(s, z, precision * surprise, precision)
                s = _advance(s, kept[i, 0], 0.0, kept[i, 1], 0.0)
    return result
