"""The data of stan/mortality/ratios.stan, which explains them.

Part of them rests on a pilot: least squares at rough hyperparameters. It chooses the coordinates in
which the sampler moves, the tangents of the under-five rows, how widely the filter of pairs starts,
and which rows get the variance of their error as a parameter.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, special

from srbmodel.inference.ar1 import SeriesLayout
from srbmodel.inference.engine import Arrays, StanData
from srbmodel.inference.priors import Prior, Priors
from srbmodel.inference.summaries import SAMPLE
from srbmodel.models.mortality.cohort import MODELLED_AGES, through_both_ages
from srbmodel.models.mortality.curves import Bases
from srbmodel.models.mortality.filter import DEGREES_OF_FREEDOM, HIGHEST_LEVEL
from srbmodel.models.mortality.state_space import (
    AS_PUBLISHED,
    Errors,
    Tangent,
    totals_in,
    with_source_parameters,
)

ROUGH = {"rho": 0.9, "sigma_eps": 0.025, "sigma_curve": 0.02, "sigma_level": 0.05, "omega": 0.05}
_RATIO_VARIANCE = 0.1**2
_CURVE_LEVEL, _CURVE_LEVEL_SD, _CURVE_SLOPE_SD = 0.15, 0.1, 0.03
_LEAST_LEVEL = 0.025
# A median of normal values has this much more variance than their mean.
_MEDIAN_VARIANCE = np.pi / 2
_NO_INFORMATION = 1e8
# The filter of pairs starts a level with this many squared scales of variance, and its own square.
_START_WIDTH = 9.0
_CURVE_WIDTH = 2.0

# The levels' t as a mixture of normals, by the trapezoid rule over the log of its precision. The
# mixture's density is within 0.01% of the t's, out to 40 scales from zero.
_LOG_PRECISION = np.arange(2.2, -11.6, -0.65)
_DENSITY = np.exp(DEGREES_OF_FREEDOM / 2 * (_LOG_PRECISION - np.exp(_LOG_PRECISION)))
NODE_VARIANCE, NODE_WEIGHT = np.exp(-_LOG_PRECISION), _DENSITY / _DENSITY.sum()

# Errors in the log likelihood. Of the slight ones only the worst are worth a parameter.
_SLIGHT, _GRAVE, _MOST_SLIGHT = 0.02, 0.5, 24
_REWEIGHTINGS = 6
_POSITIONS = np.arange(3.5, -14, -0.7)[:, None]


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
        # The AR(1) starts so wide that no row's likelihood underflows.
        spread = max(rows["log_ratio"].abs().max() / 10, 2 * ROUGH["sigma_eps"])
        start = ROUGH | {"rho": float(np.sqrt(1 - (ROUGH["sigma_eps"] / spread) ** 2))}
        return cls(data, start, others, {"raw": priors.raw(priors.start(start)), **others})


def stan_input(
    rows: pd.DataFrame, bases: Bases, priors: Priors, guesses: xr.Dataset | None = None
) -> StanInput:
    """From `model_rows`. Without rough draws of the hyperparameters, no row is an outlier."""
    if guesses is None:
        pilot = Pilot.guessed(rows, priors)
    else:
        pilot = Pilot.at(rows, guesses.median(SAMPLE, keepdims=True))
    likelihood = pilot.spline_likelihood(bases)
    curves, curves_variance = pilot.curves(bases, likelihood)
    squared_levels = pilot.squared_levels(curves, curves_variance)
    distance = np.nan if guesses is None else _outliers(rows, curves, squared_levels, guesses)
    rows = pilot.rows.assign(outlier_distance=distance)

    joint = rows[(rows["age"] == "under5") | (rows[["drift", "bias"]] > 0).any(axis="columns")]
    joins = joint.loc[joint.groupby("place")["year"].idxmin()]
    joined_in = rows["place"].map(joins.set_index("place")["year"]).astype(float)
    paired = rows.index.isin(joint.index) | (rows["year"] > joined_in).to_numpy()

    # A row that says nothing brings each series of a pair to the year in which they join.
    blank = joins.assign(sampling_variance=_NO_INFORMATION, rough_se=False)
    blanks = [blank.assign(age=age) for age in MODELLED_AGES]
    apart = pd.concat([rows[~paired], *blanks], ignore_index=True)
    layout = series_layout(apart)
    ordered = apart.iloc[layout.order]
    series = pd.MultiIndex.from_frame(ordered[["place", "age"]][: len(layout.labels)])
    priors = with_fixed_source_errors(priors)
    data = {
        **shared_data(apart, layout, bases, priors, likelihood),
        **_pair_data(rows[paired], curves[paired], bases, priors, series, squared_levels),
        "error_at": _error_positions(ordered, priors),
    }
    others = {
        "raw_difference": np.zeros(sum(basis.size - 2 for basis in bases.values())),
        "raw_precision": np.zeros(rows["outlier_distance"].count()),
    }
    return StanInput.of(data, rows, priors, others)


def with_fixed_source_errors(priors: Priors) -> Priors:
    """The published model's priors too, with all that the program asks for."""
    if "sigma_source" in priors.parameters:
        return priors
    fixed = {name: Prior(0, 1, value=value) for name, value in AS_PUBLISHED.items()}
    return replace(
        priors,
        parameters={**priors.parameters, **{name: {} for name in fixed}},
        by_name={**priors.by_name, **fixed},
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
) -> StanData:
    """What exact.stan takes too, given the rows that are filtered one age at a time."""
    rows = rows.iloc[layout.order]
    return {
        **priors.stan_data(),
        **layout.stan_data(),
        **_spline_data(bases, *likelihood),
        "log_ratio": rows["log_ratio"].to_numpy(float),
        "sampling_variance": rows["sampling_variance"].to_numpy(float),
        "row_basis": weighted_basis(rows, bases, age_shares(rows)),
        "series_age": layout.labels % 2 + 1,
        "highest_level": HIGHEST_LEVEL,
        "n_nodes": len(NODE_WEIGHT),
        "node_variance": NODE_VARIANCE,
        "node_weight": NODE_WEIGHT,
    }


