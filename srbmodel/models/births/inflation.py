"""Stage M2: how inflations differ between countries, and then each country's own."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from srbmodel.core.registry import with_changes
from srbmodel.inference.engine import Arrays, StanData
from srbmodel.inference.parallel import run_with_progress
from srbmodel.inference.priors import Priors, Truncated, TruncatedNormal, TruncatedT3, Uniform
from srbmodel.inference.sampler import Sampler, sketch_hyperparameters
from srbmodel.inference.summaries import (
    MIN_EFFECTIVE_PARTICLES,
    effective_size,
    pooled,
    thin,
    weighted_positions,
)
from srbmodel.models.births.baseline import filter_stan_data
from srbmodel.models.births.config import SHAPE_MEANS, SHAPE_SDS, WANDER, BirthsConfig
from srbmodel.models.births.draws import InflationDraws, PlaceInflations
from srbmodel.models.births.hierarchy import Hierarchy, hierarchy_stan_data, shapes_and_squares
from srbmodel.models.births.particles import (
    FAR_OUT,
    Independent,
    Particles,
    ParticleSets,
    draw_particle_sets,
    thin_particles,
    too_few_particles,
)
from srbmodel.models.births.state_space import NO_INFLATION, Place
from srbmodel.models.births.states import SCENARIOS, TRAPEZOID

STAGE = "M2"
PARTICLE_PROGRAM = "births/inflation_particles"
WHOLE_PROGRAM = "births/inflation"
_GUESSES = {"height_mean": 0.06, "height_sd": 0.05, "rise_mean": 10.0, "flat_mean": 10.0}
_FIRST_LOOK_DRAWS = 150
_NEARLY_NORMAL_FROM, _MANY_AT_RISK = 8, 100  # Places.
_LAST_PHASES = slice(3, 5)
# Centre and scale of the interim height, rise, flat and fall. They affect only the efficiency.
# The height's is wide because a fit of few places leaves room for very high inflations.
_INTERIM_SHAPES = ((0.05, 0.2), (10.0, 10.0), (8.0, 10.0), (12.0, 12.0))
_WANDERING_SHAPES = ((0.05, 0.1), (10.0, 8.0), (6.0, 8.0), (22.0, 12.0))
_INTERIM_START_SCALE = 12.0
_WIDE = 0.75  # The quantile of a spread's draws that the interim prior takes.
_DRAWS_CHECKED = 25
_ENOUGH = 2 * MIN_EFFECTIVE_PARTICLES
_MORE_PARTICLES, _FEWEST = 4, 500
_UNLIKELY = 0.1
_INTERIM_SHARE = 0.1  # Keeps particles in places that the first look overlooks.
_NEGLIGIBLE = -40  # A log share whose square is still a normal number in single precision.
# A place's data cannot tell a spread of zero from one of a tenth of its own uncertainty (for
# starts, of a year), but so fine a spread would pick out single particles.
_FLOOR = 0.1
_DRAWS_AT_ONCE = 25  # Keeps their weights in the processor's cache.


@dataclass(frozen=True)
class LearntHierarchy:
    """Draws of the stage's hyperparameters, and the particles that they rest on.

    `sampled` holds the trapezoids (part, place, chain, draw), if Stan drew those too.
    """

    parameters: xr.Dataset
    sets: ParticleSets
    sampled: xr.DataArray | None = None


def learn_hierarchy(
    places: Mapping[str, Place],
    priors: Priors,
    config: BirthsConfig,
    sampler: Sampler,
    *,
    longer: bool = False,
) -> LearntHierarchy:
    """From the places listed as at risk. Others are chosen by their data, and would bias it."""
    places = {name: place for name, place in places.items() if place.is_informative}
    by_nuts = config.inflation_method == "nuts"
    if not places or not (priors.start().size or by_nuts):
        return LearntHierarchy(priors.draw(sampler.chains, sampler.draws, sampler.rng(STAGE)), {})
    config = particles_for(len(places), config)
    if by_nuts:
        sets = draw_interim_sets(places, priors, config, sampler)
        return fit_by_nuts(places, sets, priors, config, sampler)
    return fit_by_particles(places, priors, config, sampler, longer=longer)


def assess_places(
    places: Mapping[str, Place],
    learnt: LearntHierarchy,
    config: BirthsConfig,
    sampler: Sampler,
    *,
    listed: set[str],
) -> tuple[dict[str, PlaceInflations], list[str]]:
    """Each place's inflations, and any problems. One not `listed` has a low prior probability."""
    kept = thin(learnt.parameters, config.sampling.place_draws)
    usual = Hierarchy.given(kept, config)
    chance = np.full(len(usual), config.inflation.unlisted_probability)
    unlisted = replace(usual, probability=chance, start_family=Uniform)
    hierarchies = {name: usual if name in listed else unlisted for name in places}
    sets = enough_particles(places, hierarchies, learnt.sets, config.inflation.particles, sampler)

    def draw(name: str, advance: Callable[[int], None]) -> tuple[PlaceInflations, list[str]]:
        place, own, hierarchy = places[name], sets.get(name, []), hierarchies[name]
        rng, size, problems = sampler.rng("outlook", name), None, []
        if learnt.sampled is not None and own:
            trapezoids = pooled(learnt.sampled.sel(place=name, draw=kept["draw"]))
            fitted = inflations_of_trapezoids(place, trapezoids, hierarchy, rng)
        else:
            fitted = draw_inflations(place, own, hierarchy, len(hierarchy), rng)
            if own:
                taught = learnt.sets.get(name, own)
                size, advice = check_particles(place, hierarchy, fitted, taught=taught, used=own)
                problems = too_few_particles(name, size, advice)
        found = _scenarios(place, own, fitted, hierarchy, config, rng, is_listed=name in listed)
        advance(1)
        return replace(found, effective_particles=size), problems

    with sampler.timed("places"):
        drawn = run_with_progress("Drawing places", draw, list(places), len(places), sampler.cores)
    by_place = {name: found for name, (found, _) in zip(places, drawn, strict=True)}
    return by_place, [problem for _, problems in drawn for problem in problems]


