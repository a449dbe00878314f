"""Posterior draws as a long table, written one place at a time."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.csv_text import encoding_for, write_csv
from srbmodel.core.errors import InputError
from srbmodel.inference.draws import pooled
from srbmodel.places.groups import with_group_column
from srbmodel.runs.layout import marks
from srbmodel.runs.run import Run
from srbmodel.runs.selection import ratio_estimates

log = logging.getLogger(__name__)

# By default a file has as many draws as a spreadsheet could open, but never very few.
_USUAL_ROWS = 1_000_000
_FEWEST_DRAWS = 100
# The draws are stored with about seven digits.
_DECIMALS = 6


def write_trajectories(
    run: Run,
    path: Path,
    ratios_of: Callable[[xr.Dataset, str], xr.DataArray],
    *,
    places: list[str],
    years: tuple[int, int] | None,
    draws: int | None,
    labels: Mapping[str, str],
) -> None:
    """A row for each place, draw, year (and age) that has an estimate.

    `ratios_of` picks a place's ratios from the run's draws; `labels` are constant columns.
    """
    cells = ratio_estimates(run)
    cells = cells[cells["place"].isin(places)]
    if years is not None:
        cells = cells[cells["year"].between(*years)]
    if cells.empty:
        raise InputError("has no estimates for these places in these years", file=run.path)
    if lacking := sorted(set(places) - set(cells["place"])):
        log.warning("Left out, for lack of estimates in these years: %s.", ", ".join(lacking))
    kept = _kept_draws(run.draws.sizes["chain"] * run.draws.sizes["draw"], draws, len(cells))

    with path.open("w", encoding=encoding_for("".join(places)), newline="") as stream:
        for position, (place, own) in enumerate(cells.groupby("place", sort=False)):
            ratios = ratios_of(run.draws, place).compute()
            rows = _long_table(ratios, own, kept).assign(**labels, **marks(run.info))
            write_csv(with_group_column(rows, run.inputs.places), stream, header=position == 0)


def _kept_draws(stored: int, asked: int | None, cells: int) -> np.ndarray:
    """Evenly spaced positions among the draws of all chains, one chain after another."""
    if asked is not None and not 1 <= asked <= stored:
        raise InputError(f"--draws {asked} must be from 1 to {stored}, the draws of this run")
    count = asked or min(stored, max(_FEWEST_DRAWS, _USUAL_ROWS // cells))
    more = "; --draws sets how many" if asked is None and count < stored else ""
    log.info("Writing %d of the %d draws, in %s rows%s.", count, stored, f"{count * cells:,}", more)
    return np.arange(count) * stored // count


def _long_table(ratios: xr.DataArray, cells: pd.DataFrame, kept: np.ndarray) -> pd.DataFrame:
    axes = [name for name in ("age", "year") if name in ratios.dims]
    at = tuple(ratios.indexes[name].get_indexer(cells[name]) for name in axes)
    values = pooled(ratios.transpose(*axes, ...))[at][:, kept]
    repeated = cells.iloc[np.tile(np.arange(len(cells)), len(kept))]
    return repeated[["place", *reversed(axes)]].assign(
        draw=np.repeat(kept + 1, len(cells)),
        **{str(ratios.name): values.T.ravel().astype(float).round(_DECIMALS)},
        evidence=repeated["evidence"].to_numpy(),
    )
