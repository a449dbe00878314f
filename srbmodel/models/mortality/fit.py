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
from srbmodel.models.mortality.cohort import MODELLED_AGES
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
from srbmodel.models.mortality.stan_input import StanInput, stan_input
from srbmodel.models.mortality.under5 import draw_states

STAGE = "mortality"
PROGRAM = "mortality/ratios"
# With more states than this, a dense metric costs more than it saves.
_MOST_DENSE_STATES = 300
# A diagonal metric is then learnt in the warm-up, which must be long enough for that.
_DIAGONAL_WARMUP = 300
_MANY_ROWS = 30
_MOST_STUCK = 0.01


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
    stan = stan_input(rows, bases, priors)
    fit = _sample(stan, priors, rows["error_group"], sampler)

    parameters = priors.label(fit["free"]).assign(spline=label_splines(bases, fit["spline"]))
    kept = thin(parameters, place_draws)
    states = fit["state"][:, kept["draw"].values].reshape(kept["rho"].size, -1)
    del fit
    columns = stan.states.groupby(["place", "age"]).indices

    def sampled_states(place: str, _: pd.DataFrame) -> States:
        return states.T[[columns[place, age] for age in MODELLED_AGES],]

    hierarchy = Hierarchy.of(kept, rows, sampler.rng("errors"))
    draws = draw_ratios(inputs, rows, hierarchy, sampled_states, kept, sampler)
    return Posterior(parameters, draws, priors, result_notes(inputs))


def _sample(stan: StanInput, priors: Priors, groups: pd.Series, sampler: Sampler) -> Arrays:
    if len(stan.states) > _MOST_DENSE_STATES:
        patient = replace(sampler, warmup=max(sampler.warmup, _DIAGONAL_WARMUP))
        return patient.sample(STAGE, PROGRAM, stan.data, stan.guess, dense=False)

    # A straightened scale suits an omega of many rows, which may reach down to zero. The other
    # scales have long upper tails, and mix better on the usual logistic one.
    rough = sketch_hyperparameters(sampler, PROGRAM, stan.data, priors, stan.start, stan.others)
    free = [name for name, prior in priors.by_name.items() if prior.value is None]
    counts = groups.value_counts().rename("omega[{}]".format)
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
    hierarchy = Hierarchy.of(kept, rows, sampler.rng("errors"), overrides)
    stuck = {}

    def fresh_states(place: str, own: pd.DataFrame) -> States:
        states, stuck[place] = draw_states(own, hierarchy, sampler.rng("states", place))
        return states

    draws = draw_ratios(inputs, rows, hierarchy, fresh_states, kept, sampler)
    problems = [
        f"the ratios of {place} are too far from the expected ones for a refit; "
        "check them, or fit them with the other places"
        for place in sorted(stuck)
        if stuck[place] > _MOST_STUCK
    ]
    notes = [*result_notes(inputs), *borrowed_error_notes(world, rows, overrides)]
    return Posterior(world, draws, priors, notes, problems)