# The hierarchy.


def particles_for(places_at_risk: int, config: BirthsConfig) -> BirthsConfig:
    """Many places narrow the posterior until each chain's own particles set it apart.

    Longer chains cannot mend that. Most of the error is in drawing the particles, not in thinning.
    """
    is_narrow = places_at_risk > _MANY_AT_RISK and config.settings.has_wander
    return with_more_particles(config) if is_narrow else config


def with_more_particles(config: BirthsConfig) -> BirthsConfig:
    usual = config.inflation
    more = {"particles": 4 * usual.particles, "stan_particles": 2 * usual.stan_particles}
    return with_changes(config, inflation=more)


def fit_by_particles(
    places: Mapping[str, Place],
    priors: Priors,
    config: BirthsConfig,
    sampler: Sampler,
    *,
    longer: bool = False,
) -> LearntHierarchy:
    """Draws of the hyperparameters. A first look at those shows which particles matter."""
    settings = config.inflation

    def chain_data(
        particles: list[Particles],
        interims: list[Independent],
        likely: Hierarchy | None,
        chain: int,
    ) -> dict[str, Any]:
        rng, thinned = sampler.rng("thinning", chain), []
        for place, own, interim in zip(places.values(), particles, interims, strict=True):
            if likely is None:
                chances = interim_chances(own, interim)
            else:
                chances = best_chances(own, interim, place, likely)
            thinned.append(thin_particles(own, settings.stan_particles, chances, rng))
        return particle_stan_data(list(places.values()), thinned, interims, priors, config)

    broad, count = _interims(places, priors, config), settings.particles // 4
    first = draw_particle_sets("first_particles", places, broad, count, replace(sampler, chains=1))
    data = chain_data([own for (own,) in first.values()], list(broad.values()), None, -1)
    rough = sketch_hyperparameters(
        sampler, PARTICLE_PROGRAM, data, priors, _GUESSES, draws=_FIRST_LOOK_DRAWS
    )
    likely = Hierarchy.given(priors.label(rough[None]), config)
    learnt = {name: learnt_interim(place, likely) for name, place in places.items()}
    sets = draw_particle_sets("particles", places, learnt, settings.particles, sampler)
    chains, interims = [list(own) for own in zip(*sets.values(), strict=True)], [*learnt.values()]
    geometry = tuned_geometry(chains[0], interims, priors)
    by_chain = [chain_data(own, interims, likely, k) | geometry for k, own in enumerate(chains)]
    guess = {"raw": priors.raw(np.median(rough, axis=0))}
    # With few inflations to learn from, chains stray into long ones, and projections rest on those.
    fit = sampler.sample(
        STAGE,
        PARTICLE_PROGRAM,
        by_chain,
        guess,
        tails=True,
        longer=longer,
        is_nearly_normal=len(places) >= _NEARLY_NORMAL_FROM,
    )
    return LearntHierarchy(priors.label(fit["free"]), sets)