def _spline_data(bases: Bases, precision: np.ndarray, information: np.ndarray) -> StanData:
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


def _pair_data(
    rows: pd.DataFrame,
    curves: np.ndarray,
    bases: Bases,
    priors: Priors,
    series: pd.MultiIndex,
    squared_levels: pd.DataFrame,
) -> StanData:
    layout = SeriesLayout.of(rows["place"].to_numpy(), rows["year"].to_numpy(int))
    rows, places = rows.iloc[layout.order], layout.labels
    tangent = Tangent.at(rows, curves[layout.order])
    is_outlier = rows["outlier_distance"].notna().to_numpy()
    single = np.flatnonzero(~series.get_level_values("place").isin(places))
    by_age = {}
    for age, weight in zip(MODELLED_AGES, tangent.weights.T, strict=True):
        by_age[f"{age}_weight"] = weight.copy()
        by_age[f"{age}_series"] = series.get_indexer([(place, age) for place in places]) + 1
        by_age[f"{age}_squared_level"] = squared_levels.loc[places, age].to_numpy(float)
    return by_age | {
        "n_single": len(single),
        "n_pairs": len(places),
        "start_width": _START_WIDTH,
        "single_series": single + 1,
        "n_pair_rows": len(rows),
        "n_pair_steps": len(layout.step_width),
        "pair_step_width": layout.step_width,
        "pair_gap": layout.gap,
        "pair_value": rows["log_ratio"].to_numpy(float) - tangent.height,
        "pair_basis": weighted_basis(rows, bases, tangent.weights),
        "pair_sampling_variance": rows["sampling_variance"].to_numpy(float),
        "pair_error_at": _error_positions(rows, priors),
        "is_student": ((rows["age"] == "under5") & ~is_outlier).to_numpy(float),
        "has_drift": (rows["drift"] > 0).to_numpy(float),
        "has_bias": (rows["bias"] > 0).to_numpy(float),
        "source_at": _positions(priors, "sigma_source", rows["source"]),
        "level_gap_squared": rows["level_gap"].to_numpy(float) ** 2,
        "n_outliers": int(is_outlier.sum()),
        "outlier_row": np.flatnonzero(is_outlier) + 1,
        "outlier_distance": rows["outlier_distance"].to_numpy(float)[is_outlier],
    }


def _error_positions(rows: pd.DataFrame, priors: Priors) -> np.ndarray:
    zero, one = len(priors.by_name) + np.array([1, 2])
    return np.array(
        [
            np.where(rows["rough_se"], priors.index("se_factor"), one),
            _positions(priors, "omega", rows["error_group"]),
            np.where(rows["source"] == "VR", priors.index("omega_register"), zero),
        ]
    )


def _positions(priors: Priors, family: str, labels: pd.Series) -> np.ndarray:
    """Of each label's parameter in the program's `squares`, or else of the 0 that follows them."""
    known = [label for labels in priors.parameters[family].values() for label in labels]
    at = dict(zip(known, np.atleast_1d(priors.index(family)), strict=False))
    return np.array([at.get(label, len(priors.by_name) + 1) for label in labels], int)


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


