"""The data of stan/mortality/ratios.stan.

Part of it rests on rough values of the hyperparameters. That part only chooses the coordinates in
which the sampler moves: the posterior is the same whatever they are.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from srbmodel.inference.ar1 import Ar1
from srbmodel.inference.priors import Priors
from srbmodel.inference.series import SeriesLayout
from srbmodel.models.mortality import levels
from srbmodel.models.mortality.cohort import MODELLED_AGES, through_both_ages
from srbmodel.models.mortality.design import state_cells, totals_in
from srbmodel.models.mortality.splines import SplineBasis
from srbmodel.models.mortality.stan_data import RatiosData, SplineData, StateData, Under5Data

_ROUGH = {"rho": 0.9, "sigma_eps": 0.025, "sigma_curve": 0.02, "sigma_level": 0.05, "omega": 0.05}
_ROUGH_RATIO_VARIANCE = 0.1**2
_FIRST_GAP = 1000.0
_CELL = ["place", "age", "year"]


@dataclass(frozen=True)
class StanInput:
    """`start` holds rough hyperparameters by name, `others` the program's remaining parameters,
    and `guess` both as Stan takes them. `states` has the place, age and year of each `state`."""

    data: RatiosData
    start: dict[str, float]
    others: dict[str, np.ndarray]
    guess: dict[str, np.ndarray]
    states: pd.DataFrame


def stan_input(rows: pd.DataFrame, bases: Mapping[str, SplineBasis], priors: Priors) -> StanInput:
    """From `model_rows`."""
    groups = pd.Index(priors.parameters["omega"]["error_group"])
    rows = rows.assign(
        error_index=groups.get_indexer(rows["error_group"]) + 1,
        rough_variance=rows["sampling_variance"] + _rough_omega_squared(rows, priors),
    )
    direct, under5 = rows[rows["age"] != "under5"], rows[rows["age"] == "under5"]
    states, state_data = _states(rows, bases)
    placeholders = states.assign(log_ratio=0.0, sampling_variance=0.0, error_index=1)
    filtered = pd.concat([placeholders, direct], ignore_index=True)
    layout = _layout(filtered)
    filtered = filtered.iloc[layout.order]

    data: RatiosData = {
        **priors.stan_data(),
        **layout.stan_data(),
        **_splines(rows, bases),
        "n_errors": len(groups),
        "log_ratio": filtered["log_ratio"].to_numpy(float),
        "sampling_variance": filtered["sampling_variance"].to_numpy(float),
        "error_index": filtered["error_index"].to_numpy(int),
        "row_basis": _basis(filtered, bases),
        "series_age": layout.labels % 2 + 1,
        "highest_level": levels.HIGHEST_LEVEL,
        "n_nodes": len(levels.NODE_WEIGHT),
        "node_variance": levels.NODE_VARIANCE,
        "node_weight": levels.NODE_WEIGHT,
        **state_data,
        "state_row": np.argsort(layout.order)[: len(states)] + 1,
        **_under5(under5, states),
    }
    others = {"raw_difference": np.zeros(data["n_differences"]), "raw_state": np.zeros(len(states))}
    start = _starting_values(rows)
    guess = {"raw": priors.raw(priors.start(start)), **others}
    return StanInput(data, start, others, guess, states[_CELL])


def _layout(rows: pd.DataFrame) -> SeriesLayout:
    """A series for each place and age; those at ages 1-4 have odd labels."""
    labels = 2 * pd.factorize(rows["place"])[0] + (rows["age"] == "child").to_numpy(int)
    return SeriesLayout.of(labels, rows["year"].to_numpy(int))


def _starting_values(rows: pd.DataFrame) -> dict[str, float]:
    """Rough values, with an AR(1) wide enough that no row's likelihood underflows."""
    spread = max(rows["log_ratio"].abs().max() / 10, 2 * _ROUGH["sigma_eps"])
    return _ROUGH | {"rho": float(np.sqrt(1 - (_ROUGH["sigma_eps"] / spread) ** 2))}


def _age_shares(rows: pd.DataFrame) -> np.ndarray:
    """How much of each row's deaths are at age 0 and at ages 1-4, over (row, age)."""
    totals = totals_in(rows)
    of_under5 = totals.infant / through_both_ages(totals.infant, totals.child)
    infant = np.where(rows["age"] == "under5", of_under5, rows["age"] == "infant")
    return np.column_stack([infant, 1 - infant])


