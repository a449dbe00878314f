"""The log density of stan/mortality/ratios.stan and its gradient, several times as fast as in Stan.

That program explains the model, and tests hold the two equal. Here each place is filtered in one
pass, and a second pass runs backwards through the same steps for the derivatives. `by_x` is the
derivative of the log density by `x`.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numba.extending import register_jitable
from scipy import special

from srbmodel.inference.compiled import compiled
from srbmodel.inference.engine import Arrays, StanData
from srbmodel.inference.stanli_engine import LogDensity
from srbmodel.models.mortality.filter import DEGREES_OF_FREEDOM
from srbmodel.models.mortality.stan_input import NODE_WEIGHT

# The states are both ages' levels, their deviations, the register's drift and the surveys' bias.
_STATES, _DRIFT, _BIAS = 6, 4, 5
# As in `student_nodes` of stan/functions/pairs.stan.
_POSITION = np.array([1.597, 0.414, -0.821, -2.202, -3.78, -5.629, -7.921])
_WIDTH = np.array([1, 0.962, 1.054, 1.194, 1.377, 1.643, 2.179])
_NODES, _MOST_NODES = len(_POSITION), len(NODE_WEIGHT)
_IMAGINARY_STEP = 1e-20
# A lone series' level is integrated exactly from any start that is not very narrow.
_LONE_START = 0.1**2


# Steps make no arrays and have no entry for Python, and records fix their shapes. The code
# compiles much sooner for it.
_step = register_jitable(fastmath=True, error_model="numpy", _nrt=False)
_ROW = np.dtype(
    [
        ("weights", float, 4),  # of both ages, and whether there is a drift or a bias
        ("gaps", int, 3),  # the years since each deviation and the drift were last seen
        ("square_at", int, 5),  # in `squares`: its three errors and its two lasting ones
        ("outlier", int),  # its number among the outliers, or -1
        *((name, float) for name in ("outlier_distance", "sampling_variance", "level_gap_squared")),
        ("is_student", bool),
    ],
    align=True,
)
# A series that is never paired counts as a place. `nodes` are the variances and weights of the
# normals in each level's prior.
_PLACE = np.dtype(
    [
        *((name, int) for name in ("first", "last", "is_pair")),
        *((name, int, 2) for name in ("scale_at", "node_count")),
        *((name, float) for name in ("start_width", "highest")),
        ("squared_level", float, 2),
        ("nodes", float, (2, _MOST_NODES, 2)),
    ]
)
# What the filter met at a row. Covariances are less the stationary ones.
_MET = np.dtype(
    [
        ("covariance", float, (_STATES, _STATES)),
        *((name, float, _STATES) for name in ("mean", "with_row")),
        *((name, float) for name in ("surprise", "pull", "shrink", "usual", "noise", "lasting_sd")),
        *((name, float, _NODES) for name in ("node_precision", "node_share")),
        *((name, float) for name in ("tail_share", "tail_distance")),
    ]
)
# Where a place's filter stands. For `nodes` and `slopes`, see `_levels`.
_FILTER = np.dtype(
    [
        *((name, float, (_STATES, _STATES)) for name in ("covariance", "by_covariance")),
        *((name, float, _STATES) for name in ("mean", "stationary", "by_mean", "by_stationary")),
        ("by_with_row", float, _STATES),
        ("nodes", float, (2, _MOST_NODES, 4)),
        ("slopes", float, (2, _MOST_NODES, 2, 5)),
        ("by_level", float, (2, 5)),
    ]
)
_RHO, _SIGMA_EPS, _RHO_DRIFT, _NU, _SIGMA_LEVEL = range(5)
Record = Any


class Density(LogDensity):
    """For the program's data, as a function of its parameters in one vector. It needs no Stan."""

    def __init__(self, data: StanData) -> None:
        given = self.given = {name: np.asarray(values) for name, values in data.items()}
        self.places, self.rows, order = _layout(given)
        self.gaps = np.arange(self.rows["gaps"].max() + 1)[:, None]
        self.longest = (self.places["last"] - self.places["first"]).max()
        self.value = np.r_[given["log_ratio"], given["pair_value"]][order]
        self.basis = np.vstack([given["row_basis"], given["pair_basis"]])[order]
        self.at = {name[3:]: at - 1 for name, at in given.items() if name.startswith("at_")}
        self.at["trend"] = np.r_[self.at["curve_level"], self.at["curve_slope"]]
        self.at["filter"] = np.r_[
            *(self.at[name] for name in ("rho", "sigma_eps", "rho_drift", "nu", "sigma_level"))
        ]
        first, second = np.cumsum([given["n_free"], given["n_differences"]])
        self.parts = {
            "raw": np.s_[:first],
            "raw_difference": np.s_[first:second],
            "raw_precision": np.s_[second:],
        }

    def unconstrain(self, position: Arrays) -> np.ndarray:
        return np.concatenate([position[name] for name in self.parts])

    def constrain(self, point: np.ndarray, like: Iterable[str]) -> Arrays:
        """These of the parameters, `free` and `spline`."""
        found = self._transformed(point)
        return {name: found[name] for name in like}

    def _transformed(self, point: np.ndarray) -> Arrays:
        given, found = self.given, {name: point[part] for name, part in self.parts.items()}
        softplus = np.logaddexp(0, found["raw"])
        lower, upper = given["prior_lower"], given["prior_upper"]
        free = lower - (upper - lower) * np.expm1(-given["prior_slope"] * softplus)
        hyper = np.concatenate([free, given["fixed_value"], [0, 1]])
        sigma, trend = hyper[self.at["sigma_curve"]], hyper[self.at["trend"]]
        shrinkage = 1 / (1 + sigma**2 * given["difference_precision"])
        information = given["difference_information"] - given["difference_overlap"] @ trend
        second = sigma * shrinkage * information + np.sqrt(shrinkage) * found["raw_difference"]
        spline = given["trend_basis"] @ trend + sigma * (given["difference_basis"] @ second)
        between = {"softplus": softplus, "shrinkage": shrinkage, "information": information}
        return found | between | {"free": free, "hyper": hyper, "second": second, "spline": spline}

    @np.errstate(all="ignore")
    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density up to a constant, and its gradient; -inf where it is undefined."""
        found = self._transformed(point)
        hyper, gradient = found["hyper"], np.zeros_like(point)
        residual, chosen = self.value - self.basis @ found["spline"], hyper[self.at["filter"]]
        values = residual, hyper**2, chosen, found["raw_precision"]
        derivatives = tuple(np.zeros(len(part)) for part in values)
        total = _log_likelihood(
            self.places,
            self.rows,
            _student_table(chosen[_NU]),
            chosen[[_RHO, _RHO_DRIFT]] ** self.gaps,
            values,
            derivatives,
            np.zeros(len(self.places), _FILTER),
            np.empty(self.longest, _MET),
        )
        by_residual, by_squares, by_filter, by_precision = derivatives
        by_hyper = 2 * hyper * by_squares
        by_hyper[self.at["filter"]] += by_filter
        gradient[self.parts["raw_precision"]] = by_precision
        total += self._outliers_constant(hyper, by_hyper)
        total += self._curves(found, -by_residual @ self.basis, by_hyper, gradient)
        total += self._priors(found, by_hyper, gradient)
        if np.isfinite(total + gradient.sum()):
            return float(total), gradient
        return -np.inf, np.zeros_like(point)

    def _outliers_constant(self, hyper: np.ndarray, by_hyper: np.ndarray) -> float:
        """What the density of their precisions has beside the precisions themselves."""
        half, count = hyper[self.at["nu"]] / 2, self.given["n_outliers"]
        slope = np.log(half) + 1 - special.digamma(half) - 1 / (2 * half + 1)
        by_hyper[self.at["nu"]] += count * slope / 2
        return float(count * (half * np.log(half) - math.lgamma(half) - np.log1p(2 * half) / 2))

    def _curves(
        self, found: Arrays, by_spline: np.ndarray, by_hyper: np.ndarray, gradient: np.ndarray
    ) -> float:
        """The prior of the second differences. Adds the derivatives through the curves."""
        given, sigma = self.given, found["hyper"][self.at["sigma_curve"]]
        second, shrinkage, information = found["second"], found["shrinkage"], found["information"]
        by_scaled = by_spline @ given["difference_basis"]
        by_second = sigma * by_scaled - second
        by_log_shrinkage = (1 + by_second * (second + sigma * shrinkage * information)) / 2
        shrunk = by_second * shrinkage
        by_hyper[self.at["trend"]] += (
            by_spline @ given["trend_basis"] - sigma * shrunk @ given["difference_overlap"]
        )
        by_hyper[self.at["sigma_curve"]] += (
            by_scaled @ second
            + shrunk @ information
            - 2 * sigma * by_log_shrinkage @ (shrinkage * given["difference_precision"])
        )
        gradient[self.parts["raw_difference"]] = by_second * np.sqrt(shrinkage)
        return float(np.log(shrinkage).sum() - second @ second) / 2

    def _priors(self, found: Arrays, by_hyper: np.ndarray, gradient: np.ndarray) -> float:
        """As stan/functions/priors.stan. Carries the derivatives on to `raw`."""
        given, free, softplus = self.given, found["free"], found["softplus"]
        off, slope = free - given["prior_centre"], given["prior_slope"]
        by_free = by_hyper[: len(free)] - given["prior_precision"] * off
        at, power, rate = given["gamma_index"] - 1, given["gamma_power"], given["gamma_rate"]
        by_free[at] += (2 * rate / free[at] ** 2 - power) / free[at]
        by_softplus = slope * (by_free * (given["prior_upper"] - free) - 1) - 1
        gradient[self.parts["raw"]] = 1 + by_softplus * special.expit(found["raw"])
        jacobian = found["raw"].sum() - (1 + slope) @ softplus
        of_scales = power @ np.log(free[at]) + rate @ free[at] ** -2
        return float(jacobian - of_scales - given["prior_precision"] @ off**2 / 2)


def _student_table(freedom: float) -> np.ndarray:
    """The variances and log weights of a t's normals, then its tail's log height and its reach.

    A second column has their derivatives, which a tiny imaginary step gives exactly.
    """
    nu = freedom + 1j * _IMAGINARY_STEP
    log_precision = (2 / nu) ** 0.5 * _POSITION
    variance = np.exp(-log_precision)
    mass = _WIDTH * np.exp(nu / 2 * (1 + log_precision - 1 / variance))
    height = special.loggamma((nu + 1) / 2) - special.loggamma(nu / 2) + np.log(2 / nu) / 2
    reach = (variance[-1] * (nu + 6) / nu) ** 3
    table = np.concatenate([variance, np.log(mass / mass.sum()), [height, reach]])
    return np.asarray(table.view(float).reshape(-1, 2) / [1, _IMAGINARY_STEP])


def _layout(given: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places, their rows, and where those lie among Stan's rows and then its pairs' rows."""
    series, pair = (
        np.array([at for width in given[name] for at in range(width)], int)
        for name in ("step_width", "pair_step_width")
    )
    n_pairs, singles = int(given["n_pairs"]), given["single_series"] - 1
    place, level = np.zeros((2, len(given["series_age"])), int)
    place[singles] = n_pairs + np.arange(len(singles))
    place[given["infant_series"] - 1] = place[given["child_series"] - 1] = np.arange(n_pairs)
    level[given["child_series"] - 1] = 1
    place = np.r_[place[series], pair]

    rows = np.zeros(len(place), _ROW)
    apart, paired = rows[: len(series)], rows[len(series) :]
    rows["outlier"], rows["square_at"] = -1, given["n_free"] + given["n_fixed"]
    apart["weights"] = np.eye(4)[level[series]]
    apart["gaps"] = given["gaps"][given["gap_index"] - 1, None] * apart["weights"][:, :3]
    apart["square_at"][:, :3] = given["error_at"].T - 1
    weights = ("infant_weight", "child_weight", "has_drift", "has_bias")
    paired["weights"] = np.column_stack([given[name] for name in weights])
    paired["gaps"] = given["pair_gap"][:, None]
    paired["square_at"][:, :4] = np.column_stack([*given["pair_error_at"], given["source_at"]]) - 1
    paired["square_at"][:, 4] = given["at_sigma_incomplete"] - 1
    paired["outlier"][given["outlier_row"] - 1] = np.arange(len(given["outlier_row"]))
    paired["outlier_distance"][given["outlier_row"] - 1] = given["outlier_distance"]
    paired["is_student"] = given["is_student"]
    paired["level_gap_squared"] = given["level_gap_squared"]
    rows["sampling_variance"] = np.r_[given["sampling_variance"], given["pair_sampling_variance"]]

    places, student = np.zeros(n_pairs + len(singles), _PLACE), _student_table(DEGREES_OF_FREEDOM)
    pairs, lone = places[:n_pairs], places[n_pairs:]
    places["last"] = np.bincount(place).cumsum()
    places["first"][1:] = places["last"][:-1]
    places["start_width"], places["highest"] = given["start_width"], given["highest_level"]
    pairs["is_pair"], pairs["node_count"], pairs["scale_at"] = (
        1,
        _NODES,
        _SIGMA_LEVEL + np.arange(2),
    )
    pairs["squared_level"].T[:] = given["infant_squared_level"], given["child_squared_level"]
    pairs["nodes"][:, :, :_NODES] = np.c_[student[:_NODES, 0], np.exp(student[_NODES:-2, 0])]
    # No row sees a lone series' second level, so one normal does for it.
    lone["squared_level"], lone["node_count"] = _LONE_START, (_MOST_NODES, 1)
    lone["scale_at"] = _SIGMA_LEVEL + given["series_age"][singles, None] - 1
    lone["nodes"] = np.c_[given["node_variance"], given["node_weight"]]
    lone["nodes"][:, 1] = 1
    order = np.argsort(place, kind="stable")
    return places, rows[order], order


