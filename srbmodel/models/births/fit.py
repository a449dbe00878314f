"""The one driver of a births fit: baselines, particles, their hierarchy, and paths."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace

import numpy as np
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.core.inputs import Inputs
from srbmodel.core.model import Posterior
from srbmodel.inference.ar1 import Values
from srbmodel.inference.parallel import in_threads
from srbmodel.inference.priors import Priors, flatten
from srbmodel.inference.sampler import Sampler
from srbmodel.inference.summaries import SAMPLE, has_converged, pooled, thin
from srbmodel.models.births import groups, inflation
from srbmodel.models.births.baseline import fit_baseline_stage
from srbmodel.models.births.config import (
    BirthsConfig,
    baseline_parameters,
    births_priors,
    inflation_parameters,
    unused_parameters,
)
from srbmodel.models.births.draws import PlaceInflations, as_excess, chains_differ, draw_places
from srbmodel.models.births.hierarchy import earliest_starts, even_start_prior, start_priors
from srbmodel.models.births.inputs import early_observations
from srbmodel.models.births.notes import describe_fit, describe_groups, high_but_not_at_risk
from srbmodel.models.births.rows import REGISTER, Rows, rows_by_place
from srbmodel.models.births.smoother import draw_states
from srbmodel.models.births.state_space import Place, Sizes, all_draws, medians, register_noise
from srbmodel.models.births.states import YEARS
from srbmodel.models.births.wider_fit import group_hyperparameters, group_priors, own_variation

# Looking closer at a place costs only time, so this asks for less than a warning would.
_WORTH_ASSESSING = {"least_excess": 0.02, "least_z": 2.5}
_LEVEL_DRAWS = 500  # A chain, for the level that stage M2 takes as known.
Level = tuple[Values, Values]
"""The mean and the sd of a normal prior of a log level."""


def fit(
    inputs: Inputs, config: BirthsConfig, sampler: Sampler, given: xr.Dataset | None = None
) -> Posterior:
    """A whole fit. A refit skips the stages whose hyperparameters it is `given`."""
    stages = Stages(inputs, config, sampler, given)
    if given is not None or config.settings.shared_within_parent:
        return stages.fit_from_wider()
    stages.use_baselines(stages.fit_baselines())
    posterior = stages.fit_inflations()
    # A chain's stay among long inflations, or its particles, can pass the hyperparameters' checks.
    may_stray = inflation.STAGE in sampler.fits and "scenario_inflation" in posterior.draws
    for retry in config, inflation.with_more_particles(config):
        if not (may_stray and sampler.may_run_on and chains_differ(posterior.draws)):
            break
        del posterior  # Or two sets of draws would be in memory at once.
        stages.config = retry
        posterior = stages.fit_inflations(longer=True)
    return posterior


class Stages:
    """One fit's data and settings. Creating it makes every check that precedes sampling."""

    def __init__(
        self,
        inputs: Inputs,
        config: BirthsConfig,
        sampler: Sampler,
        given: xr.Dataset | None = None,
    ) -> None:
        self.inputs, self.config, self.sampler, self.given = inputs, config, sampler, given
        self.settings = settings = config.settings
        self.rows = rows_by_place(inputs.observations, inputs.places.index, settings)
        self.at_risk = inputs.places.index[inputs.places["at_risk"]].tolist()
        self.starts = {}
        if settings.shared_within_parent:
            self.priors = group_priors(config)
        else:
            regions = inputs.places if given is None else given["region"].to_dataframe()
            self.priors = births_priors(config, regions)
            if settings.counts != "excess":
                self.starts = start_priors(inputs.covariates, self.at_risk, config)
        first = config.inflation.first_year
        self.natural_rows = self.rows | {p: self.rows[p].before(first) for p in self.starts}

    def fit_baselines(self) -> xr.Dataset:
        """Stage M1: draws of its hyperparameters."""
        if not any(self.natural_rows.values()) and _is_vague(self.priors, "rho", "sigma_eps"):
            raise InputError(
                f"every observation is of a place at risk from {self.config.inflation.first_year} "
                "on, so none shows the natural sex ratio. Add other places or earlier years, or "
                "use `srbmodel refit`, which takes the natural level from the world's data"
            )
        priors, rows = self.priors.select(*baseline_parameters(self.settings)), self.natural_rows
        errors = self._fit_survey_errors() if self.settings.one_survey_error else xr.Dataset()
        if errors:
            priors = priors.fixed_at(errors.median(SAMPLE))
        if self.config.early_rows:
            places = self.inputs.places.index
            early = rows_by_place(early_observations(self.inputs), places, self.settings)
            rows = {name: Rows.joined([early[name], own]) for name, own in rows.items()}
        return self._sample_baselines("M1", rows, priors).assign(errors)

    def _fit_survey_errors(self) -> xr.Dataset:
        """Provinces have too few early years to tell, so all years count, under a loose path."""
        loose = births_priors(self.config, self.inputs.places, "survey_errors")
        has_surveys = any(rows.kind.any() for rows in self.rows.values())
        priors = loose.select(*baseline_parameters(self.settings))
        return self._sample_baselines("errors", self.rows if has_surveys else {}, priors)[["omega"]]

    def _sample_baselines(self, stage: str, rows: Mapping[str, Rows], priors: Priors) -> xr.Dataset:
        regions = self.inputs.places["region"]
        return fit_baseline_stage(
            stage, rows, regions, priors=priors, settings=self.settings, sampler=self.sampler
        )

    def use_baselines(self, parameters: xr.Dataset) -> None:
        """Go on from these draws of the hyperparameters: stage M1's, or a wider fit's."""
        self.parameters = parameters
        self.kept = thin(parameters, self.config.sampling.place_draws)
        names = [name for name in baseline_parameters(self.settings) if name in parameters]
        self.settled = first_converged_draws(parameters[names])
        self.typical, self.values = medians(self.settled), all_draws(self.kept)
        # The shipped baselines that are known better than from the places' own early rows.
        self.known: dict[str, Level] = {}
        if "log_baseline_mean" in self.inputs.covariates and self.config.natural is None:
            table = self.inputs.covariates[["log_baseline_mean", "log_baseline_sd"]].to_dataframe()
            for name, *level in table.dropna().itertuples() if self.starts else ():
                if better := self._level_from_wider_fit(name, *level):
                    self.known[name] = better

    def _level_from_wider_fit(self, name: str, mean: float, sd: float) -> Level | None:
        """Both may rest on the same births, so they cannot be combined."""
        if not self.natural_rows[name]:
            return mean, sd
        own, (centre, scatter) = (
            self.natural_level(name, self.kept)[0],
            self._regional(name, self.kept),
        )
        if sd >= own.std():
            return None
        if not self.settings.learns_level_with_inflation:
            return mean, sd
        # The filter will add what the early rows say, so take it out here.
        variances = [sd**2, own.var(), np.mean(scatter**2) + centre.var()]
        precisions = np.array([1, -1, 1]) / variances
        means = np.array([mean, own.mean(), centre.mean()])
        return precisions @ means / precisions.sum(), precisions.sum() ** -0.5

    def _regional(self, name: str, parameters: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        norm = parameters["baseline"].sel(region=self.inputs.places.at[name, "region"])
        return np.log(pooled(norm)), pooled(parameters["sigma_baseline"])

    def _level_prior(self, name: str, parameters: xr.Dataset, *, all_rows_seen: bool) -> Level:
        """Stage M1's draws of the norm fit a place only if that stage has seen all its rows."""
        if name in self.known:
            return self.known[name]
        log_norm, scatter = self._regional(name, parameters)
        if self.config.natural is not None:
            return np.log(self.config.natural), scatter * self.settings.heavy_tailed_levels
        if all_rows_seen:
            return log_norm, scatter
        return log_norm.mean(), np.hypot(scatter, log_norm.std())

    def _place(self, rows: Rows, level: Level, parameters: xr.Dataset | None = None) -> Place:
        """Under each draw of `parameters`, or else at the medians."""
        settings, (mean, sd) = self.config.place_settings, level
        if parameters is None:
            mean, sd, values = float(np.mean(mean)), float(np.median(sd)), self.typical
        else:
            values = self.values if parameters is self.kept else all_draws(parameters)
        return Place.of(rows, settings, values, mean).with_level(mean, sd)

    def natural_level(self, name: str, parameters: xr.Dataset) -> tuple[np.ndarray, Sizes]:
        """Draws of a place's log level and sizes, from its years free of sex selection alone."""
        rows, rng = self.natural_rows[name], self.sampler.rng("baseline", name)
        if name in self.known and not self.settings.learns_level_with_inflation:
            rows = rows.before(-np.inf)
        level = self._level_prior(name, parameters, all_rows_seen=True)
        place = self._place(rows, level, parameters)
        sizes = self._place(rows, level).draw_sizes(
            self._place(self.rows[name], level, parameters), rng
        )
        return np.log(draw_states(place.with_sizes(sizes), None, rng).baseline), sizes

    def _holds_level(self, name: str) -> bool:
        is_cut = name in self.starts or name in self.known
        return is_cut and not self.settings.learns_level_with_inflation

    def at_medians(self, name: str) -> Place:
        """A place as stage M2 sees it."""
        level, sizes = self._level_prior(name, self.settled, all_rows_seen=False), {}
        if self._holds_level(name):
            levels, drawn = self.natural_level(name, thin(self.settled, _LEVEL_DRAWS))
            level = levels.mean(), 0.0
            sizes = {key: np.median(own, keepdims=True) for key, own in drawn.items()}
        start = self.starts.get(name) or even_start_prior(self.config)
        return replace(self._place(self.rows[name], level).with_sizes(sizes), start=start)

    def fit_from_wider(self) -> Posterior:
        """A refit, or a fit of groups: both take their hyperparameters from a wider fit."""
        if self.settings.shared_within_parent:
            self.use_baselines(group_hyperparameters(self.given, self.config, self.sampler))
            return self.fit_groups()
        assert self.given is not None
        self.use_baselines(self.given)
        return self.fit_inflations()

    def fit_inflations(self, *, longer: bool = False) -> Posterior:
        """Stage M2 and the paths, for places that each have a level of their own."""
        with self.sampler.timed("places"):
            names = list(self.rows)
            places = dict(zip(names, in_threads(self.at_medians, names), strict=True))
        parameters, inflations, problems = self._assess(places, longer=longer)

        def model_of(name: str) -> tuple[Place, Sizes]:
            rows = self.rows[name]
            if self._holds_level(name):
                levels, sizes = self.natural_level(name, self.kept)
                return self._place(rows, (levels, 0.0), self.kept), sizes
            is_seen = name not in inflations or not inflations[name].is_informative
            level = self._level_prior(name, self.kept, all_rows_seen=is_seen)
            place = self._place(rows, level, self.kept)
            return place, places[name].draw_sizes(place, self.sampler.rng("sizes", name))

        draws = self._draw(model_of, inflations)
        if self.settings.counts == "excess":
            draws = self._as_excess(draws, places)
        unused = unused_parameters(self.config)
        notes = describe_fit(parameters, draws, self.inputs, self.config)
        if passed_over := [name for name in self.known if self.natural_rows[name]]:
            notes.append(
                f"The baseline of {self.inputs.named(passed_over)} is that of our world fit, which "
                "knows it more precisely than these early rows do."
            )
        return Posterior(
            parameters.drop_vars(unused, errors="ignore"),
            draws,
            self.priors.select(*(name for name in self.priors.parameters if name not in unused)),
            notes=notes,
            problems=problems,
            details=self._details(inflations),
        )

    def _assess(
        self, places: Mapping[str, Place], *, longer: bool
    ) -> tuple[xr.Dataset, dict[str, PlaceInflations], list[str]]:
        """The particles end here, since a large world has no room for both them and the paths."""
        config, sampler, parameters = self.config, self.sampler, self.parameters
        if self.settings.counts == "excess":
            return parameters, {}, []
        learnt, others = inflation.LearntHierarchy(parameters, {}), list(places)
        if self.given is None:
            priors = self.priors.select(*inflation_parameters(self.settings))
            listed = {name: places[name] for name in self.starts}
            learnt = inflation.learn_hierarchy(listed, priors, config, sampler, longer=longer)
            others = high_but_not_at_risk(parameters, self.inputs, config, **_WORTH_ASSESSING)
            parameters = parameters.merge(learnt.parameters)
        assessed = {
            name: place
            for name, place in places.items()
            if name in self.starts
            or (self.settings.counts == "probability" and name in others and place.is_informative)
        }
        unlisted = [name for name in assessed if name not in self.starts]
        for name, year in earliest_starts(self.inputs.covariates, unlisted, config).items():
            # Its last year stays open, so that the place is still assessed.
            place = assessed[name]
            year = max(min(year, place.last_observed - 1), place.start.earliest)
            assessed[name] = replace(place, start=replace(place.start, earliest=year))
        found = inflation.assess_places(assessed, learnt, config, sampler, listed=set(self.starts))
        return parameters, *found

    def _as_excess(self, draws: xr.Dataset, places: Mapping[str, Place]) -> xr.Dataset:
        settings, ones = self.config.inflation, np.ones_like(self.values["rho"])
        is_late = settings.first_year <= YEARS
        windows = {name: is_late & (places[name].last_observed >= YEARS) for name in self.at_risk}
        norms = [
            self._level_prior(name, self.kept, all_rows_seen=True)[0] * ones for name in places
        ]
        return as_excess(draws, np.array(norms), windows, settings.strong_evidence)

    def fit_groups(self) -> Posterior:
        """Stage M2 and the paths, for the groups of each parent in turn."""
        parents, kept = self.inputs.places["parent"], own_variation(self.kept)
        self.typical = medians(own_variation(self.parameters))
        fits = {}
        for parent, own in parents.groupby(parents, sort=False):
            level = groups.level_prior(own.index[0], self.inputs, self.config, self.typical)
            places = {name: self._place(self.rows[name], level) for name in own.index}
            places = groups.with_shared_drift(places)
            priors = groups.priors_within(
                places, self.inputs, self.config, priors=self.priors, world=self.parameters
            )
            fit = groups.ParentFit(str(parent), *priors, self.sampler)
            fits[str(parent)] = fit.run(self.config, kept["draw"].values)

        def model_of(name: str) -> tuple[Place, Sizes]:
            levels = fits[parents[name]].log_level[:, kept["draw"].values].ravel()
            place = self._place(self.rows[name], (levels, 0.0), kept)
            typical = self._place(self.rows[name], (levels, levels.std()))
            return place, typical.draw_sizes(place, self.sampler.rng("sizes", name))

        inflations = {name: fits[parent].inflations[name] for name, parent in parents.items()}
        draws = self._draw(model_of, inflations, parents=parents.to_dict())
        learnt = groups.shared_parameters(fits, self.inputs.places, self.parameters)
        is_refit = self.given is not None
        return Posterior(
            self.parameters.merge(learnt),
            draws,
            self.priors.select(*groups.SPREADS, *groups.FIXED),
            notes=list(describe_groups(draws, self.inputs, self.config, is_refit=is_refit)),
            problems=[problem for fit in fits.values() for problem in fit.problems],
            inherited=tuple(map(str, self.parameters)),
            details=self._details(inflations),
        )

    def _draw(
        self,
        model_of: Callable[[str], tuple[Place, Sizes]],
        inflations: Mapping[str, PlaceInflations],
        parents: Mapping[str, str] | None = None,
    ) -> xr.Dataset:
        def with_register(name: str) -> tuple[Place, Sizes]:
            """A place without a register has the error that one would have."""
            place, sizes = model_of(name)
            if self.settings.register_noise != "none" and REGISTER not in sizes:
                prior = register_noise(self.settings).prior(self.values)
                sizes[REGISTER] = prior.draw(
                    len(place.log_norm), self.sampler.rng("register", name)
                )
            return place, sizes

        with self.sampler.timed("places"):
            return draw_places(
                list(self.rows),
                with_register,
                inflations,
                settings=self.settings,
                sampler=self.sampler,
                like=self.kept,
                parents=parents or {},
            )

    def _details(self, inflations: Mapping[str, PlaceInflations]) -> dict[str, object]:
        sizes = {name: own.effective_particles for name, own in inflations.items()}
        effective = {name: round(size) for name, size in sizes.items() if size is not None}
        return {"effective_particles": effective, "settings": asdict(self.settings)}


def _is_vague(priors: Priors, *names: str) -> bool:
    return any(priors.by_name[n].value is None and priors.by_name[n].sd is None for n in names)


def first_converged_draws(parameters: xr.Dataset) -> xr.Dataset:
    """The first 1,000 draws of each chain if they have converged, else all of them.

    Continuing a fit then leaves stage M2's data, and so its chains, as they were.
    """
    first = parameters.isel(draw=slice(1000))
    is_longer = parameters.sizes["draw"] > first.sizes["draw"]
    return first if is_longer and has_converged(flatten(first).values) else parameters
