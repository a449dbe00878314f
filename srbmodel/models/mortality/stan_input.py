"""The data of stan/mortality/ratios.stan.

Part of it rests on rough values. They choose the coordinates in which the sampler moves, the
tangents of the under-five rows, and how widely the filter of pairs starts.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg

from srbmodel.inference.engine import Arrays, StanData
from srbmodel.inference.priors import Priors
from srbmodel.inference.series import SeriesLayout
from srbmodel.models.mortality import levels, rough
from srbmodel.models.mortality.awkward_rows import START_WIDTH, awkward_rows
from srbmodel.models.mortality.cohort import MODELLED_AGES
from srbmodel.models.mortality.rough import Bases
from srbmodel.models.mortality.stan_data import MortalityData, PairData, RatiosData, SplineData
from srbmodel.models.mortality.tangent import Tangent

_NO_INFORMATION = 1e8


@dataclass(frozen=True)
class StanInput:
    """`start` holds rough hyperparameters by name, `others` the program's remaining parameters,
    and `guess` both as Stan takes them."""

    data: StanData
    start: dict[str, float]
    others: Arrays
    guess: Arrays

    @classmethod
    def of(cls, data: StanData, rows: pd.DataFrame, priors: Priors, others: Arrays) -> "StanInput":
        start = rough.starting_values(rows)
        return cls(data, start, others, {"raw": priors.raw(priors.start(start)), **others})


def stan_input(
    rows: pd.DataFrame, bases: Bases, priors: Priors, guesses: xr.Dataset | None = None
) -> StanInput:
    """From `model_rows`. Without `guesses` of the hyperparameters, no row counts as awkward."""
    rows = with_errors(rows, priors)
    likelihood = rough.rough_likelihood(rows, bases)
    under5 = rows[rows["age"] == "under5"]
    joins = under5.loc[under5.groupby("place")["year"].idxmin()]
    joined_in = rows["place"].map(joins.set_index("place")["year"]).astype(float)
    paired = ((rows["age"] == "under5") | (rows["year"] > joined_in)).to_numpy()

    # A row that says nothing brings each series of a pair to the year in which they join.
    blanks = [joins.assign(age=age, sampling_variance=_NO_INFORMATION) for age in MODELLED_AGES]
    apart = pd.concat([rows[~paired], *blanks], ignore_index=True)
    layout = series_layout(apart)
    series = pd.MultiIndex.from_frame(
        apart.iloc[layout.order[: len(layout.labels)]][["place", "age"]]
    )
    curves = rough.rough_curves(rows, bases, *likelihood)
    room = rough.rough_squared_levels(rows, curves)
    distance = np.nan if guesses is None else awkward_rows(rows, curves, room, guesses)
    rows = rows.assign(awkward_distance=distance)
    data: RatiosData = {
        **shared_data(apart, layout, bases, priors, likelihood),
        **_pairs(rows[paired], curves[paired], room, series, bases),
    }
    others = {
        "raw_difference": np.zeros(data["n_differences"]),
        "raw_precision": np.zeros(data["n_awkward"]),
    }
    return StanInput.of(data, rows, priors, others)


def with_errors(rows: pd.DataFrame, priors: Priors) -> pd.DataFrame:
    """With the `error_index` of each row's omega, and a `rough_variance` of both its errors."""
    groups = pd.Index(priors.parameters["omega"]["error_group"])
    return rows.assign(
        error_index=groups.get_indexer(rows["error_group"]) + 1,
        rough_variance=rough.rough_variance(rows, priors),
    )


def series_layout(rows: pd.DataFrame) -> SeriesLayout:
    """A series for each place and age; those at ages 1-4 have odd labels."""
    labels = 2 * pd.factorize(rows["place"])[0] + (rows["age"] == "child").to_numpy(int)
    return SeriesLayout.of(labels, rows["year"].to_numpy(int))


def shared_data(
    rows: pd.DataFrame,
    layout: SeriesLayout,
    bases: Bases,
    priors: Priors,
    likelihood: tuple[np.ndarray, np.ndarray],
) -> MortalityData:
    """What exact.stan takes too, given the rows that are filtered one age at a time."""
    rows = rows.iloc[layout.order]
    return {
        **priors.stan_data(),
        **layout.stan_data(),
        **_splines(bases, *likelihood),
        "n_errors": len(priors.parameters["omega"]["error_group"]),
        "log_ratio": rows["log_ratio"].to_numpy(float),
        "sampling_variance": rows["sampling_variance"].to_numpy(float),
        "error_index": rows["error_index"].to_numpy(int),
        "row_basis": rough.weighted_basis(rows, bases, rough.age_shares(rows)),
        "series_age": layout.labels % 2 + 1,
        "highest_level": levels.HIGHEST_LEVEL,
        "n_nodes": len(levels.NODE_WEIGHT),
        "node_variance": levels.NODE_VARIANCE,
        "node_weight": levels.NODE_WEIGHT,
    }


def _splines(bases: Bases, precision: np.ndarray, information: np.ndarray) -> SplineData:
    """Second differences, rotated so that the data inform each direction separately."""
    levels_then_slopes = [0, 2, 1, 3]
    trend = linalg.block_diag(*(basis.line() for basis in bases.values()))[:, levels_then_slopes]
    unrotated = linalg.block_diag(*(basis.from_second_differences() for basis in bases.values()))
    values, rotation = np.linalg.eigh(unrotated.T @ precision @ unrotated)
    rotated = unrotated @ rotation
    return {
        "n_splines": len(trend),
        "n_differences": len(values),
        "trend_basis": trend,
        "difference_basis": rotated,
        "difference_precision": np.maximum(values, 0),
        "difference_information": rotated.T @ information,
        "difference_overlap": rotated.T @ precision @ trend,
    }


def _pairs(
    rows: pd.DataFrame, curves: np.ndarray, room: pd.DataFrame, series: pd.MultiIndex, bases: Bases
) -> PairData:
    layout = SeriesLayout.of(rows["place"].to_numpy(), rows["year"].to_numpy(int))
    rows, places = rows.iloc[layout.order], layout.labels
    tangent = Tangent.at(rows, curves[layout.order])
    awkward = rows["awkward_distance"].notna().to_numpy()
    single = np.flatnonzero(~series.get_level_values("place").isin(places))
    infant, child = (
        series.get_indexer(pd.MultiIndex.from_product([places, [age]])) for age in MODELLED_AGES
    )
    return {
        "n_single": len(single),
        "n_pairs": len(places),
        "start_width": START_WIDTH,
        "single_series": single + 1,
        "infant_series": infant + 1,
        "child_series": child + 1,
        "infant_room": room.loc[places, "infant"].to_numpy(float),
        "child_room": room.loc[places, "child"].to_numpy(float),
        "n_pair_rows": len(rows),
        "n_pair_steps": len(layout.step_width),
        "pair_step_width": layout.step_width,
        "pair_gap": layout.gap,
        "pair_value": rows["log_ratio"].to_numpy(float) - tangent.height,
        "infant_weight": tangent.weights[:, 0].copy(),
        "child_weight": tangent.weights[:, 1].copy(),
        "pair_basis": rough.weighted_basis(rows, bases, tangent.weights),
        "pair_sampling_variance": rows["sampling_variance"].to_numpy(float),
        "pair_error_index": rows["error_index"].to_numpy(int),
        "is_student": ((rows["age"] == "under5") & ~awkward).to_numpy(float),
        "n_awkward": int(awkward.sum()),
        "awkward_row": np.flatnonzero(awkward) + 1,
        "awkward_distance": rows["awkward_distance"].to_numpy(float)[awkward],
    }