@compiled(fastmath=True)
def _log_likelihood(
    places: np.ndarray,
    rows: np.ndarray,
    student: np.ndarray,
    decay: np.ndarray,
    values: tuple[np.ndarray, ...],
    derivatives: tuple[np.ndarray, ...],
    filters: np.ndarray,
    met: np.ndarray,
) -> float:
    """Of all rows and the outliers' precisions. Adds to the `derivatives` by its `values`."""
    residual, squares, hyper, raw_precision = values
    by_residual, by_squares, by_hyper, by_raw_precision = derivatives
    rho, nu, total = hyper[_RHO], hyper[_NU], 0.0
    of_paths = hyper[_SIGMA_EPS] ** 2 / (1 - rho**2)
    for number in range(len(places)):
        place, state = places[number], filters[number]
        for i in range(2):
            start = place.start_width * hyper[place.scale_at[i]] ** 2 + place.squared_level[i]
            state.stationary[i], state.stationary[2 + i] = start, of_paths
            state.stationary[_DRIFT + i] = 1.0
        for at in range(place.first, place.last):
            row, step = rows[at], met[at - place.first]
            total += _errors(row, step, squares, nu, raw_precision)
            total += _filter(row, step, state, residual[at], decay, nu, student)
        total += _levels(place, state, hyper, by_hyper)
        for at in range(place.last - 1, place.first - 1, -1):
            row, step = rows[at], met[at - place.first]
            by_residual[at], by_noise, by_sd = _unfilter(
                row, step, state, decay, hyper, student, by_hyper
            )
            by_hyper[_NU] += _errors_backwards(
                row, step, by_noise, by_sd, nu, raw_precision, by_squares, by_raw_precision
            )
        for i in range(2):
            at, by_paths = place.scale_at[i], 2 * state.by_stationary[2 + i] / (1 - rho**2)
            by_hyper[at] += 2 * place.start_width * hyper[at] * state.by_stationary[i]
            by_hyper[_RHO] += by_paths * of_paths * rho
            by_hyper[_SIGMA_EPS] += by_paths * hyper[_SIGMA_EPS]
    return total


