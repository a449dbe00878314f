"""The Stan programs against the model written out with dense matrices and numerical integrals."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

from evidence.exact_mortality import exact_input, fit_exactly
from srbmodel.core.inputs import AGES
from srbmodel.inference.engine import program_source
from srbmodel.inference.priors import flatten
from srbmodel.inference.stanli_engine import LogDensity
from srbmodel.inference.summaries import has_converged
from srbmodel.models.mortality.cohort import MODELLED_AGES, under5_ratio
from srbmodel.models.mortality.curves import spline_bases
from srbmodel.models.mortality.density import Density
from srbmodel.models.mortality.fit import fit_world
from srbmodel.models.mortality.simulate import invent_design, invent_parameters, simulate
from srbmodel.models.mortality.stan_input import NODE_VARIANCE, NODE_WEIGHT, stan_input
from srbmodel.models.mortality.state_space import Tangent, model_rows, resolve_priors, totals_in
from tests.engines import assert_engines_agree, assert_gradient_is_right, assert_same_posterior
from tests.mortality.small_world import (
    OVERRIDES,
    PLACES,
    ROWS,
    SOURCE_ERRORS,
    YEARS,
    dense_covariances,
    sampler,
    small_world,
)

HIGHEST = np.log(1.6)
LEVEL_GRID = np.linspace(-3, HIGHEST, 60001)


class Program:
    def __init__(self, rows):
        self.rows = model_rows(small_world(rows))
        self.bases = spline_bases(self.rows)
        self.priors = resolve_priors(list(self.rows["error_group"]), None)
        self.stan, self.states = exact_input(self.rows, self.bases, self.priors)
        self.density = LogDensity(program_source("mortality/exact"), self.stan.data)

    def points(self, count):
        start = self.density.unconstrain(self.stan.guess)
        return start + 0.8 * np.random.default_rng(3).standard_normal((count, len(start)))

    def natural(self, point):
        """The hyperparameters, spline coefficients and states at an unconstrained point."""
        like = {"free": [0], "spline": [0], "state": [0]}
        free, spline, state = self.density.constrain(point, like).values()
        splines = dict(zip(self.bases, np.split(spline, [self.bases["infant"].size]), strict=True))
        return free, splines, np.atleast_1d(state)[:-1]

    def log_jacobian(self, point):
        def literal_coordinates(at):
            free, splines, states = self.natural(at)
            return np.concatenate([free, *(np.diff(s, n=2) for s in splines.values()), states])

        steps = 1e-6 * np.eye(len(point))
        slopes = [literal_coordinates(point + h) - literal_coordinates(point - h) for h in steps]
        return np.linalg.slogdet(np.array(slopes) / 2e-6)[1]

    def literal(self, point):
        free, splines, state_values = self.natural(point)
        hyper = self.priors.label(free[None, None]).isel(chain=0, draw=0)
        omega = hyper["omega"].to_series()
        rows = self.rows.assign(
            variance=self.rows["sampling_variance"] + self.rows["error_group"].map(omega) ** 2
        )
        states = self.states.assign(value=state_values)
        under5 = rows[rows["age"] == "under5"]
        total, ratios = 0.0, []
        for age, typical in (("infant", 0.03), ("child", 0.04)):
            own, spline, basis = hyper.sel(age=age), splines[age], self.bases[age]
            scale = float(own["sigma_level"])
            total += stats.gamma.logpdf(scale**-2, 0.5, scale=2 / typical**2) - 3 * np.log(scale)
            total += stats.norm.logpdf(np.diff(spline, n=2), 0, float(own["sigma_curve"])).sum()
            place_in_line = np.arange(1, basis.size + 1) - basis.size / 2
            line = [float(own["curve_slope"]), float(own["curve_level"])]
            assert np.polyfit(place_in_line, spline, 1) == pytest.approx(line)

            direct, exact = rows[rows["age"] == age], states[states["age"] == age]
            direct = direct.assign(
                value=direct["log_ratio"] - basis.matrix(direct[age].to_numpy()) @ spline
            )
            for place in {*direct["place"], *exact["place"]}:
                parts = direct[direct["place"] == place], exact[exact["place"] == place]
                total += series_density(*parts, own)
            multiplier = under5.merge(exact, on=["place", "year"], how="left")["value"].to_numpy()
            ratios.append(np.exp(basis.matrix(under5[age].to_numpy()) @ spline + multiplier))
        centre = np.log(under5_ratio(totals_in(under5), *ratios))
        errors = stats.t(float(hyper["nu"]), centre, np.sqrt(under5["variance"].to_numpy(float)))
        return total + errors.logpdf(under5["log_ratio"].to_numpy()).sum()


def series_density(direct, exact, hyper):
    rho, sigma_eps, scale = (float(hyper[n]) for n in ("rho", "sigma_eps", "sigma_level"))
    years, values = (np.r_[direct[name], exact[name]] for name in ("year", "value"))
    covariance = sigma_eps**2 / (1 - rho**2) * rho ** np.abs(years[:, None] - years)
    covariance += np.diag(np.r_[direct["variance"], np.zeros(len(exact))])
    likelihood = stats.multivariate_normal(cov=covariance).pdf(values - LEVEL_GRID[:, None])
    prior = stats.t.pdf(LEVEL_GRID, 3, scale=scale) / stats.t.cdf(HIGHEST, 3, scale=scale)
    return np.log(integrate.simpson(likelihood * prior, x=LEVEL_GRID))


@pytest.fixture(scope="module", params=["all ages", "no under-five rows"])
def program(request):
    return Program([row for row in ROWS if request.param == "all ages" or row[2] != "under5"])


def test_density_equals_the_literal_model_up_to_a_constant(program):
    differences = [
        program.density(point)[0] - program.log_jacobian(point) - program.literal(point)
        for point in program.points(4)
    ]
    assert np.ptp(differences) < 5e-4


def test_gradient_equals_finite_differences(program):
    (point,) = program.points(1)
    assert_gradient_is_right(program.density, point)


def test_without_under_five_rows_the_program_that_runs_is_the_exact_one():
    exact = Program([row for row in ROWS if row[2] != "under5"])
    data = stan_input(exact.rows, exact.bases, exact.priors).data
    density = LogDensity(program_source("mortality/ratios"), data)
    for point in exact.points(3):
        assert density(point)[0] == pytest.approx(exact.density(point)[0], abs=1e-8)


@pytest.mark.cmdstan("mortality/exact")
def test_engines_agree():
    stan = Program(ROWS).stan
    assert_engines_agree("mortality/exact", stan.data, stan.guess, compared=("free", "spline"))


def test_mixture_of_normals_is_the_t_distribution():
    values = np.linspace(0, 40, 400)
    normals = stats.norm.pdf(values[:, None], 0, np.sqrt(NODE_VARIANCE))
    assert normals @ NODE_WEIGHT == pytest.approx(stats.t.pdf(values, 3), rel=1e-4)


PROGRAM = "mortality/ratios"
LEVEL_PAIRS_GRID = np.linspace(-1.2, np.log(1.6), 250)
USUAL = {
    "rho": 0.95,
    "sigma_eps": 0.01,
    "sigma_curve": 0.02,
    "nu": 5,
    "sigma_level": 0.03,
    "curve_level": 0.12,
    "curve_slope": 0,
    "omega": 0.02,
}
SOURCE_COLUMNS = {
    "complete": lambda rows: rows["year"] < 2003,
    "relative_level": lambda rows: 1 - (rows["year"] - 2000) / 25,
    "rough_se": lambda rows: rows["source_type"] == "DHS Direct",
}


def under5_rows(place, ratios, se_log):
    years = YEARS[-len(ratios) :]
    pairs = zip(years, ratios, strict=True)
    return [(place, year, "under5", ratio, se_log, "Census Indirect") for year, ratio in pairs]


def density_of(rows, values, outliers=False, **columns):
    """The program with every hyperparameter fixed, and its input."""
    inputs = small_world(rows)
    rows = model_rows(replace(inputs, observations=inputs.observations.assign(**columns)))
    fixed = {name: {"value": value} for name, value in values.items()}
    fixed |= {f"sigma_level[{age}]": fixed["sigma_level"] for age in MODELLED_AGES}
    priors = resolve_priors(rows["error_group"], fixed, lasting_errors="sigma_source" in values)
    guesses = priors.draw(1, 1, np.random.default_rng(0)) if outliers else None
    stan = stan_input(rows, spline_bases(rows), priors, guesses)
    return LogDensity(program_source(PROGRAM), stan.data), stan, rows


def with_normal_errors(rows, values, spline):
    """The log likelihood by dense matrices, with both levels integrated on a grid."""
    bases = spline_bases(rows)
    parts = zip(bases.items(), np.split(spline, [bases["infant"].size]), strict=True)
    curves = np.column_stack([b.matrix(rows[age].to_numpy()) @ own for (age, b), own in parts])
    height, weights = Tangent.at(rows, curves)
    residual = rows["log_ratio"].to_numpy() - height - (weights * curves).sum(axis=1)
    prior = stats.t.logpdf(LEVEL_PAIRS_GRID, 3, scale=values["sigma_level"])
    prior -= stats.t.logcdf(LEVEL_PAIRS_GRID[-1], 3, scale=values["sigma_level"])
    grid, total = np.stack(np.meshgrid(LEVEL_PAIRS_GRID, LEVEL_PAIRS_GRID), axis=-1), 0.0
    for own in rows.groupby("place").indices.values():
        covariance = sum(dense_covariances(rows.iloc[own], weights[own], values))
        errors = stats.multivariate_normal(residual[own], covariance)
        total += special.logsumexp(errors.logpdf(grid @ weights[own].T) + prior + prior[:, None])
    return total


@pytest.mark.parametrize("sources", [{}, SOURCE_ERRORS], ids=["published", "lasting errors"])
def test_with_normal_errors_the_filter_equals_dense_matrices(sources):
    rows = [row for row in ROWS if row[0] != "B" and row[3] != 1.5]
    changes = [{}, {"rho": 0.5, "sigma_eps": 0.04}, {"omega": 0.1}]
    changes += [{"sigma_level": 0.015}, {"sigma_level": 0.08}, {"curve_level": 0.05}]
    changes += [{name: 0.5 * value} for name, value in sources.items()]
    found, expected = [], []
    for change in changes:
        values = USUAL | sources | {"nu": 1e4, "sigma_curve": 1e-9} | change
        density, stan, table = density_of(rows, values, **SOURCE_COLUMNS)
        found.append(density(density.unconstrain(stan.guess))[0])
        spline = np.full(stan.data["n_splines"], values["curve_level"])
        expected.append(with_normal_errors(table, values, spline))
    assert np.ptp(expected) > 5
    assert np.ptp(np.subtract(found, expected)) < 0.1


@pytest.mark.parametrize("nu", [3, 8, 50])
def test_a_row_alone_has_its_t_density_however_far_out(nu):
    certain = USUAL | {"nu": nu, "omega": 0} | dict.fromkeys(("sigma_eps", "sigma_curve"), 1e-6)
    _, stan, _ = density_of(under5_rows("C", [1.13], 0.01), certain | {"sigma_level": 1e-6})
    distances = np.array([0, 1, 2, 4, 8, 150])
    centre = USUAL["curve_level"] * (stan.data["infant_weight"] + stan.data["child_weight"])
    found = []
    for distance in distances:
        moved = {
            "pair_value": centre + 0.01 * distance,
            "infant_squared_level": [0],
            "child_squared_level": [0],
        }
        density = LogDensity(program_source(PROGRAM), stan.data | moved)
        found.append(density(density.unconstrain(stan.guess))[0])
    assert np.ptp(found - stats.t.logpdf(distances, nu)) < 0.03


def test_an_outlier_gets_a_parameter_at_the_start_of_a_series():
    rows = under5_rows("B", [1.35, *[1.13] * 8], 0.02) + under5_rows("C", [1.13] * 9, 0.1)
    density, stan, _ = density_of(rows, USUAL, outliers=True)
    worst = np.argmax(stan.data["outlier_distance"])
    assert stan.data["outlier_distance"][worst] == pytest.approx(np.log(1.35 / 1.13), abs=0.03)
    # A first row meets the filter's wide start. No later row of the good series needs a parameter.
    later = stan.data["outlier_row"][stan.data["outlier_row"] > stan.data["n_pairs"]]
    assert (stan.data["pair_sampling_variance"][later - 1] == 0.02**2).all()
    assert_gradient_is_right(density, density.unconstrain(stan.guess) + 0.3)


@pytest.mark.parametrize("lasting_errors", [False, True])
@pytest.mark.parametrize("ages", [MODELLED_AGES, ("child",), ("under5",), AGES])
def test_the_quick_density_is_that_of_the_program(ages, lasting_errors):
    rows = ROWS + under5_rows("E", [1.9, *[1.13] * 8], 0.02)
    inputs, rng = small_world([row for row in rows if row[2] in ages]), np.random.default_rng(0)
    rows = model_rows(replace(inputs, observations=inputs.observations.assign(**SOURCE_COLUMNS)))
    fixed = {"rho": {"value": 0.9}} if ages == ("child",) else {}
    priors = resolve_priors(rows["error_group"], OVERRIDES | fixed, lasting_errors=lasting_errors)
    stan = stan_input(
        rows, spline_bases(rows), priors, priors.label(priors.start(USUAL)[None, None])
    )
    assert (stan.data["n_outliers"] > 0) == ("under5" in ages)
    data = stan.data | {"prior_slope": rng.uniform(0.3, 1, stan.data["n_free"])}
    quick, program = Density(data), LogDensity(program_source(PROGRAM), data)
    start = quick.unconstrain(stan.guess)
    points = start + rng.standard_normal((8, len(start)))
    (values, gradients), (stans, stan_gradients) = (
        map(np.array, zip(*map(density, points), strict=True)) for density in (quick, program)
    )
    assert np.ptp(values) > 1
    assert np.ptp(values - stans) < 1e-6
    np.testing.assert_allclose(gradients, stan_gradients, rtol=1e-6, atol=1e-6)
    like = stan.guess | {"free": [0], "spline": [0]}
    for name, value in program.constrain(points[0], like).items():
        assert quick.constrain(points[0], like)[name] == pytest.approx(value)


def test_the_tangent_is_close_while_the_gap_between_the_ages_moves_by_a_fifth():
    rows = model_rows(small_world([under5_rows(place, [1], 0.1)[0] for place in PLACES]))
    at = np.tile([0.15, 0.0], (len(rows), 1))
    height, weights = Tangent.at(rows, at)
    for shift in ([0.1, -0.1], [-0.1, 0.1], [-0.1, -0.3]):
        exact = np.log(under5_ratio(totals_in(rows), *np.exp(at + shift).T))
        assert height + (weights * (at + shift)).sum(axis=1) == pytest.approx(exact, abs=0.001)


@pytest.mark.cmdstan("mortality/ratios")
@pytest.mark.parametrize("ages", [MODELLED_AGES, ("under5",), (*MODELLED_AGES, "under5")])
def test_engines_agree_on_the_program_that_runs(ages):
    rows = model_rows(small_world([row for row in ROWS if row[2] in ages]))
    priors = resolve_priors(rows["error_group"], OVERRIDES, lasting_errors=len(ages) == 3)
    guesses = priors.draw(1, 4, np.random.default_rng(0))
    stan = stan_input(rows, spline_bases(rows), priors, guesses)
    assert_engines_agree(PROGRAM, stan.data, stan.guess, compared=("free", "spline"))


def rough_world():
    """Heavy tails, and an outlier at the start of one series and in the middle of another."""
    rng, rows = np.random.default_rng(2), [row for row in ROWS if row[0] == "A"]
    for place, typical, se_log in (("B", 1.15, 0.03), ("C", 0.95, 0.02), ("D", 1.1, 0.08)):
        ratios = typical * np.exp(se_log * rng.standard_t(3, 10))
        ratios[0 if place == "B" else 5] *= 1 if place == "D" else 1.6
        rows += under5_rows(place, ratios, se_log)
    return small_world([*rows, ("D", 2004, "child", 0.9, 0.05, "VR")])


@pytest.mark.slow
def test_fit_equals_the_exact_program_with_heavy_tails_and_outliers():
    inputs = rough_world()
    priors = OVERRIDES | {"omega": {"upper": 0.1}, "rho": {"upper": 0.97}}
    fast = fit_world(inputs, sampler(chains=2, draws=1000, extensions=0), 1000, priors)
    exact, cells, log_ratios = fit_exactly(
        inputs, sampler(chains=2, warmup=300, draws=1000, extensions=0), priors
    )
    assert fast.parameters["nu"].median() < 5
    first, second = (flatten(parameters).values for parameters in (fast.parameters, exact))
    varies = np.ptp(first, axis=(0, 1)) > 0
    assert_same_posterior(first[..., varies], second[..., varies])
    cells = cells[["place", "age", "year"]][::3].to_xarray()
    ratios = fast.draws["ratio"].sel(dict(cells.items()))
    assert_same_posterior(np.log(ratios.values, dtype=float), log_ratios[..., ::3])


@pytest.mark.slow
def test_a_world_of_under_five_rows_alone_converges():
    rng = np.random.default_rng(1)
    design = invent_design(12, rng)
    rows = design.observations.query("age == 'infant' and year % 3 == 0").assign(age="under5")
    design = replace(design, observations=rows)
    inputs, truth = simulate(invent_parameters(design, rng), design, rng)
    posterior = fit_world(inputs, sampler(), 100)
    assert has_converged(flatten(posterior.parameters).values)
    lower, upper = posterior.draws["ratio"].quantile([0.05, 0.95], ("chain", "draw"))
    assert ((lower < truth) & (truth < upper)).sel(age="under5").mean() > 0.75
