"""A Kalman filter over one place's rows, whose states are its level, its path and its wander.

With B the regional norm and A the trapezoid's mean over a row's years, the row is close to

    log(B + A) + k * (level + log path) + (1 - k) * wander,    k = B / (B + A).

A row may be a gross error, so each update is a mixture of two normals, which is replaced by the
one normal with its mean and covariance.

numba's cache does not notice changes to other files, so all compiled code stays in this one.
"""

import numpy as np
from numba import njit

# The three means, then the six covariances: level-level, level-path, ..., wander-wander.
State = tuple[float, float, float, float, float, float, float, float, float]
Three = tuple[float, float, float]

_compiled = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
_inlined = njit(forceinline=True, fastmath=True, error_model="numpy")
_BLOCK = 128  # Particles side by side, so that the processor works on several at once.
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
def _advance(s: State, p: float, path_variance: float, w: float, wander_variance: float) -> State:
    """To a later year, in which the shares p of the path and w of the wander are left."""
    pp = path_variance + p * p * (s[6] - path_variance)
    ww = wander_variance + w * w * (s[8] - wander_variance)
    return (s[0], p * s[1], w * s[2], s[3], p * s[4], w * s[5], pp, p * w * s[7], ww)


@_inlined
def _look(s: State, k: float) -> tuple[float, float, Three]:
    """The mean and variance of what a row measures, and its covariance with each state."""
    j = 1 - k
    h = (k * (s[3] + s[4]) + j * s[5], k * (s[4] + s[6]) + j * s[7], k * (s[5] + s[7]) + j * s[8])
    return k * (s[0] + s[1]) + j * s[2], k * (h[0] + h[1]) + j * h[2], h


@_inlined
def _learn(s: State, h: Three, pull: float, shrink: float) -> State:
    a, b, c = shrink * h[0], shrink * h[1], shrink * h[2]
    means = (s[0] + pull * h[0], s[1] + pull * h[1], s[2] + pull * h[2])
    with_level = (s[3] - a * h[0], s[4] - a * h[1], s[5] - a * h[2])
    others = (s[6] - b * h[1], s[7] - b * h[2], s[8] - c * h[2])
    return means + with_level + others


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


@_compiled
def log_likelihoods(rows: np.ndarray, natural: np.ndarray, particles: np.ndarray) -> np.ndarray:
    """The log likelihood of each particle: a trapezoid, wander size, decay and register error.

    `rows` has a line per row: first year, last year, years since the previous row, log ratio over
    the norm, noise variance, and 1 for a register. `natural` is the norm, the level's variance,
    rho, the path's variance, and the share and the variance of gross errors.
    """
    norm, level_variance, rho, path_variance, gross_share, gross_variance = natural
    count, n = particles.shape[1], _BLOCK
    result = np.empty(count)
    # One buffer, at fixed offsets: the compiler can then see that its parts do not overlap.
    v = np.empty(21 * n)
    for done in range(0, count, n):
        for j in range(n):
            own = particles[:, min(done + j, count - 1)]
            for part in range(9):
                v[part * n + j] = 0.0
            v[3 * n + j], v[6 * n + j], v[8 * n + j] = level_variance, path_variance, own[5] ** 2
            v[9 * n + j], v[10 * n + j] = own[0], own[0] + own[2] + own[3] + own[4]
            v[11 * n + j], v[12 * n + j] = 1 / (own[2] + 1e-12), 1 / (own[4] + 1e-12)
            v[13 * n + j], v[14 * n + j] = own[1] / norm, own[5] ** 2
            v[15 * n + j], v[16 * n + j] = np.exp(-own[6]), own[7] ** 2
            v[17 * n + j], v[18 * n + j] = 1.0, 0.0
        for i in range(len(rows)):
            first, last, gap, value, noise, is_register = rows[i]
            for j in range(n):
                v[19 * n + j], v[20 * n + j] = 0.0, 1.0
            for year in range(int(first), int(last) + 1):
                for j in range(n):
                    risen = (year - v[9 * n + j]) * v[11 * n + j]
                    left = (v[10 * n + j] - year) * v[12 * n + j]
                    v[19 * n + j] += max(0.0, min(1.0, min(risen, left)))
            for _ in range(int(gap)):
                for j in range(n):
                    v[20 * n + j] *= v[15 * n + j]
            kept, per_year = rho**gap, 1 / (last - first + 1)
            for j in range(n):
                means = (v[j], v[n + j], v[2 * n + j])
                with_level = (v[3 * n + j], v[4 * n + j], v[5 * n + j])
                others = (v[6 * n + j], v[7 * n + j], v[8 * n + j])
                s = means + with_level + others
                s = _advance(s, kept, path_variance, v[20 * n + j], v[14 * n + j])
                excess = v[13 * n + j] * v[19 * n + j] * per_year
                mean, variance, h = _look(s, 1 / (1 + excess))
                variance += noise + is_register * v[16 * n + j]
                surprise = value - _log1p(excess) - mean
                _, pull, shrink, a, b = _weigh(surprise, variance, gross_share, gross_variance)
                s = _learn(s, h, pull, shrink)
                v[j], v[n + j], v[2 * n + j] = s[:3]
                v[3 * n + j], v[4 * n + j], v[5 * n + j] = s[3:6]
                v[6 * n + j], v[7 * n + j], v[8 * n + j] = s[6:]
                v[17 * n + j] *= a
                v[18 * n + j] -= b / 2
            if (i + 1) % _ROWS_PER_LOGARITHM == 0 or i + 1 == len(rows):
                for j in range(n):
                    v[17 * n + j], v[18 * n + j] = 1.0, v[18 * n + j] + np.log(v[17 * n + j])
        for j in range(min(n, count - done)):
            result[done + j] = v[18 * n + j] - len(rows) * np.log(2 * np.pi) / 2
    return result