@_step
def _errors(
    row: Record, step: Record, squares: np.ndarray, nu: float, raw_precision: np.ndarray
) -> float:
    """Note the sizes of a row's errors. Returns the log density of an outlier's precision."""
    at = row.square_at
    step.lasting_sd = math.sqrt(squares[at[3]] + squares[at[4]] * row.level_gap_squared + 1e-12)
    step.usual = step.noise = (
        row.sampling_variance * squares[at[0]] + squares[at[1]] + squares[at[2]]
    )
    if row.outlier < 0:
        return 0.0
    precision = (nu + 1) / (nu + row.outlier_distance**2 / step.usual)
    precision *= math.exp(math.sqrt(2 / (nu + 1)) * raw_precision[row.outlier])
    step.noise /= precision
    return nu / 2 * (math.log(precision) - precision)


@_step
def _errors_backwards(
    row: Record,
    step: Record,
    by_noise: float,
    by_lasting_sd: float,
    nu: float,
    raw_precision: np.ndarray,
    by_squares: np.ndarray,
    by_raw_precision: np.ndarray,
) -> float:
    """Returns the derivative by `nu`."""
    at, by_usual, by_nu = row.square_at, by_noise, 0.0
    if row.outlier >= 0:
        precision, far = step.usual / step.noise, row.outlier_distance**2 / step.usual
        by_log_precision = nu / 2 * (1 - precision) - by_noise * step.noise
        width = math.sqrt(2 / (nu + 1))
        by_raw_precision[row.outlier] = by_log_precision * width
        rise = (1 - width * raw_precision[row.outlier] / 2) / (nu + 1) - 1 / (nu + far)
        by_nu = (math.log(precision) - precision) / 2 + by_log_precision * rise
        by_usual = (by_noise * step.noise + by_log_precision * far / (nu + far)) / step.usual
    by_lasting = by_lasting_sd / (2 * step.lasting_sd)
    by_squares[at[0]] += by_usual * row.sampling_variance
    by_squares[at[1]] += by_usual
    by_squares[at[2]] += by_usual
    by_squares[at[3]] += by_lasting
    by_squares[at[4]] += by_lasting * row.level_gap_squared
    return by_nu


