"""The curves of the expected ratio, as their prior has them."""

import numpy as np
import xarray as xr

from srbmodel.inference.draws import SAMPLE, pooled
from srbmodel.inference.priors import Priors
from srbmodel.models.mortality.curves import curves_of, label_splines


def prior_with_curves(fitted: xr.Dataset, priors: Priors, rng: np.random.Generator) -> xr.Dataset:
    """Hyperparameters from their priors, and for each draw a curve on the knots of the fit."""
    drawn = priors.draw_like(fitted.drop_dims("knot"), rng)
    bases = {age: curve.basis for age, curve in curves_of(fitted).items()}
    coefficients = []
    for age, basis in bases.items():
        own = drawn.sel(age=age)
        line = basis.line() @ [pooled(own["curve_level"]), pooled(own["curve_slope"])]
        differences = rng.normal(0, pooled(own["sigma_curve"]), (basis.size - 2, line.shape[1]))
        coefficients.append(line + basis.from_second_differences() @ differences)
    shape = *(drawn.sizes[name] for name in SAMPLE), -1
    return drawn.assign(spline=label_splines(bases, np.vstack(coefficients).T.reshape(shape)))
