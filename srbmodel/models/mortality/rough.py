"""Rough curves and levels, by least squares at guessed hyperparameters, before any sampling."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import linalg

from srbmodel.inference.ar1 import Ar1
from srbmodel.inference.priors import Priors
from srbmodel.models.mortality.cohort import MODELLED_AGES, through_both_ages
from srbmodel.models.mortality.design import totals_in
from srbmodel.models.mortality.splines import SplineBasis

ROUGH = {"rho": 0.9, "sigma_eps": 0.025, "sigma_curve": 0.02, "sigma_level": 0.05, "omega": 0.05}
Bases = Mapping[str, SplineBasis]

_RATIO_VARIANCE = 0.1**2
_CURVE_LEVEL, _CURVE_LEVEL_SD, _CURVE_SLOPE_SD = 0.15, 0.1, 0.03
_LEAST_LEVEL = 0.025
# A median of normal values has this much more variance than their mean.
_MEDIAN_VARIANCE = np.pi / 2


def starting_values(rows: pd.DataFrame) -> dict[str, float]:
    """Rough values, with an AR(1) wide enough that no row's likelihood underflows."""
    spread = max(rows["log_ratio"].abs().max() / 10, 2 * ROUGH["sigma_eps"])
    return ROUGH | {"rho": float(np.sqrt(1 - (ROUGH["sigma_eps"] / spread) ** 2))}


def rough_variance(rows: pd.DataFrame, priors: Priors) -> pd.Series:
    """Each row's sampling variance, plus its group's scatter beyond that and real differences."""
    groups = rows.groupby("error_group")
    scatter = groups["log_ratio"].var(ddof=0) - groups["sampling_variance"].mean()
    squares = (scatter - _RATIO_VARIANCE).clip(lower=ROUGH["omega"] ** 2)
    for group in squares.index:
        allowed = priors.by_name[f"omega[{group}]"].quantile(np.array([0.01, 0.99]))
        squares[group] = np.clip(squares[group], *allowed**2)
    return rows["sampling_variance"] + rows["error_group"].map(squares).astype(float)


def age_shares(rows: pd.DataFrame) -> np.ndarray:
    """How much of each row's deaths are at age 0 and at ages 1-4, over (row, age)."""
    totals = totals_in(rows)
    of_under5 = totals.infant / through_both_ages(totals.infant, totals.child)
    infant = np.where(rows["age"] == "under5", of_under5, rows["age"] == "infant")
    return np.column_stack([infant, 1 - infant])


def weighted_basis(rows: pd.DataFrame, bases: Bases, weights: np.ndarray) -> np.ndarray:
    """From both ages' coefficients to sums of their log expected ratios, with `weights` by age."""
    by_age = zip(bases.items(), weights.T, strict=True)
    return np.hstack(
        [basis.matrix(rows[age].to_numpy()) * weight[:, None] for (age, basis), weight in by_age]
    )


def rough_likelihood(rows: pd.DataFrame, bases: Bases) -> tuple[np.ndarray, np.ndarray]:
    """Precision and information of the spline coefficients, given rows with a `rough_variance`."""
    ar1, shares = Ar1(ROUGH["rho"], ROUGH["sigma_eps"]), age_shares(rows)
    columns = np.column_stack([weighted_basis(rows, bases, shares), rows["log_ratio"]])
    years, noise = rows["year"].to_numpy(), rows["rough_variance"].to_numpy()
    products = np.zeros((columns.shape[1],) * 2)
    for own in rows.groupby("place").indices.values():
        shared = ROUGH["sigma_level"] ** 2 + ar1.covariance(years[own])
        covariance = shared * (shares[own] @ shares[own].T) + np.diag(noise[own])
        products += columns[own].T @ np.linalg.solve(covariance, columns[own])
    return products[:-1, :-1], products[:-1, -1]


def rough_curves(
    rows: pd.DataFrame, bases: Bases, precision: np.ndarray, information: np.ndarray
) -> np.ndarray:
    """Log expected ratios at the rows' totals, over (row, age), given `rough_likelihood`."""
    roots = [
        np.column_stack(
            [
                basis.line() * [_CURVE_LEVEL_SD, _CURVE_SLOPE_SD],
                basis.from_second_differences() * ROUGH["sigma_curve"],
            ]
        )
        for basis in bases.values()
    ]
    prior = np.linalg.inv(linalg.block_diag(*(root @ root.T for root in roots)))
    spline = np.linalg.solve(precision + prior, information + _CURVE_LEVEL * prior.sum(axis=1))
    alone = np.eye(len(MODELLED_AGES))[:, None].repeat(len(rows), axis=1)
    return np.column_stack([weighted_basis(rows, bases, age) @ spline for age in alone])


def rough_squared_levels(rows: pd.DataFrame, curves: np.ndarray) -> pd.DataFrame:
    """By place and age, the square of a level that would alone explain how far the place's rows
    lie from the `curves`, as far as that is beyond two standard errors, plus a little."""
    shares = age_shares(rows)
    table = rows[["place", "age"]].assign(
        residual=rows["log_ratio"] - (shares * curves).sum(axis=1),
        precision=1 / rows["rough_variance"],
        **dict(zip(MODELLED_AGES, shares.T, strict=True)),
    )
    groups = table.groupby(["place", "age"])
    clear = groups["residual"].median() ** 2 - 4 * _MEDIAN_VARIANCE / groups["precision"].sum()
    share = groups[list(MODELLED_AGES)].mean()
    squares = (share.clip(lower=0.2) ** -2).where(share > 0, 0).mul(clear.clip(lower=0), axis=0)
    return squares.groupby("place").sum() + _LEAST_LEVEL**2