def particle_stan_data(
    places: list[Place],
    sets: list[Particles],
    interims: list[Independent],
    priors: Priors,
    config: BirthsConfig,
) -> dict[str, Any]:
    """The data of inflation_particles.stan, for one set of particles per place."""
    log_weights, columns = [], []
    for place, own, interim in zip(places, sets, interims, strict=True):
        # A flat or a fall that begins after the last row leaves no trace, so its integral is 1.
        start, _, rise, flat = own.trapezoids[:4]
        is_unseen = np.array([start + rise, start + rise + flat]) >= place.last_observed
        log_interim = interim.log_density(own.trapezoids)[_LAST_PHASES]
        log_weights.append(own.log_weight + (is_unseen * log_interim).sum(axis=0))
        seen = own.trapezoids.copy()
        seen[_LAST_PHASES] *= ~is_unseen
        columns.append(np.vstack([shapes_and_squares(seen), is_unseen]).T)
    distances = [own.trapezoids[0] - p.start.centre for p, own in zip(places, sets, strict=True)]
    # Where no later start is possible, a sliver keeps the logarithm of its chance finite.
    last_observed = [min(place.last_observed, place.start.latest - 1e-6) for place in places]
    at_wander = [priors.index(name) for name in WANDER if name in priors.parameters]
    return {
        **priors.stan_data(),
        **hierarchy_stan_data([place.start for place in places], config),
        "n_wander": len(at_wander),
        "at_wander": np.array(at_wander, dtype=int),
        "last_observed": np.array(last_observed),
        "n_particles": len(sets[0].log_weight),
        "log_weight": np.concatenate(log_weights),
        "squared_distance": np.concatenate(distances) ** 2,
        "shapes_and_squares": np.array(columns),
        **plain_geometry(len(places)),
    }


def tuned_geometry(
    sets: list[Particles], interims: list[Independent], priors: Priors
) -> dict[str, Any]:
    """Floors under the spreads, and where to recentre the means, from a set for each place."""
    shapes = np.stack([own.trapezoids[1:5] for own in sets], axis=1)
    log_factors = [
        special.logsumexp(own.log_weight + interim.log_density(own.trapezoids).sum(axis=0))
        for own, interim in zip(sets, interims, strict=True)
    ]
    bounds = np.array([(priors.by_name[n].lower, priors.by_name[n].upper) for n in SHAPE_MEANS])
    sampled = {name for name, prior in priors.by_name.items() if prior.value is None}
    uncertainty = shapes.std(axis=-1).T
    # A vague place can still rule out a narrow range, so the sharpest place caps the floors.
    floor = np.minimum(_FLOOR * uncertainty, uncertainty.min(axis=0))
    return {
        "shape_sd_floor": (floor * [name in sampled for name in SHAPE_SDS]).ravel(),
        "start_sd_floor": _FLOOR * ("start_sd" in sampled),
        "recentre": np.array([name in sampled for name in SHAPE_MEANS], dtype=int),
        "rough_shape": np.clip(shapes.mean(axis=-1), bounds[:, :1], bounds[:, 1:]),
        "rough_variance": shapes.var(axis=-1),
        # Only a place that shows an inflation says anything of its shape.
        "rough_weight": special.expit(np.array(log_factors) - 2),
    }