@_compiled
def weigh_rows(
    gaps: np.ndarray,
    rows: np.ndarray,
    process: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw which rows are gross errors, and then weigh the rows for a draw of the states.

    `rows` is four arrays (draw, row): `residual`, `simulated` (the states' part of a row, drawn
    from their prior), `loading` (k) and `noise`. `process` has a line per draw: the level's
    variance, rho, the path's variance, the wander's rho and variance, and the share and the
    variance of gross errors.

    Returns four arrays (draw, row). The first is the inverse covariance of the rows times
    `residual - simulated - errors`. The others are, given all other rows, each row's surprise,
    its variance without a gross error, and its chance of being one.
    """
    residual, simulated, loading, noise = rows[0], rows[1], rows[2], rows[3]
    count, length = residual.shape
    result = np.empty((4, count, length))
    extra, values, passed = np.empty(length), np.empty(length), np.empty((length, 7))
    for d in range(count):
        level_variance, rho, path_variance, wander_rho, wander_variance, share, gross = process[d]
        for i in range(length):
            passed[i, 0], passed[i, 1] = rho ** gaps[i], wander_rho ** gaps[i]
            values[i] = residual[d, i]
        # Pass 0 guesses the gross errors, the next ones draw each given all the others, and the
        # last one weighs the rows.
        for turn in range(_SWEEPS + 2):
            is_last = turn == _SWEEPS + 1
            s = (0.0, 0.0, 0.0, level_variance, 0.0, 0.0, path_variance, 0.0, wander_variance)
            for i in range(length):
                if is_last:
                    error = np.sqrt(noise[d, i] + extra[i]) * rng.standard_normal()
                    values[i] -= simulated[d, i] + error
                s = _advance(s, passed[i, 0], path_variance, passed[i, 1], wander_variance)
                mean, variance, h = _look(s, loading[d, i])
                surprise, variance = values[i] - mean, variance + noise[d, i]
                if turn == 0:
                    sound, pull, shrink, _, _ = _weigh(surprise, variance, share, gross)
                    extra[i] = gross * (rng.random() > sound)
                else:
                    shrink = 1 / (variance + extra[i])
                    pull = shrink * surprise
                s = _learn(s, h, pull, shrink)
                passed[i, 2], passed[i, 3] = pull, shrink
                passed[i, 4], passed[i, 5], passed[i, 6] = h
            if turn == 0:
                continue
            # Backwards (de Jong 1989), `s` holds the later rows' score and minus their information.
            s = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            for i in range(length - 1, -1, -1):
                p, w, pull, shrink, h0, h1, h2 = passed[i]
                k0, k1, k2 = h0 * shrink, h1 * shrink, h2 * shrink
                m0 = s[3] * k0 + s[4] * k1 + s[5] * k2
                m1 = s[4] * k0 + s[6] * k1 + s[7] * k2
                m2 = s[5] * k0 + s[7] * k1 + s[8] * k2
                weight = pull - (k0 * s[0] + k1 * s[1] + k2 * s[2])
                precision = shrink - (k0 * m0 + k1 * m1 + k2 * m2)
                surprise, variance = weight / precision, 1 / precision - extra[i]
                if is_last:
                    result[0, d, i] = weight
                else:
                    sound = _weigh(surprise, variance, share, gross)[0]
                    extra[i] = gross * (rng.random() > sound)
                    result[1, d, i], result[2, d, i] = surprise, variance
                    result[3, d, i] = 1 - sound
                # Take the row out of the later rows' terms, and put it in under its new variance.
                k = loading[d, i]
                s = _learn(s, (m0, m1, m2), -surprise, -1 / precision)
                c = (k + m0 / precision, k + m1 / precision, 1 - k + m2 / precision)
                s = _learn(s, c, surprise / (variance + extra[i]), 1 / (variance + extra[i]))
                s = _advance(s, p, 0.0, w, 0.0)
    return result