@_step
def _filter(
    row: Record,
    step: Record,
    state: Record,
    residual: float,
    decay: np.ndarray,
    nu: float,
    student: np.ndarray,
) -> float:
    """Carry the `state` past a row, and return the row's log density."""
    kept, loading = _kept_and_loading(row, step, decay)
    for i in range(_STATES):
        step.mean[i] = state.mean[i] * kept[i]
        for j in range(i + 1):
            step.covariance[i, j] = state.covariance[i, j] * (kept[i] * kept[j])
    variance, surprise = step.noise, residual
    for i in range(_STATES):
        shared = state.stationary[i] * loading[i]
        for j in range(_STATES):
            shared += step.covariance[_larger_first(i, j)] * loading[j]
        step.with_row[i] = shared
        variance += shared * loading[i]
        surprise -= step.mean[i] * loading[i]
    step.surprise = surprise
    if row.is_student:
        density, pull, shrink = _student(step, variance, nu, student)
    else:
        pull, shrink = surprise / variance, 1 / variance
        density = -(math.log(variance) + surprise * pull) / 2
    step.pull, step.shrink = pull, shrink
    for i in range(_STATES):
        shared = step.with_row[i]
        state.mean[i] = step.mean[i] + pull * shared
        for j in range(i + 1):
            state.covariance[i, j] = step.covariance[i, j] - shrink * shared * step.with_row[j]
    return density