def plain_geometry(places: int) -> dict[str, Any]:
    """No floors and no recentring."""
    return {
        "shape_sd_floor": np.zeros(4 * places),
        "start_sd_floor": 0.0,
        "recentre": np.zeros(4, dtype=int),
        "rough_shape": np.zeros((4, places)),
        "rough_variance": np.ones((4, places)),
        "rough_weight": np.zeros(places),
    }


def interim_chances(particles: Particles, interim: Independent) -> np.ndarray:
    """Each particle's posterior probability under the interim prior."""
    log_prior = interim.log_density(particles.trapezoids).sum(axis=0)
    return special.softmax(particles.log_weight + log_prior)


def best_chances(
    particles: Particles, interim: Independent, place: Place, likely: Hierarchy
) -> np.ndarray:
    """The chances of being kept that add least variance to the log likelihood at `likely` draws.

    They follow the root mean square of a particle's share of the place's likelihood. This favours
    the rare particles on which the likelihood rests when a spread is small or a mean is far out.
    """
    terms = likely.log_density(particles.trapezoids.astype(np.float32), place.start)
    terms += (particles.log_weight - particles.log_weight.max()).astype(np.float32)
    largest = terms.max(axis=1, keepdims=True)
    shares = np.exp(np.maximum(terms - largest, _NEGLIGIBLE))
    need = np.sqrt(shares.sum(axis=1) ** -2 @ shares**2).astype(float)
    fallback = interim_chances(particles, interim)
    return (1 - _INTERIM_SHARE) * need / need.sum() + _INTERIM_SHARE * fallback


def whole_stan_input(
    places: Mapping[str, Place],
    priors: Priors,
    config: BirthsConfig,
    wander: tuple[float, float] = (0.0, 0.0),
) -> tuple[list[str], StanData, Arrays]:
    """The order of the places in inflation.stan, its data, and a guess at its parameters.

    The program takes the places' sizes as known, and so the size and decay of any `wander`.
    """
    states = next(iter(places.values())).states
    layout, rows, data = filter_stan_data({n: p.rows for n, p in places.items()}, states)
    ordered = [places[name] for name in layout.labels]
    inflation = np.vstack([NO_INFLATION[: len(TRAPEZOID)], *wander])
    moments = [[place.moments(state, inflation, {}) for place in ordered] for state in states]
    sd, persistence = np.array(moments)[..., 0].transpose(2, 0, 1)
    for name in ("noise_variance", "gross_share", "gross_variance"):
        data[name] = np.vstack([getattr(p, name) for p in places.values()])[layout.order, 0]
    starts = hierarchy_stan_data([place.start for place in ordered], config)
    data |= {
        **priors.stan_data(),
        **starts,
        "has_gross_errors": int(config.settings.gross_errors),
        "part": np.array([state.part for state in states], int),
        "variance": sd**2,
        "persistence": persistence,
        "log_norm": np.concatenate([place.log_norm for place in ordered]),
        "is_ratio": rows.is_ratio.astype(float),
        "first_year": rows.periods[:, 0].astype(float),
        "n_years": np.ptp(rows.periods, axis=1) + 1,
    }
    start = np.clip(
        starts["start_centre"], starts["start_earliest"] + 0.5, starts["start_latest"] - 0.5
    )
    trapezoids = np.vstack([start, np.outer([0.06, 10, 10, 15], np.ones(len(ordered)))])
    guess = dict(zip(TRAPEZOID, trapezoids, strict=True), raw=priors.raw(priors.start(_GUESSES)))
    return layout.labels.tolist(), data, guess


