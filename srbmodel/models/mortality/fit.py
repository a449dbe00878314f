"""Fit the whole model, or only some places given an earlier fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.core.inputs import Inputs
from srbmodel.core.posterior import Posterior
from srbmodel.inference.draws import thin
from srbmodel.inference.engine import Arrays
from srbmodel.inference.hyperparameters import sketch_hyperparameters
from srbmodel.inference.priors import Priors
from srbmodel.inference.sampler import Sampler
from srbmodel.models.mortality.curves import label_splines
from srbmodel.models.mortality.design import (
    Overrides,
    model_rows,
    place_year_totals,
    resolve_priors,
    spline_bases,
)
from srbmodel.models.mortality.paths import Hierarchy, States, draw_ratios
from srbmodel.models.mortality.results.notes import borrowed_error_notes, result_notes
from srbmodel.models.mortality.rough import Bases
from srbmodel.models.mortality.stan_input import stan_input
from srbmodel.models.mortality.under5 import draw_states, sweeps_for

STAGE = "mortality"
PROGRAM = "mortality/ratios"
_GUESSES = 4
_MANY_ROWS = 30


def fit_world(
    inputs: Inputs,
    sampler: Sampler,
    place_draws: int,
    overrides: Overrides | None = None,
    curve_range: str = "observations",
) -> Posterior:
    """Sample the hyperparameters, and then `place_draws` paths per chain for every place."""
    rows = model_rows(inputs)
    if rows.empty:
        raise InputError("no observation is left to fit")
    bases = spline_bases(rows if curve_range == "observations" else place_year_totals(inputs))
    priors = resolve_priors(list(rows["error_group"].unique()), overrides)
    fit = _sample(rows, bases, priors, sampler)

    parameters = priors.label(fit["free"]).assign(spline=label_splines(bases, fit["spline"]))
    kept = thin(parameters, place_draws)
    draws = _draw_places(inputs, rows, kept, sampler, overrides)
    return Posterior(parameters, draws, priors, result_notes(inputs))


def _sample(rows: pd.DataFrame, bases: Bases, priors: Priors, sampler: Sampler) -> Arrays:
    stan = stan_input(rows, bases, priors)
    rough = sketch_hyperparameters(sampler, PROGRAM, stan.data, priors, stan.start, stan.others)
    if (rows["age"] == "under5").any():
        with sampler.timed("tuning"):
            guesses = priors.label(rough[None, :_GUESSES]).isel(chain=0)
            stan = stan_input(rows, bases, priors, guesses)

    # A straightened scale suits an omega of many rows, which may reach down to zero. The other
    # scales have long upper tails, and mix better on the usual logistic one.
    free = [name for name, prior in priors.by_name.items() if prior.value is None]
    counts = rows["error_group"].value_counts().rename("omega[{}]".format)
    straight = counts.reindex(free) >= _MANY_ROWS
    tuned = replace(priors, slope=np.where(straight, priors.tuned_to(rough).slope, 1.0))
    guess = stan.guess | {"raw": tuned.raw(np.median(rough, axis=0))}
    return sampler.sample(STAGE, PROGRAM, {**stan.data, **tuned.stan_data()}, guess)


def refit_places(
    inputs: Inputs,
    world: xr.Dataset,
    sampler: Sampler,
    place_draws: int,
    overrides: Overrides | None = None,
) -> Posterior:
    """Draw these places for each draw of `world`, which their rows do not feed back into."""
    rows = model_rows(inputs)
    priors = resolve_priors(list(world.indexes["error_group"]), overrides)
    kept = thin(world, place_draws)
    draws = _draw_places(inputs, rows, kept, sampler, overrides)
    notes = [*result_notes(inputs), *borrowed_error_notes(world, rows, overrides)]
    return Posterior(world, draws, priors, notes)


def _draw_places(
    inputs: Inputs,
    rows: pd.DataFrame,
    kept: xr.Dataset,
    sampler: Sampler,
    overrides: Overrides | None,
) -> xr.Dataset:
    """Every place's ratios for these draws of the hyperparameters."""
    hierarchy = Hierarchy.of(kept, rows, sampler.rng("errors"), overrides)
    chains, sweeps = kept.sizes["chain"], sweeps_for(rows)

    def states_of(place: str, own: pd.DataFrame) -> States:
        return draw_states(own, hierarchy, chains, sweeps, sampler.rng("states", place))

    return draw_ratios(inputs, rows, hierarchy, states_of, kept, sampler)