@_step
def _kept_and_loading(
    row: Record, step: Record, decay: np.ndarray
) -> tuple[tuple[float, ...], ...]:
    """How much of each state is left since the last row, and how much of it this row sees."""
    gaps, weights, size = row.gaps, row.weights, step.lasting_sd
    infant, child = weights[0], weights[1]
    kept = 1.0, 1.0, decay[gaps[0], 0], decay[gaps[1], 0], decay[gaps[2], 1], 1.0
    return kept, (infant, child, infant, child, weights[2] * size, weights[3] * size)


@_step
def _unfilter(
    row: Record,
    step: Record,
    state: Record,
    decay: np.ndarray,
    hyper: np.ndarray,
    student: np.ndarray,
    by_hyper: np.ndarray,
) -> tuple[float, float, float]:
    """`_filter` backwards. Returns the derivatives by the residual, the noise and `lasting_sd`."""
    kept, loading = _kept_and_loading(row, step, decay)
    with_row, by_with, by = step.with_row, state.by_with_row, state.by_covariance
    pull, shrink, by_pull, by_shrink = step.pull, step.shrink, 0.0, 0.0
    for i in range(_STATES):
        shared = 0.0
        for j in range(_STATES):
            shared += by[_larger_first(i, j)] * with_row[j]
        by_pull += state.by_mean[i] * with_row[i]
        by_shrink -= shared * with_row[i]
        by_with[i] = pull * state.by_mean[i] - 2 * shrink * shared
    if row.is_student:
        by_variance, by_surprise, by_noise, by_nu = _student_backwards(
            step, hyper[_NU], student, by_pull, by_shrink
        )
        by_hyper[_NU] += by_nu
    else:
        by_variance = (pull**2 - shrink) / 2 - shrink * (by_pull * pull + by_shrink * shrink)
        by_surprise, by_noise = by_pull * shrink - pull, 0.0

    for i in range(_STATES):
        by_with[i] += by_variance * loading[i]
        state.by_stationary[i] += by_with[i] * loading[i]
        state.by_mean[i] -= by_surprise * loading[i]
    for i in range(_STATES):
        for j in range(i + 1):
            by[i, j] += (by_with[i] * loading[j] + by_with[j] * loading[i]) / 2
    by_lasting_sd = 0.0
    for i in range(_DRIFT, _STATES):
        by_loading = by_variance * with_row[i] - by_surprise * step.mean[i] + by_with[i]
        for j in range(_STATES):
            by_loading += step.covariance[_larger_first(i, j)] * by_with[j]
        by_lasting_sd += by_loading * row.weights[i - 2]
    for i in range(2, _BIAS):
        by_log_kept, at = state.by_mean[i] * step.mean[i], _RHO if i < _DRIFT else _RHO_DRIFT
        for j in range(_STATES):
            by_log_kept += 2 * by[_larger_first(i, j)] * step.covariance[_larger_first(i, j)]
        by_hyper[at] += row.gaps[i - 2] * by_log_kept / hyper[at]
    for i in range(_STATES):
        state.by_mean[i] *= kept[i]
        for j in range(i + 1):
            by[i, j] *= kept[i] * kept[j]
    return by_surprise, by_noise + by_variance, by_lasting_sd


