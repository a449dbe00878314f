"""From labelled posterior draws to medians and intervals."""

import warnings
from tempfile import TemporaryDirectory
from types import ModuleType

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.inference.parallel import in_threads

# R-hat and effective sample size, and the standard that a fit must meet.


MAX_PARAMETER_RHAT = 1.01
MAX_REPORTED_RHAT = 1.02
MIN_BULK_ESS = 400
MIN_EFFECTIVE_PARTICLES = 50
_FEWEST_DRAWS = 4
_TAILS = (0.05, 0.95)


def import_arviz() -> ModuleType:
    """ArviZ, without the notice about its next version that 0.23 prints on import."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            import arviz
        except OSError:  # It also stamps the day into the user's cache, which may be read-only.
            from unittest import mock

            with (
                TemporaryDirectory() as cache,
                mock.patch("platformdirs.user_cache_dir", lambda *_: cache),
            ):
                import arviz

    return arviz


def diagnose(draws: np.ndarray) -> dict[str, np.ndarray]:
    """ArviZ's `rhat`, `ess_bulk` and `ess_tail` of (chain, draw, quantity); NaN for constants."""
    varies = np.ptp(draws, axis=(0, 1)) != 0
    # A diagnostic that cannot be calculated must not read as a pass.
    worst = {"rhat": np.inf, "ess_bulk": 0.0, "ess_tail": 0.0}
    result = {name: np.where(varies, value, np.nan) for name, value in worst.items()}
    usable = varies & np.isfinite(draws).all(axis=(0, 1)) & (draws.shape[1] >= _FEWEST_DRAWS)
    if not usable.any():
        return result
    arviz, values = import_arviz(), xr.Dataset({"x": ((*SAMPLE, "quantity"), draws[..., usable])})
    with np.errstate(divide="ignore", invalid="ignore"):
        if len(draws) > 1:
            result["rhat"][usable] = np.nan_to_num(
                arviz.rhat(values)["x"].values, nan=np.inf, posinf=np.inf
            )
        result["ess_bulk"][usable] = arviz.ess(values, method="bulk")["x"].values
        result["ess_tail"][usable] = arviz.ess(values, method="tail", prob=_TAILS)["x"].values
    return result


def has_converged(draws: np.ndarray, *, tails: bool = False) -> bool:
    """Whether every hyperparameter of (chain, draw, parameter) meets the standard.

    With `tails`, those need as many effective draws as the bulk.
    """
    found = diagnose(draws)
    ess = np.minimum(found["ess_bulk"], found["ess_tail"]) if tails else found["ess_bulk"]
    return not ((found["rhat"] > MAX_PARAMETER_RHAT) | (ess < MIN_BULK_ESS)).any()


# Exact quantiles of many rows at once. A world run has half a million rows of 2,000 draws.


_BLOCK = 100
_HALVINGS = 50


def row_quantiles(rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """As `numpy.quantile`, which is slower than a sort, over (row, share).

    A row with a NaN has only NaN.
    """
    ordered, position = np.sort(rows, axis=1), shares * (rows.shape[1] - 1)
    below, above = (
        ordered[:, end(position).astype(int)].astype(float) for end in (np.floor, np.ceil)
    )
    return np.where(np.isnan(ordered[:, -1:]), np.nan, below + (position % 1) * (above - below))


def effective_size(log_weight: np.ndarray) -> np.ndarray:
    """Kish's effective number of the weights along the last axis."""
    weight = np.exp(log_weight - log_weight.max(axis=-1, keepdims=True))
    return weight.sum(axis=-1) ** 2 / (weight**2).sum(axis=-1)


def largest_power(log_weight: np.ndarray, share: float, most: float = 1.0) -> float:
    """The power of the weights, up to `most`, that leaves this share of them effective."""
    low, high, power = 0.0, most, most
    for _ in range(_HALVINGS):
        is_enough = effective_size(power * log_weight) >= share * len(log_weight)
        low, high = (power, high) if is_enough else (low, power)
        if low == high:
            break
        power = (low + high) / 2
    if not low:
        raise FloatingPointError("the particles' likelihoods are not finite")
    return low


def weighted_positions(weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Where the running sum of each row of `weights` reaches each of its shares (row, share).

    A running sum is slow, so it is taken over blocks, and then only within the block found.
    """
    count, rows = weights.shape[1], np.arange(len(weights))[:, None]
    sums = np.add.reduceat(weights, np.arange(0, count, _BLOCK), axis=1).astype(float)
    ends = sums.cumsum(axis=1)
    wanted = shares * ends[:, -1:]
    block = (ends[:, None, :-1] < wanted[..., None]).sum(axis=-1)
    wanted -= (ends - sums)[rows, block]
    members = np.minimum(_BLOCK * block[..., None] + np.arange(_BLOCK - 1), count - 1)
    within = weights[rows[..., None], members].cumsum(axis=-1, dtype=float)
    return np.minimum(_BLOCK * block + (within < wanted[..., None]).sum(axis=-1), count - 1)


SAMPLE = ("chain", "draw")
SUMMARY = ("median", "lower", "upper", "rhat")
_CELLS_AT_ONCE = 76


def thin(draws: xr.Dataset, per_chain: int) -> xr.Dataset:
    """At most `per_chain` evenly spaced draws of each chain, under their own draw numbers."""
    count = draws.sizes["draw"]
    kept = min(count, per_chain)
    return draws.isel(draw=np.arange(kept) * count // kept)


def pooled(draws: xr.DataArray) -> np.ndarray:
    """The values with chains and draws joined into one last axis."""
    values = draws.transpose(..., *SAMPLE).values
    return values.reshape(*values.shape[:-2], values.shape[-2] * values.shape[-1])


def summarise(draws: xr.DataArray, level: float, *, rhat: bool = True) -> pd.DataFrame:
    """A row per cell: its labels, `median`, the equal-tailed `lower` and `upper`, and `rhat`.

    Quickest when chain and draw vary fastest in memory. A cell with a missing draw has a missing
    summary, and one that never varies has no R-hat.
    """
    draws = draws.transpose(..., *SAMPLE)
    labels = [str(dimension) for dimension in draws.dims[:-2]]
    summary = summarise_cells(draws.values.reshape(-1, *draws.shape[-2:]), level, rhat=rhat)
    columns = list(SUMMARY[: summary.shape[1]])
    if not labels:
        return pd.DataFrame(summary, columns=columns)
    index = pd.MultiIndex.from_product([draws[name].values for name in labels], names=labels)
    return pd.DataFrame(summary, index=index, columns=columns).reset_index()


def summarise_cells(cells: np.ndarray, level: float, *, rhat: bool = True) -> np.ndarray:
    """The same without labels: from (cell, chain, draw) to (cell, column of SUMMARY)."""
    shares = np.array([0.5, (1 - level) / 2, (1 + level) / 2])
    summary = np.full((len(cells), len(shares) + rhat), np.nan)
    if rhat:
        from srbmodel.inference.ranks import rank_rhat  # numba is slow to import

    def fill(start: int) -> None:
        block = np.ascontiguousarray(cells[start : start + _CELLS_AT_ONCE])
        rows = summary[start : start + len(block)]
        rows[:, :3] = row_quantiles(block.reshape(len(block), -1), shares)
        if rhat and (varies := np.ptp(block, axis=(1, 2)) > 0).any():
            rows[varies, 3] = rank_rhat(block if varies.all() else block[varies], rows[varies, 0])

    in_threads(fill, range(0, len(cells), _CELLS_AT_ONCE))
    return summary