def _basis(rows: pd.DataFrame, bases: Mapping[str, SplineBasis]) -> np.ndarray:
    """Log expected ratios from both ages' coefficients; only approximate for under-five rows."""
    by_age = zip(bases.items(), _age_shares(rows).T, strict=True)
    return np.hstack(
        [basis.matrix(rows[age].to_numpy()) * share[:, None] for (age, basis), share in by_age]
    )


def _rough_omega_squared(rows: pd.DataFrame, priors: Priors) -> pd.Series:
    """For each row, the scatter of its error group beyond sampling error and real differences."""
    groups = rows.groupby("error_group")
    scatter = groups["log_ratio"].var(ddof=0) - groups["sampling_variance"].mean()
    squares = (scatter - _ROUGH_RATIO_VARIANCE).clip(lower=_ROUGH["omega"] ** 2)
    for group in squares.index:
        allowed = priors.by_name[f"omega[{group}]"].quantile(np.array([0.01, 0.99]))
        squares[group] = np.clip(squares[group], *allowed**2)
    return rows["error_group"].map(squares).astype(float)


def _splines(rows: pd.DataFrame, bases: Mapping[str, SplineBasis]) -> SplineData:
    """Second differences, rotated so that the data inform each direction separately."""
    precision, information = _rough_likelihood(rows, bases)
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


def _rough_likelihood(
    rows: pd.DataFrame, bases: Mapping[str, SplineBasis]
) -> tuple[np.ndarray, np.ndarray]:
    """Precision and information of the spline coefficients, by generalised least squares."""
    ar1, shares = Ar1(_ROUGH["rho"], _ROUGH["sigma_eps"]), _age_shares(rows)
    columns = np.column_stack([_basis(rows, bases), rows["log_ratio"]])
    years, noise = rows["year"].to_numpy(), rows["rough_variance"].to_numpy()
    products = np.zeros((columns.shape[1],) * 2)
    for own in rows.groupby("place").indices.values():
        shared = _ROUGH["sigma_level"] ** 2 + ar1.covariance(years[own])
        covariance = shared * (shares[own] @ shares[own].T) + np.diag(noise[own])
        products += columns[own].T @ np.linalg.solve(covariance, columns[own])
    return products[:-1, :-1], products[:-1, -1]


def _states(rows: pd.DataFrame, bases: Mapping[str, SplineBasis]) -> tuple[pd.DataFrame, StateData]:
    """The states in the program's order, and how it standardises them."""
    cells = state_cells(rows)
    layout = _layout(cells)
    states = cells.iloc[layout.order].reset_index(drop=True)

    # A state's hint is the weighted mean of its own year's rows. An under-five row hints at the
    # infant state, with the child's share of it as further noise.
    share = np.where(rows["age"] == "under5", _age_shares(rows)[:, 0], 1)
    variance = rows["rough_variance"] + (1 - share) ** 2 * _ROUGH["sigma_level"] ** 2
    columns = np.column_stack([share, rows["log_ratio"], _basis(rows, bases)])
    weighted = pd.DataFrame(columns).mul((share / variance).to_numpy(), axis=0)
    sums = weighted.groupby([rows["place"], rows["age"].replace("under5", "infant"), rows["year"]])
    sums = sums.sum().reindex(pd.MultiIndex.from_frame(states[_CELL]))
    means = sums.div(sums[0], axis=0).fillna(0).to_numpy(float)
    return states, {
        "n_states": len(states),
        "n_state_steps": len(layout.step_width),
        "state_step_width": layout.step_width,
        "rough_level_variance": _ROUGH["sigma_level"] ** 2,
        "state_gap": np.where(layout.gap > 0, layout.gap, _FIRST_GAP),
        "state_hint": means[:, 1].copy(),
        "state_hint_basis": means[:, 2:].copy(),
        "state_hint_precision": sums[0].fillna(0).to_numpy(float),
    }


def _under5(rows: pd.DataFrame, states: pd.DataFrame) -> Under5Data:
    cells = pd.MultiIndex.from_frame(states[_CELL])
    totals = totals_in(rows)
    infant, child = (
        cells.get_indexer(pd.MultiIndex.from_frame(rows.assign(age=age)[_CELL]))
        for age in MODELLED_AGES
    )
    return {
        "n_under5": len(rows),
        "under5_log_ratio": rows["log_ratio"].to_numpy(),
        "under5_sampling_variance": rows["sampling_variance"].to_numpy(),
        "under5_error_index": rows["error_index"].to_numpy(int),
        "under5_infant_total": totals.infant,
        "under5_child_total": totals.child,
        "under5_male_share": totals.male_share,
        "under5_infant_state": infant + 1,
        "under5_child_state": child + 1,
    }