def fit_by_nuts(
    places: Mapping[str, Place],
    sets: ParticleSets,
    priors: Priors,
    config: BirthsConfig,
    sampler: Sampler,
) -> LearntHierarchy:
    """The whole stage in Stan."""
    names, data, guess = whole_stan_input(places, priors, config)
    # Each chain starts at particles of its own. From one start, all could miss the same mode.
    starts = []
    for chain in range(sampler.chains):
        rng = sampler.rng("nuts", chain)
        picked = [
            sets[n][chain].trapezoids[:, rng.integers(config.inflation.particles)] for n in names
        ]
        starts.append(guess | dict(zip(TRAPEZOID, np.transpose(picked), strict=True)))
    fit = sampler.sample(STAGE, WHOLE_PROGRAM, data, starts, dense=False)
    parameters = priors.label(priors.bounded(fit["raw"]))
    trapezoids = xr.DataArray(
        np.array([fit[part] for part in TRAPEZOID]),
        dims=("part", "chain", "draw", "place"),
        coords={"place": names, "draw": parameters["draw"]},
    )
    return LearntHierarchy(parameters, sets, trapezoids.transpose("part", "place", ...))


# The particles of each place: their interim prior, and whether they suffice.


def draw_interim_sets(
    places: Mapping[str, Place], priors: Priors, config: BirthsConfig, sampler: Sampler
) -> ParticleSets:
    interims, count = _interims(places, priors, config), config.inflation.particles
    return draw_particle_sets("particles", places, interims, count, sampler)


def _interims(
    places: Mapping[str, Place], priors: Priors, config: BirthsConfig
) -> dict[str, Independent]:
    is_flat = config.inflation.start_prior == "uniform"
    return {name: broad_interim(place, priors, is_flat) for name, place in places.items()}


def broad_interim(place: Place, priors: Priors, flat_start: bool) -> Independent:
    """For stage M2, which has yet to learn the hierarchy. What is fixed is taken as it is.

    Tails heavier than those of a fixed prior would carry the particles past the posterior.
    """
    shapes: list[Truncated] = []
    usual = _WANDERING_SHAPES if WANDER[0] in priors.by_name else _INTERIM_SHAPES
    for mean, sd, broad in zip(SHAPE_MEANS, SHAPE_SDS, usual, strict=True):
        centre, spread = priors.by_name[mean], priors.by_name[sd]
        if centre.value is None or spread.value is None:
            shapes.append(TruncatedT3(*broad, 0))
        else:
            shapes.append(TruncatedNormal(centre.value, spread.value, 0))
    scales = [priors.by_name[name].quantile(_WIDE) for name in WANDER if name in priors.by_name]
    wander = [TruncatedNormal(0, scale, 0) for scale in scales]
    family = Uniform if flat_start else TruncatedT3
    return Independent((_seen_start(place, family, _INTERIM_START_SCALE), *shapes, *wander))


def learnt_interim(place: Place, hierarchy: Hierarchy) -> Independent:
    """Once the hierarchy is known: its own families, a little wider than its typical draw."""
    low, centre, high = np.quantile(hierarchy.shape_mean, [0.16, 0.5, 0.84], axis=1)
    spread = np.hypot(np.quantile(hierarchy.shape_sd, _WIDE, axis=1), (high - low) / 2)
    shapes = [TruncatedNormal(*pair, 0) for pair in zip(centre, spread, strict=True)]
    wander = [TruncatedNormal(0, np.quantile(scale, _WIDE), 0) for scale in hierarchy.wander]
    start_sd = float(np.quantile(hierarchy.start_sd, _WIDE))
    return Independent((_seen_start(place, hierarchy.start_family, start_sd), *shapes, *wander))


def _seen_start(place: Place, family: type[Truncated], scale: float) -> Truncated:
    start = place.start
    return family(start.centre, scale, start.earliest, min(place.last_observed, start.latest))