@_step
def _larger_first(i: int, j: int) -> tuple[int, int]:
    """Only the lower half of a symmetric matrix is kept."""
    return (i, j) if j <= i else (j, i)


@_step
def _student(
    step: Record, variance: float, nu: float, student: np.ndarray
) -> tuple[float, float, float]:
    """A t row's log density, and minus its first two derivatives by the surprise."""
    squared, mean, square = step.surprise**2, 0.0, 0.0
    far = squared / (nu * step.noise)
    step.tail_distance = math.log(1 + far)
    tail = math.exp(student[-2, 0] - (nu + 1) / 2 * step.tail_distance) / math.sqrt(step.noise)
    total = tail = tail * far**3 / (far**3 + student[-1, 0])
    for node in range(_NODES):
        precision = 1 / (variance + step.noise * (student[node, 0] - 1))
        part = math.sqrt(precision) * math.exp(student[_NODES + node, 0] - precision * squared / 2)
        step.node_precision[node], step.node_share[node] = precision, part
        total, mean, square = total + part, mean + part * precision, square + part * precision**2
    for node in range(_NODES):
        step.node_share[node] /= total
    step.tail_share, mean, square = tail / total, mean / total, square / total
    return math.log(total), mean * step.surprise, mean + squared * (mean**2 - square)


