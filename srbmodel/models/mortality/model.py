"""The mortality model, as the commands see it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.api.simulated_files import long_table, write_world
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import InputFile, Inputs
from srbmodel.core.posterior import Posterior
from srbmodel.demography.rows import Notes, listed
from srbmodel.inference.parallel import available_cores
from srbmodel.inference.sampler import Sampler
from srbmodel.models import mortality
from srbmodel.models.mortality.cohort import DEFAULT_SRB
from srbmodel.models.mortality.config import MortalityConfig
from srbmodel.models.mortality.inputs import load_mortality_inputs
from srbmodel.runs.run import read_run

_OBSERVED = ["place", "year", "age", "ratio", "se_log", "source_type", "series", "collected"]


def load_inputs(config: MortalityConfig, data_dir: Path | None) -> Inputs:
    inputs = load_mortality_inputs(config.data, data_dir=data_dir)
    return inputs if config.births_run is None else _with_estimated_srb(inputs, config)


def fit(inputs: Inputs, config: MortalityConfig, sampler: Sampler) -> Posterior:
    place_draws, priors = config.sampling.place_draws, config.prior_overrides
    return mortality.fit_world(inputs, sampler, place_draws, priors, config.curve_range)


def refit(
    inputs: Inputs, config: MortalityConfig, sampler: Sampler, world: xr.Dataset
) -> Posterior:
    place_draws = config.sampling.place_draws
    return mortality.refit_places(inputs, world, sampler, place_draws, config.prior_overrides)


def tabulate(
    posterior: Posterior, inputs: Inputs, config: MortalityConfig
) -> dict[str, pd.DataFrame]:
    rng, cores = np.random.default_rng(config.seed), config.sampling.cores or available_cores()
    return mortality.mortality_tables(posterior, inputs, config.output.level, rng, cores)


def write_simulated(folder: Path, *, places: int, seed: int) -> Path:
    rng = np.random.default_rng(seed)
    design = mortality.invent_design(places, rng)
    inputs, truth = mortality.simulate(mortality.invent_parameters(design, rng), design, rng)
    tables = {
        "observations": inputs.observations[_OBSERVED],
        "places": inputs.places.reset_index(),
        "totals": long_table(inputs.covariates[["imr", "u5mr"]]),
        "births": long_table(inputs.covariates["births"].to_dataset(name="value")),
    }
    return write_world(folder, "mortality", tables, long_table(truth.to_dataset(name="ratio")))


def _with_estimated_srb(inputs: Inputs, config: MortalityConfig) -> Inputs:
    """The inputs with the births run's median sex ratios at birth as the covariate `srb`."""
    assert config.births_run is not None
    run = read_run(config.births_run)
    if run.model != "births":
        cause = f"`births_run` must be a run of the births model, not of {run.model}"
    elif not run.converged:
        cause = "`births_run` has not converged; carry it on with `srbmodel continue`"
    elif run.info["simulated"] and not config.simulated:
        cause = "`births_run` is simulated, but this config does not say `simulated = true`"
    elif not inputs.places.index.isin(run.tables["estimates"]["place"]).any():
        cause = f"`births_run` has none of these places: {listed(inputs.places.index)}"
    else:
        cause = ""
    if cause:
        raise InputError(cause, file=run.path)

    medians = run.tables["estimates"].set_index(["place", "year"])["median"].to_xarray()
    srb = medians.reindex_like(inputs.covariates["imr"])
    notes = Notes(inputs.notes)
    notes.tell(f"Sex ratios at birth are the medians of the births run {run.path.name}.")
    if len(lacking := inputs.places.index.difference(medians.indexes["place"])):
        notes.warn(f"That run lacks these places, which keep {DEFAULT_SRB}: {listed(lacking)}.")
    table = "tables/estimates.csv"
    source = InputFile(f"{run.path.name}/{table}", run.info["contents"][table]["sha256"])
    covariates = inputs.covariates.assign(srb=srb.fillna(DEFAULT_SRB))
    return replace(inputs, covariates=covariates, files=[*inputs.files, source], notes=notes)