def enough_particles(
    places: Mapping[str, Place],
    hierarchies: Mapping[str, Hierarchy],
    taught: ParticleSets,
    count: int,
    sampler: Sampler,
) -> ParticleSets:
    """Stage M2's particles where they serve; else new ones under the hierarchy, more if need be.

    A place in which an inflation is unlikely beforehand gets few, unless those make it likelier.
    """

    def drawn(stage: str, names: Iterable[str], count: int) -> ParticleSets:
        interims = {name: learnt_interim(places[name], hierarchies[name]) for name in names}
        return draw_particle_sets(stage, places, interims, count, sampler)

    informative = [name for name in hierarchies if places[name].is_informative]
    unlikely = [name for name in informative if hierarchies[name].probability.max() < _UNLIKELY]
    few = drawn(
        "few_particles",
        [name for name in unlikely if name not in taught],
        max(count // _MORE_PARTICLES, _FEWEST),
    )
    sets = dict(taught) | {
        name: own
        for name, own in few.items()
        if _log_odds(places[name], own, hierarchies[name]) < special.logit(_UNLIKELY)
    }
    for stage, factor in (("own_particles", 1), ("more_particles", _MORE_PARTICLES)):
        lacking = [
            name
            for name in informative
            if name not in sets or effective(places[name], sets[name], hierarchies[name]) < _ENOUGH
        ]
        sets |= drawn(stage, lacking, factor * count)
    return sets


def _log_weights(place: Place, sets: list[Particles], hierarchy: Hierarchy) -> list[np.ndarray]:
    """For each chain, over (draw, particle), under a few draws of the hierarchy."""
    some = hierarchy[:: max(len(hierarchy) // _DRAWS_CHECKED, 1)]
    return [own.log_weight + some.log_density(own.trapezoids, place.start) for own in sets]


def _log_odds(place: Place, sets: list[Particles], hierarchy: Hierarchy) -> float:
    """Of an inflation that the rows can see, in the chain that gives it most."""
    weights = _log_weights(place, sets, hierarchy)
    log_factor = max(special.logsumexp(own) - np.log(len(own)) for own in weights)
    return float(log_factor + special.logit(hierarchy.probability.max()))


def effective(place: Place, sets: list[Particles], hierarchy: Hierarchy) -> float:
    """The median effective number of particles behind a draw.

    It ignores how likely they make an inflation, because bad particles would get that wrong too.
    """
    return float(np.median([effective_size(own) for own in _log_weights(place, sets, hierarchy)]))


def check_particles(
    place: Place,
    hierarchy: Hierarchy,
    fitted: InflationDraws,
    *,
    taught: list[Particles],
    used: list[Particles],
) -> tuple[float, str]:
    """Their effective number, and what to do if it is too low. `fitted` comes from those `used`."""
    size = effective(place, used, hierarchy)
    if taught is used or size < MIN_EFFECTIVE_PARTICLES:
        return size, FAR_OUT
    # Poor ones taught the hierarchy. The new ones, which are sound, say how far that matters.
    share = max(fitted.begun_by(place.last_observed).inflated.mean(), 1e-3)
    advice = "raise `particles` under [inflation], in a config for `srbmodel fit`"
    return min(size, effective(place, taught, hierarchy) / share**2), advice


# Each place's own inflation, given the hierarchy.


def draw_inflations(
    place: Place,
    sets: list[Particles],
    hierarchy: Hierarchy,
    count: int,
    rng: np.random.Generator,
) -> InflationDraws:
    """`count` draws, chain by chain. The hierarchy has `count` draws, or a single one for all."""
    whole = hierarchy.start(place.start)
    if not place.is_informative:
        return _decide(hierarchy.draw(whole, count, rng), np.zeros(count), hierarchy, rng)

    per_chain = count // len(sets)
    picks = []
    for chain, particles in enumerate(sets):
        if len(hierarchy) == 1:
            picks.append(_pick(place, particles, hierarchy, per_chain, rng))
            continue
        own = hierarchy[chain * per_chain : (chain + 1) * per_chain]
        for first in range(0, per_chain, _DRAWS_AT_ONCE):
            picks.append(_pick(place, particles, own[first : first + _DRAWS_AT_ONCE], 1, rng))
    seen, sizes, log_seen = (np.concatenate(part, axis=-1) for part in zip(*picks, strict=True))

    late = hierarchy.start(place.start, after=place.last_observed)
    log_unseen = late.log_mass() - whole.log_mass()
    seen_share = special.expit(log_seen - log_unseen)
    is_seen = rng.random(count) < seen_share
    trapezoids = seen
    if not is_seen.all():
        trapezoids = np.where(is_seen, seen, hierarchy.draw(late, count, rng))
    decided = _decide(trapezoids, np.logaddexp(log_seen, log_unseen), hierarchy, rng)
    return replace(decided, sizes=dict(zip(place.sizes, sizes, strict=True)))


def inflations_of_trapezoids(
    place: Place, trapezoids: np.ndarray, hierarchy: Hierarchy, rng: np.random.Generator
) -> InflationDraws:
    """From trapezoids that Stan sampled with the indicator summed out."""
    return _decide(trapezoids, place.log_likelihood_ratio(trapezoids), hierarchy, rng)


def _pick(
    place: Place,
    particles: Particles,
    hierarchy: Hierarchy,
    repeats: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each draw, `repeats` times: a particle's two parts, and the log Bayes factor."""
    offset = particles.log_weight.max()
    weight = hierarchy.log_density(particles.trapezoids.astype(np.float32), place.start)
    weight += (particles.log_weight - offset).astype(np.float32)
    largest = weight.max(axis=1, keepdims=True)
    weight -= largest
    # Weights too small to matter would slow single precision down a hundredfold.
    np.exp(np.maximum(weight, -40, out=weight), out=weight)
    total = weight.sum(axis=1).astype(float)
    chosen = weighted_positions(weight, rng.random((len(weight), repeats)))
    return (
        particles.trapezoids[:, chosen.ravel()],
        particles.sizes[:, chosen.ravel()],
        np.repeat(offset + largest[:, 0] + np.log(total), repeats),
    )


def _decide(
    trapezoids: np.ndarray,
    log_bayes_factor: np.ndarray,
    hierarchy: Hierarchy,
    rng: np.random.Generator,
) -> InflationDraws:
    probability = special.expit(special.logit(hierarchy.probability) + log_bayes_factor)
    return InflationDraws(trapezoids, probability, rng.random(len(probability)) < probability)


def _scenarios(
    place: Place,
    sets: list[Particles],
    fitted: InflationDraws,
    hierarchy: Hierarchy,
    config: BirthsConfig,
    rng: np.random.Generator,
    *,
    is_listed: bool,
) -> PlaceInflations:
    """The published scenarios differ only for places without strong evidence."""
    counts, is_informative = config.settings.counts, place.is_informative
    counted = fitted.begun_by(place.last_observed) if counts == "probability" else fitted
    chance = counted.inflated if counts == "probability" else fitted.probability
    is_strong = chance.mean() >= config.inflation.strong_evidence
    if counts == "always" or (is_strong and is_informative):
        return PlaceInflations(counted, (counted,) * len(SCENARIOS), True, is_informative)

    none, projected = fitted.suppressed(), with_uncertain_fertility(fitted, place, hierarchy, rng)
    # The last scenario is about the list: being looked at must not make a place inflated.
    certain = projected
    if is_listed:
        typical = hierarchy.certain_at_medians()
        certain = draw_inflations(place, sets, typical, len(hierarchy), rng)
        certain = with_uncertain_fertility(certain, place, typical, rng)
    main = counted if counts == "probability" else none
    return PlaceInflations(main, (none, projected, certain), False, is_informative)


def with_uncertain_fertility(
    inflations: InflationDraws, place: Place, hierarchy: Hierarchy, rng: np.random.Generator
) -> InflationDraws:
    """Redraw each start that follows the last observation, round one course of future fertility."""
    prior, start = place.start, inflations.trapezoids[0]
    future = start >= place.last_observed
    if not future.any() or (prior.centres == prior.centre).all():
        return inflations
    late = hierarchy.start(prior, after=place.last_observed)
    redrawn = replace(late, centre=rng.choice(prior.centres, len(start))).draw(len(start), rng)
    trapezoids = np.vstack([np.where(future, redrawn, start), inflations.trapezoids[1:]])
    return replace(inflations, trapezoids=trapezoids)