@_step
def _student_backwards(
    step: Record, nu: float, student: np.ndarray, by_pull: float, by_shrink: float
) -> tuple[float, float, float, float]:
    """The derivatives by the row's variance, its surprise, its noise and `nu`."""
    surprise, noise, mean, square, by_variance = step.surprise, step.noise, 0.0, 0.0, 0.0
    for node in range(_NODES):
        mean += step.node_share[node] * step.node_precision[node]
        square += step.node_share[node] * step.node_precision[node] ** 2
    by_mean = by_pull * surprise + by_shrink * (1 + 2 * mean * surprise**2)
    by_square = -by_shrink * surprise**2
    by_log_total = 1 - by_mean * mean - by_square * square

    far, by_log_tail = surprise**2 / (nu * noise), by_log_total * step.tail_share
    within_reach = student[-1, 0] / (far**3 + student[-1, 0])
    by_log_far = by_log_tail * (3 * within_reach - (nu + 1) / 2 * far / (1 + far))
    by_surprise = by_pull * mean + 2 * by_shrink * surprise * (mean**2 - square)
    by_surprise += 2 * by_log_far / surprise if surprise else 0.0
    by_noise = -(by_log_tail / 2 + by_log_far) / noise
    rise = student[-2, 1] - step.tail_distance / 2 - within_reach * student[-1, 1] / student[-1, 0]
    by_nu = by_log_tail * rise - by_log_far / nu
    for node in range(_NODES):
        precision, share = step.node_precision[node], step.node_share[node]
        by_log_part = share * (by_log_total + precision * (by_mean + by_square * precision))
        by_precision = share * (by_mean + 2 * by_square * precision) - by_log_part * surprise**2 / 2
        by_spread = -precision * (by_precision * precision + by_log_part / 2)
        by_variance += by_spread
        by_surprise -= by_log_part * surprise * precision
        by_noise += by_spread * (student[node, 0] - 1)
        by_nu += by_spread * noise * student[node, 1] + by_log_part * student[_NODES + node, 1]
    return by_variance, by_surprise, by_noise, by_nu


@_step
def _levels(place: Record, state: Record, hyper: np.ndarray, by_hyper: np.ndarray) -> float:
    """As `pair_student_levels`: what the levels' own priors add. Starts the derivatives.

    `nodes` gets each normal's weight and pull, and the derivatives by the log weight and the pull.
    `slopes` gets those two's own by the centre, variance, start, doubt and the log of the scale.
    """
    covariance, start, nodes, by = state.covariance, state.stationary, state.nodes, state.by_level
    unsettled = (2 + covariance[0, 0] / start[0] + covariance[1, 1] / start[1]) / 1.4
    doubt, log_allowed = place.is_pair * unsettled**4 / (1 + unsettled**4), 0.0
    for level in range(2):
        centre, variance = state.mean[level], covariance[level, level] + start[level]
        allowed = by_log_scale = 0.0
        for node in range(place.node_count[level]):
            precision = 1 / (hyper[place.scale_at[level]] ** 2 * place.nodes[level, node, 0])
            share, room = place.nodes[level, node, 1], place.highest * math.sqrt(precision)
            below, edge = _normal(room)
            allowed, by_log_scale = allowed + share * below, by_log_scale + share * edge * room
            slopes = state.slopes[level, node]
            weight, pull = _swap(
                centre, variance, start[level], doubt, precision, place.highest, slopes
            )
            nodes[level, node, 0], nodes[level, node, 1] = share * weight, pull
        log_allowed, by[level, 4] = log_allowed + math.log(allowed), by_log_scale / allowed

    a, b, ab = state.mean[0], state.mean[1], covariance[1, 0]
    total = by_a = by_b = by_ab = 0.0
    for i in range(place.node_count[0]):
        for j in range(place.node_count[1]):
            first, second = nodes[0, i, 1], nodes[1, j, 1]
            both = first * second
            spread = 1 - both * ab**2
            power = (both * a * b * ab - (first * a**2 + second * b**2) / 2) / spread
            part = nodes[0, i, 0] * nodes[1, j, 0] * math.exp(power) / math.sqrt(spread)
            scaled = part / spread
            by_both = scaled * ab * (a * b + (power + 0.5) * ab)
            total += part
            nodes[0, i, 2] += part
            nodes[1, j, 2] += part
            nodes[0, i, 3] += by_both * second - scaled * a**2 / 2
            nodes[1, j, 3] += by_both * first - scaled * b**2 / 2
            by_a += scaled * (both * b * ab - first * a)
            by_b += scaled * (both * a * ab - second * b)
            by_ab += scaled * both * (a * b + (2 * power + 1) * ab)

    for level in range(2):
        for node in range(place.node_count[level]):
            by_weight, by_pull = nodes[level, node, 2] / total, nodes[level, node, 3] / total
            for k in range(5):
                by[level, k] += by_weight * state.slopes[level, node, 0, k]
                by[level, k] += by_pull * state.slopes[level, node, 1, k]
    state.by_mean[0], state.by_mean[1] = by_a / total + by[0, 0], by_b / total + by[1, 0]
    state.by_covariance[1, 0] = by_ab / (2 * total)
    by_unsettled = (by[0, 3] + by[1, 3]) * 4 * doubt * (1 - doubt) / (1.4 * unsettled)
    for level in range(2):
        state.by_covariance[level, level] = by[level, 1] + by_unsettled / start[level]
        through_doubt = by_unsettled * covariance[level, level] / start[level] ** 2
        state.by_stationary[level] = by[level, 1] + by[level, 2] - through_doubt
        by_hyper[place.scale_at[level]] += by[level, 4] / hyper[place.scale_at[level]]
    return math.log(total) - log_allowed


