"""The mortality model, as the commands see it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.inputs import GivenTables, Inputs, Period
from srbmodel.core.model import (
    EarlierFit,
    GirlsLost,
    Model,
    Posterior,
    PosteriorDraws,
    Refit,
    SimulatedWorld,
    Update,
)
from srbmodel.core.registry import check_config
from srbmodel.inference.parallel import available_cores
from srbmodel.inference.priors import Priors
from srbmodel.inference.sampler import Sampler
from srbmodel.models.mortality.config import MortalityConfig, MortalityPreparation
from srbmodel.models.mortality.curves import curves_of, with_prior_curves
from srbmodel.models.mortality.draws import log_likelihood, predict_ratios
from srbmodel.models.mortality.fit import fit_world, refit_places
from srbmodel.models.mortality.inputs import prepare_inputs, read_data, read_tables
from srbmodel.models.mortality.quantities import Fitted, aggregate
from srbmodel.models.mortality.schema import SCHEMA, WORDING
from srbmodel.models.mortality.simulate import simulated_world
from srbmodel.models.mortality.state_space import has_lasting_errors
from srbmodel.models.mortality.tables import mortality_tables, well_covered
from srbmodel.models.mortality.totals import median_rates, totals_of_rates
from srbmodel.places.matching import OwnPlaces
from srbmodel.runs.earlier import all_countries, candidates, refit_settings, shipped_world
from srbmodel.runs.shipped import world


class Mortality(Model[MortalityConfig]):
    schema = SCHEMA
    wording = WORDING

    def read(self, config: MortalityConfig, data_dir: Path | None) -> GivenTables:
        tables = read_tables(config, data_dir)
        if config.data.totals or config.data.covariates or config.simulated:
            return tables
        return _with_world_totals(tables, shipped_world(SCHEMA.name))

    def prepare(
        self, tables: GivenTables, config: MortalityConfig, earlier: Inputs | None = None
    ) -> Inputs:
        return prepare_inputs(tables, config.data, earlier)

    def plan_refit(self, earlier: EarlierFit, update: Update) -> Refit[MortalityConfig]:
        update.refuse_others(SCHEMA.name, "--totals")
        settings = refit_settings(earlier, update, MortalityPreparation.model_fields)
        inherited = {"births_run": None, "lasting_errors": has_lasting_errors(earlier.parameters)}
        config = check_config(settings | inherited)
        assert isinstance(config, MortalityConfig)
        tables = read_data(
            config.data,
            candidates=candidates(earlier, all_countries(SCHEMA)),
            lasting_errors=config.lasting_errors,
        )
        return Refit(tables if config.simulated else _with_world_totals(tables, earlier), config)

    def fit(
        self,
        inputs: Inputs,
        config: MortalityConfig,
        sampler: Sampler,
        given: xr.Dataset | None = None,
    ) -> Posterior:
        place_draws, priors = config.sampling.place_draws, config.prior_overrides
        if given is not None:
            return refit_places(inputs, given, sampler, place_draws, priors)
        return fit_world(
            inputs,
            sampler,
            place_draws,
            priors,
            curve_range=config.curve_range,
            lasting_errors=config.lasting_errors,
        )

    def quantities(
        self,
        posterior: PosteriorDraws,
        inputs: Inputs,
        places: Sequence[str],
        periods: Sequence[Period],
        scenario: str | None = None,
    ) -> dict[str, xr.DataArray]:
        sums = aggregate(posterior.parameters, posterior.draws, inputs, places, periods)
        return {str(name): values for name, values in sums.data_vars.items()}

    def usable_sums(self, group: str, rows: pd.DataFrame, *, strict: bool) -> pd.DataFrame:
        return well_covered(group, rows, strict=strict)

    def predict(
        self,
        posterior: PosteriorDraws,
        rows: pd.DataFrame,
        config: MortalityConfig,
        rng: np.random.Generator,
    ) -> xr.DataArray:
        parameters, draws = posterior.parameters, posterior.draws
        return predict_ratios(parameters, draws, rows, rng, config.prior_overrides)

    def log_likelihood(
        self,
        posterior: PosteriorDraws,
        inputs: Inputs,
        config: MortalityConfig,
        rng: np.random.Generator,
    ) -> xr.DataArray:
        return log_likelihood(posterior, inputs, rng, config.prior_overrides)

    def prior_parameters(
        self, fitted: xr.Dataset, priors: Priors, rng: np.random.Generator
    ) -> xr.Dataset:
        bases = {age: curve.basis for age, curve in curves_of(fitted).items()}
        return with_prior_curves(priors.draw_like(fitted.drop_dims("knot"), rng), bases, rng)

    def tabulate(
        self, posterior: Posterior, inputs: Inputs, config: MortalityConfig
    ) -> dict[str, pd.DataFrame]:
        rng, cores = np.random.default_rng(config.seed), config.sampling.cores or available_cores()
        return mortality_tables(posterior, inputs, config.output.level, rng, cores)

    def girls_lost(self, posterior: PosteriorDraws, inputs: Inputs) -> GirlsLost:
        """Girls who died in excess before age five."""
        return Fitted(posterior.parameters, posterior.draws, inputs).excess_deaths

    def to_ship(
        self, posterior: PosteriorDraws, inputs: Inputs, config: MortalityConfig
    ) -> xr.Dataset:
        return median_rates(posterior, inputs)

    def by_sex(self, posterior: PosteriorDraws, inputs: Inputs) -> xr.Dataset:
        return median_rates(posterior, inputs)

    def covariates_of(self, by_sex: xr.Dataset) -> xr.Dataset:
        totals = totals_of_rates(by_sex)
        births = world("births").inputs.covariates["births"].reindex_like(totals)
        named = {name: str(name).removeprefix("world_") for name in totals}
        return totals.rename(named).assign(births=births)

    def simulate(self, places: int, rng: np.random.Generator) -> SimulatedWorld:
        return simulated_world(places, rng)


def _with_world_totals(tables: GivenTables, earlier: EarlierFit) -> GivenTables:
    """With the shipped fit's totals for those of the places that are countries."""
    rates = earlier.inputs.covariates
    if "rate" not in rates:
        rates = shipped_world(SCHEMA.name).inputs.covariates
    if "rate" not in rates:
        return tables
    countries = OwnPlaces(tables.places).countries
    codes = {iso3: code for iso3, code in countries.items() if iso3 in rates.indexes["place"]}
    totals = totals_of_rates(rates.sel(place=list(codes)).assign_coords(place=list(codes.values())))
    return replace(tables, covariates=tables.covariates.merge(totals, join="outer"))


MODEL = Mortality()