@dataclass(frozen=True)
class Pilot:
    """The model with normal errors and levels, at one value of the hyperparameters.

    `rows` have the `variance` of their own error, and the sizes of their `drift` and `bias`.
    """

    rows: pd.DataFrame
    values: dict[str, np.ndarray]

    @classmethod
    def at(cls, rows: pd.DataFrame, draw: xr.Dataset) -> "Pilot":
        """For `model_rows`, and one chain of one draw."""
        errors = Errors.of(draw, [], np.random.default_rng(0))
        drift, bias = errors.lasting(rows)[..., 0]
        rows = rows.assign(variance=errors.scale_squared(rows)[:, 0], drift=drift, bias=bias)
        draw = with_source_parameters(draw).squeeze(SAMPLE)
        return cls(rows, {str(name): values.values for name, values in draw.items()})

    @classmethod
    def guessed(cls, rows: pd.DataFrame, priors: Priors) -> "Pilot":
        """Before any fit. An omega is its group's scatter beyond sampling and real differences."""
        draw = priors.label(priors.start(ROUGH)[None, None])
        groups = rows.groupby("error_group")
        scatter = groups["log_ratio"].var(ddof=0) - groups["sampling_variance"].mean()
        for group, square in (scatter - _RATIO_VARIANCE).clip(lower=ROUGH["omega"] ** 2).items():
            allowed = priors.by_name[f"omega[{group}]"].quantile(np.array([0.01, 0.99]))
            draw["omega"].loc[{"error_group": group}] = np.clip(np.sqrt(square), *allowed)
        return cls.at(rows, draw)

    def state_covariances(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each place's rows, and the covariance that all states but the levels give them."""
        rho, sigma_eps, rho_drift = (
            self.values[name] for name in ("rho", "sigma_eps", "rho_drift")
        )
        years, drift, bias = (self.rows[name].to_numpy() for name in ("year", "drift", "bias"))
        shares = age_shares(self.rows)
        for at in self.rows.groupby("place").indices.values():
            lag = np.abs(years[at, None] - years[at])
            paths = sigma_eps**2 / (1 - rho**2) * rho**lag * (shares[at] @ shares[at].T)
            lasting = np.outer(drift[at], drift[at]) * rho_drift**lag + np.outer(bias[at], bias[at])
            yield at, paths + lasting

    def spline_likelihood(self, bases: Bases) -> tuple[np.ndarray, np.ndarray]:
        """The precision of the spline coefficients, and the information on them."""
        shares, noise = age_shares(self.rows), self.rows["variance"].to_numpy()
        columns = np.column_stack(
            [weighted_basis(self.rows, bases, shares), self.rows["log_ratio"]]
        )
        products = np.zeros((columns.shape[1],) * 2)
        for at, states in self.state_covariances():
            levels = (shares[at] * self.values["sigma_level"] ** 2) @ shares[at].T
            weighted = np.linalg.solve(states + levels + np.diag(noise[at]), columns[at])
            products += columns[at].T @ weighted
        return products[:-1, :-1], products[:-1, -1]

    def curves(
        self, bases: Bases, likelihood: tuple[np.ndarray, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Log expected ratios at the rows' totals, and their variances, over (row, age)."""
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
        precision, information = likelihood
        covariance = np.linalg.inv(precision + prior)
        spline = covariance @ (information + _CURVE_LEVEL * prior.sum(axis=1))
        alone = np.eye(len(MODELLED_AGES))[:, None].repeat(len(self.rows), axis=1)
        basis = np.stack([weighted_basis(self.rows, bases, age) for age in alone], axis=1)
        return basis @ spline, (basis @ covariance * basis).sum(axis=-1)

    def squared_levels(self, curves: np.ndarray, variance: np.ndarray) -> pd.DataFrame:
        """By place and age, the square of a level that would alone explain how far the place's rows
        lie from the `curves`, as far as that is beyond two standard errors, plus a little.

        Where few places inform a curve, it may lie far from the pilot's, and the level with it.
        """
        shares = age_shares(self.rows)
        table = self.rows[["place", "age"]].assign(
            residual=self.rows["log_ratio"] - (shares * curves).sum(axis=1),
            precision=1 / self.rows["variance"],
            **dict(zip(MODELLED_AGES, shares.T, strict=True)),
        )
        groups = table.groupby(["place", "age"])
        clear = groups["residual"].median() ** 2 - 4 * _MEDIAN_VARIANCE / groups["precision"].sum()
        share = groups[list(MODELLED_AGES)].mean()
        squares = (share.clip(lower=0.2) ** -2).where(share > 0, 0).mul(clear.clip(lower=0), axis=0)
        unsure = pd.DataFrame(variance, table["place"], list(MODELLED_AGES)).groupby("place").mean()
        return squares.groupby("place").sum() + _CURVE_WIDTH * unsure + _LEAST_LEVEL**2


def _outliers(
    rows: pd.DataFrame, curves: np.ndarray, squared_levels: pd.DataFrame, guesses: xr.Dataset
) -> pd.Series:
    """The under-five rows that the filter of pairs would get wrong, and how far out each lies.

    The filter judges a row by the rows before it. An outlier at the start of a series is taken at
    its word, and the good rows after it are then doubted. Which rows are chosen changes only how
    closely the filter follows the model.
    """
    shares, under5 = age_shares(rows), (rows["age"] == "under5").to_numpy()
    residual = rows["log_ratio"].to_numpy() - (shares * curves).sum(axis=1)
    extra_width, found = squared_levels.loc[rows["place"]].to_numpy(), np.zeros((2, len(rows)))
    for draw in range(guesses.sizes["draw"]):
        pilot = Pilot.at(rows, guesses.isel(draw=[draw]))
        scale_squared = pilot.rows["variance"].to_numpy()
        for at, states in pilot.state_covariances():
            if under5[at].any():
                found[:, at] += _filter_errors(
                    residual[at],
                    shares=shares[at],
                    states=states,
                    level_scale_squared=pilot.values["sigma_level"] ** 2,
                    extra_width=extra_width[at[0]],
                    scale_squared=scale_squared[at],
                    under5=under5[at],
                    nu=float(pilot.values["nu"]),
                )
    error, distance = found / guesses.sizes["draw"]
    is_worst = error >= np.sort(error)[-_MOST_SLIGHT:][0]
    chosen = under5 & ((error > _GRAVE) | (is_worst & (error > _SLIGHT)))
    return pd.Series(distance, rows.index)[chosen]


def _filter_errors(
    residual: np.ndarray,
    *,
    shares: np.ndarray,
    states: np.ndarray,
    level_scale_squared: np.ndarray,
    extra_width: np.ndarray,
    scale_squared: np.ndarray,
    under5: np.ndarray,
    nu: float,
) -> np.ndarray:
    """The size of the filter's error at each of a place's rows, and the row's smoothed distance.

    In effect the filter puts a normal curve in place of a row's t density. The error is how the two
    differ where all the other rows put the true ratio.
    """
    noise, level_variance = scale_squared, level_scale_squared
    for _ in range(_REWEIGHTINGS):
        inverse = np.linalg.inv(states + (shares * level_variance) @ shares.T + np.diag(noise))
        pull, precision = inverse @ residual, inverse.diagonal()
        distance, others_variance = noise * pull, np.maximum(1 / precision - noise, 1e-12)
        noise = np.where(under5, (nu * scale_squared + distance**2) / (nu + 1), scale_squared)
        level = level_variance * (pull @ shares)
        level_variance = (DEGREES_OF_FREEDOM * level_scale_squared + level**2) / DEGREES_OF_FREEDOM
    miss = pull / precision
    right = _student_moments(miss, others_variance, scale_squared, nu)[0]

    start = _START_WIDTH * level_scale_squared + extra_width
    root = np.linalg.cholesky(states + (shares * start) @ shares.T + np.diag(noise))
    surprise = root.diagonal() * np.linalg.solve(root, residual)
    variance = np.maximum(root.diagonal() ** 2 - noise, 1e-12)
    height, slope, shrink = _student_moments(surprise, variance, scale_squared, nu)
    # The row moves the predicted mean by `slope * variance`, and leaves the variance `after`.
    after = variance * (1 - shrink * variance)
    gap, curvature, tilt = surprise - miss, 1 / after - 1 / variance, slope * variance / after
    spread = np.maximum(1 + curvature * others_variance, 0.05)
    taken = (
        height
        + (np.log(variance / (after * spread)) - tilt * slope * variance) / 2
        + (2 * tilt * gap - curvature * gap**2 + tilt**2 * others_variance) / (2 * spread)
    )
    return np.array([np.abs(taken - right) * under5, distance])


def _student_moments(
    value: np.ndarray, variance: np.ndarray, scale_squared: np.ndarray, nu: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log density of a normal plus a t, up to a constant, and minus its two derivatives."""
    log_precision = _POSITIONS * np.sqrt(2 / nu)
    precision = 1 / (variance + scale_squared * np.exp(-log_precision))
    terms = nu * (log_precision - np.exp(log_precision)) + np.log(precision) - precision * value**2
    height = special.logsumexp(terms / 2, axis=0)
    weight = np.exp(terms / 2 - height)
    mean = (weight * precision).sum(axis=0)
    return height, mean * value, mean - value**2 * (weight * (precision - mean) ** 2).sum(axis=0)