@_step
def _swap(
    centre: float,
    variance: float,
    start: float,
    doubt: float,
    precision: float,
    highest: float,
    slopes: np.ndarray,
) -> tuple[float, float]:
    """As `level_swap` for one normal: its weight and pull. Fills in the `slopes` of `_levels`."""
    narrower = start * precision
    wider = math.exp(-narrower) / start
    removed = doubt * wider
    added = precision - 1 / start + removed
    shrinkage = 1 / (1 + added * variance)
    mean, spread = centre * shrinkage, variance * shrinkage
    far, unsure = removed * mean**2, removed * spread
    room = (highest - mean) / math.sqrt(spread)
    below, edge = _normal(room)
    weight = math.sqrt(narrower * shrinkage) * math.exp((far + unsure * (1 + far + unsure / 2)) / 2)

    for by_pull in range(2):
        by_weight = 1 - by_pull
        by_far, by_unsure = by_weight * (1 + unsure) / 2, by_weight * (1 + far + unsure) / 2
        by_room = by_weight * edge / below if below else 0.0
        by_mean = 2 * by_far * removed * mean - by_room / math.sqrt(spread)
        by_spread = by_unsure * removed - by_room * room / (2 * spread)
        by_log_shrinkage = by_weight / 2 + by_mean * mean + by_spread * spread
        by_log_shrinkage += by_pull * added * shrinkage
        by_added = by_pull * shrinkage - by_log_shrinkage * spread
        by_removed = by_far * mean**2 + by_unsure * spread + by_added
        by_log_narrower = by_weight / 2 - by_removed * removed * narrower
        slopes[by_pull, 0] = by_mean * shrinkage
        slopes[by_pull, 1] = (by_spread - by_log_shrinkage * added) * shrinkage
        slopes[by_pull, 2] = (by_log_narrower + by_added / start - by_removed * removed) / start
        slopes[by_pull, 3] = by_removed * wider
        slopes[by_pull, 4] = -2 * (by_log_narrower + by_added * precision)
    return weight * below, added * shrinkage


@_step
def _normal(value: float) -> tuple[float, float]:
    """The standard normal's distribution function and its density."""
    return math.erfc(-value / math.sqrt(2)) / 2, math.exp(-(value**2) / 2) / math.sqrt(math.tau)
