"""Fit the whole model, or only some places given an earlier fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.core.inputs import Inputs
from srbmodel.core.model import Posterior
from srbmodel.inference.engine import Arrays
from srbmodel.inference.nearly_normal import sample_nearly_normal
from srbmodel.inference.priors import Priors
from srbmodel.inference.sampler import Sampler, starting_states
from srbmodel.inference.summaries import thin
from srbmodel.models.mortality.cohort import Totals
from srbmodel.models.mortality.curves import Bases, label_splines, spline_bases
from srbmodel.models.mortality.density import Density
from srbmodel.models.mortality.draws import draw_places
from srbmodel.models.mortality.notes import refit_notes, result_notes
from srbmodel.models.mortality.stan_input import stan_input, with_fixed_source_errors
from srbmodel.models.mortality.state_space import (
    Overrides,
    has_lasting_errors,
    model_rows,
    resolve_priors,
)

STAGE = "mortality"
PROGRAM = "mortality/ratios"
_TRANSFORMED = ("free", "spline")
_SKETCHES, _FEWEST_GUESSES, _GUESSED_ROWS = 40, 4, 4000
_MANY_ROWS = 10
_SIZES = ("sigma_source", "sigma_incomplete", "omega_register")


def fit_world(
    inputs: Inputs,
    sampler: Sampler,
    place_draws: int,
    overrides: Overrides | None = None,
    *,
    curve_range: str = "observations",
    lasting_errors: bool = False,
) -> Posterior:
    """Sample the hyperparameters, and then `place_draws` paths per chain for every place."""
    rows = model_rows(inputs)
    if rows.empty:
        raise InputError("no observation is left to fit")
    totals = Totals.of(inputs.covariates)
    place_years = pd.DataFrame(totals.select(np.isfinite(totals.infant))._asdict())
    bases = spline_bases(rows if curve_range == "observations" else place_years)
    priors = resolve_priors(rows["error_group"], overrides, lasting_errors=lasting_errors)
    fit = _sample(rows, bases, priors, sampler)

    parameters = priors.label(fit["free"]).assign(spline=label_splines(bases, fit["spline"]))
    draws = draw_places(inputs, thin(parameters, place_draws), sampler, overrides)
    return Posterior(parameters, draws, priors, result_notes(inputs))


def _sample(rows: pd.DataFrame, bases: Bases, priors: Priors, sampler: Sampler) -> Arrays:
    with sampler.timed("tuning"):
        stan, in_stan = stan_input(rows, bases, priors), with_fixed_source_errors(priors)
        sketch = starting_states(
            Density(stan.data), stan.guess, _SKETCHES, True, sampler.rng("sketch")
        )
        rough = in_stan.bounded(np.array([state.position["raw"] for state in sketch]))
        # Few rows leave the guesses far apart, and a few of those could all overlook an outlier.
        guesses = max(_FEWEST_GUESSES, _GUESSED_ROWS // len(rows))
        stan = stan_input(rows, bases, priors, priors.label(rough[None, :guesses]))

    # A straightened scale suits an error that may reach down to zero, if its rows or its prior keep
    # it small. The other scales have long upper tails, and mix better on the usual logistic one.
    free = [name for name, prior in priors.by_name.items() if prior.value is None]
    counts = rows["error_group"].value_counts().rename("omega[{}]".format)
    straight = [counts.get(name, 0) >= _MANY_ROWS or name.startswith(_SIZES) for name in free]
    tuned = replace(in_stan, slope=np.where(straight, priors.tuned_to(rough).slope, 1.0))
    guess = stan.guess | {"raw": tuned.raw(np.median(rough, axis=0))}
    data = {**stan.data, **tuned.stan_data()}
    return sample_nearly_normal(sampler, STAGE, PROGRAM, data, guess, Density(data), _TRANSFORMED)


def refit_places(
    inputs: Inputs,
    world: xr.Dataset,
    sampler: Sampler,
    place_draws: int,
    overrides: Overrides | None = None,
) -> Posterior:
    """Draw these places for each draw of `world`, which their rows do not feed back into."""
    groups = world.indexes["error_group"]
    priors = resolve_priors(groups, overrides, lasting_errors=has_lasting_errors(world))
    draws = draw_places(inputs, thin(world, place_draws), sampler, overrides)
    notes = [*result_notes(inputs), *refit_notes(world, model_rows(inputs), overrides)]
    return Posterior(world, draws, priors, notes)
