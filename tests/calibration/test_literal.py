import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

from evidence.calibration import births
from evidence.calibration.literal import PROGRAM, YEARS, literal_data, starting_point
from evidence.calibration.short_cuts import difference
from srbmodel.inference.engine import program_source
from srbmodel.inference.stanli_engine import LogDensity
from srbmodel.models.births.invented_world import invent_design


def written_out(at, inputs, data):
    """The log density from SciPy's distributions, with the Jacobian of Stan's bounds."""
    hyper = data["lowest"] + (data["highest"] - data["lowest"]) * at["share"]
    rho, sigma_eps, *omega, sigma_baseline, norm = hyper[:9]
    means, sds, (start_sd, centre, spread) = np.split(hyper[9:], [4, 8])
    shapes = np.array([at[name] for name in ("height", "rise", "flat", "fall")])
    start = stats.t(3, data["start_centre"], start_sd)
    total = stats.norm.logpdf(norm, 1.05, 0.015) + np.log(at["share"] * (1 - at["share"])).sum()
    total += (stats.truncnorm.logpdf(shapes.T, -means / sds, np.inf, means, sds)).sum()
    total += (start.logpdf(at["start"]) - start.logsf(data["start_earliest"])).sum()
    total += np.log(shapes).sum() + np.log(at["start"] - data["start_earliest"]).sum()
    for name in ("baseline_score", "innovation", "probability_score"):
        total += stats.norm.logpdf(at[name]).sum()

    path = sigma_eps * at["innovation"].reshape(len(YEARS), -1)
    path[0] /= np.sqrt(1 - rho**2)
    for year in range(1, len(YEARS)):
        path[year] += rho * path[year - 1]
    natural = norm * np.exp(sigma_baseline * at["baseline_score"] + path)
    omega = dict(zip(("VR", "Census", "DHS", "Other DHS", "Other"), omega, strict=True))
    for number, (place, rows) in enumerate(inputs.observations.groupby("place")):
        error = np.hypot(rows["se_log"], rows["source_type"].map(omega))
        height, *phases = shapes[:, number]
        corners = at["start"][number] + np.cumsum([0, *phases])
        added = np.interp(rows["year"], corners, [0, height, height, 0])
        without = natural[rows["year"] - 1950, inputs.places.index.get_loc(place)]
        fits = stats.norm.logpdf(np.log(rows["srb"]), np.log([without, without + added]), error)
        chance = special.expit(special.expit(centre) + spread * at["probability_score"][number])
        total += special.logsumexp(fits.sum(axis=1), b=[1 - chance, chance])
    return total


def test_the_literal_program_has_the_written_density_and_its_gradient():
    rng, config = np.random.default_rng(1), births.births_config(births.PRIORS)
    inputs, _, truth = births.draw_world(invent_design(3, rng, 1), config, rng)
    data = literal_data(inputs, config)
    density, like = LogDensity(program_source(PROGRAM), data), starting_point(data, truth)
    centre = density.unconstrain(like)
    points = centre + 0.3 * rng.standard_normal((3, len(centre)))
    gaps = [density(x)[0] - written_out(density.constrain(x, like), inputs, data) for x in points]
    assert np.ptp(gaps) < 1e-6

    step = 1e-6 * rng.standard_normal(len(centre))
    change = density(points[0] + step)[0] - density(points[0] - step)[0]
    assert change == pytest.approx(2 * density(points[0])[1] @ step, rel=1e-5)


def test_a_difference_is_in_standard_deviations_and_ignores_missing_draws():
    scores = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    reference = xr.DataArray([2 * scores], dims=("chain", "draw"))
    narrow = xr.DataArray([1 + scores, np.nan * scores], dims=("chain", "draw"))
    assert difference(narrow, reference) == pytest.approx((0.5, 0.5), abs=0.001)
    tilted = np.exp(0.1 * scores)[None]
    assert difference(reference, reference, tilted) == pytest.approx((0.1, 1), abs=0.002)
