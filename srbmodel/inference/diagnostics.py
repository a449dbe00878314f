"""R-hat and effective sample size, and the standard that a fit must meet."""

import warnings
from types import ModuleType

import numpy as np
import pandas as pd
from scipy import special

MAX_PARAMETER_RHAT = 1.01
MAX_REPORTED_RHAT = 1.02
MIN_BULK_ESS = 400
MIN_EFFECTIVE_PARTICLES = 50
_FEWEST_DRAWS = 4


def import_arviz() -> ModuleType:
    """ArviZ, without the notice about its next version that 0.23 prints on import."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def diagnose(draws: np.ndarray) -> dict[str, np.ndarray]:
    """`rhat`, `ess_bulk` and `ess_tail` of (chain, draw, quantity); NaN for constants.

    They follow Vehtari et al. (2021) and equal ArviZ's, whose import takes as long as a refit.
    """
    varies = np.ptp(draws, axis=(0, 1)) != 0
    # A diagnostic that cannot be calculated must not read as a pass.
    worst = {"rhat": np.inf, "ess_bulk": 0.0, "ess_tail": 0.0}
    result = {name: np.where(varies, value, np.nan) for name, value in worst.items()}
    usable = varies & np.isfinite(draws).all(axis=(0, 1)) & (draws.shape[1] >= _FEWEST_DRAWS)
    if not usable.any():
        return result
    values = draws[..., usable].astype(float)
    halves = _halves(values)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(0, 1))))
    tails = np.quantile(values, (0.05, 0.95), axis=(0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        if len(draws) > 1:
            result["rhat"][usable] = np.fmax(_rhat(scores), _rhat(folded))
        result["ess_bulk"][usable] = _ess(scores)
        result["ess_tail"][usable] = np.minimum(*(_ess(1.0 * (halves <= at)) for at in tails))
    return result


def has_converged(draws: np.ndarray, *, tails: bool = False) -> bool:
    """Whether every hyperparameter of (chain, draw, parameter) meets the standard.

    With `tails`, those need as many effective draws as the bulk.
    """
    found = diagnose(draws)
    ess = np.minimum(found["ess_bulk"], found["ess_tail"]) if tails else found["ess_bulk"]
    return not ((found["rhat"] > MAX_PARAMETER_RHAT) | (ess < MIN_BULK_ESS)).any()


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    ranks = pd.DataFrame(draws.reshape(-1, draws.shape[2])).rank().to_numpy()
    return special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within chains, and in all."""
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (1 - 1 / draws.shape[1]) + draws.mean(axis=1).var(axis=0, ddof=1)


def _rhat(draws: np.ndarray) -> np.ndarray:
    within, whole = _variances(draws)
    return np.sqrt(whole / within)


def _ess(draws: np.ndarray) -> np.ndarray:
    """Autocorrelations are summed in pairs, while these stay positive, and made to fall (Geyer)."""
    chains, count, size = draws.shape
    within, whole = _variances(draws)
    spectrum = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * count, axis=1)
    covariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), axis=0) / count
    correlation = 1 - (within - covariance[: 2 * max((count - 1) // 2, 1)]) / whole
    correlation[0] = 1
    pairs = correlation[::2] + correlation[1::2]
    counts = np.logical_and.accumulate(pairs > 0)
    counts[-1] = False
    summed = (np.minimum.accumulate(pairs) * counts).sum(axis=0)
    stop, each = counts.sum(axis=0), np.arange(size)
    rest = correlation[2 * stop, each]
    rest = np.where(pairs[stop, each] < 0, np.maximum(rest, 0), rest)
    total = chains * count
    time = np.maximum(2 * summed - 1 + rest, 1 / np.log10(total))
    return np.where(whole > 0, total / time, total)
