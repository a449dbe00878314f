"""From labelled posterior draws to medians and intervals."""

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.inference.parallel import in_threads
from srbmodel.inference.quantiles import row_quantiles
from srbmodel.inference.rhat import rank_rhat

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

    def fill(start: int) -> None:
        block = np.ascontiguousarray(cells[start : start + _CELLS_AT_ONCE])
        rows = summary[start : start + len(block)]
        rows[:, :3] = row_quantiles(block.reshape(len(block), -1), shares)
        if rhat and (varies := np.ptp(block, axis=(1, 2)) > 0).any():
            rows[varies, 3] = rank_rhat(block if varies.all() else block[varies], rows[varies, 0])

    in_threads(fill, range(0, len(cells), _CELLS_AT_ONCE))
    return summary
